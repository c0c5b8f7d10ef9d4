//! Writes that survive a crash whole or not at all.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

use tempfile::{NamedTempFile, PersistError};

use super::audience::Audience;
use super::ownership;
use crate::error::{OnFile, Result, if_present};
use crate::system;
pub(crate) use crate::system::sync_file;

/// Marks the moment before or after a durable step. The crash test fails or kills a debug build at
/// each in turn; a release build does nothing here.
pub(crate) fn step(name: &str) -> Result<()> {
    #[cfg(debug_assertions)]
    if let Some(fault) = FAULT.get() {
        return fault(name);
    }
    let _ = name;
    Ok(())
}

#[cfg(debug_assertions)]
type Fault = Box<dyn Fn(&str) -> Result<()> + Send + Sync>;
#[cfg(debug_assertions)]
pub(crate) static FAULT: std::sync::OnceLock<Fault> = std::sync::OnceLock::new();

pub(crate) fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

pub(crate) fn sync_dir(dir: &Path) -> Result<()> {
    system::sync_dir(dir).on("sync", dir)
}

/// Creates a directory and its parents so that they outlive a power cut.
pub(crate) fn create_dirs(dir: &Path) -> Result<()> {
    for made in make_dirs(dir).on("create the directory", dir)? {
        sync_dir(parent(made))?;
    }
    Ok(())
}

/// Creates a directory and its parents, and returns those that were not there, outermost first.
pub(crate) fn make_dirs(dir: &Path) -> io::Result<Vec<&Path>> {
    if dir.is_dir() {
        return Ok(Vec::new());
    }
    let mut made = if parent(dir).exists() { Vec::new() } else { make_dirs(parent(dir))? };
    fs::create_dir_all(dir)?;
    if let Ok(new) = File::open(dir) {
        ownership::inherit(&new, parent(dir));
    }
    made.push(dir);
    Ok(made)
}

const STAGED_PREFIX: &str = ".db-tmp-";

/// A file in `dir` that is deleted unless it is renamed. It is held while in use, which is how
/// [`sweep`] tells it from what a killed process left.
pub(crate) fn stage(dir: &Path) -> Result<NamedTempFile> {
    stage_for(dir, Audience::Everybody)
}

/// As [`stage`], for a file that only `audience` may read.
pub(crate) fn stage_for(dir: &Path, audience: Audience) -> Result<NamedTempFile> {
    create_dirs(dir)?;
    let mut builder = tempfile::Builder::new();
    builder.prefix(STAGED_PREFIX);
    if let Some(permissions) = system::permissions(0o666 & audience.mask()) {
        builder.permissions(permissions);
    }
    loop {
        let staged = builder.tempfile_in(dir).on("create a file in", dir)?;
        if system::hold(staged.as_file()).on("inspect", staged.path())? {
            ownership::inherit(staged.as_file(), dir);
            audience.restrict(staged.as_file()).on("set the permissions of", staged.path())?;
            return Ok(staged);
        }
    }
}

/// Deletes the staged files in `dir` whose writers are gone.
pub(crate) fn sweep(dir: &Path) {
    for entry in fs::read_dir(dir).into_iter().flatten().flatten() {
        if entry.file_name().as_encoded_bytes().starts_with(STAGED_PREFIX.as_bytes()) {
            system::remove_if_abandoned(&entry.path());
        }
    }
}

/// The pauses between attempts at a rename, in milliseconds. On Windows, a virus scanner or an indexer opens
/// each new file for a moment, and the file can be neither renamed nor replaced meanwhile.
const RENAME_PAUSES: [u64; 9] = [1, 5, 10, 25, 50, 100, 250, 500, 1000];

/// Renames a file or directory, without flushing.
pub(crate) fn rename(from: &Path, to: &Path) -> io::Result<()> {
    for pause in RENAME_PAUSES {
        match fs::rename(from, to) {
            Err(error) if system::may_be_in_use(&error) => std::thread::sleep(Duration::from_millis(pause)),
            outcome => return outcome,
        }
    }
    fs::rename(from, to)
}

