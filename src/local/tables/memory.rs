//! What this clone remembers of `local_tables`.
//!
//! A checkout or a colleague can take a table off the list in `db.toml`. Such a table is *held*: it
//! stays local in this clone, until the clone's own user says to share it.

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::chain::Hash;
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

    /// A second copy, since people delete the undo records.
    fn spare_path(db: &Database) -> Option<PathBuf> {
        let git = db.workspace.git()?;
        Some(git.dir.join("db-local-tables").join(Hash::of(git.relative(&db.manifest_path).as_bytes()).to_string()))
    }

    pub fn read(db: &Database) -> Result<Self> {
        let mut path = Self::path(db);
        if !path.exists() {
            path = Self::spare_path(db).unwrap_or(path);
        }
        let Some(bytes) = if_present(fs::read(&path)).on("read", &path)? else { return Ok(Self::default()) };
        serde_json::from_slice(&bytes).map_err(|_| {
            Error::failed(
                format!("{} is damaged", path.display()),
                "Check `local_tables` in .stencila/db.toml, then delete that file.",
            )
        })
    }

    fn update(db: &Database, change: impl FnOnce(&mut Self)) -> Result<()> {
        let old = Self::read(db)?;
        let mut new = old.clone();
        change(&mut new);
        if new != old {
            let bytes = serde_json::to_vec(&new).map_err(std::io::Error::from)?;
            for path in Self::spare_path(db).into_iter().chain([Self::path(db)]) {
                durable::write(&path, &bytes, durable::parent(&path))?;
            }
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
        memory.shared.retain(|table| !text::matches_any(patterns, table));
    })
}

pub(crate) fn note_unused(db: &Database, patterns: &[String]) -> Result<()> {
    if patterns.is_empty() {
        return Ok(());
    }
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
