//! Following paths through links, and refusing what a commit has put among this clone's own files.

use std::path::{Component, Path, PathBuf};

use crate::error::{Error, Result};

/// Where a path leads once every symbolic link is followed, whether or not it exists yet.
pub(crate) fn resolve(path: &Path) -> PathBuf {
    resolve_from(Path::new(""), path)
}

/// As [`resolve`], for a path that starts from a directory whose own path has no link.
pub(crate) fn resolve_from(dir: &Path, path: &Path) -> PathBuf {
    let mut resolved = dir.to_owned();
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

/// The first link under `dir`. The folders of tracked databases, of which there may be thousands, are
/// entered only if `is_thorough`.
fn find_link(dir: &Path, is_thorough: bool) -> Option<PathBuf> {
    let has_databases = dir.ends_with("undo") || dir.ends_with("states");
    std::fs::read_dir(dir).ok()?.flatten().find_map(|entry| {
        let kind = entry.file_type().ok()?;
        let is_skipped = has_databases && !is_thorough && entry.file_name().as_encoded_bytes().contains(&b'-');
        if kind.is_dir() && !is_skipped {
            find_link(&entry.path(), is_thorough)
        } else {
            kind.is_symlink().then(|| entry.path())
        }
    })
}

/// Refuses anything that a commit has put among this clone's own files, and any link where `db`
/// writes and deletes. `staged` are the files under `dir` that git tracks, in any letter case, if git can tell.
pub(super) fn refuse_planted(dir: &Path, staged: Option<&[PathBuf]>) -> Result<()> {
    let in_lower_case = |path: &Path| PathBuf::from(path.as_os_str().to_ascii_lowercase());
    let private = PRIVATE.map(|name| in_lower_case(&dir.join(name)));
    let is_private = |path: &&PathBuf| {
        let path = in_lower_case(path);
        private.iter().any(|own| path.starts_with(own))
    };
    let planted = staged.into_iter().flatten().find(is_private);
    let is_thorough = staged.is_none() || planted.is_some();
    let near = ["", "lock", "db", "undo", "cache", "cache/db"]
        .into_iter()
        .map(|name| dir.join(name).components().collect::<PathBuf>());
    let link = near
        .into_iter()
        .find(|path| path.is_symlink())
        .or_else(|| find_link(&dir.join("undo"), is_thorough))
        .or_else(|| find_link(&dir.join("cache/db"), is_thorough));
    if let Some(link) = link {
        return Err(Error::failed(
            format!("{} is a symbolic link", link.display()),
            "Remove it. To keep blobs elsewhere, set DB_CACHE_DIR.",
        ));
    }
    match planted {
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
