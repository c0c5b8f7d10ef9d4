//! Windows. `unix.rs` says what each function is for.
//!
//! Files have no owner, group or mode here. A new one gets the access list of its directory.

#![allow(unsafe_code)]

use std::fs::{self, File, Metadata, OpenOptions, Permissions};
use std::io;
use std::os::windows::fs::{FileExt as _, MetadataExt, OpenOptionsExt};
use std::os::windows::io::AsRawHandle;
use std::os::windows::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::ptr;

use windows_sys::Win32::System::IO::DeviceIoControl;
use windows_sys::Win32::System::Ioctl::FSCTL_SET_SPARSE;

use super::{ExactTimes, Rights};

pub(crate) const RENAMES_OPEN_FILES: bool = false;
pub(crate) const HOME: &str = "USERPROFILE";

/// Reading and writing at an offset. Unlike Unix's, these move the file's own position.
pub(crate) trait FileExt {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()>;
    fn write_all_at(&self, bytes: &[u8], offset: u64) -> io::Result<()>;
}

impl FileExt for File {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.seek_read(buffer, offset)
    }

    fn read_exact_at(&self, mut buffer: &mut [u8], mut offset: u64) -> io::Result<()> {
        while !buffer.is_empty() {
            match self.seek_read(buffer, offset)? {
                0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                length => (buffer, offset) = (&mut buffer[length..], offset + length as u64),
            }
        }
        Ok(())
    }

    fn write_all_at(&self, mut bytes: &[u8], mut offset: u64) -> io::Result<()> {
        while !bytes.is_empty() {
            match self.seek_write(bytes, offset)? {
                0 => return Err(io::ErrorKind::WriteZero.into()),
                length => (bytes, offset) = (&bytes[length..], offset + length as u64),
            }
        }
        Ok(())
    }
}

pub(crate) fn chown(_: &Path, _user: Option<u32>, _group: Option<u32>) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

pub(crate) fn fchown(_: &File, _user: Option<u32>, _group: Option<u32>) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

/// A symbolic link takes a privilege that few users have, so a file gets a second name instead.
pub(crate) fn symlink(target: PathBuf, link: &Path) -> io::Result<()> {
    let original = link.with_file_name("").join(&target);
    if original.is_dir() { std::os::windows::fs::symlink_dir(target, link) } else { fs::hard_link(original, link) }
}

pub(crate) fn rights(_: &Metadata) -> Option<Rights> {
    None
}

pub(crate) fn permissions(_mode: u32) -> Option<Permissions> {
    None
}

pub(crate) fn this_user() -> u32 {
    0
}

pub(crate) fn is_writable(path: &Path) -> bool {
    path.metadata().is_ok_and(|about| about.is_dir() || !about.permissions().readonly())
}

pub(crate) fn file_number(about: &Metadata) -> u64 {
    about.creation_time()
}

pub(crate) fn sync_file(file: &File) -> io::Result<()> {
    file.sync_all()
}

/// A directory cannot be flushed here. NTFS writes changes of names to its journal in order.
pub(crate) fn sync_dir(_: &Path) -> io::Result<()> {
    Ok(())
}

pub(crate) fn may_be_in_use(error: &io::Error) -> bool {
    const ERROR_ACCESS_DENIED: i32 = 5;
    const ERROR_SHARING_VIOLATION: i32 = 32;
    const ERROR_LOCK_VIOLATION: i32 = 33;
    matches!(error.raw_os_error(), Some(ERROR_ACCESS_DENIED | ERROR_SHARING_VIOLATION | ERROR_LOCK_VIOLATION))
}

/// Having it open is enough. A lock would keep this process's other handles out too.
pub(crate) fn hold(_: &File) -> io::Result<bool> {
    Ok(true)
}

pub(crate) fn remove_if_abandoned(path: &Path) {
    if OpenOptions::new().read(true).share_mode(0).open(path).is_ok() {
        let _ = fs::remove_file(path);
    }
}

pub(crate) fn make_sparse(file: &File) {
    let mut returned = 0;
    // SAFETY: the handle is open, and this request takes no buffers. If it fails, the file takes more room.
    unsafe {
        DeviceIoControl(
            file.as_raw_handle(),
            FSCTL_SET_SPARSE,
            ptr::null(),
            0,
            ptr::null_mut(),
            0,
            &mut returned,
            ptr::null_mut(),
        )
    };
}

pub(crate) fn free_space(_: &File) -> Option<u64> {
    None
}

/// Git writes slashes, and may spell a path otherwise than the system does.
pub(crate) fn path_from_git(bytes: &[u8]) -> PathBuf {
    let path = PathBuf::from(String::from_utf8_lossy(bytes).into_owned());
    super::canonicalize(&path).unwrap_or(path)
}

pub(crate) fn shell(line: &str) -> Command {
    let mut shell = Command::new("cmd");
    shell.args(["/D", "/S", "/C"]).raw_arg(format!("\"{line}\""));
    shell
}

pub(crate) fn ignore_interrupts() {}

#[cfg(debug_assertions)]
pub(crate) fn kill_this_process() {
    std::process::abort();
}

/// The first thread has only 1 MiB here.
pub(crate) fn with_enough_stack<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(8 << 20).spawn_scoped(scope, work);
        thread.expect("a second thread").join().unwrap_or_else(|payload| std::panic::resume_unwind(payload))
    })
}

pub(crate) fn start_flush(_: &File, _offset: u64, _length: u64) {}

pub(crate) fn release_memory(_: &File, _offset: u64, _length: u64) {}

pub(crate) fn claim_memory(_: &File, _offset: u64, _length: u64) {}

pub(crate) fn exact_times(_: &Path) -> Option<ExactTimes> {
    None
}

pub(crate) fn file_clock() -> Option<(i64, i64)> {
    None
}

pub(crate) fn boot() -> String {
    String::new()
}
