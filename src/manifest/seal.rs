//! Encrypting what a manifest says about the rows: messages, table names, counts and ids.
//!
//! What names the blobs stays in the clear, so that `gc`, `fsck` and `remote set` need no key.

use super::sealed::{Sealed, pack, unpack};
use super::{Entry, Manifest, Versions, malformed};
use crate::error::Result;
use crate::key::{Key, KeyId};

impl Manifest {
    /// The key that it is sealed with, as are its blobs.
    pub fn key(&self) -> Option<&KeyId> {
        self.sealed.as_ref().map(|sealed| &sealed.key)
    }

    /// Whether its entries say nothing yet but which blobs they are.
    pub fn is_locked(&self) -> bool {
        self.sealed.as_ref().is_some_and(|sealed| !sealed.is_open)
    }

    /// For a manifest that has just been made [after](Manifest::after) `previous`.
    pub(super) fn seal(&mut self, key: &Key, previous: Option<&Self>) -> Result<()> {
        let earlier = previous.and_then(|previous| previous.sealed.as_ref());
        let base_snapshot = match earlier.filter(|earlier| earlier.key == key.id && !self.changesets.is_empty()) {
            Some(earlier) => earlier.base_snapshot.clone(),
            None => pack(key, &self.base_snapshot)?,
        };
        let changesets = (!self.changesets.is_empty()).then(|| pack(key, &self.changesets)).transpose()?;
        self.sealed = Some(Sealed { key: key.id.clone(), base_snapshot, changesets, is_open: true });
        Ok(())
    }

    /// Fills the entries in. `key` is the one that it is sealed with, and `name` is for errors.
    pub fn unseal(mut self, key: &Key, name: &str) -> Result<Self> {
        let Some(sealed) = self.sealed.take() else { return Ok(self) };
        let (outside, damaged) = (self.outside().to_text(), || malformed(name, "its sealed part is damaged"));
        self.base_snapshot = unpack(key, &sealed.base_snapshot).ok_or_else(damaged)?;
        self.changesets = match &sealed.changesets {
            Some(text) => unpack(key, text).ok_or_else(damaged)?,
            None => Vec::new(),
        };
        if self.outside().to_text() != outside {
            return Err(malformed(name, "its sealed part tells of other pushes than the rest"));
        }
        self.check(name)?;
        self.schema_version = self.changesets.last().unwrap_or(&self.base_snapshot).schema_version.clone();
        self.sealed = Some(Sealed { is_open: true, ..sealed });
        Ok(self)
    }

    /// What may be written in the clear.
    pub(super) fn outside(&self) -> Self {
        Self {
            schema_version: Versions::new(),
            base_snapshot: outside(&self.base_snapshot),
            changesets: self.changesets.iter().map(outside).collect(),
            ..self.clone()
        }
    }
}

fn outside(entry: &Entry) -> Entry {
    Entry {
        hash: entry.hash,
        compression: entry.compression.clone(),
        on: entry.on.clone(),
        created_at: entry.created_at.clone(),
        size: entry.size,
        follows: entry.follows,
        // That there are `changes` is what marks a changeset as proven.
        changes: entry.changes.as_ref().map(|_| Default::default()),
        schema_version: Versions::new(),
        message: None,
        merged: Vec::new(),
        pushes: None,
        ids: None,
        renamed: Default::default(),
        past: Vec::new(),
        unknown: Default::default(),
    }
}
