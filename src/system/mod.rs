//! All that differs between Linux, macOS and Windows.

#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

use std::io;
use std::path::{Path, PathBuf};

#[cfg(unix)]
pub(crate) use unix::*;
#[cfg(windows)]
pub(crate) use windows::*;

/// A file's owner, group and permission bits, on a system that has those.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Rights {
    pub user: u32,
    pub group: u32,
    pub mode: u32,
}

/// Which file a path names and when it last changed, on a file system that keeps nanoseconds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(crate) struct ExactTimes {
    pub device: u64,
    pub inode: u64,
    pub size: u64,
    /// Seconds and nanoseconds.
    pub modified: (i64, i64),
    /// The time of any change at all, which no program can set back.
    pub changed: (i64, i64),
}

/// An absolute path with no links, in the form that git and SQLite take too.
pub(crate) fn canonicalize(path: &Path) -> io::Result<PathBuf> {
    dunce::canonicalize(path)
}

/// A path as git, a shell and the tracked files write it.
pub(crate) fn with_slashes(path: &Path) -> String {
    path.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/")
}
