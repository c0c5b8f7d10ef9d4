//! The lock that keeps two `db` commands in one workspace apart.

use std::fs::{self, File, TryLockError};
use std::path::Path;
use std::time::{Duration, Instant};

use crate::error::{Error, OnFile, Result};
use crate::system;
use crate::util::{durable, ownership};

/// `None` if there is no lock file and this user may not make one, and so can change nothing either.
pub(super) fn acquire(path: &Path, patience: Duration) -> Result<Option<File>> {
    let dir = durable::parent(path);
    let is_new = !path.exists();
    if is_new && !system::is_writable(dir) {
        return Ok(None);
    }
    // Reading is enough for a lock, except on NFS.
    let file = fs::OpenOptions::new()
        .create(true)
        .read(true)
        .append(true)
        .open(path)
        .or_else(|_| File::open(path))
        .on("lock", path)?;
    if is_new {
        ownership::inherit(&file, dir);
    }
    let deadline = Instant::now() + patience;
    loop {
        match file.try_lock() {
            Ok(()) => return Ok(Some(file)),
            Err(TryLockError::Error(error)) => return Err(error).on("lock", path),
            Err(TryLockError::WouldBlock) if Instant::now() < deadline => std::thread::sleep(Duration::from_millis(10)),
            Err(TryLockError::WouldBlock) => {
                return Err(Error::failed(
                    format!("the workspace is locked by another `db` command; waited {patience:?}"),
                    "Let that command finish, then run this one again.",
                ));
            }
        }
    }
}
