//! Which frames of a write-ahead log belong to one reader's view.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::ErrorKind;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::system::FileExt;

/// Two copies of the index's header, then the checkpointer's progress.
pub(crate) const INDEX_BYTES: usize = 100;
const LOG_HEADER: u64 = 32;
const FRAME_HEADER: u64 = 24;

/// The start of the WAL index (the `-shm` file), which is in the machine's byte order.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Index(pub [u8; INDEX_BYTES]);

/// What tells one commit in a log from any other.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Commit {
    /// How many commits there have been since the index was made.
    count: u32,
    frames: u32,
    last_checksum: [u32; 2],
    salt: [u32; 2],
}

impl Index {
    fn word(&self, at: usize) -> u32 {
        u32::from_ne_bytes([self.0[at], self.0[at + 1], self.0[at + 2], self.0[at + 3]])
    }

    /// Whether both readings show the same commit, and neither caught a writer halfway.
    pub fn same_commit(&self, other: &Self) -> bool {
        let initialised = self.0[12] == 1;
        initialised && self.0[..48] == self.0[48..96] && self.0[..96] == other.0[..96]
    }

    /// The latest commit; `None` if there has been none.
    pub(super) fn commit(&self) -> Option<Commit> {
        let (count, frames) = (self.word(8), self.word(16));
        let commit = Commit {
            count,
            frames,
            last_checksum: [self.word(24), self.word(28)],
            salt: [self.word(32), self.word(36)],
        };
        (count > 0 || frames > 0).then_some(commit)
    }

    /// Whether every frame has been copied to the database file.
    pub(super) fn is_checkpointed(&self) -> bool {
        self.word(96) == self.word(16)
    }

    /// For each page whose latest version is not yet in the database file, where that is in `log`.
    ///
    /// The caller's read transaction keeps these frames from being overwritten, and keeps every
    /// other page of the database file from changing.
    pub fn locate_pages(&self, log: &File, page_size: u32) -> Result<BTreeMap<u32, u64>> {
        let (committed, checkpointed, salt) = (self.word(16), self.word(96), &self.0[32..40]);
        let mut pages = BTreeMap::new();
        for frame in checkpointed..committed {
            let offset = LOG_HEADER + u64::from(frame) * (FRAME_HEADER + u64::from(page_size));
            let mut header = [0; 16];
            let is_there = match log.read_exact_at(&mut header, offset) {
                Ok(()) => true,
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => false,
                Err(error) => return Err(error.into()),
            };
            if !is_there || &header[8..] != salt {
                return Err(Error::failed(
                    "the database's write-ahead log does not match its index",
                    "Close the programs that have the database open, then run the command again.",
                ));
            }
            pages.insert(u32::from_be_bytes([header[0], header[1], header[2], header[3]]), offset + FRAME_HEADER);
        }
        Ok(pages)
    }
}
