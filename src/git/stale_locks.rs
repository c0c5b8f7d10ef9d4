//! The lock files that git leaves on refs and settings when it is killed.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use super::Git;
use crate::error::{OnFile, Result, if_present};
use crate::util::durable;

/// A living git holds such a lock for milliseconds. The index's is another matter, since it is held
/// while a person writes a commit message.
const LONGEST_HOLD: Duration = Duration::from_secs(2);

/// Removes the locks that were taken since `killed_run_began`, and that nobody lets go of.
pub(crate) fn remove(git: &Git, killed_run_began: SystemTime) -> Result<()> {
    let mut locks = Vec::new();
    for dir in [&git.dir, &git.common_dir] {
        let mut at_the_top = Vec::new();
        find(dir, false, &mut at_the_top)?;
        locks.extend(at_the_top.into_iter().filter(|(path, _)| is_for_refs_or_settings(path)));
        find(&dir.join("reftable"), false, &mut locks)?;
    }
    find(&git.common_dir.join("refs"), true, &mut locks)?;
    locks.retain(|(_, taken)| *taken >= killed_run_began);
    if locks.is_empty() {
        return Ok(());
    }
    std::thread::sleep(LONGEST_HOLD);
    for (path, taken) in locks {
        if modified(&path)? == Some(taken) {
            durable::remove(&path)?;
        }
    }
    Ok(())
}

/// Refs such as `HEAD` are in capitals.
fn is_for_refs_or_settings(lock: &Path) -> bool {
    let name = lock.file_stem().unwrap_or_default().to_string_lossy();
    name == "config" || name == "packed-refs" || name.bytes().all(|byte| byte.is_ascii_uppercase() || byte == b'_')
}

fn find(dir: &Path, goes_deeper: bool, locks: &mut Vec<(PathBuf, SystemTime)>) -> Result<()> {
    for entry in if_present(fs::read_dir(dir)).on("read", dir)?.into_iter().flatten() {
        let entry = entry.on("read", dir)?;
        let path = entry.path();
        if path.extension() == Some("lock".as_ref()) {
            locks.extend(modified(&path)?.map(|taken| (path, taken)));
        } else if goes_deeper && entry.file_type().on("inspect", &path)?.is_dir() {
            find(&path, true, locks)?;
        }
    }
    Ok(())
}

fn modified(path: &Path) -> Result<Option<SystemTime>> {
    if_present(path.symlink_metadata().and_then(|about| about.modified())).on("inspect", path)
}
