//! What all compressed blobs share: the level, and the checks on what one unpacks to.

use std::fs::File;
use std::io;

use crate::error::{Error, Result};
use crate::util::text;

pub(super) const LEVEL: i32 = 3;

pub(super) fn invalid(error: io::Error) -> Error {
    match error.raw_os_error() {
        Some(_) => error.into(),
        None => Error::unfit(format!("it is not a zstd stream: {error}")),
    }
}

pub(super) fn check_room(len: u64, to: &File, limit: u64) -> Result<()> {
    if len > limit {
        let message = format!("the snapshot unpacks to {}, past the limit of {}", text::size(len), text::size(limit));
        return Err(Error::failed(message, "If that is right, raise `max_database_size` in .stencila/db.local.toml."));
    }
    // Some file systems report no sizes at all.
    let free = rustix::fs::fstatvfs(to)
        .ok()
        .filter(|disk| disk.f_blocks > 0)
        .map(|disk| disk.f_bavail.saturating_mul(disk.f_frsize));
    match free.filter(|free| free.saturating_add(to.metadata().map_or(0, |about| about.len())) < len) {
        Some(free) => Err(Error::failed(
            format!("the snapshot unpacks to {}, and the disk has {} free", text::size(len), text::size(free)),
            "Free some disk space, then run the command again.",
        )),
        None => Ok(()),
    }
}
