//! What this clone remembers of `local_tables`.
//!
//! A checkout or a colleague can take a table off the list in `db.toml`. Such a table is *held*: it
//! stays local in this clone, until the clone's own user says to share it.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::clone::LocalTables;
use crate::error::Result;
use crate::system;
use crate::util::{durable, text};
use crate::workspace::Database;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Memory(LocalTables);

impl Memory {
    /// A second copy of what the clone's state has. It moves with the undo records when the database
    /// does, and the release of format 2 reads it.
    fn copy_path(db: &Database) -> PathBuf {
        db.undo_dir().join(LocalTables::COPY)
    }

    pub fn read(db: &Database) -> Result<Self> {
        let (workspace, copy) = (db.workspace, LocalTables::read(&Self::copy_path(db))?);
        let tables = match (workspace.clone_state.local_tables(&db.file_in_clone()?), copy) {
            // Where the two disagree, the table stays local.
            (Some(mut tables), Some(copy)) => {
                tables.patterns.extend(copy.patterns);
                tables.unused.retain(|pattern| copy.unused.contains(pattern));
                tables.shared.retain(|table| copy.shared.contains(table));
                tables
            }
            (Some(tables), None) | (None, Some(tables)) => tables,
            (None, None) => {
                let manifest = workspace.git().map(|git| git.relative(&db.manifest_path)).unwrap_or_default();
                workspace.clone_state.earlier_local_tables(&manifest)?.unwrap_or_default()
            }
        };
        Ok(Self(tables))
    }

    /// The second copy is durable when this returns, and the clone's state once it has been saved.
    fn update(db: &Database, change: impl FnOnce(&mut LocalTables)) -> Result<()> {
        let Self(mut tables) = Self::read(db)?;
        let had_none = tables == LocalTables::default();
        change(&mut tables);
        if had_none && tables == LocalTables::default() {
            return Ok(());
        }
        let path = Self::copy_path(db);
        if LocalTables::read(&path)?.as_ref() != Some(&tables) {
            let bytes = serde_json::to_vec(&tables).map_err(std::io::Error::from)?;
            durable::write(&path, &bytes, durable::parent(&path))?;
        }
        db.workspace.clone_state.set_local_tables(&db.file_in_clone()?, tables);
        Ok(())
    }

    /// The patterns that `db.toml` has had, and has no longer.
    pub fn unlisted(&self, db: &Database) -> Vec<String> {
        let listed = &db.workspace.settings.local_tables;
        self.0.patterns.iter().filter(|pattern| !listed.contains(pattern)).cloned().collect()
    }

    /// Those of the unlisted patterns whose tables are held.
    pub fn holding(&self, db: &Database) -> Vec<String> {
        let mut patterns = self.unlisted(db);
        patterns.retain(|pattern| !self.0.unused.contains(pattern));
        patterns
    }

    pub fn is_shared(&self, table: &str) -> bool {
        self.0.shared.contains(&table.to_ascii_lowercase())
    }
}

/// Notes the patterns that the settings have now.
pub(crate) fn remember(db: &Database) -> Result<()> {
    let patterns = &db.workspace.settings.local_tables;
    if !system::is_writable(&db.workspace.dir) {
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
    Memory::update(db, |memory| memory.unused.extend(patterns.iter().cloned()))?;
    db.workspace.clone_state.save()
}

/// Notes the user's word that these tables, and all that these patterns match, are to be shared.
pub(crate) fn note_shared(db: &Database, tables: &[String], patterns: &[String]) -> Result<()> {
    Memory::update(db, |memory| {
        memory.shared.extend(tables.iter().map(|table| table.to_ascii_lowercase()));
        memory.patterns.retain(|pattern| !patterns.contains(pattern));
        memory.unused.retain(|pattern| !patterns.contains(pattern));
    })?;
    db.workspace.clone_state.save()
}
