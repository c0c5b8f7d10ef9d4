//! Which rows of a sqlite-vec table may differ, found through its shadow tables.

use std::collections::{BTreeMap, BTreeSet};

use super::{Comparison, Pairing};
use crate::error::Result;
use crate::sqlite::{Value, quote};

impl Comparison<'_> {
    /// The keys of those rows in either state, or of `all` rows.
    pub(super) fn vector_keys(&self, name: &str, all: bool) -> Result<Vec<Value>> {
        // Each shadow table starts with the number of a chunk of rows, or of one row.
        let (mut chunks, mut rows) = (BTreeSet::new(), BTreeSet::new());
        for shadow in self.tables() {
            let is_its_own =
                self.new.schema.shadow_owner(shadow).is_some_and(|owner| owner.name.eq_ignore_ascii_case(name));
            let Some(shape) = self.shape(shadow)?.filter(|_| is_its_own) else { continue };
            let numbers = if shadow[name.len()..].contains("chunks") { &mut chunks } else { &mut rows };
            self.rows(&shape, &mut |old, new| {
                numbers.extend(old.or(new).and_then(|row| row.values[0].integer()));
                Ok(())
            })?;
        }
        let (index, mut keys) = (format!("{name}_rowids"), BTreeMap::new());
        for side in [&self.old, &self.new].into_iter().filter(|side| side.schema.named(&index).is_some()) {
            let mut listed = side
                .state
                .conn
                .prepare(&format!("SELECT rowid, chunk_id, coalesce(id, rowid) FROM main.{}", quote(&index)))?;
            while let Some([row, chunk, key]) = listed.next_row()?.as_deref() {
                let is_in = |numbers: &BTreeSet<i64>, value: &Value| {
                    value.integer().is_some_and(|number| numbers.contains(&number))
                };
                if all || is_in(&rows, row) || is_in(&chunks, chunk) {
                    keys.insert((key.integer(), Pairing::fingerprint(std::slice::from_ref(key))), key.clone());
                }
            }
        }
        Ok(keys.into_values().collect())
    }
}
