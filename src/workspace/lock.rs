//! The lock that keeps two `db` commands in one workspace apart.
//!
//! `db sync` holds it throughout, and git runs `db` meanwhile as a hook or merge driver. So the sync lends
//! the lock: its temporary directory names the workspace, and has a second lock by which the borrowers take turns.

use std::fs::{self, File};
use std::path::Path;
use std::time::{Duration, SystemTime};

use super::{Context, Workspace};
use crate::error::{Error, OnFile, Result, if_present};
use crate::system;
use crate::util::lock_file;

const LENT: &str = "workspace";
const TURN: &str = "turn";

/// `dir` is the workspace's `.stencila`. `None` if there is no lock file and this user may not make one, and
/// so can change nothing either.
pub(super) fn acquire(dir: &Path, context: &Context, patience: Duration) -> Result<Option<File>> {
    let mut path = dir.join("lock");
    if !path.exists() && !system::is_writable(dir) {
        return Ok(None);
    }
    if let Some(sync_dir) = context.sync_dir()
        && is_lent(dir, sync_dir)?
    {
        // The lock is free only if the sync has died.
        if let Some(file) = lock_file::acquire(&path, Duration::ZERO)? {
            return Ok(Some(file));
        }
        path = sync_dir.join(TURN);
    }
    match lock_file::acquire(&path, patience)? {
        Some(file) => Ok(Some(file)),
        None => Err(Error::failed(
            format!("the workspace is locked by another `db` command; waited {patience:?}"),
            "Let that command finish, then run this one again.",
        )),
    }
}

fn is_lent(dir: &Path, sync_dir: &Path) -> Result<bool> {
    let path = sync_dir.join(LENT);
    Ok(if_present(fs::read(&path)).on("read", &path)?.as_deref() == Some(dir.as_os_str().as_encoded_bytes()))
}

impl Workspace {
    /// Hands the lock to a sync, whose temporary directory is `sync_dir`.
    pub fn lend_lock(&mut self, sync_dir: &Path) -> Result<Option<File>> {
        let path = sync_dir.join(LENT);
        fs::write(&path, self.dir.as_os_str().as_encoded_bytes()).on("write", &path)?;
        let turn = lock_file::acquire(&sync_dir.join(TURN), Duration::ZERO)?;
        Ok(std::mem::replace(&mut self.lock, turn))
    }

    /// Whether the command runs for a sync of this very workspace.
    pub fn is_being_synced(&self) -> Result<bool> {
        self.context.sync_dir().map_or(Ok(false), |sync_dir| is_lent(&self.dir, sync_dir))
    }

    /// When the sync with this directory took the lock, if it got that far.
    pub fn lent_since(sync_dir: &Path) -> Result<Option<SystemTime>> {
        let path = sync_dir.join(LENT);
        if_present(path.metadata().and_then(|about| about.modified())).on("inspect", &path)
    }

    /// Waits a while for the turn that no borrower may then take.
    pub fn wait_for_borrowers(sync_dir: &Path) -> Result<Option<File>> {
        lock_file::acquire(&sync_dir.join(TURN), Duration::from_secs(60))
    }
}
