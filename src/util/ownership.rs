//! Giving new files the owner and permissions that keep everybody who shares a directory able to use it.
//!
//! Nothing here fails: a file system that has no owners, or a user who may not give a file away,
//! leaves the file as the umask made it.

use std::fs::{self, File, Metadata, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, fchown};
use std::path::Path;

const GROUP_WRITE: u32 = 0o020;
const OTHER_WRITE: u32 = 0o002;
const STICKY: u32 = 0o1000;

pub(crate) fn is_writable(path: &Path) -> bool {
    rustix::fs::access(path, rustix::fs::Access::WRITE_OK).is_ok()
}

/// Makes a new file or directory belong to the directory that it is in: its owner's if root made it,
/// and open to the group or to everybody if they may write there. A directory like /tmp, where all
/// may write and nobody shares, passes nothing on.
pub(crate) fn inherit(new: &File, dir: &Path) {
    let (Ok(parent), Ok(own)) = (fs::metadata(dir), new.metadata()) else { return };
    if parent.mode() & STICKY != 0 {
        return;
    }
    let mut shared = 0;
    if parent.mode() & GROUP_WRITE != 0 {
        shared |= 0o070;
    }
    if parent.mode() & OTHER_WRITE != 0 {
        shared |= 0o007;
    }
    if own.uid() == 0 && parent.uid() != 0 {
        let _ = fchown(new, Some(parent.uid()), Some(parent.gid()));
    } else if shared != 0 && own.gid() != parent.gid() && fchown(new, None, Some(parent.gid())).is_err() {
        // The file stays in another group, which is not the one that shares the directory.
        shared &= 0o007;
    }
    let wanted = own.mode() | parent.mode() & shared & if own.is_dir() { 0o777 } else { 0o666 };
    if wanted != own.mode() {
        let _ = new.set_permissions(Permissions::from_mode(wanted & 0o7777));
    }
}

/// Gives a file the owner, group and permissions of the one that it stands in for.
pub(crate) fn copy(new: &File, old: &Metadata) {
    if fchown(new, Some(old.uid()), Some(old.gid())).is_err() {
        let _ = fchown(new, None, Some(old.gid()));
    }
    let _ = new.set_permissions(old.permissions());
}

/// Puts a file in the group of another, by its path: closing a descriptor would drop SQLite's locks.
pub(crate) fn join_group_of(path: &Path, other: &Metadata) {
    if fs::symlink_metadata(path).is_ok_and(|own| own.is_file() && own.gid() != other.gid()) {
        let _ = chown(path, None, Some(other.gid()));
    }
}
