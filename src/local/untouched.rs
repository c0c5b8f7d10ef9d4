//! Remembering that the live database equals a pushed state, so that it need not be read while nobody writes to it.
//!
//! The note is in the cache: without it a command reads the database, and nothing is lost.

use std::fs;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::tables::memory::Memory;
use crate::chain::{Chain, Hash};
use crate::sqlite::{Live, Mark, Sighting};
use crate::util::durable;
use crate::workspace::Database;

#[derive(Serialize, Deserialize)]
struct Note {
    /// The digest of the chain whose state the database had, and whose position it had recorded.
    chain: Hash,
    mark: Mark,
    /// The names of the migrations, as a digest, under which that state has none pending.
    migrations: Option<Hash>,
    /// The patterns of the tables that were left out of the comparison. That state has no rows in them.
    local_tables: Vec<String>,
    /// Which other tables were left out.
    memory: Memory,
}

fn path(db: &Database) -> PathBuf {
    db.states_dir().join("untouched.json")
}

fn read(db: &Database, chain: &Chain) -> Option<Note> {
    let note: Note = serde_json::from_slice(&fs::read(path(db)).ok()?).ok()?;
    let has_the_same_local_tables =
        note.local_tables == db.workspace.settings.local_tables && note.memory == Memory::read(db).ok()?;
    (note.chain == chain.digest() && has_the_same_local_tables).then_some(note)
}

fn write(db: &Database, note: &Note) {
    if let Ok(text) = serde_json::to_vec(note) {
        let _ = durable::replace_unflushed(&path(db), &text);
    }
}

/// Whether the database is known to be at `chain` with no unpushed edit. A view of it must be open.
pub(crate) fn is_at(db: &Database, live: &Live, chain: &Chain) -> bool {
    read(db, chain).is_some_and(|note| live.mark().is_some_and(|now| now.shows_same_as(&note.mark)))
}

/// As [`is_at`], for a database that this command has not opened; it is false while another program
/// has. If `migrations` are given, it must also be known that none of them is pending.
pub(crate) fn is_closed_at(db: &Database, chain: &Chain, migrations: Option<Hash>) -> bool {
    let Some(note) = read(db, chain).filter(|note| migrations.is_none() || note.migrations == migrations) else {
        return false;
    };
    db.path().ok().and_then(|path| Mark::of_closed(&path)).is_some_and(|now| now.shows_same_as(&note.mark))
}

/// Adds to the note that none of these migrations is pending in the state of `chain`.
pub(crate) fn note_migrations(db: &Database, chain: &Chain, migrations: Option<Hash>) {
    if let Some(note) = read(db, chain).filter(|note| note.migrations != migrations) {
        write(db, &Note { migrations, ..note });
    }
}

/// Notes that the database is at `chain` with no unpushed edit, given that only this command has
/// written to it since `seen`.
pub(crate) fn note(db: &Database, live: &Live, seen: Option<Sighting>, chain: &Chain) {
    if let Some(mark) = seen.and_then(|seen| live.mark_since(&seen)) {
        note_mark(db, mark, chain);
    }
}

pub(crate) fn note_mark(db: &Database, mark: Mark, chain: &Chain) {
    let local_tables = db.workspace.settings.local_tables.clone();
    if let Ok(memory) = Memory::read(db) {
        write(db, &Note { chain: chain.digest(), mark, migrations: None, local_tables, memory });
    }
}
