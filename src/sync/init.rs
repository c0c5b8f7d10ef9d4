//! `db init`.

use std::path::{Path, PathBuf};

use serde::Serialize;

use super::git_chores::LiveFiles;
use super::{status, upgrade};
use crate::error::{Error, OnFile, Result, if_present};
use crate::git::{Git, drivers};
use crate::local::tables::suggest;
use crate::migrate;
use crate::sqlite::Schema;
use crate::store::{EMBEDDED, Location};
use crate::system;
use crate::upkeep::relocate;
use crate::util::durable;
use crate::workspace::{Context, DIR, MAIN, Workspace, exclude, files, ignoring, paths, settings, sparse, tracked};

#[derive(Debug, Serialize)]
pub(crate) struct Report {
    pub workspace: String,
    pub database: String,
    pub database_exists: bool,
    pub manifest_exists: bool,
    /// `None` for the embedded one.
    pub remote: Option<String>,
    pub in_git_host: bool,
    /// Whether the remote is a directory that does not exist.
    pub remote_is_absent: bool,
    /// The tracked files that were made or extended.
    pub changed: Vec<String>,
    pub drivers_installed: bool,
    pub in_git: bool,
    /// Whether git tracks the database file itself, which ignoring it does not undo.
    pub database_in_git: bool,
    /// Whether any commit has a file at the database's path. Checking that commit out overwrites it.
    pub database_in_history: bool,
    /// What git would still do to the database or its sidecar files.
    pub warnings: Vec<String>,
    /// Before the first push, the tables that probably ought to be local.
    pub private_looking: Vec<String>,
    /// Where there is no database and no manifest, the SQLite files that may have been meant.
    pub other_databases: Vec<String>,
    pub migrations: migrate::Report,
}

/// `program` is this executable, for git's drivers to run.
pub(crate) fn init(context: &Context, path: Option<&Path>, program: &Path) -> Result<Report> {
    let git = Git::find(&context.cwd)?;
    if let Some(git) = &git {
        check_out_workspace(git, &context.cwd)?;
    }
    let existing =
        Workspace::find_root(&context.cwd).filter(|root| git.as_ref().is_none_or(|git| root.starts_with(&git.top)));
    if git.is_none() && existing.is_none() && context.remote.is_none() {
        return Err(Error::failed(
            format!("{} is not in a git repository", context.cwd.display()),
            "Run `git init` first.",
        ));
    }
    let root = existing.unwrap_or(&context.cwd);
    context.remote.as_ref().map(|remote| Location::parse(remote, &context.cwd)).transpose()?;
    durable::create_dirs(&root.join(DIR))?;
    let outcome = set_up(root, context, path, program);
    if outcome.is_err() && existing.is_none() {
        // A refusal comes before anything else is written.
        let _ = std::fs::remove_file(root.join(DIR).join("lock")).and_then(|()| std::fs::remove_dir(root.join(DIR)));
    }
    outcome
}

/// Brings the workspace into a sparse checkout that leaves it out.
pub(crate) fn check_out_workspace(git: &Git, start: &Path) -> Result<()> {
    sparse::include(git, sparse::left_out(git, start, DIR)?.as_slice())
}

/// Git deletes a directory outside a sparse checkout with the ignored files in it, so the databases'
/// directories must be inside. So must the migrations.
pub(crate) fn check_out_paths(workspace: &Workspace) -> Result<()> {
    let Some(git) = workspace.git() else { return Ok(()) };
    let mut paths: Vec<PathBuf> = workspace.databases()?.iter().filter_map(|db| db.path().ok()).collect();
    // One file in each directory is enough to bring it in.
    paths.dedup_by(|a, b| a.parent() == b.parent());
    paths.retain(|path| !path.starts_with(&workspace.dir) && path.parent() != Some(&git.top));
    paths.extend(workspace.settings.migrations.values().filter_map(|folder| workspace.contain(folder.as_ref()).ok()));
    paths.retain(|path| path.starts_with(&git.top));
    sparse::include(git, &paths.iter().map(|path| git.relative(path)).collect::<Vec<_>>())
}

