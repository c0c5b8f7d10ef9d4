//! Where this clone has each database, so that its file can follow when git moves its manifest.
//!
//! Git moves only what it tracks. The live file with its unpushed edits, and the undo records, would
//! stay behind when a colleague moves the workspace, changes `path` or renames a tracked database.

use std::collections::HashMap;
use std::fs;
use std::path::Path;

use super::journal::Journal;
use super::position::{self, Stored};
use crate::chain::Hash;
use crate::clone::Place;
use crate::error::{Error, OnFile, Result, if_present};
use crate::history::graph::Graph;
use crate::history::moves;
use crate::manifest::Manifest;
use crate::sqlite::Live;
use crate::util::{durable, text};
use crate::workspace::tracked::dir_of;
use crate::workspace::{DEFAULT_PATH, Database, MAIN, Workspace, paths, settings};

/// The names under which the clone may have a database's place: its own, or for a manifest that had
/// none yet, its workspace's.
fn names_for(db: &Database, manifest: &Manifest) -> Vec<String> {
    let unnamed = manifest.workspace.as_ref().map(|name| format!("{name}-{}", Hash::of(db.name.as_bytes()).short()));
    manifest.database.iter().cloned().chain(unnamed).collect()
}

fn current(db: &Database) -> Result<Place> {
    let (workspace, file) = (db.workspace, db.path()?);
    let relative = |path: &Path| paths::relative(path, workspace.top());
    let (inode, created) =
        if_present(file.metadata()).on("inspect", &file)?.as_ref().map(Place::identity).unwrap_or_default();
    Ok(Place {
        inode,
        created,
        file: relative(&file),
        manifest: relative(&db.manifest_path),
        undo: relative(&db.undo_dir()),
        dir: relative(&workspace.dir),
        name: db.name.clone(),
        is_own_choice: db.name == MAIN && workspace.settings.local.path.is_some(),
        remote: None,
    })
}

fn recorded(db: &Database, manifest: &Manifest) -> Option<Place> {
    names_for(db, manifest).iter().find_map(|name| db.workspace.clone_state.place(name))
}

/// Records where the database is, so that it is found again after a move.
pub(crate) fn note(db: &Database, manifest: &Manifest, has_pushed: bool) {
    let (Ok(mut place), Some(name)) = (current(db), names_for(db, manifest).into_iter().next()) else { return };
    let state = &db.workspace.clone_state;
    place.remote =
        if has_pushed { Some(remote_name(db.workspace)) } else { state.place(&name).and_then(|before| before.remote) };
    state.set_place(&name, place);
}

fn remote_name(workspace: &Workspace) -> String {
    workspace.settings.tracked.remote.clone().unwrap_or_default()
}

/// Whether this clone's last push went to the remote that `db.toml` names now.
pub(crate) fn has_pushed_here(db: &Database, manifest: &Manifest) -> bool {
    recorded(db, manifest).is_some_and(|place| place.remote == Some(remote_name(db.workspace)))
}

/// Whether the manifest's last push is this clone's, and went to a remote that `db.toml` has since left.
pub(crate) fn pushed_elsewhere(db: &Database, manifest: &Manifest) -> Result<bool> {
    let then = recorded(db, manifest).and_then(|place| place.remote);
    if then.is_none_or(|then| then == remote_name(db.workspace)) {
        return Ok(false);
    }
    let head = manifest.chain().digest();
    Ok(Journal::read(db)?.made.iter().any(|made| made.digest == head && made.took.is_none()))
}

/// Brings the database's file and undo records from where its manifest used to put them. Returns the
/// file's old path, if it moved.
pub(crate) fn move_in(db: &Database, manifest: &Manifest) -> Result<Option<String>> {
    let (workspace, now) = (db.workspace, current(db)?);
    let before = match recorded(db, manifest) {
        None if !db.path()?.exists() => guess(db, manifest, &now)?,
        place => place,
    };
    let Some(before) = before else { return Ok(None) };
    let at = |path: &Path| paths::resolve(&workspace.top().join(path));
    // A manifest that is still there is another copy's, and so is the file beside it.
    let is_still_there = || -> Result<bool> {
        let path = at(&before.manifest);
        let other = text::read(&path)?.map(|text| Manifest::parse(&text, &workspace.display(&path))).transpose()?;
        Ok(before.manifest != now.manifest && other.is_some_and(|other| other.is_of_same_database(manifest)))
    };
    if before.file == now.file && before.undo == now.undo || is_still_there()? {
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
                db.take_guards_from(&before)?;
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
    if !file.is_file()
        || last.as_ref().is_some_and(|last| last.database.is_some() && !last.is_of_same_database(manifest))
    {
        return Ok(None);
    }
    let live = Live::open(file, &workspace.scratch(), workspace.settings.lock_timeout)?;
    let Some(position) = Stored::read(&live.conn)?.chain else { return Ok(None) };
    // Without that manifest, only this database's history can vouch for the file.
    if last.is_none() && Graph::new(db, [manifest]).find(position.digests()[0])?.is_none() {
        return Ok(None);
    }
    Ok(Some(live))
}

fn move_undo(from: &Path, db: &Database) -> Result<()> {
    let to = db.undo_dir();
    // The merge driver may have begun a journal here, of nothing but its own merges.
    if from == to || !from.is_dir() || position::has_last_manifest(db)? || to.join("records").try_exists()? {
        return Ok(());
    }
    if_present(fs::remove_dir_all(&to)).on("delete", &to)?;
    durable::create_dirs(durable::parent(&to))?;
    durable::rename(from, &to).on("move", from)
}

/// For a clone that has no record: the default database's place before the last checkout or merge.
fn guess(db: &Database, manifest: &Manifest, now: &Place) -> Result<Option<Place>> {
    let Some(git) = db.workspace.git().filter(|_| db.name == MAIN) else { return Ok(None) };
    for commit in
        git.lines(&["rev-list", "--walk-reflogs", "--max-count=20", "--skip=1", "--ignore-missing", "HEAD", "--"])?
    {
        // Git may be unable to read that commit, as in a partial clone that is offline.
        let Ok(Some(path)) = moves::path_in(git, &commit, &git.relative(&db.manifest_path), manifest) else { continue };
        let Some(dir) = dir_of(&path) else { continue };
        let Ok(settings) = settings::File::in_commit(git, &commit, dir) else { continue };
        let root = git.top.join(durable::parent(Path::new(dir)));
        let Ok(file) = db.workspace.contain(&root.join(settings.path.as_deref().unwrap_or(DEFAULT_PATH))) else {
            continue;
        };
        if file.is_file() && !git.tracks(&file)? {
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
    let places: HashMap<u64, Place> = workspace
        .clone_state
        .places()
        .into_iter()
        .filter(|place| {
            workspace.top().join(&place.dir) == workspace.dir && !workspace.top().join(&place.file).exists()
        })
        .map(|place| (place.inode, place))
        .collect();
    let mut renamed = Vec::new();
    for db in newcomers {
        let Some(place) = places.get(&current(&db)?.inode).filter(|place| place.name != db.name) else { continue };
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
        db.take_guards_from(place)?;
        move_undo(&old.undo_dir(), &db)?;
        renamed.push((old.name, db.name));
    }
    Ok(renamed)
}
