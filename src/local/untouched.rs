//! Remembering that the live database equals a pushed state, so that it need not be read while nobody writes to it.
//!
//! The note is in the cache: without it a command reads the database, and nothing is lost.

use std::fs;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::chain::{Chain, Hash};
use crate::sqlite::{Live, Mark, Sighting};
use crate::util::durable;
use crate::workspace::Database;

#[derive(Serialize, Deserialize)]
struct Note {
    /// The digest of the chain whose state the database had, and whose position it had recorded.
    chain: Hash,
    mark: Mark,
}

fn path(db: &Database) -> PathBuf {
    db.states_dir().join("untouched.json")
}

fn holds(db: &Database, chain: &Chain, mark: impl FnOnce() -> Option<Mark>) -> bool {
    let note = fs::read(path(db)).ok().and_then(|bytes| serde_json::from_slice::<Note>(&bytes).ok());
    note.is_some_and(|note| note.chain == chain.digest() && mark().is_some_and(|now| now.shows_same_as(&note.mark)))
}

/// Whether the database is known to be at `chain` with no unpushed edit. A view of it must be open.
pub(crate) fn is_at(db: &Database, live: &Live, chain: &Chain) -> bool {
    holds(db, chain, || live.mark())
}

/// As [`is_at`], for a database that this command has not opened. It is false while another program has.
pub(crate) fn is_closed_at(db: &Database, chain: &Chain) -> bool {
    holds(db, chain, || Mark::of_closed(&db.path().ok()?))
}

/// Notes that the database is at `chain` with no unpushed edit, given that only this command has
/// written to it since `seen`.
pub(crate) fn note(db: &Database, live: &Live, seen: Option<Sighting>, chain: &Chain) {
    if let Some(mark) = seen.and_then(|seen| live.mark_since(&seen)) {
        note_mark(db, mark, chain);
    }
}

pub(crate) fn note_mark(db: &Database, mark: Mark, chain: &Chain) {
    if let Ok(text) = serde_json::to_vec(&Note { chain: chain.digest(), mark }) {
        let _ = durable::replace_unflushed(&path(db), &text);
    }
}
