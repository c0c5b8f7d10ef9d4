//! One version of a table, read as far as it differs from another.

use std::cell::RefCell;

use twox_hash::XxHash3_128;

use super::formula::has_unsteady_default;
use super::layout::{IndexLayout, Source, TableLayout};
use super::{Damage, Fault, Outcome};
use crate::diff::projection::default_of;
use crate::error::{Error, Result};
use crate::sqlite::btree::Pages;
use crate::sqlite::inspection::{Inspection, Order};
use crate::sqlite::record::{Field, Record};
use crate::sqlite::{Conn, PageSet, Value};

/// A table as one state has it.
#[derive(Clone, Copy)]
pub(super) struct Version<'a> {
    pub conn: &'a Conn,
    pub file: &'a Pages<'a>,
    pub table: &'a TableLayout,
    /// The version whose pages vouch for those that it shares with this one; `None` to read all.
    pub other: Option<Other<'a>>,
    /// The overflow pages of the cells that have been read in this state.
    pub overflow: &'a RefCell<PageSet>,
}

#[derive(Clone, Copy)]
pub(super) struct Other<'a> {
    pub file: &'a Pages<'a>,
    pub table: &'a TableLayout,
    /// The pages that differ between the two files, or whose overflow pages do.
    pub suspects: &'a PageSet,
}

/// A sum of hashes, which is the same for the same rows in any order.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Sum(u128);

impl Sum {
    pub fn add(&mut self, hash: u128) {
        self.0 = self.0.wrapping_add(hash);
    }

    pub fn subtract(&mut self, hash: u128) {
        self.0 = self.0.wrapping_sub(hash);
    }
}

/// Hashes lists of values, and keeps its buffer from one to the next.
#[derive(Default)]
pub(super) struct Hasher(Vec<u8>);

impl Hasher {
    #[inline]
    pub fn push(&mut self, field: Field) {
        let (tag, number, bytes) = match field.canonical() {
            Field::Null => (0, 0, &[][..]),
            Field::Integer(number) => (1, number as u64, &[][..]),
            Field::Real(number) => (2, number.to_bits(), &[][..]),
            Field::Text(bytes) => (3, bytes.len() as u64, bytes),
            Field::Blob(bytes) => (4, bytes.len() as u64, bytes),
        };
        self.0.push(tag);
        self.0.extend_from_slice(&number.to_le_bytes());
        self.0.extend_from_slice(bytes);
    }

    pub fn finish(&mut self) -> u128 {
        let hash = XxHash3_128::oneshot(&self.0);
        self.0.clear();
        hash
    }

    pub fn hash<'f>(&mut self, fields: impl Iterator<Item = Field<'f>>) -> u128 {
        fields.for_each(|field| self.push(field));
        self.finish()
    }
}

/// The stored values of an index's entries less those of its table's rows, over the pages that were read.
#[derive(Clone, Copy, Default)]
pub(super) struct Balance {
    pub sum: Sum,
    /// Whether a row took a default that the application's SQLite may read otherwise.
    pub is_unsure: bool,
}

impl<'a> Version<'a> {
    /// The same version, to be read from end to end.
    pub fn whole(self) -> Self {
        Self { other: None, ..self }
    }

    pub fn rows(&self) -> Result<Inspection<'a>> {
        self.inspection(self.table.root, &self.table.order, self.other.map(|other| other.table.root))
    }

    pub fn entries(&self, index: &'a IndexLayout) -> Result<Inspection<'a>> {
        let counterpart = self.other.and_then(|other| other.table.counterpart(self.table, index));
        self.inspection(index.root, &index.order, counterpart.map(|index| index.root))
    }

    fn inspection(&self, root: u32, order: &'a Order, other_root: Option<u32>) -> Result<Inspection<'a>> {
        let mut inspection = Inspection {
            file: self.file,
            root,
            order,
            changed: self.file.tree(root)?,
            other: None,
            overflow: self.overflow,
        };
        if let (Some(other), Some(other_root)) = (self.other, other_root) {
            let pages = match other.file.tree(other_root) {
                Err(error) if error.is_corrupt() => return Ok(inspection),
                pages => pages?,
            };
            let mut shared = pages.clone();
            shared.remove_all(other.suspects);
            inspection.changed.remove_all(&shared);
            inspection.other = Some((other.file, pages));
        }
        Ok(inspection)
    }

    /// Checks the pages of the table and of these indexes, and returns the balance of each index. That of
    /// a partial one is zero.
    pub fn balances(&self, indexes: &[&'a IndexLayout]) -> Outcome<Vec<Balance>> {
        let (mut balances, mut hasher) = (vec![Balance::default(); indexes.len()], Hasher::default());
        let mut defaults: Vec<Option<(Value, bool)>> = vec![None; self.table.stored.len()];
        let width = width_of(indexes.iter().filter(|index| !index.is_partial()).flat_map(|index| &index.sources));
        let mut subtract_row = |row: &Record| {
            for (index, balance) in indexes.iter().zip(&mut balances).filter(|(index, _)| !index.is_partial()) {
                for source in &index.sources {
                    match *source {
                        Source::Rowid => hasher.push(Field::Integer(row.rowid)),
                        Source::Stored(place) if let Some(field) = row.field(place) => hasher.push(field),
                        Source::Stored(place) => {
                            let (value, is_unsure) = match &mut defaults[place] {
                                Some(known) => known,
                                unknown => unknown.insert(self.default(place)?),
                            };
                            balance.is_unsure |= *is_unsure;
                            hasher.push(Field::of(value));
                        }
                        Source::Computed => {}
                    }
                }
                balance.sum.subtract(hasher.finish());
            }
            Ok(())
        };
        let outcome = self.rows().and_then(|rows| rows.run(width, &mut subtract_row));
        outcome.map_err(|error| Fault::of(error, |why| Damage::Table { table: self.table.name.clone(), why }))?;

        for (index, balance) in indexes.iter().zip(&mut balances) {
            let mut add_entry = |entry: &Record| {
                if entry.len() > index.sources.len() {
                    return Err(Error::corrupt("an entry has too many values"));
                }
                if !index.is_partial() {
                    let stored = entry.fields().zip(&index.sources).filter(|(_, source)| **source != Source::Computed);
                    balance.sum.add(hasher.hash(stored.map(|(field, _)| field)));
                }
                Ok(())
            };
            let outcome = self.entries(index).and_then(|entries| entries.run(usize::MAX, &mut add_entry));
            outcome.map_err(|error| Fault::of(error, |why| Damage::Index { index: index.name.clone(), why }))?;
        }
        Ok(balances)
    }

    /// What a column holds in a row that is older than it, and whether the application may see another value.
    fn default(&self, place: usize) -> Result<(Value, bool)> {
        Ok(match default_of(&self.table.stored[place])? {
            Some(value) => (self.file.as_stored(value), has_unsteady_default(self.table, place)),
            None => (Value::Null, true),
        })
    }

    pub fn mismatch(&self, index: &IndexLayout) -> Fault {
        let why = format!("it does not match the rows of {}", self.table.name);
        Fault::Damage(Damage::Index { index: index.name.clone(), why })
    }
}

/// How many values of a row have to be read for these.
pub(super) fn width_of<'s>(sources: impl Iterator<Item = &'s Source>) -> usize {
    sources.map(|source| if let Source::Stored(place) = source { place + 1 } else { 0 }).max().unwrap_or(0)
}
