//! Values that stand in a base for what it cannot know.

use super::Migrated;
use super::work::Work;
use crate::diff::keyed_alike;
use crate::error::Result;
use crate::sqlite::tokens::{self, Definition};
use crate::sqlite::{Finder, Row, Table, Value};

/// For a cell that the merge which made this base left in conflict. It equals nothing on either side,
/// so the sides conflict there unless they agree.
pub(super) fn unsettled(shape: &Table, column: usize) -> Value {
    let noise = fastrand::u32(..);
    let is_strict = tokens::canonical(&Definition::parse(&shape.sql).options).iter().any(|word| word == "strict");
    match shape.columns[column].declared_type.to_ascii_lowercase().as_str() {
        "int" | "integer" if is_strict => Value::Integer(i64::MIN + i64::from(noise)),
        "real" if is_strict => Value::Real(f64::MIN / f64::from(noise.max(1))),
        "blob" if is_strict => Value::Blob(format!("(in conflict {noise:08x})").into()),
        _ => format!("(in conflict {noise:08x})").as_str().into(),
    }
}

/// Whether a number may be one that [`unsettled`] gave.
pub(super) fn is_unsettled_number(value: &Value) -> bool {
    match value {
        Value::Integer(number) => *number <= i64::MIN + i64::from(u32::MAX),
        Value::Real(number) => *number <= f64::MIN / f64::from(u32::MAX),
        _ => false,
    }
}

const BY_CHANCE: &[u8] = b"\0db: filled by the clock or by chance\0";

pub(super) fn is_by_chance(value: &Value) -> bool {
    matches!(value, Value::Blob(bytes) if bytes == BY_CHANCE)
}

/// Finds the cells that a migration added to the base and filled from the clock or by chance. The
/// sides differ from the base in them without having changed anything.
pub(super) struct ByChance<'a> {
    first_run: Finder<'a>,
    second_run: Finder<'a>,
    before: Option<(Finder<'a>, &'a Table)>,
    table: &'a Table,
}

impl<'a> ByChance<'a> {
    /// `table` is the migrated base's, and `before` the same table before the migrations.
    pub fn new(work: &'a Work, table: &'a Table, before: Option<&'a Table>) -> Result<Option<Self>> {
        let Some(Migrated { before: original, again: Some(again), .. }) = work.migrated else { return Ok(None) };
        let before = before.filter(|before| keyed_alike(before, table));
        Ok(Some(Self {
            first_run: Finder::new(&work.base().state.conn, table)?,
            second_run: Finder::new(&again.conn, table)?,
            before: before.map(|before| Finder::new(&original.conn, before).map(|rows| (rows, before))).transpose()?,
            table,
        }))
    }

    /// Marks such cells in a row of the base, which has the columns of `shape`.
    pub fn mark(&mut self, shape: &Table, base: &mut Row) -> Result<()> {
        let key = shape.key_of(&base.values);
        let (Some(first), Some(second)) = (self.first_run.like(&key)?, self.second_run.like(&key)?) else {
            return Ok(());
        };
        let earlier = match &mut self.before {
            Some((rows, table)) => rows.like(&key)?.map(|_| *table),
            None => None,
        };
        for (_, column) in
            self.table.columns.iter().enumerate().filter(|(at, _)| first.values[*at] != second.values[*at])
        {
            let is_new = earlier.is_none_or(|table| table.column(&column.name).is_none());
            if let Some(at) = shape.column(&column.name).filter(|_| is_new) {
                base.values[at] = Value::Blob(BY_CHANCE.into());
            }
        }
        Ok(())
    }
}
