//! The bytes of one commit of the live database: its file, overlaid with frames of its log.

use std::collections::BTreeMap;
use std::ffi::c_int;
use std::fs::File;
use std::io;
use std::sync::{Arc, PoisonError, RwLock};

use rusqlite::ffi;

use super::frozen::Frozen;
use super::image::Source;

/// Where in the file SQLite takes its locks.
const LOCK_BYTES: u64 = 1 << 30;
/// SQLite's own `seekAndRead` asserts that a read is shorter than 128 KiB.
const LONGEST_READ: u64 = 124 << 10;

/// SQLite's handle on the database file.
pub(super) struct Handle(pub *mut ffi::sqlite3_file);

// SAFETY: other threads only call `xRead` within the file's length, which is a `pread` that leaves
// the handle as it is, and only while the view keeps the connection open.
unsafe impl Send for Handle {}
unsafe impl Sync for Handle {}

pub(super) struct LivePages {
    pub handle: Arc<RwLock<Option<Handle>>>,
    pub file_len: u64,
    pub page_size: u64,
    pub log: Option<(File, BTreeMap<u32, u64>)>,
    pub frozen: Option<Frozen>,
}

impl Source for LivePages {
    fn read(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let guard = self.handle.read().unwrap_or_else(PoisonError::into_inner);
        let Handle(file) = guard.as_ref().ok_or_else(|| io::Error::other("the view of the database has ended"))?;
        let in_file = self.file_len.saturating_sub(offset).min(buffer.len() as u64) as usize;
        buffer[in_file..].fill(0);
        let mut done = 0;
        while done < in_file {
            let at = offset + done as u64;
            // Windows refuses to read the bytes that SQLite locks, and their page holds nothing.
            let is_for_locks = (LOCK_BYTES..LOCK_BYTES + self.page_size).contains(&at);
            let end = match at {
                _ if is_for_locks => LOCK_BYTES + self.page_size,
                ..LOCK_BYTES => LOCK_BYTES.min(at + LONGEST_READ),
                _ => at + LONGEST_READ,
            };
            let piece = &mut buffer[done..in_file.min((end - offset) as usize)];
            done += piece.len();
            if is_for_locks {
                piece.fill(0);
                continue;
            }
            // SAFETY: the handle is open while the guard holds it, and `piece` is as long as stated.
            let code = unsafe {
                (*(**file).pMethods)
                    .xRead
                    .map(|read| read(*file, piece.as_mut_ptr().cast(), piece.len() as c_int, at as i64))
            };
            // A checkpoint may cut free pages off the file; they read as zeros.
            if !matches!(code, Some(ffi::SQLITE_OK | ffi::SQLITE_IOERR_SHORT_READ)) {
                return Err(io::Error::other("the database file could not be read"));
            }
        }
        if let Some(frozen) = &self.frozen {
            frozen.check()?;
        }
        let Some((log, frames)) = &self.log else { return Ok(()) };
        let end = offset + buffer.len() as u64;
        for (&page, &frame) in frames.range((offset / self.page_size) as u32 + 1..=end.div_ceil(self.page_size) as u32)
        {
            let page_start = u64::from(page - 1) * self.page_size;
            let (from, to) = (page_start.max(offset), (page_start + self.page_size).min(end));
            log.read(&mut buffer[(from - offset) as usize..(to - offset) as usize], frame + from - page_start)?;
        }
        Ok(())
    }
}
