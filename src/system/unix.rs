//! Linux, macOS and their kin.

use std::ffi::OsStr;
use std::fs::{self, File, Metadata, Permissions};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::process::Command;

pub(crate) use std::os::unix::fs::{FileExt, chown, fchown, symlink};

use super::{ExactTimes, Rights};

/// Whether a database can get another name while SQLite has it open.
pub(crate) const RENAMES_OPEN_FILES: bool = true;
/// The variable that names the user's home directory.
pub(crate) const HOME: &str = "HOME";

pub(crate) fn rights(about: &Metadata) -> Option<Rights> {
    Some(Rights { user: about.uid(), group: about.gid(), mode: about.mode() & 0o7777 })
}

pub(crate) fn permissions(mode: u32) -> Option<Permissions> {
    Some(Permissions::from_mode(mode))
}

pub(crate) fn this_user() -> u32 {
    rustix::process::geteuid().as_raw()
}

pub(crate) fn is_writable(path: &Path) -> bool {
    rustix::fs::access(path, rustix::fs::Access::WRITE_OK).is_ok()
}

/// A number that a file keeps when it is renamed, and that a copy lacks.
pub(crate) fn file_number(about: &Metadata) -> u64 {
    about.ino()
}

/// Whether a file system lacks the kind of flush that was asked for, as opposed to having failed at it.
fn lacks_that_flush(error: &io::Error) -> bool {
    let codes = [libc::EINVAL, libc::ENOTSUP, libc::EOPNOTSUPP, libc::ENOTTY, libc::ENOSYS];
    error.raw_os_error().is_some_and(|code| codes.contains(&code))
}

/// On macOS, `sync_all` asks for `F_FULLFSYNC`, which network shares lack. They do have `fsync`.
pub(crate) fn sync_file(file: &File) -> io::Result<()> {
    match file.sync_all() {
        Err(error) if cfg!(target_vendor = "apple") && lacks_that_flush(&error) => {
            Ok(rustix::io::retry_on_intr(|| rustix::fs::fsync(file))?)
        }
        outcome => outcome,
    }
}

/// Does nothing where a directory cannot be flushed: on some shares, and in one that may be written and not read.
pub(crate) fn sync_dir(dir: &Path) -> io::Result<()> {
    let dir = match File::open(dir) {
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => return Ok(()),
        opened => opened?,
    };
    match sync_file(&dir) {
        // Some systems flush only what is open for writing, which a directory never is.
        Err(error) if lacks_that_flush(&error) || error.raw_os_error() == Some(libc::EBADF) => Ok(()),
        outcome => outcome,
    }
}

/// Whether a rename may have failed only because another program has one of the files open, which here it never does.
pub(crate) fn may_be_in_use(_: &io::Error) -> bool {
    false
}

/// Shows [`remove_if_abandoned`] that a new file is in use. Returns false if it has been deleted meanwhile.
pub(crate) fn hold(file: &File) -> io::Result<bool> {
    // Where locks are unsupported nobody else can take one either, and the file is left alone.
    let _ = file.lock();
    Ok(file.metadata()?.nlink() > 0)
}

/// Deletes a file, unless a process holds it.
pub(crate) fn remove_if_abandoned(path: &Path) {
    if let Ok(file) = File::open(path)
        && file.try_lock().is_ok()
    {
        let _ = fs::remove_file(path);
    }
}

/// Lets the unwritten parts of a file take no room, which here they never do.
pub(crate) fn make_sparse(_: &File) {}

/// `None` if the file system does not say.
pub(crate) fn free_space(on: &File) -> Option<u64> {
    let disk = rustix::fs::fstatvfs(on).ok().filter(|disk| disk.f_blocks > 0)?;
    Some(disk.f_bavail.saturating_mul(disk.f_frsize))
}

/// A path that git has printed.
pub(crate) fn path_from_git(bytes: &[u8]) -> PathBuf {
    OsStr::from_bytes(bytes).into()
}

