//! The files that SQLite keeps beside a database.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

/// The write-ahead log, its index and the rollback journal.
pub(crate) fn sidecars(path: &Path) -> [PathBuf; 3] {
    ["-wal", "-shm", "-journal"]
        .map(|suffix| [path.as_os_str(), suffix.as_ref()].into_iter().collect::<OsString>().into())
}
