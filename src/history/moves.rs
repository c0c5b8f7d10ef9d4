//! Following a manifest through git's history when its workspace or its database has been moved.

use std::collections::HashSet;

use crate::error::{Error, OnFile, Result};
use crate::git::large_files::{Copied, GitFile};
use crate::git::{self, Git, Objects, Version};
use crate::manifest::Manifest;
use crate::util::durable;
use crate::workspace::Database;
use crate::workspace::tracked::manifest_pathspecs;

/// A database that has been moved more often than this is followed no further.
const MOST_PATHS: usize = 32;

/// The versions of a database's manifest under every path that it has had, children before parents.
/// A version that a move brought has the manifest at the old path as the one that it replaced.
pub(crate) fn versions<S: AsRef<str>>(git: &Git, path: &str, revisions: &[S]) -> Result<Vec<Version>> {
    let (mut paths, mut moves) = (vec![path.to_owned()], Vec::<Move>::new());
    let mut examined = HashSet::new();
    loop {
        let mut versions = git.versions(revisions, &paths.iter().map(|path| git::literal(path)).collect::<Vec<_>>())?;
        let comes_or_goes = |version: &&Version| version.replaced.is_none() || version.object.is_empty();
        let mut commits: Vec<String> =
            versions.iter().filter(comes_or_goes).map(|version| version.commit.id.clone()).collect();
        commits.retain(|commit| examined.insert(commit.clone()));
        moves.extend(moves_in(git, &commits, &paths)?);
        let known = paths.len();
        for other in moves.iter().flat_map(|one| [&one.from, &one.to]) {
            if !paths.contains(other) && paths.len() < MOST_PATHS {
                paths.push(other.clone());
            }
        }
        if paths.len() > known {
            continue;
        }
        if moves.is_empty() {
            return Ok(versions);
        }
        let mut objects = git.objects()?;
        let mut names = Vec::new();
        for one in &moves {
            names.extend(read(&mut objects, &one.before)?.and_then(|manifest| manifest.database));
        }
        let mut kept = Vec::new();
        for mut version in versions.drain(..) {
            let in_commit = || moves.iter().filter(|one| one.commit == version.commit.id);
            if version.object.is_empty() && in_commit().any(|one| one.from == version.path) {
                continue;
            }
            if let Some(one) = in_commit().find(|one| one.to == version.path) {
                version.replaced = Some(one.before.clone());
            }
            // Another database may have had one of the other paths before, or since.
            let name = read(&mut objects, &version.object)?.and_then(|manifest| manifest.database);
            if version.path == path || names.is_empty() || name.is_none_or(|name| names.contains(&name)) {
                kept.push(version);
            }
        }
        return Ok(kept);
    }
}

/// A commit that deletes a manifest, and adds one of the same database.
struct Move {
    commit: String,
    from: String,
    to: String,
    /// The object that was deleted.
    before: String,
}

/// The moves that these commits make from or to one of `paths`.
fn moves_in(git: &Git, commits: &[String], paths: &[String]) -> Result<Vec<Move>> {
    let mut moves = Vec::new();
    for batch in commits.chunks(500) {
        let changes = git.versions(&[&["--no-walk".to_owned()], batch].concat(), &manifest_pathspecs())?;
        if !changes.iter().any(|change| change.object.is_empty()) {
            continue;
        }
        let mut objects = git.objects()?;
        for changes in changes.chunk_by(|a, b| a.commit.id == b.commit.id) {
            for gone in changes.iter().filter(|change| change.object.is_empty()) {
                let is_ours = |added: &&Version| paths.contains(&added.path) || paths.contains(&gone.path);
                for added in changes.iter().filter(|change| change.replaced.is_none()).filter(is_ours) {
                    let before = gone.replaced.clone().unwrap_or_default();
                    if let (Some(old), Some(new)) = (read(&mut objects, &before)?, read(&mut objects, &added.object)?)
                        && old.is_of_same_database(&new)
                    {
                        moves.push(Move {
                            commit: added.commit.id.clone(),
                            from: gone.path.clone(),
                            to: added.path.clone(),
                            before,
                        });
                    }
                }
            }
        }
    }
    Ok(moves)
}

/// A manifest by its object's id, or as `COMMIT:PATH`. `None` if there is none that can be read.
pub(crate) fn read(objects: &mut Objects, name: &str) -> Result<Option<Manifest>> {
    if name.is_empty() {
        return Ok(None);
    }
    Ok(objects.read(name)?.and_then(|bytes| Manifest::from_bytes(&bytes, name).ok()))
}

/// The bytes of a committed manifest. One from before its attributes kept filters off is read through its filter.
pub(super) fn bytes_of(db: &Database, objects: &mut Objects, file: &GitFile) -> Result<Vec<u8>> {
    let missing = || Error::failed(format!("git cannot read {file}"), "Run `git fsck` to check the repository.");
    let stored = objects.read(&file.object)?.ok_or_else(missing)?;
    // JSON and conflict markers are what a manifest starts with, in any encoding.
    let is_plain = |start: &[u8]| matches!(start.iter().find(|byte| byte.is_ascii_graphic()), Some(b'{' | b'<'));
    if is_plain(&stored) {
        return Ok(stored);
    }
    let scratch = db.workspace.scratch();
    let dir = durable::make_dirs(&scratch).and_then(|_| tempfile::tempdir_in(&scratch)).on("write in", &scratch)?;
    let copy = dir.path().join("manifest");
    match db.workspace.repository()?.copy_out(file, &copy, is_plain)? {
        Copied::Done => std::fs::read(&copy).on("read", &copy),
        Copied::OtherKind => Ok(stored),
        Copied::StillFiltered(error) => Err(error),
    }
}

/// The path at which a commit has the manifest of the same database as `like`, if it has one.
/// `likely` is where to look first.
pub(crate) fn path_in(git: &Git, commit: &str, likely: &str, like: &Manifest) -> Result<Option<String>> {
    let mut objects = git.objects()?;
    if read(&mut objects, &format!("{commit}:{likely}"))?.is_some_and(|there| there.is_of_same_database(like)) {
        return Ok(Some(likely.to_owned()));
    }
    for (path, object) in git.files_in(commit, &manifest_pathspecs())? {
        if read(&mut objects, &object)?.is_some_and(|there| there.is_of_same_database(like)) {
            return Ok(Some(path));
        }
    }
    Ok(None)
}
