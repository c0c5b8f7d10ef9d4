//! Finding the further databases that `track` patterns name.

use std::collections::BTreeSet;
use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Component, Path};

use globset::{GlobBuilder, GlobSet, GlobSetBuilder};

use super::{DIR, MAIN, Workspace};
use crate::error::{Error, OnFile, Result, if_present};
use crate::git::Git;
use crate::system;

pub(crate) const SIDECARS: [&str; 3] = ["-wal", "-shm", "-journal"];

pub(crate) fn is_glob(pattern: &str) -> bool {
    pattern.contains(['*', '?', '['])
}

/// Compiles patterns, which mean what they mean in a `.gitignore`.
pub(crate) fn compile(patterns: &[String]) -> Result<GlobSet> {
    let mut set = GlobSetBuilder::new();
    let hint = "Use a path under the workspace's root, with *, ?, [a-z] or ** as in a .gitignore.";
    let refuse =
        |pattern: &str, why: &dyn std::fmt::Display| Error::failed(format!("cannot track {pattern}: {why}"), hint);
    for pattern in patterns {
        if pattern.is_empty() || !Path::new(pattern).components().all(|part| matches!(part, Component::Normal(_))) {
            return Err(refuse(pattern, &"it is not a path under the workspace's root"));
        }
        if pattern.contains(['{', '}']) || pattern.contains(char::is_control) {
            return Err(refuse(pattern, &"a .gitignore cannot hold braces or control characters"));
        }
        set.add(GlobBuilder::new(pattern).literal_separator(true).build().map_err(|why| refuse(pattern, why.kind()))?);
    }
    set.build().map_err(|why| refuse("these patterns", &why))
}

/// Calls `found` with the path from `root` of each file under `dir`, to `depth` levels. Linked
/// directories, repositories and other workspaces are not entered. A directory that cannot be listed is an error.
pub(crate) fn walk(root: &Path, dir: &Path, depth: usize, found: &mut impl FnMut(&str)) -> Result<()> {
    walk_past(root, dir, depth, found, &|dir, error| Err(error).on("list", dir))
}

/// As [`walk`], with `closed` to decide about a directory that this user may not list.
fn walk_past(
    root: &Path,
    dir: &Path,
    depth: usize,
    found: &mut impl FnMut(&str),
    closed: &impl Fn(&Path, io::Error) -> Result<()>,
) -> Result<()> {
    let entries = match fs::read_dir(dir) {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => return Ok(()),
        Err(error) if error.kind() == ErrorKind::PermissionDenied => return closed(dir, error),
        entries => entries.on("list", dir)?,
    };
    for entry in entries {
        let entry = entry.on("list", dir)?;
        let path = entry.path();
        let Some(kind) = if_present(entry.file_type()).on("read", &path)? else { continue };
        if !kind.is_dir() {
            if let Some(inside) = path.strip_prefix(root).ok().filter(|inside| inside.to_str().is_some()) {
                found(&system::with_slashes(inside));
            }
        } else if depth > 1 && ![".git", DIR].iter().any(|own| entry.file_name() == *own || path.join(own).exists()) {
            walk_past(root, &path, depth - 1, found, closed)?;
        }
    }
    Ok(())
}

/// The names that have a manifest under `.stencila/db`.
pub(crate) fn with_manifests(workspace: &Workspace) -> Result<Vec<String>> {
    let (dir, mut names) = (workspace.dir.join("db"), Vec::new());
    walk(&dir, &dir, usize::MAX, &mut |path| names.extend(path.strip_suffix(".json").map(str::to_owned)))?;
    Ok(names)
}

/// The tracked names that have a file, a manifest or both.
pub(crate) fn names(workspace: &Workspace) -> Result<BTreeSet<String>> {
    matching(workspace, &workspace.settings.track, &workspace.settings.untrack)
}

pub(crate) fn matching(workspace: &Workspace, track: &[String], untrack: &[String]) -> Result<BTreeSet<String>> {
    if track.is_empty() {
        return Ok(BTreeSet::new());
    }
    let (included, excluded) = (compile(track)?, compile(untrack)?);
    let mut names: BTreeSet<String> = with_manifests(workspace)?.into_iter().collect();
    // A wildcard also reaches directories that have nothing to do with the databases, and that belong to others.
    let warn = |dir: &Path, error: io::Error| {
        let warning = format!("cannot look for databases in {}: {error}.", workspace.display(dir));
        workspace.context.warnings.add(warning);
        Ok(())
    };
    for pattern in track {
        let (folders, parts) =
            (pattern.rsplit_once('/').map_or("", |(folders, _)| folders), pattern.split('/').count());
        let fixed: Vec<&str> = folders.split('/').take_while(|part| !part.is_empty() && !is_glob(part)).collect();
        let depth = if pattern.contains("**") { usize::MAX } else { parts - fixed.len() };
        let mut found = |path: &str| {
            // As in a shell, a wildcard does not match a hidden file.
            let hidden = path.rsplit('/').next().is_some_and(|file| file.starts_with('.')) && is_glob(pattern);
            if !hidden && !SIDECARS.iter().any(|suffix| path.ends_with(suffix)) && included.is_match(path) {
                names.insert(path.to_owned());
            }
        };
        walk_past(&workspace.root, &workspace.root.join(fixed.join("/")), depth, &mut found, &warn)?;
    }
    names.retain(|name| name != MAIN && included.is_match(name) && !excluded.is_match(name));
    Ok(names)
}

/// The `.gitignore` lines for a pattern and its sidecar files.
pub(crate) fn ignore_lines(pattern: &str) -> Vec<String> {
    let escape_end = |line: String| line.strip_suffix(' ').map_or_else(|| line.clone(), |rest| format!("{rest}\\ "));
    [""].iter().chain(&SIDECARS).map(|suffix| escape_end(format!("/{pattern}{suffix}"))).collect()
}

/// A pattern that starts from the workspace's root, as one that starts from the top of the repository.
pub(crate) fn from_top(workspace: &Workspace, git: &Git, pattern: &str) -> String {
    let root = escape(&git.relative(&workspace.root));
    if root.is_empty() { pattern.to_owned() } else { format!("{root}/{pattern}") }
}

/// A path as a pattern that matches only itself.
pub(crate) fn escape(path: &str) -> String {
    path.chars().flat_map(|c| "\\*?[]".contains(c).then_some('\\').into_iter().chain([c])).collect()
}

/// Git's pathspecs for the manifests of every workspace in a repository.
pub(crate) fn manifest_pathspecs() -> [String; 2] {
    ["db.json", "db/**/*.json"].map(|name| format!(":(top,glob)**/{DIR}/{name}"))
}

/// Whether a path that git gives is that of a manifest.
pub(crate) fn is_manifest(path: &str) -> bool {
    let name = dir_of(path).map(|dir| &path[dir.len()..]);
    name.is_some_and(|name| name == "/db.json" || name.starts_with("/db/") && name.ends_with(".json"))
}

/// The `.stencila` directory in the path that git gives for a manifest.
pub(crate) fn dir_of(manifest: &str) -> Option<&str> {
    Some(&manifest[..manifest.rfind(&format!("{DIR}/"))? + DIR.len()])
}