/// Renames a staged file to `path`, without flushing.
pub(crate) fn persist(staged: NamedTempFile, path: &Path) -> io::Result<File> {
    persist_by(staged, |staged| staged.persist(path), system::may_be_in_use)
}

/// As [`persist`], and fails if `path` exists.
pub(crate) fn persist_new(staged: NamedTempFile, path: &Path) -> io::Result<File> {
    persist_by(staged, |staged| staged.persist_noclobber(path), system::may_be_in_use)
}

fn persist_by(
    mut staged: NamedTempFile,
    mut attempt: impl FnMut(NamedTempFile) -> Result<File, PersistError>,
    may_pass: fn(&io::Error) -> bool,
) -> io::Result<File> {
    for pause in RENAME_PAUSES {
        match attempt(staged) {
            Err(failure) if may_pass(&failure.error) => staged = failure.file,
            outcome => return outcome.map_err(|failure| failure.error),
        }
        std::thread::sleep(Duration::from_millis(pause));
    }
    attempt(staged).map_err(|failure| failure.error)
}

/// Flushes a staged file and renames it to `path`.
pub(crate) fn publish(staged: NamedTempFile, path: &Path) -> Result<()> {
    step("flush")?;
    sync_file(staged.as_file()).on("write", path)?;
    create_dirs(parent(path))?;
    step("rename")?;
    persist(staged, path).on("replace", path)?;
    step("renamed")?;
    sync_dir(parent(path))
}

/// Replaces a small file, keeping its owner and permissions. `staging` must be on the same file system.
pub(crate) fn write(path: &Path, bytes: &[u8], staging: &Path) -> Result<()> {
    let mut staged = stage(staging)?;
    staged.write_all(bytes).on("write", path)?;
    if let Some(old) = if_present(fs::metadata(path)).on("inspect", path)? {
        ownership::copy(staged.as_file(), &old);
    }
    publish(staged, path)
}

/// Opens a file to be written in place. A new one gets the owner and permissions that [`stage`] gives.
pub(crate) fn open_or_create(path: &Path) -> Result<File> {
    if !path.try_exists().on("inspect", path)? {
        persist(stage(parent(path))?, path).on("create", path)?;
    }
    fs::OpenOptions::new().write(true).open(path).on("write", path)
}

pub(crate) fn remove(path: &Path) -> Result<()> {
    if_present(fs::remove_file(path)).map(drop).on("delete", path)
}

/// Replaces a small file whole, where losing it to a power cut does no harm.
pub(crate) fn replace_unflushed(path: &Path, bytes: &[u8]) -> Result<()> {
    replace_unflushed_with(path, |file| file.write_all(bytes))
}

/// As [`replace_unflushed`], with what `write` writes.
pub(crate) fn replace_unflushed_with(path: &Path, write: impl FnOnce(&mut File) -> io::Result<()>) -> Result<()> {
    make_dirs(parent(path)).on("create the directory of", path)?;
    let mut staged = stage(parent(path))?;
    write(staged.as_file_mut()).on("write", path)?;
    // Renaming over a file makes some file systems write the new one out there and then.
    remove(path)?;
    persist(staged, path).map(drop).on("replace", path)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rename_is_tried_again_only_while_the_file_may_be_in_use() {
        use io::ErrorKind::{NotFound, ResourceBusy};
        let most = RENAME_PAUSES.len() + 1;
        for (kind, failures, attempts, lands) in
            [(ResourceBusy, 3, 4, true), (ResourceBusy, most, most, false), (NotFound, 1, 1, false)]
        {
            let dir = tempfile::tempdir().unwrap();
            let (path, mut made) = (dir.path().join("file"), 0);
            let attempt = |file: NamedTempFile| {
                made += 1;
                if made <= failures { Err(PersistError { error: kind.into(), file }) } else { file.persist(&path) }
            };
            let outcome = persist_by(stage(dir.path()).unwrap(), attempt, |error| error.kind() == ResourceBusy);
            assert_eq!((made, outcome.is_ok(), path.exists()), (attempts, lands, lands));
            assert_eq!(fs::read_dir(dir.path()).unwrap().count(), usize::from(lands));
        }
    }
}
