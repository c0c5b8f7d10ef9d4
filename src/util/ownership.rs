//! Giving new files the owner and permissions that keep everybody who shares a directory able to use it.
//!
//! Handing on owners never fails: a file system that has no owners, or a user who may not give a file away,
//! leaves the file as the umask made it.

use std::fs::{self, File, Metadata};
use std::io;
use std::path::Path;

use crate::system::{self, Rights, chown, fchown};

const GROUP_WRITE: u32 = 0o020;
const OTHER_WRITE: u32 = 0o002;
const STICKY: u32 = 0o1000;

/// `None` if there is no such file, or if the system has no owners.
pub(crate) fn rights_of(path: &Path) -> Option<Rights> {
    system::rights(&fs::metadata(path).ok()?)
}

/// Sets the permission bits, on a system that has them.
pub(crate) fn set_mode(file: &File, mode: u32) -> io::Result<()> {
    system::permissions(mode).map_or(Ok(()), |permissions| file.set_permissions(permissions))
}

/// Makes a new file or directory belong to the directory that it is in: its owner's if root made it,
/// and open to the group or to everybody if they may write there. A directory like /tmp, where all
/// may write and nobody shares, passes nothing on.
pub(crate) fn inherit(new: &File, dir: &Path) {
    let Ok(about) = new.metadata() else { return };
    let (Some(parent), Some(own)) = (rights_of(dir), system::rights(&about)) else { return };
    if parent.mode & STICKY != 0 {
        return;
    }
    let mut shared = 0;
    if parent.mode & GROUP_WRITE != 0 {
        shared |= 0o070;
    }
    if parent.mode & OTHER_WRITE != 0 {
        shared |= 0o007;
    }
    if own.user == 0 && parent.user != 0 {
        let _ = fchown(new, Some(parent.user), Some(parent.group));
    } else if shared != 0 && own.group != parent.group && fchown(new, None, Some(parent.group)).is_err() {
        // The file stays in another group, which is not the one that shares the directory.
        shared &= 0o007;
    }
    let wanted = own.mode | parent.mode & shared & if about.is_dir() { 0o777 } else { 0o666 };
    if wanted != own.mode {
        let _ = set_mode(new, wanted);
    }
}

/// Gives a file the owner, group and permissions of the one that it stands in for.
pub(crate) fn copy(new: &File, old: &Metadata) {
    let Some(old) = system::rights(old) else { return };
    if fchown(new, Some(old.user), Some(old.group)).is_err() {
        let _ = fchown(new, None, Some(old.group));
    }
    let _ = set_mode(new, old.mode);
}

/// Puts a file in the group of another, by its path: closing a descriptor would drop SQLite's locks.
pub(crate) fn join_group_of(path: &Path, other: &Metadata) {
    let own = fs::symlink_metadata(path).ok().filter(Metadata::is_file).and_then(|own| system::rights(&own));
    if let (Some(own), Some(other)) = (own, system::rights(other))
        && own.group != other.group
    {
        let _ = chown(path, None, Some(other.group));
    }
}
