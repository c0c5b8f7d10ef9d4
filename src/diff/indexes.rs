//! Index entries that another SQLite might make differently from ours.
//!
//! An application may bring its own `lower()` or `NOCASE`, and versions differ in how they round
//! and print a number. Rows written here would then have entries that the application cannot find.

use sha2::{Digest, Sha256};

use super::{Comparison, Encoded, Side, pages};
use crate::error::{Cause, Result};
use crate::sqlite::btree::Pages;
use crate::sqlite::changeset::encode;
use crate::sqlite::{Digits, Index, IndexPart, PageSet, Value, sql_bytes};

pub(crate) struct ComputedIndex {
    pub name: String,
    root: u32,
    /// The collation of each column of its key.
    collations: Vec<String>,
}

impl Side<'_> {
    /// A table's indexes that are partial, or on an expression, a generated column or a collation.
    pub fn computed_indexes(&self, table: &str) -> Result<Vec<ComputedIndex>> {
        let (conn, mut found) = (&self.state.conn, Vec::new());
        let Some(table) = self.table(table)? else { return Ok(found) };
        let is_plain = |part: &IndexPart| {
            let is_stored = |name: &String| table.column(name).is_some() || table.computed.contains(name);
            part.column.as_ref().is_some_and(is_stored) && part.collation == "BINARY"
        };
        for index in Index::all_of(conn, &table.name)? {
            if !index.is_partial && index.parts.iter().all(is_plain) {
                continue;
            }
            found.push(ComputedIndex {
                root: self.root_of_index(&index.name)?.unwrap_or(table.root),
                name: index.name,
                collations: index.parts.into_iter().map(|part| part.collation).collect(),
            });
        }
        Ok(found)
    }

    /// `None` for the key of a WITHOUT ROWID table, which is the table itself.
    pub fn root_of_index(&self, name: &str) -> Result<Option<u32>> {
        let sql = "SELECT rootpage FROM main.sqlite_schema WHERE type = 'index' AND name = ?";
        Ok(self.state.conn.value(sql, &[Value::Text(sql_bytes(name).into())])?.integer().map(|root| root as u32))
    }
}

impl Comparison<'_> {
    /// Fails if there is an [index with other entries](Comparison::index_with_other_entries).
    pub(super) fn check_same_index_entries(&self, tables: &[&str]) -> Result<()> {
        self.index_with_other_entries(tables)?.map_or(Ok(()), |name| Err(Cause::IndexUnlikeOurs(name).into()))
    }

    /// For two states with the same rows: a computed index of `tables` that has other entries in
    /// them, or has them in another order. Only the pages that differ are read.
    pub fn index_with_other_entries(&self, tables: &[&str]) -> Result<Option<String>> {
        let mut differing = None;
        for table in tables {
            let old_indexes = self.old.computed_indexes(table)?;
            for new in self.new.computed_indexes(table)? {
                let Some(old) = old_indexes.iter().find(|old| old.name == new.name) else { continue };
                let files = [Pages::new(&self.old.state.image)?, Pages::new(&self.new.state.image)?];
                let differing = match &differing {
                    Some(known) => known,
                    None => differing.insert(pages::differing(&self.old.state.image, &self.new.state.image)?),
                };
                let trees = [files[0].tree(old.root)?, files[1].tree(new.root)?];
                let is_suspect = |other: &PageSet, page| {
                    !other.contains(page) || differing.as_ref().is_none_or(|pages| pages.contains(page))
                };
                if digest(&files[0], old, |page| is_suspect(&trees[1], page))?
                    != digest(&files[1], &new, |page| is_suspect(&trees[0], page))?
                {
                    return Ok(Some(new.name));
                }
            }
        }
        Ok(None)
    }

    /// Fails if writing the changed rows here would give other index entries than they have, whichever
    /// way a REAL is printed.
    pub fn check_index_entries_can_be_made(&self) -> Result<()> {
        match self.check_replay_gives_the_index_entries() {
            Err(error) if matches!(error.cause(), Cause::IndexUnlikeOurs(_)) => {
                Digits::current().other().during(|| self.check_replay_gives_the_index_entries())
            }
            outcome => outcome,
        }
    }

    fn check_replay_gives_the_index_entries(&self) -> Result<()> {
        for table in self.tables() {
            if !self.new.computed_indexes(table)?.is_empty() {
                return match self.changeset(u64::MAX)? {
                    Encoded::Inexpressible(why) if matches!(why.cause(), Cause::IndexUnlikeOurs(_)) => Err(why),
                    _ => Ok(()),
                };
            }
        }
        Ok(())
    }
}

/// The keys on the wanted pages, in order. Keys that a collation takes as equal are made so, since
/// their order goes by rowids that need not agree.
fn digest(file: &Pages, index: &ComputedIndex, wanted: impl Fn(u32) -> bool) -> Result<[u8; 32]> {
    let mut hasher = Sha256::new();
    file.entries(index.root, 0, &wanted, &mut |payload| {
        let mut key = file.leading_values(payload, index.collations.len())?;
        for (value, collation) in key.iter_mut().zip(&index.collations) {
            match (&mut *value, collation.as_str()) {
                (Value::Text(text), "NOCASE") => text.make_ascii_lowercase(),
                (Value::Text(text), "RTRIM") => {
                    text.truncate(text.iter().rposition(|byte| !matches!(byte, b' ' | 0)).map_or(0, |last| last + 1))
                }
                (Value::Real(number), _) if *number == (*number as i64) as f64 => {
                    *value = Value::Integer(*number as i64)
                }
                _ => {}
            }
        }
        hasher.update(encode(&key));
        Ok(())
    })?;
    Ok(hasher.finalize().into())
}
