//! What this clone remembers of `local_tables`.
//!
//! A checkout or a colleague can take a table off the list in `db.toml`. Such a table is *held*: it
//! stays local in this clone, until the clone's own user says to share it.

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::error::{Error, OnFile, Result, if_present};
use crate::system;
use crate::util::{durable, text};
use crate::workspace::Database;

#[derive(Default, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Memory {
    /// Every pattern that `db.toml` has had here.
    patterns: BTreeSet<String>,
    /// The patterns whose tables were empty when a pull found them unlisted. Those tables are pulled
    /// like any other, but their rows are not pushed.
    #[serde(default)]
    unused: BTreeSet<String>,
    /// The tables that the user has said to share, in lower case.
    shared: BTreeSet<String>,
}

impl Memory {
    fn path(db: &Database) -> PathBuf {
        db.undo_dir().join("local-tables.json")
    }

    pub fn read(db: &Database) -> Result<Self> {
        let path = Self::path(db);
        let Some(bytes) = if_present(fs::read(&path)).on("read", &path)? else { return Ok(Self::default()) };
        serde_json::from_slice(&bytes).map_err(|_| {
            Error::failed(
                format!("{} is damaged", path.display()),
                "Check `local_tables` in .stencila/db.toml, then delete that file.",
            )
        })
    }

    fn update(db: &Database, change: impl FnOnce(&mut Self)) -> Result<()> {
        let (old, path) = (Self::read(db)?, Self::path(db));
        let mut new = old.clone();
        change(&mut new);
        if new != old {
            durable::write(&path, &serde_json::to_vec(&new).map_err(std::io::Error::from)?, durable::parent(&path))?;
        }
        Ok(())
    }

    /// The patterns that `db.toml` has had, and has no longer.
    pub fn unlisted(&self, db: &Database) -> Vec<String> {
        let listed = &db.workspace.settings.local_tables;
        self.patterns.iter().filter(|pattern| !listed.contains(pattern)).cloned().collect()
    }

    /// Those of the unlisted patterns whose tables are held.
    pub fn holding(&self, db: &Database) -> Vec<String> {
        let mut patterns = self.unlisted(db);
        patterns.retain(|pattern| !self.unused.contains(pattern));
        patterns
    }

    pub fn is_shared(&self, table: &str) -> bool {
        self.shared.contains(&table.to_ascii_lowercase())
    }
}

/// Notes the patterns that the settings have now.
pub(crate) fn remember(db: &Database) -> Result<()> {
    let patterns = &db.workspace.settings.local_tables;
    if patterns.is_empty() || !system::is_writable(&db.workspace.dir) {
        return Ok(());
    }
    Memory::update(db, |memory| {
        memory.patterns.extend(patterns.iter().cloned());
        memory.unused.retain(|pattern| !patterns.contains(pattern));
        memory.shared.retain(|table| !patterns.iter().any(|pattern| text::matches_pattern(pattern, table)));
    })
}

pub(crate) fn note_unused(db: &Database, patterns: &[String]) -> Result<()> {
    Memory::update(db, |memory| memory.unused.extend(patterns.iter().cloned()))
}

/// Notes the user's word that these tables, and all that these patterns match, are to be shared.
pub(crate) fn note_shared(db: &Database, tables: &[String], patterns: &[String]) -> Result<()> {
    Memory::update(db, |memory| {
        memory.shared.extend(tables.iter().map(|table| table.to_ascii_lowercase()));
        memory.patterns.retain(|pattern| !patterns.contains(pattern));
        memory.unused.retain(|pattern| !patterns.contains(pattern));
    })
}
