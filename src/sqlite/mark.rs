//! Evidence, short of reading it, that a database is still as it was.

use std::fs::File;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::{sidecars, wal};
use crate::system::FileExt;
use crate::util::fingerprint::Fingerprint;

/// Where the header has the number that each commit in rollback mode raises.
pub(super) const COUNTER_OFFSET: u64 = 24;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Mark {
    pub(super) file: Fingerprint,
    counter: [u8; 4],
    /// `None` if there is no write-ahead log, or it has never had a commit.
    log: Option<wal::Commit>,
    /// Whether the file by itself holds every commit, so that losing the log changes nothing.
    is_checkpointed: bool,
}

impl Mark {
    pub(super) fn new(path: &Path, counter: [u8; 4], index: Option<wal::Index>) -> Option<Self> {
        let log = index.and_then(|index| index.commit());
        let is_checkpointed = index.is_none_or(|index| index.is_checkpointed());
        Some(Self { file: Fingerprint::of(path)?, counter, log, is_checkpointed })
    }

    /// The mark of a database that has no log or journal, which SQLite need not open to tell.
    /// This process must hold no lock on it, since closing the file would drop that.
    pub fn of_closed(path: &Path) -> Option<Self> {
        // The log goes only after its checkpoint, so it is looked for first.
        let [log, _, journal] = sidecars(path);
        for sidecar in [log, journal] {
            if crate::error::if_present(sidecar.metadata()).ok()?.is_some_and(|about| about.len() > 0) {
                return None;
            }
        }
        let mut counter = [0; 4];
        File::open(path).ok()?.read_exact_at(&mut counter, COUNTER_OFFSET).ok()?;
        Self::new(path, counter, None)
    }

    /// The mark of a file that was `staged` and has just been renamed to `path`, unless another
    /// program has been quick enough to write to it.
    pub fn of_renamed(path: &Path, staged: &Fingerprint) -> Option<Self> {
        let mark = Self::of_closed(path).filter(|mark| mark.file.has_data_of(staged) && mark.file.settle())?;
        Self::of_closed(path).filter(|again| *again == mark)
    }

    /// Whether nothing has been written since the `earlier` mark.
    pub fn shows_same_as(&self, earlier: &Self) -> bool {
        let has_same_log = self.log == earlier.log || self.log.is_none() && earlier.is_checkpointed;
        self.file == earlier.file && self.counter == earlier.counter && has_same_log
    }
}
