//! Where this clone has each database, so that its file can follow when git moves its manifest.
//!
//! Git moves only what it tracks. The live file with its unpushed edits, and the undo records, would
//! stay behind when a colleague moves the workspace, changes `path` or renames a tracked database.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::journal::Journal;
use super::position::{self, Stored};
use crate::chain::Hash;
use crate::error::{Error, OnFile, Result, if_present};
use crate::history::moves;
use crate::manifest::Manifest;
use crate::sqlite::Live;
use crate::system;
use crate::util::{durable, text};
use crate::workspace::tracked::dir_of;
use crate::workspace::{DEFAULT_PATH, Database, MAIN, Workspace, paths, settings};

/// Paths are from the top of the work tree, which can then be moved as a whole.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
struct Place {
    file: PathBuf,
    manifest: PathBuf,
    undo: PathBuf,
    /// The workspace's `.stencila`.
    dir: PathBuf,
    name: String,
    /// Whether `db.local.toml` chose the file, which no commit can change.
    is_own_choice: bool,
    /// A renamed file keeps this, and a copy does not.
    inode: u64,
    /// The remote that the last push went to.
    remote: Option<String>,
}

fn top(workspace: &Workspace) -> &Path {
    workspace.git().map_or(&workspace.root, |git| &git.top)
}

/// The places are kept in git's own directory, which stays where it is when a workspace moves.
fn folder(workspace: &Workspace) -> PathBuf {
    workspace.git().map_or_else(|| workspace.dir.join("undo/places"), |git| git.dir.join("db-places"))
}

/// The files that may hold a database's place: by its name, or for a manifest that had none yet, by
/// its workspace's.
fn files_for(db: &Database, manifest: &Manifest) -> Vec<PathBuf> {
    let unnamed = manifest.workspace.as_ref().map(|name| format!("{name}-{}", Hash::of(db.name.as_bytes()).short()));
    manifest.database.iter().chain(&unnamed).map(|name| folder(db.workspace).join(name)).collect()
}

impl Place {
    fn of(db: &Database) -> Result<Self> {
        let (workspace, file) = (db.workspace, db.path()?);
        let relative = |path: &Path| paths::relative(path, top(workspace));
        Ok(Self {
            inode: file.metadata().map_or(0, |about| system::file_number(&about)),
            file: relative(&file),
            manifest: relative(&db.manifest_path),
            undo: relative(&db.undo_dir()),
            dir: relative(&workspace.dir),
            name: db.name.clone(),
            is_own_choice: db.name == MAIN && workspace.settings.local.path.is_some(),
            remote: None,
        })
    }

    fn read(path: &Path) -> Option<Self> {
        serde_json::from_slice(&fs::read(path).ok()?).ok()
    }

    fn recorded(db: &Database, manifest: &Manifest) -> Option<Self> {
        files_for(db, manifest).iter().find_map(|path| Self::read(path))
    }
}

/// Records where the database is. Without the record a moved file is not found by itself, and a
/// failure to write it is no reason to fail a command that is done.
pub(crate) fn note(db: &Database, manifest: &Manifest, has_pushed: bool) {
    let (Ok(mut place), Some(path)) = (Place::of(db), files_for(db, manifest).into_iter().next()) else { return };
    let before = Place::read(&path);
    place.remote = if has_pushed {
        Some(remote_name(db.workspace))
    } else {
        before.as_ref().and_then(|before| before.remote.clone())
    };
    if before.as_ref() != Some(&place)
        && let Ok(text) = serde_json::to_vec(&place)
    {
        let _ = durable::replace_unflushed(&path, &text);
    }
}

fn remote_name(workspace: &Workspace) -> String {
    workspace.settings.tracked.remote.clone().unwrap_or_default()
}

/// Whether this clone's last push went to the remote that `db.toml` names now.
pub(crate) fn has_pushed_here(db: &Database, manifest: &Manifest) -> bool {
    Place::recorded(db, manifest).is_some_and(|place| place.remote == Some(remote_name(db.workspace)))
}

/// Whether the manifest's last push is this clone's, and went to a remote that `db.toml` has since left.
pub(crate) fn pushed_elsewhere(db: &Database, manifest: &Manifest) -> Result<bool> {
    let then = Place::recorded(db, manifest).and_then(|place| place.remote);
    if then.is_none_or(|then| then == remote_name(db.workspace)) {
        return Ok(false);
    }
    let head = manifest.chain().digest();
    Ok(Journal::read(db)?.made.iter().any(|made| made.digest == head && made.took.is_none()))
}

