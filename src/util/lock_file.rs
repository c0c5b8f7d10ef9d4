//! Files that exist to be locked.

use std::fs::{self, File, TryLockError};
use std::path::Path;
use std::time::{Duration, Instant};

use super::{durable, ownership};
use crate::error::{OnFile, Result};

/// Opens the file, and creates it if need be.
pub(crate) fn open(path: &Path) -> Result<File> {
    let is_new = !path.exists();
    // Reading is enough for a lock, except on NFS.
    let file = fs::OpenOptions::new()
        .create(true)
        .read(true)
        .append(true)
        .open(path)
        .or_else(|_| File::open(path))
        .on("lock", path)?;
    if is_new {
        ownership::inherit(&file, durable::parent(path));
    }
    Ok(file)
}

/// Locks the file until the result is dropped. `None` if another holder has it for longer than `patience`.
pub(crate) fn acquire(path: &Path, patience: Duration) -> Result<Option<File>> {
    let (file, deadline) = (open(path)?, Instant::now() + patience);
    loop {
        match file.try_lock() {
            Ok(()) => return Ok(Some(file)),
            Err(TryLockError::Error(error)) => return Err(error).on("lock", path),
            Err(TryLockError::WouldBlock) if Instant::now() < deadline => std::thread::sleep(Duration::from_millis(10)),
            Err(TryLockError::WouldBlock) => return Ok(None),
        }
    }
}