/// Runs a line that the user has written.
pub(crate) fn shell(line: &str) -> Command {
    let mut shell = Command::new("sh");
    shell.args(["-c", line]);
    shell
}

/// Leaves Ctrl-C to a child that has been started already.
#[allow(unsafe_code)]
pub(crate) fn ignore_interrupts() {
    // SAFETY: ignoring a signal installs no handler.
    unsafe { libc::signal(libc::SIGINT, libc::SIG_IGN) };
}

/// Ends this process as a power cut would.
#[cfg(debug_assertions)]
pub(crate) fn kill_this_process() {
    let _ = rustix::process::kill_process(rustix::process::getpid(), rustix::process::Signal::KILL);
}

/// Runs the command, for which this thread's stack is large enough.
pub(crate) fn with_enough_stack<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    work()
}

/// Has the kernel start writing a range to the disk, so that the final flush has little left to do.
pub(crate) fn start_flush(file: &File, offset: u64, length: u64) {
    // Linux answers this advice by queueing the dirty pages, which stay cached.
    #[cfg(target_os = "linux")]
    let _ = rustix::fs::fadvise(file, offset, std::num::NonZeroU64::new(length), rustix::fs::Advice::DontNeed);
    let _ = (file, offset, length);
}

/// Lets the kernel drop its copy of a range, as far as that has reached the disk.
pub(crate) fn release_memory(file: &File, offset: u64, length: u64) {
    // It is the same advice, which drops the pages that are clean.
    start_flush(file, offset, length);
}

/// Has the kernel set memory aside for a range that is about to be written. Writes to one file take
/// turns, and this part of the work, which in a virtual machine is most of it, need not.
pub(crate) fn claim_memory(file: &File, offset: u64, length: u64) {
    #[cfg(target_os = "linux")]
    let _ = rustix::fs::fadvise(file, offset, std::num::NonZeroU64::new(length), rustix::fs::Advice::WillNeed);
    let _ = (file, offset, length);
}

pub(crate) fn exact_times(path: &Path) -> Option<ExactTimes> {
    let about = path.metadata().ok().filter(|about| about.ctime_nsec() != 0 && keeps_nanoseconds(path))?;
    Some(ExactTimes {
        device: about.dev(),
        inode: about.ino(),
        size: about.size(),
        modified: (about.mtime(), about.mtime_nsec()),
        changed: (about.ctime(), about.ctime_nsec()),
    })
}

/// Only Linux's local file systems that are known to keep them count. The numbers are those of statfs(2).
#[cfg(target_os = "linux")]
fn keeps_nanoseconds(path: &Path) -> bool {
    const EXT4: u32 = 0xef53;
    const XFS: u32 = 0x5846_5342;
    const BTRFS: u32 = 0x9123_683e;
    const ZFS: u32 = 0x2fc1_2fc1;
    const F2FS: u32 = 0xf2f5_2010;
    const TMPFS: u32 = 0x0102_1994;
    const OVERLAY: u32 = 0x794c_7630;
    rustix::fs::statfs(path)
        .is_ok_and(|system| [EXT4, XFS, BTRFS, ZFS, F2FS, TMPFS, OVERLAY].contains(&(system.f_type as u32)))
}

#[cfg(not(target_os = "linux"))]
fn keeps_nanoseconds(_: &Path) -> bool {
    false
}

/// The clock that dates files, which on Linux moves only every few milliseconds.
pub(crate) fn file_clock() -> Option<(i64, i64)> {
    #[cfg(target_os = "linux")]
    return Some(rustix::time::clock_gettime(rustix::time::ClockId::RealtimeCoarse))
        .map(|now| (now.tv_sec, now.tv_nsec));
    #[cfg(not(target_os = "linux"))]
    None
}

/// A name that changes whenever the machine starts.
pub(crate) fn boot() -> String {
    fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default()
}
