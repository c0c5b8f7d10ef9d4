//! Telling damage in the cached head from damage in what was pushed.
//!
//! The head has the live file's pages, so it may have damage that no blob has. Only stored bytes vouch for a snapshot.

use super::{States, is_lost, rebuild};
use crate::chain::Chain;
use crate::diff::damage::{self, Verdict};
use crate::error::{OnFile, Result};
use crate::sqlite::{Image, State};
use crate::util::durable;

impl States<'_> {
    /// Whether `new` repairs the state that the blobs of `chain` give. If they give none, it does.
    pub fn is_repaired_by(&self, chain: &Chain, new: &Image) -> Result<bool> {
        let from_blobs = || -> Result<State> {
            let state = State::open(self.stored(chain)?.fork())?;
            rebuild::replay_after(self.workspace, &state, chain, 1)?;
            Ok(state)
        };
        match from_blobs() {
            Ok(pushed) => Ok(matches!(damage::in_change(&pushed.image, new)?, Verdict::Repaired(_))),
            Err(error) if is_lost(&error) => Ok(true),
            Err(error) => Err(error),
        }
    }

    /// Has the next command build the head of `chain` from its blobs. States got earlier stay as they are.
    pub fn distrust_head(&self, chain: &Chain) -> Result<()> {
        self.latest.take();
        self.cache.discard_head_of(chain).map(drop)
    }

    pub(super) fn note_repair(&self) -> Result<()> {
        durable::replace_unflushed(&self.repair_note, b"")
    }

    /// Whether a push has to read the database even if nobody has written to it since it was last read.
    pub fn has_repair_to_push(&self) -> Result<bool> {
        self.repair_note.try_exists().on("inspect", &self.repair_note)
    }

    pub fn forget_repair(&self) -> Result<()> {
        if self.has_repair_to_push()? { durable::remove(&self.repair_note) } else { Ok(()) }
    }
}
