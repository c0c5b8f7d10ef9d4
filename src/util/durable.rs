//! Writes that survive a crash whole or not at all.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;

use tempfile::NamedTempFile;

use super::audience::Audience;
use super::ownership;
use crate::error::{OnFile, Result, if_present};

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
    File::open(dir).and_then(|dir| dir.sync_all()).on("sync", dir)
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

/// A file in `dir` that is deleted unless it is renamed. It is locked while in use, which is how
/// [`sweep`] tells it from what a killed process left.
pub(crate) fn stage(dir: &Path) -> Result<NamedTempFile> {
    stage_for(dir, Audience::Everybody)
}

/// As [`stage`], for a file that only `audience` may read.
pub(crate) fn stage_for(dir: &Path, audience: Audience) -> Result<NamedTempFile> {
    create_dirs(dir)?;
    loop {
        let staged = tempfile::Builder::new()
            .prefix(STAGED_PREFIX)
            .permissions(fs::Permissions::from_mode(0o666 & audience.mask()))
            .tempfile_in(dir)
            .on("create a file in", dir)?;
        // Where locks are unsupported `sweep` cannot take one either, and leaves the file alone.
        let _ = staged.as_file().lock();
        if staged.as_file().metadata().on("inspect", staged.path())?.nlink() > 0 {
            ownership::inherit(staged.as_file(), dir);
            audience.restrict(staged.as_file()).on("set the permissions of", staged.path())?;
            return Ok(staged);
        }
    }
}

/// Deletes the staged files in `dir` whose writers are gone.
pub(crate) fn sweep(dir: &Path) {
    for entry in fs::read_dir(dir).into_iter().flatten().flatten() {
        if entry.file_name().as_encoded_bytes().starts_with(STAGED_PREFIX.as_bytes())
            && let Ok(file) = File::open(entry.path())
            && file.try_lock().is_ok()
        {
            let _ = fs::remove_file(entry.path());
        }
    }
}

/// Flushes a staged file and renames it to `path`.
pub(crate) fn publish(staged: NamedTempFile, path: &Path) -> Result<()> {
    step("flush")?;
    staged.as_file().sync_all().on("write", path)?;
    create_dirs(parent(path))?;
    step("rename")?;
    staged.persist(path).map_err(|failure| failure.error).on("replace", path)?;
    step("renamed")?;
    sync_dir(parent(path))
}

/// Replaces a small file, keeping its owner and permissions. `staging` must be on the same file system.
pub(crate) fn write(path: &Path, bytes: &[u8], staging: &Path) -> Result<()> {
    let mut staged = stage(staging)?;
    staged.write_all(bytes).on("write", path)?;
    if let Ok(old) = fs::metadata(path) {
        ownership::copy(staged.as_file(), &old);
    }
    publish(staged, path)
}

/// Opens a file to be written in place. A new one gets the owner and permissions that [`stage`] gives.
pub(crate) fn open_or_create(path: &Path) -> Result<File> {
    if !path.exists() {
        stage(parent(path))?.persist(path).map_err(|failure| failure.error).on("create", path)?;
    }
    fs::OpenOptions::new().write(true).open(path).on("write", path)
}

pub(crate) fn remove(path: &Path) -> Result<()> {
    if_present(fs::remove_file(path)).map(drop).on("delete", path)
}

/// Has the kernel start writing a range to the disk, so that the final flush has little left to do.
pub(crate) fn start_flush(file: &File, offset: u64, length: u64) {
    // Linux answers this advice by queueing the dirty pages, which stay cached.
    #[cfg(target_os = "linux")]
    let _ = rustix::fs::fadvise(file, offset, std::num::NonZeroU64::new(length), rustix::fs::Advice::DontNeed);
    let _ = (file, offset, length);
}

/// Has the kernel set memory aside for a range that is about to be written. Writes to one file take
/// turns, and this part of the work, which in a virtual machine is most of it, need not.
pub(crate) fn claim_memory(file: &File, offset: u64, length: u64) {
    #[cfg(target_os = "linux")]
    let _ = rustix::fs::fadvise(file, offset, std::num::NonZeroU64::new(length), rustix::fs::Advice::WillNeed);
    let _ = (file, offset, length);
}

/// Replaces a small file whole, where losing it to a power cut does no harm.
pub(crate) fn replace_unflushed(path: &Path, bytes: &[u8]) -> Result<()> {
    make_dirs(parent(path)).on("create the directory of", path)?;
    let mut staged = stage(parent(path))?;
    staged.write_all(bytes).on("write", path)?;
    // Renaming over a file makes some file systems write the new one out there and then.
    remove(path)?;
    staged.persist(path).map(drop).map_err(|failure| failure.error).on("replace", path)
}
