//! Merging one uncommitted version of a file with an incoming change to it.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::checkout::Change;
use super::index::Entry;
use super::runner::Runner;
use super::{command, not_run};
use crate::error::{OnFile, Result};

/// What `own` becomes, where `Some(None)` is no file. `None` if the two clash.
pub(super) fn merge(runner: &Runner, change: &Change, own: &Option<Entry>) -> Result<Option<Option<Entry>>> {
    if *own == change.before || *own == change.after {
        return Ok(Some(change.after.clone()));
    }
    let (Some(own), Some(base), Some(theirs)) = (own, &change.before, &change.after) else { return Ok(None) };
    if ![own, base, theirs].iter().all(|entry| entry.is_plain_file()) {
        return Ok(None);
    }
    let git = &runner.git;
    let mut files = Vec::new();
    for (name, entry) in [("own", own), ("base", base), ("theirs", theirs)] {
        files.push(runner.write(name, &git.bytes(&["cat-file", "blob", &entry.object])?)?);
    }
    // The result replaces the first file. Git fails at a conflict, and at a binary file.
    if !command(&git.top).args(["merge-file", "--quiet"]).args(&files).output().map_err(not_run)?.status.success() {
        return Ok(None);
    }
    let object = git.run(&["hash-object".as_ref(), "-w".as_ref(), "--no-filters".as_ref(), files[0].as_os_str()])?;
    let mode = if own.mode == base.mode { &theirs.mode } else { &own.mode };
    Ok(Some(Some(Entry { mode: mode.clone(), object })))
}

/// By git's own test: a NUL among the first 8,000 bytes.
pub(super) fn is_binary(path: &Path) -> Result<bool> {
    if path.is_symlink() {
        return Ok(true);
    }
    let mut start = Vec::new();
    File::open(path).and_then(|file| file.take(8000).read_to_end(&mut start)).on("read", path)?;
    Ok(start.contains(&0))
}
