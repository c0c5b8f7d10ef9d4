//! What a checkout would destroy where a file and a directory change places. Git deletes what it ignores there,
//! and even what is staged.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use super::Git;
use super::checkout::Changes;
use super::index::GitPath;
use crate::error::{OnFile, Result, if_present};

/// The directories that `path` is in, outermost first.
fn parents(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    (0..path.len()).filter(|at| path[*at] == b'/').map(|at| &path[..at])
}

/// Whether an entry at `path`, which `changes` do not have, is inside a file that they bring or in the place of
/// such a file's directory.
pub(super) fn is_displaced(path: &[u8], changes: &Changes) -> bool {
    let as_dir = [path, b"/"].concat();
    let mut inside = changes.range(as_dir.clone()..).take_while(|(other, _)| other.starts_with(&as_dir));
    inside.any(|(_, change)| change.after.is_some())
        || parents(path).any(|parent| changes.get(parent).is_some_and(|change| change.after.is_some()))
}

/// The files on disk that are in the way of `changes`. Those that the changes delete are not, unless they are `kept`.
pub(super) fn on_disk(git: &Git, changes: &Changes, kept: &BTreeSet<&GitPath>) -> Result<BTreeSet<GitPath>> {
    let goes = |path: &GitPath| changes.get(path).is_some_and(|change| change.after.is_none()) && !kept.contains(path);
    let mut found = BTreeSet::new();
    for (path, change) in changes {
        let Some(entry) = &change.after else { continue };
        for part in parents(path).chain([&path[..]]) {
            let (here, is_last) = (git.file_at(part), part.len() == path.len());
            let Some(about) = if_present(here.symlink_metadata()).on("inspect", &here)? else { break };
            if !about.is_dir() {
                if !is_last && !goes(&part.to_vec()) {
                    found.insert(part.to_vec());
                }
                break;
            }
            if is_last && !entry.is_submodule() {
                found.extend(first_file(&here, path, &|file| !goes(file))?);
            }
        }
    }
    Ok(found)
}

/// The first file under `dir` that `stays`. `name` is git's for the directory.
fn first_file(dir: &Path, name: &[u8], stays: &impl Fn(&GitPath) -> bool) -> Result<Option<GitPath>> {
    for entry in fs::read_dir(dir).on("read", dir)? {
        let entry = entry.on("read", dir)?;
        let path = [name, b"/", entry.file_name().as_encoded_bytes()].concat();
        let found = if entry.file_type().on("inspect", &entry.path())?.is_dir() {
            first_file(&entry.path(), &path, stays)?
        } else {
            stays(&path).then_some(path)
        };
        if found.is_some() {
            return Ok(found);
        }
    }
    Ok(None)
}