fn set_up(root: &Path, context: &Context, path: Option<&Path>, program: &Path) -> Result<Report> {
    let configured = Context { remote: None, ..context.clone() };
    let workspace = Workspace::open(root, &configured)?;
    let path = path.map(|path| new_path(&workspace, &context.cwd.join(path))).transpose()?.flatten();
    let abandoned = workspace.database(MAIN).path().ok().filter(|_| path.is_some() && is_unpushed(&workspace));
    let typed = context.remote.as_deref().map(|remote| workspace.spell_out(remote)).transpose()?;
    let remote = typed.as_deref().map(|remote| new_remote(&workspace, remote)).transpose()?.flatten();
    match &path {
        Some(path) if workspace.root.join(path).exists() => {
            crate::sqlite::Live::open(
                &workspace.root.join(path),
                &workspace.scratch(),
                workspace.settings.lock_timeout,
            )?;
        }
        Some(_) => {}
        None => drop(workspace.database(MAIN).open()?),
    }
    if let (Some(remote), None, Some(git)) = (&typed, &workspace.remote, workspace.git())
        && git.common_dir.join(EMBEDDED).exists()
    {
        relocate::copy(&workspace, &workspace.locate(remote)?)?;
    }

    let starts_on_a_git_host = remote.as_ref().is_some_and(|remote| remote.starts_with("git+"))
        && workspace.settings.tracked.format.is_none()
        && !workspace.database(MAIN).manifest_path.exists()
        && tracked::with_manifests(&workspace)?.is_empty();
    let (dir, mut changed) = (workspace.dir.clone(), Vec::new());
    let mut note = |path: PathBuf, was_changed: bool| {
        if was_changed {
            changed.push(workspace.display(&path));
        }
    };
    note(dir.join(".gitignore"), files::add_lines(&dir.join(".gitignore"), &files::IGNORE, &dir)?);
    note(dir.join(".gitattributes"), write_attributes(&workspace)?);
    let edit = |settings: &mut toml_edit::DocumentMut| {
        for (key, value) in [("remote", &remote), ("path", &path)] {
            if let Some(value) = value {
                settings[key] = toml_edit::value(value);
            }
        }
        if starts_on_a_git_host {
            upgrade::choose_format_2(settings);
        }
    };
    note(dir.join(settings::TRACKED), files::edit_settings(&dir.join(settings::TRACKED), edit)?);
    drop(workspace);

    let workspace = Workspace::open(root, &configured)?;
    let (db, git) = (workspace.database(MAIN), workspace.git());
    let file = db.path()?;
    if let Some((list, lines)) = abandoned.filter(|old| !old.exists()).and_then(|old| ignore_lines(&workspace, &old)) {
        files::remove_lines(&list, &lines, &workspace.dir)?;
    }
    changed.extend(ignore(&workspace, &file)?.map(|path| workspace.display(&path)));
    exclude::keep_out_of_git(&workspace);
    // A path that only this clone has is nothing for the team's ignore files.
    if let (Some(git), None) = (git, &workspace.settings.local.path) {
        let pattern = tracked::escape(&git.relative(&file));
        for list in ignoring::overrule_exceptions(&workspace, &pattern, std::slice::from_ref(&file))? {
            if !changed.contains(&workspace.display(&list)) {
                changed.push(workspace.display(&list));
            }
        }
    }
    let in_git = LiveFiles::of(&workspace, std::slice::from_ref(&file))?;
    let database_in_history = match git {
        Some(git) if file.starts_with(&git.top) => git.last_change("--all", &[git.relative(&file)])?.is_some(),
        _ => false,
    };
    check_out_paths(&workspace)?;
    let drivers_installed = git.is_some() && install_drivers(&workspace, program)?;
    // A database that has yet to be pulled gets its migrations from `db pull`.
    let current = status::needs_pull(&db).is_ok_and(|needed| !needed);
    let migrations =
        if current { super::migrate::migrate(&db, migrate::IMPLICIT)? } else { migrate::Report::default() };
    let mut private_looking = Vec::new();
    if !db.manifest_path.exists()
        && let Some(live) = db.open()?
    {
        private_looking = suggest::candidates(&db, &Schema::read(&live.conn)?);
    }
    Ok(Report {
        private_looking,
        other_databases: db.stand_ins(),
        workspace: workspace.display(&workspace.dir),
        database: workspace.display(&file),
        database_exists: file.exists(),
        manifest_exists: db.manifest_path.exists(),
        remote: workspace.remote.as_ref().map(ToString::to_string),
        in_git_host: workspace.uses_a_git_host(),
        remote_is_absent: workspace.remote.as_ref().is_some_and(Location::is_an_absent_directory),
        changed,
        drivers_installed,
        in_git: git.is_some(),
        database_in_git: in_git.tracks(&file),
        database_in_history,
        warnings: in_git.warnings(&workspace)?,
        migrations,
    })
}

/// Sets up the clone's drivers, and brings the attributes of an earlier `db` up to date. Says whether anything changed.
pub(crate) fn install_drivers(workspace: &Workspace, program: &Path) -> Result<bool> {
    let git = workspace.repository()?;
    let mut changed = drivers::has_earlier_attributes(&workspace.dir)? && write_attributes(workspace)?;
    let info = git.common_dir.join("info");
    changed |= files::add_lines(&info.join("attributes"), &drivers::CLONE_ATTRIBUTES, &info)?;

    // A line of the user's may come after ours, and so win.
    let found = drivers::attributes(git, &workspace.dir)?;
    if !found.name_the_driver {
        files::put_lines_last(&info.join("attributes"), &drivers::CLONE_ATTRIBUTES.map(str::to_owned), &info)?;
        changed = true;
    }
    if found.convert && prepare_to_store_plainly(workspace)? {
        let tracked = workspace.dir.join(".gitattributes");
        files::put_lines_last(&tracked, &drivers::ATTRIBUTES.map(str::to_owned), &workspace.dir)?;
        if drivers::attributes(git, &workspace.dir)?.convert {
            files::put_lines_last(&info.join("attributes"), &drivers::CLONE_OVERRIDES.map(str::to_owned), &info)?;
        }
        changed = true;
    }
    Ok(drivers::install(git, program)? || changed)
}

