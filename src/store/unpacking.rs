//! What all compressed blobs share: the level, and the checks on what one unpacks to.

use std::fs::File;
use std::io;

use crate::chain::BlobKind;
use crate::error::{Error, Result};
use crate::system;
use crate::util::text;

pub(super) const LEVEL: i32 = 3;

pub(super) fn invalid(error: io::Error) -> Error {
    match error.raw_os_error() {
        Some(_) => error.into(),
        None => Error::unfit(format!("it is not a zstd stream: {error}")),
    }
}

/// Fails unless a blob may unpack to `len` bytes, and the disk that has the file `on` can take `more`.
pub(super) fn check_room(kind: BlobKind, len: u64, more: u64, on: &File, limit: u64) -> Result<()> {
    let unpacks = format!("the {} unpacks to {}", kind.name(), text::size(len));
    if len > limit {
        let message = format!("{unpacks}, past the limit of {}", text::size(limit));
        return Err(Error::failed(message, "If that is right, raise `max_database_size` in .stencila/db.local.toml."));
    }
    match system::free_space(on).filter(|free| *free < more) {
        Some(free) => Err(Error::failed(
            format!("{unpacks}, and the disk has {} free", text::size(free)),
            "Free some disk space, then run the command again.",
        )),
        None => Ok(()),
    }
}

/// How many pages a database's header says that it has. SQLite before 3.7 left the count stale,
/// which it shows by two other fields differing.
pub(super) fn declared_pages(header: &[u8; 100]) -> Option<u32> {
    let pages = u32::from_be_bytes([header[28], header[29], header[30], header[31]]);
    (pages > 0 && header[24..28] == header[92..96]).then_some(pages)
}
