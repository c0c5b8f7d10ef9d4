//! The lock that keeps two `db` commands in one workspace apart.

use std::fs::File;
use std::path::Path;
use std::time::Duration;

use crate::error::{Error, Result};
use crate::system;
use crate::util::{durable, lock_file};

/// `None` if there is no lock file and this user may not make one, and so can change nothing either.
pub(super) fn acquire(path: &Path, patience: Duration) -> Result<Option<File>> {
    if !path.exists() && !system::is_writable(durable::parent(path)) {
        return Ok(None);
    }
    match lock_file::acquire(path, patience)? {
        Some(file) => Ok(Some(file)),
        None => Err(Error::failed(
            format!("the workspace is locked by another `db` command; waited {patience:?}"),
            "Let that command finish, then run this one again.",
        )),
    }
}
