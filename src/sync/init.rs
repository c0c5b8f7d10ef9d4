//! `db init`.

use std::path::{Path, PathBuf};

use serde::Serialize;

use super::status;
use crate::error::{Error, OnFile, Result};
use crate::git::{Git, drivers};
use crate::migrate;
use crate::store::Location;
use crate::upkeep::relocate;
use crate::util::durable;
use crate::workspace::{self, Context, DIR, MAIN, Workspace, files, paths, settings, tracked};

#[derive(Debug, Serialize)]
pub(crate) struct Report {
    pub workspace: String,
    pub database: String,
    pub database_exists: bool,
    pub manifest_exists: bool,
    /// `None` for the embedded one.
    pub remote: Option<String>,
    /// The tracked files that were made or extended.
    pub changed: Vec<String>,
    pub drivers_installed: bool,
    pub in_git: bool,
    /// Whether git tracks the database file itself, which ignoring it does not undo.
    pub database_in_git: bool,
    pub migrations: migrate::Report,
}

/// `program` is this executable, for git's drivers to run.
pub(crate) fn init(context: &Context, path: Option<&Path>, program: &Path) -> Result<Report> {
    let git = Git::find(&context.cwd)?;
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

fn set_up(root: &Path, context: &Context, path: Option<&Path>, program: &Path) -> Result<Report> {
    let configured = Context { remote: None, ..context.clone() };
    let workspace = Workspace::open(root, &configured)?;
    let path = path.map(|path| new_path(&workspace, &context.cwd.join(path))).transpose()?.flatten();
    let remote = context.remote.as_deref().map(|remote| new_remote(&workspace, remote)).transpose()?.flatten();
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
    if let (Some(remote), None, Some(git)) = (&context.remote, &workspace.remote, workspace.git())
        && git.common_dir.join("db-store").exists()
    {
        relocate::copy(&workspace, &workspace.locate(remote)?)?;
    }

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
    };
    note(dir.join(settings::TRACKED), files::edit_settings(&dir.join(settings::TRACKED), edit)?);
    drop(workspace);

    let workspace = Workspace::open(root, &configured)?;
    let (db, git) = (workspace.database(MAIN), workspace.git());
    let file = db.path()?;
    changed.extend(ignore(&workspace, &file)?.map(|path| workspace.display(&path)));
    let drivers_installed = git.map(|git| drivers::install(git, program)).transpose()?.unwrap_or(false);
    // A database that has yet to be pulled gets its migrations from `db pull`.
    let current = status::needs_pull(&db).is_ok_and(|needed| !needed);
    let migrations =
        if current { super::migrate::migrate(&db, migrate::IMPLICIT)? } else { migrate::Report::default() };
    Ok(Report {
        workspace: workspace.display(&workspace.dir),
        database: workspace.display(&file),
        database_exists: file.exists(),
        manifest_exists: db.manifest_path.exists(),
        remote: workspace.remote.as_ref().map(ToString::to_string),
        changed,
        drivers_installed,
        in_git: git.is_some(),
        database_in_git: git.is_some_and(|git| git.tracks(&file)),
        migrations,
    })
}

/// The value for `path` in db.toml, unless it has that already.
fn new_path(workspace: &Workspace, wanted: &Path) -> Result<Option<String>> {
    let (wanted, now) = (workspace.database_path(wanted)?, workspace.database(MAIN).path());
    match now {
        Ok(now) if now == wanted => Ok(None),
        Ok(now) if workspace.settings.tracked.path.is_some() || now.exists() => Err(Error::failed(
            format!("this workspace's database is already {}", workspace.display(&now)),
            "To move it, move the file and set `path` in .stencila/db.toml. To add another, use `db track`.",
        )),
        _ => {
            let relative = paths::relative(&wanted, &workspace.root).into_os_string().into_string();
            let text = relative.ok().filter(|text| !text.contains(char::is_control));
            text.map(Some)
                .ok_or_else(|| Error::failed("the database's path is not plain UTF-8 text", "Rename the file."))
        }
    }
}

/// The value for `remote` in db.toml, unless it has that already.
fn new_remote(workspace: &Workspace, wanted: &str) -> Result<Option<String>> {
    let location = workspace.locate(wanted)?;
    match workspace
        .settings
        .tracked
        .remote
        .as_ref()
        .map(|now| workspace::locate(now, &workspace.root, &workspace.dir, &workspace.context))
        .transpose()?
    {
        None => Ok(Some(relocate::setting(workspace, wanted, &location))),
        Some(now) if relocate::same(&now, &location) => Ok(None),
        Some(now) => Err(Error::failed(
            format!("this workspace's remote is already {now}"),
            "Run `db remote set URL` to move it, with its history.",
        )),
    }
}

/// Keeps a database and its sidecar files out of git. Returns the `.gitignore` that it changed.
fn ignore(workspace: &Workspace, file: &Path) -> Result<Option<PathBuf>> {
    let top = workspace.git().map(|git| git.top.as_path());
    let base = [Some(workspace.root.as_path()), top].into_iter().flatten().find(|base| file.starts_with(base));
    let Some(base) = base.filter(|_| !file.starts_with(&workspace.dir) && workspace.settings.local.path.is_none())
    else {
        return Ok(None);
    };
    let lines = tracked::ignore_lines(&tracked::escape(&paths::relative(file, base).to_string_lossy()));
    let path = base.join(".gitignore");
    std::fs::create_dir_all(durable::parent(file)).on("create the directory of", file)?;
    Ok(files::add_lines(&path, &lines, &workspace.dir)?.then_some(path))
}
