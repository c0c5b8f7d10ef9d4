//! Comparing the rows of one table, by type and bytes.
//!
//! Both sides are read in the order they are stored, and rows that line up are compared on the
//! spot. Those that do not are matched by key afterwards, so the order affects only the speed.

use std::cmp::Ordering;

use super::cursor::{Cursor, Part, scanner};
use super::scope::Scope;
use super::{Pairing, Projection, Visit};
use crate::error::{Error, Result};
use crate::sqlite::{Conn, Keying, Row, State, Table, Value};

/// One side's rows, as rows of the table being compared.
struct Stream<'a>(Option<(Cursor<'a>, Projection)>);

impl<'a> Stream<'a> {
    fn new(
        state: &'a State,
        scanner: Option<&'a Conn>,
        table: Option<&'a Table>,
        shape: &Table,
        part: Part<'a>,
    ) -> Result<Self> {
        let open = |table| Ok::<_, Error>((Cursor::new(state, scanner, table, part)?, Projection::new(table, shape)?));
        table.map(open).transpose().map(Self)
    }

    fn next(&mut self) -> Result<Option<Row>> {
        let Some((cursor, projection)) = &mut self.0 else { return Ok(None) };
        Ok(cursor.next()?.map(|row| projection.apply(row)))
    }
}

pub(super) fn compare(
    (old_state, old_table): (&State, Option<&Table>),
    (new_state, new_table): (&State, Option<&Table>),
    shape: &Table,
    scope: &Scope,
    visit: Visit,
) -> Result<()> {
    let parts = match scope {
        Scope::Nowhere => return Ok(()),
        Scope::Rowids(ranges) => (Part::Rowids(ranges), Part::Rowids(ranges)),
        Scope::Pages(old, new) => (Part::Pages(old), Part::Pages(new)),
        Scope::Everywhere => (Part::Whole, Part::Whole),
    };
    let scanner_for = |state, table: Option<&Table>| table.map_or(Ok(None), |table| scanner(state, table));
    let scanners = (scanner_for(old_state, old_table)?, scanner_for(new_state, new_table)?);
    let mut olds = Stream::new(old_state, scanners.0.as_ref(), old_table, shape, parts.0)?;
    let mut news = Stream::new(new_state, scanners.1.as_ref(), new_table, shape, parts.1)?;

    let tables = || old_table.iter().chain(&new_table);
    // Rows of tables with different keys cannot be told to be the same rows.
    let same_keys = tables().count() == 2 && tables().all(|table| keyed_alike(table, shape));
    // Where the rowid is the key, a row that does not line up has no partner.
    let final_order = !same_keys || tables().all(|table| table.id_column().is_some());
    let by_rowid = tables().all(|table| table.keying != Keying::Clustered);
    let mut report = |old: Option<Row>, new: Option<Row>| match (&old, &new) {
        (Some(a), Some(b))
            if a.values.iter().zip(&b.values).all(|(a, b)| a == b) && (!shape.keeps_rowids || a.rowid == b.rowid) =>
        {
            Ok(())
        }
        _ => visit(old, new),
    };

    let mut unmatched = Pairing::default();
    let (mut old, mut new) = (olds.next()?, news.next()?);
    loop {
        let order = match (&old, &new) {
            (None, None) => return unmatched.finish(&mut report),
            (Some(a), Some(b)) if same_keys && by_rowid => a.rowid.cmp(&b.rowid),
            (Some(a), Some(b)) if same_keys => key_order(shape, a, b),
            (Some(_), _) => Ordering::Less,
            (None, Some(_)) => Ordering::Greater,
        };
        let a = if order.is_le() { std::mem::replace(&mut old, olds.next()?) } else { None };
        let b = if order.is_ge() { std::mem::replace(&mut new, news.next()?) } else { None };
        let lined_up = a.as_ref().zip(b.as_ref()).is_some_and(|(a, b)| match shape.has_null_key(&a.values) {
            true => a.values == b.values,
            false => shape.same_key(&a.values, &b.values),
        });
        if lined_up || final_order {
            report(a, b)?;
        } else {
            for (row, is_new) in [(a, false), (b, true)] {
                if let Some(row) = row {
                    unmatched.add(Pairing::identity(shape, &row), is_new, &row)?;
                }
            }
        }
    }
}

/// Whether two versions of a table identify rows by the same columns.
pub(crate) fn keyed_alike(a: &Table, b: &Table) -> bool {
    let names = |table: &Table| table.key_names().iter().map(|name| name.to_ascii_lowercase()).collect::<Vec<_>>();
    match (a.keying == Keying::Keyless, b.keying == Keying::Keyless) {
        (false, false) => names(a) == names(b),
        (a, b) => a == b,
    }
}

/// A close guess at the order in which SQLite stores two keys.
fn key_order(table: &Table, a: &Row, b: &Row) -> Ordering {
    let rank = |value: &Value| match value {
        Value::Null => (0, 0.0),
        Value::Integer(number) => (1, *number as f64),
        Value::Real(number) => (1, *number),
        Value::Text(_) => (2, 0.0),
        Value::Blob(_) => (3, 0.0),
    };
    let orders = table.key.iter().map(|part| {
        let order = match (&a.values[part.column], &b.values[part.column]) {
            (Value::Integer(a), Value::Integer(b)) => a.cmp(b),
            (Value::Text(a), Value::Text(b)) if part.collation == "NOCASE" => {
                a.iter().map(u8::to_ascii_lowercase).cmp(b.iter().map(u8::to_ascii_lowercase))
            }
            (Value::Text(a), Value::Text(b)) | (Value::Blob(a), Value::Blob(b)) => a.cmp(b),
            (a, b) => rank(a).partial_cmp(&rank(b)).unwrap_or(Ordering::Equal),
        };
        if part.descending { order.reverse() } else { order }
    });
    orders.into_iter().find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
}