/// Says whether the workspace's `.gitattributes` changed.
fn write_attributes(workspace: &Workspace) -> Result<bool> {
    if let Some(git) = workspace.git()
        && drivers::attributes(git, &workspace.dir)?.convert
        && !prepare_to_store_plainly(workspace)?
    {
        return Ok(false);
    }
    files::add_lines(&workspace.dir.join(".gitattributes"), &drivers::ATTRIBUTES, &workspace.dir)
}

/// Git takes a file that nobody has touched to be as committed, so it would keep the filtered form under
/// attributes that no longer undo it. This writes each file anew, and the next commit then has it as it is.
///
/// Returns false if a manifest is unmerged or still in its filtered form. The filter must then stay for now.
fn prepare_to_store_plainly(workspace: &Workspace) -> Result<bool> {
    let names = tracked::with_manifests(workspace)?;
    let databases: Vec<_> =
        names.iter().map(String::as_str).chain([MAIN]).map(|name| workspace.database(name)).collect();
    if databases.iter().any(|db| db.read_locked_manifest().is_err()) {
        return Ok(false);
    }
    let others = [settings::TRACKED, ".gitignore"].map(|name| workspace.dir.join(name));
    for path in databases.iter().map(|db| &db.manifest_path).chain(&others) {
        let path = workspace.contain(path)?;
        if let Some(bytes) = if_present(std::fs::read(&path)).on("read", &path)? {
            durable::write(&path, &bytes, &workspace.dir)?;
        }
    }
    Ok(true)
}

/// The value for `path` in db.toml, unless it has that already.
fn new_path(workspace: &Workspace, wanted: &Path) -> Result<Option<String>> {
    let (wanted, now) = (workspace.database_path(wanted)?, workspace.database(MAIN).path());
    match now {
        Ok(now) if now == wanted => Ok(None),
        // A file that was never pushed is left where it is.
        Ok(now) if now.exists() && !is_unpushed(workspace) => Err(Error::failed(
            format!("this workspace's database is already {}", workspace.display(&now)),
            "To move it, move the file first, then run this again. To add another, use `db track`.",
        )),
        _ => {
            let relative = paths::relative(&wanted, &workspace.root);
            let text = relative
                .to_str()
                .filter(|text| !text.contains(char::is_control))
                .map(|_| system::with_slashes(&relative));
            text.map(Some)
                .ok_or_else(|| Error::failed("the database's path is not plain UTF-8 text", "Rename the file."))
        }
    }
}

/// The value for `remote` in db.toml, unless it has that already.
fn new_remote(workspace: &Workspace, wanted: &str) -> Result<Option<String>> {
    let location = workspace.locate_new(wanted)?;
    let setting = relocate::setting(workspace, wanted, &location, &workspace.main_root());
    match workspace.settings.tracked.remote.as_ref().map(|now| workspace.locate_tracked(now)).transpose()? {
        None => Ok(Some(setting)),
        Some(now) if relocate::same(&now, &location) => Ok(None),
        // Nothing has gone to the one that is set.
        Some(now)
            if now.is_an_absent_directory()
                && is_unpushed(workspace)
                && tracked::with_manifests(workspace)?.is_empty() =>
        {
            Ok(Some(setting))
        }
        Some(now) => Err(Error::failed(
            format!("this workspace's remote is already {now}"),
            "Run `db remote set URL` to move it, with its history.",
        )),
    }
}

fn is_unpushed(workspace: &Workspace) -> bool {
    !workspace.database(MAIN).manifest_path.exists()
}

/// The `.gitignore` for a database and its sidecar files, and their lines in it.
fn ignore_lines(workspace: &Workspace, file: &Path) -> Option<(PathBuf, Vec<String>)> {
    if file.starts_with(&workspace.dir) || workspace.settings.local.path.is_some() {
        return None;
    }
    let top = workspace.git().map(|git| git.top.as_path());
    let base = [Some(workspace.root.as_path()), top].into_iter().flatten().find(|base| file.starts_with(base))?;
    let pattern = tracked::escape(&system::with_slashes(&paths::relative(file, base)));
    Some((base.join(".gitignore"), tracked::ignore_lines(&pattern)))
}

/// Keeps a database and its sidecar files out of git. Returns the `.gitignore` that it changed.
fn ignore(workspace: &Workspace, file: &Path) -> Result<Option<PathBuf>> {
    let Some((list, lines)) = ignore_lines(workspace, file) else { return Ok(None) };
    durable::create_dirs(durable::parent(file))?;
    Ok(files::add_lines(&list, &lines, &workspace.dir)?.then_some(list))
}
