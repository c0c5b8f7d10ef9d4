//! Keeping paths that come from tracked files inside the work tree.

use std::path::{Path, PathBuf};

use super::Workspace;
use super::paths::resolve_from;
use crate::error::{Error, Result};

impl Workspace {
    /// Resolves a path that a tracked file names, which must stay in the work tree and out of `.git`.
    pub fn contain(&self, path: &Path) -> Result<PathBuf> {
        let resolved = resolve_from(&self.root, path);
        let inside = resolved.strip_prefix(&self.root).ok().or_else(|| resolved.strip_prefix(&self.git()?.top).ok());
        let why = match inside {
            None => "outside the work tree",
            Some(inside) if inside.components().any(|part| part.as_os_str().eq_ignore_ascii_case(".git")) => {
                "inside .git"
            }
            Some(_) => return Ok(resolved),
        };
        Err(Error::failed(
            format!("the path {} leads {why}", path.display()),
            "Use a path in the work tree. For a database elsewhere, set `path` in .stencila/db.local.toml.",
        ))
    }

    /// As [`Workspace::contain`], for a database, which may not take the place of our own files.
    pub fn database_path(&self, path: &Path) -> Result<PathBuf> {
        let resolved = self.contain(path)?;
        let own = resolved.strip_prefix(&self.dir).is_ok_and(|inside| {
            let first = inside.iter().next().unwrap_or_default().to_string_lossy().to_lowercase();
            ["", "db", "cache", "undo", "migrations", "lock"].contains(&&*first)
                || first.starts_with(".git")
                || first.ends_with(".json")
                || first.ends_with(".toml")
        });
        if own || resolved.is_dir() {
            let what = if own { "is one that `db` uses itself" } else { "is a directory" };
            return Err(Error::failed(
                format!("the database path {} {what}", path.display()),
                "Name a file such as data/app.db.",
            ));
        }
        Ok(resolved)
    }
}