/// Brings the database's file and undo records from where its manifest used to put them. Returns the
/// file's old path, if it moved.
pub(crate) fn move_in(db: &Database, manifest: &Manifest) -> Result<Option<String>> {
    let (workspace, now) = (db.workspace, Place::of(db)?);
    let before = match Place::recorded(db, manifest) {
        None if !db.path()?.exists() => guess(db, manifest, &now)?,
        recorded => recorded,
    };
    let Some(before) = before else { return Ok(None) };
    let at = |path: &Path| paths::resolve(&top(workspace).join(path));
    // A manifest that is still there is another copy's, and so is the file beside it.
    let is_still_there = || {
        let other = text::read(&at(&before.manifest)).ok().flatten().and_then(|text| Manifest::parse(&text, "").ok());
        before.manifest != now.manifest && other.is_some_and(|other| other.is_of_same_database(manifest))
    };
    if before.file == now.file && before.undo == now.undo || is_still_there() {
        return Ok(None);
    }
    let own_settings = at(&before.dir).join(settings::LOCAL);
    if before.dir != now.dir && own_settings.exists() && !workspace.dir.join(settings::LOCAL).exists() {
        let (from, to) = (workspace.display(&own_settings), workspace.display(&workspace.dir));
        return Err(Error::stopped(
            format!("the workspace has moved, and left this clone's own settings behind in {from}"),
            format!("Move that file to {to}, then run the command again."),
        ));
    }
    let (old_file, new_file) = (at(&before.file), db.path()?);
    let is_own_choice = before.is_own_choice || now.is_own_choice;
    let mut moved = None;
    if old_file != new_file
        && !is_own_choice
        && let Some(live) = open_if_still_ours(db, &old_file, &at(&before.undo), manifest)?
    {
        match db.open()? {
            None => {
                move_undo(&at(&before.undo), db)?;
                live.move_to(&new_file)?;
                moved = Some(workspace.display(&old_file));
            }
            Some(other) if Stored::read(&other.conn)?.chain.is_none() => {
                let (from, to) = (workspace.display(&old_file), workspace.display(&new_file));
                return Err(Error::stopped(
                    format!("the database has moved from {from} to {to}, where there is already another file"),
                    format!("{from} has this clone's rows. Move {to} out of the way, then run the command again."),
                ));
            }
            Some(_) => {}
        }
    }
    move_undo(&at(&before.undo), db)?;
    Ok(moved)
}

/// The file at an old place, unless another database has taken that place since.
fn open_if_still_ours(db: &Database, file: &Path, undo: &Path, manifest: &Manifest) -> Result<Option<Live>> {
    let workspace = db.workspace;
    let last = position::last_manifest_in(undo);
    if !file.is_file() || last.is_some_and(|last| last.database.is_some() && !last.is_of_same_database(manifest)) {
        return Ok(None);
    }
    let live = Live::open(file, &workspace.scratch(), workspace.settings.lock_timeout)?;
    Ok(Stored::read(&live.conn)?.chain.is_some().then_some(live))
}

fn move_undo(from: &Path, db: &Database) -> Result<()> {
    let to = db.undo_dir();
    // The merge driver may have begun a journal here, of nothing but its own merges.
    if from == to || !from.is_dir() || position::last_manifest(db).is_some() || to.join("records").exists() {
        return Ok(());
    }
    if_present(fs::remove_dir_all(&to)).on("delete", &to)?;
    durable::create_dirs(durable::parent(&to))?;
    fs::rename(from, &to).on("move", from)
}

/// For a clone that has no record: the default database's place before the last checkout or merge.
fn guess(db: &Database, manifest: &Manifest, now: &Place) -> Result<Option<Place>> {
    let Some(git) = db.workspace.git().filter(|_| db.name == MAIN) else { return Ok(None) };
    for commit in git.lines(&["rev-list", "--walk-reflogs", "--max-count=20", "--skip=1", "HEAD"]) {
        // Git may be unable to read that commit, as in a partial clone that is offline.
        let Ok(Some(path)) = moves::path_in(git, &commit, &git.relative(&db.manifest_path), manifest) else { continue };
        let Some(dir) = dir_of(&path) else { continue };
        let Ok(settings) = settings::File::in_commit(git, &commit, dir) else { continue };
        let root = git.top.join(durable::parent(Path::new(dir)));
        let Ok(file) = db.workspace.contain(&root.join(settings.path.as_deref().unwrap_or(DEFAULT_PATH))) else {
            continue;
        };
        if file.is_file() && !git.tracks(&file) {
            let (file, undo) = (paths::relative(&file, &git.top), Path::new(dir).join("undo").join(MAIN));
            return Ok(Some(Place { file, undo, dir: dir.into(), manifest: path.into(), ..now.clone() }));
        }
    }
    Ok(None)
}

/// Moves the manifest of each tracked database whose file has been renamed. Returns their old and new names.
pub(crate) fn follow_renamed_files(workspace: &Workspace) -> Result<Vec<(String, String)>> {
    let mut newcomers = workspace.databases()?;
    newcomers.retain(|db| !db.manifest_path.exists() && !db.is_unmerged());
    if newcomers.is_empty() {
        return Ok(Vec::new());
    }
    let records = fs::read_dir(folder(workspace)).into_iter().flatten().flatten();
    let places: HashMap<u64, Place> = records
        .filter_map(|record| Place::read(&record.path()))
        .filter(|place| top(workspace).join(&place.dir) == workspace.dir && !top(workspace).join(&place.file).exists())
        .map(|place| (place.inode, place))
        .collect();
    let mut renamed = Vec::new();
    for db in newcomers {
        let Some(place) = places.get(&Place::of(&db)?.inode).filter(|place| place.name != db.name) else { continue };
        let old = workspace.database(&place.name);
        let (Some(live), Some(last)) = (db.open()?, position::last_manifest(&old)) else { continue };
        // An inode is given out again once its file is deleted.
        if Stored::read(&live.conn)?.chain != Some(last.chain()) {
            continue;
        }
        let manifest = old.read_manifest()?.filter(|manifest| manifest.is_of_same_database(&last));
        db.write_manifest(manifest.as_ref().unwrap_or(&last))?;
        if manifest.is_some() {
            durable::remove(&old.manifest_path)?;
        }
        move_undo(&old.undo_dir(), &db)?;
        renamed.push((old.name, db.name));
    }
    Ok(renamed)
}
