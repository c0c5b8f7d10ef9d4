//! Following paths through links, and refusing what a commit has put among this clone's own files.

use std::path::{Component, Path, PathBuf};

use crate::error::{Error, Result};

/// Where a path leads once every symbolic link is followed, whether or not it exists yet.
pub(crate) fn resolve(path: &Path) -> PathBuf {
    let mut resolved = PathBuf::new();
    let mut rest: Vec<PathBuf> = path.components().rev().map(|part| PathBuf::from(part.as_os_str())).collect();
    // The system gives up on a loop of links too, so the rest of such a path can never be opened.
    let mut links_left = 64;
    while let Some(part) = rest.pop() {
        match part.components().next() {
            Some(Component::ParentDir) => drop(resolved.pop()),
            Some(Component::CurDir) | None => {}
            _ => resolved.push(part),
        }
        if links_left > 0
            && let Ok(target) = resolved.read_link()
        {
            links_left -= 1;
            resolved.pop();
            rest.extend(target.components().rev().map(|part| PathBuf::from(part.as_os_str())));
        }
    }
    resolved
}

/// What is this clone's own, and trusted as such.
const PRIVATE: [&str; 3] = [super::settings::LOCAL, "cache/db", "undo"];

/// Refuses anything that a commit has put among this clone's own files, and any link where `db`
/// writes and deletes. `staged` are the files under `dir` that git tracks.
pub(super) fn refuse_planted(dir: &Path, staged: &[PathBuf]) -> Result<()> {
    fn find_link(dir: &Path) -> Option<PathBuf> {
        std::fs::read_dir(dir).ok()?.flatten().find_map(|entry| match entry.file_type().ok()? {
            kind if kind.is_dir() => find_link(&entry.path()),
            kind => kind.is_symlink().then(|| entry.path()),
        })
    }
    let near = ["", "lock", "db", "undo", "cache", "cache/db"]
        .into_iter()
        .map(|name| dir.join(name).components().collect::<PathBuf>());
    let link = near
        .into_iter()
        .find(|path| path.is_symlink())
        .or_else(|| find_link(&dir.join("undo")))
        .or_else(|| find_link(&dir.join("cache/db")));
    if let Some(link) = link {
        return Err(Error::failed(
            format!("{} is a symbolic link", link.display()),
            "Remove it. To keep blobs elsewhere, set DB_CACHE_DIR.",
        ));
    }
    match staged.iter().find(|path| PRIVATE.iter().any(|name| path.starts_with(dir.join(name)))) {
        Some(path) => Err(Error::failed(
            format!("{} is tracked by git, so somebody else may have written it", path.display()),
            "Take it out of git with `git rm`, adding `--cached` if it is your own; then run `db init`, which has git ignore it.",
        )),
        None => Ok(()),
    }
}

/// `path` as seen from the directory `base`. Both are absolute and resolved.
pub(crate) fn relative(path: &Path, base: &Path) -> PathBuf {
    let shared = path.components().zip(base.components()).take_while(|(a, b)| a == b).count();
    base.components().skip(shared).map(|_| Component::ParentDir).chain(path.components().skip(shared)).collect()
}
