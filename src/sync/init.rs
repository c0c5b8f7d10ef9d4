//! `db init`.

use std::path::{Path, PathBuf};

use serde::Serialize;

use super::{status, upgrade};
use crate::error::{Error, Result};
use crate::git::{Git, drivers};
use crate::local::tables::suggest;
use crate::migrate;
use crate::sqlite::Schema;
use crate::store::{EMBEDDED, Location};
use crate::system;
use crate::upkeep::relocate;
use crate::util::durable;
use crate::workspace::{Context, DIR, MAIN, Workspace, exclude, files, paths, settings, sparse, tracked};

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
        && tracked::with_manifests(&workspace).is_empty();
    let (dir, mut changed) = (workspace.dir.clone(), Vec::new());
    let mut note = |path: PathBuf, was_changed: bool| {
        if was_changed {
            changed.push(workspace.display(&path));
        }
    };
    note(dir.join(".gitignore"), files::add_lines(&dir.join(".gitignore"), &files::IGNORE, &dir)?);
    note(dir.join(".gitattributes"), files::add_lines(&dir.join(".gitattributes"), &drivers::ATTRIBUTES, &dir)?);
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
    check_out_paths(&workspace)?;
    let drivers_installed = git.map(|git| install_drivers(git, program)).transpose()? == Some(true);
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
        database_in_git: git.is_some_and(|git| git.tracks(&file)),
        database_in_history: git.is_some_and(|git| git.has_ever_tracked(&file)),
        migrations,
    })
}

/// Says whether anything changed.
pub(crate) fn install_drivers(git: &Git, program: &Path) -> Result<bool> {
    let info = git.common_dir.join("info");
    Ok(files::add_lines(&info.join("attributes"), &drivers::CLONE_ATTRIBUTES, &info)? | drivers::install(git, program)?)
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
                && tracked::with_manifests(workspace).is_empty() =>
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
