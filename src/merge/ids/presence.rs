//! Which ids a state has, and the rows under them.

use super::IdMap;
use crate::diff::{Projection, Side, keyed_alike};
use crate::error::Result;
use crate::sqlite::{Finder, Row, Stmt, Table, quote};

/// A side's own version of a table, if its ids mean the same.
pub(crate) fn version(side: &Side, shape: &Table) -> Result<Option<Table>> {
    let table = side.readable(&shape.name)?;
    Ok(table.filter(|table| keyed_alike(table, shape) && table.rowid_name.is_some()))
}

/// The ids of `map` that a side's table has, in order.
pub(crate) fn present(side: &Side, shape: &Table, map: &IdMap) -> Result<Vec<i64>> {
    let mut ids = Vec::new();
    if !map.is_empty() {
        let mut presence = Presence::new(side, shape)?;
        for (first, run) in map.runs() {
            ids.extend(presence.between(first, run.last)?);
        }
    }
    Ok(ids)
}

/// Looks up the ids of one table. It finds none in a state that lacks the table.
pub(crate) struct Presence<'s>(Option<Stmt<'s>>);

impl<'s> Presence<'s> {
    pub fn new(side: &'s Side, shape: &Table) -> Result<Self> {
        let Some(table) = version(side, shape)? else { return Ok(Self(None)) };
        let (name, id) = side.id_source(&table)?;
        let sql = format!("SELECT {id} FROM main.{} WHERE {id} BETWEEN ? AND ? ORDER BY 1", quote(&name));
        Ok(Self(Some(side.state.conn.prepare(&sql)?)))
    }

    pub fn between(&mut self, first: i64, last: i64) -> Result<Vec<i64>> {
        let mut ids = Vec::new();
        if let Some(range) = &mut self.0 {
            range.bind(&[first.into(), last.into()])?;
            while range.step()? {
                ids.extend(range.value(0).integer());
            }
        }
        Ok(ids)
    }

    pub fn has(&mut self, id: i64) -> Result<bool> {
        Ok(!self.between(id, id)?.is_empty())
    }
}

/// Reads the rows of one table by id, in the base and on a side, both with the base's columns.
pub(crate) struct Rows<'a> {
    pub shape: &'a Table,
    pub base: &'a Side<'a>,
    in_base: Finder<'a>,
    on_side: Finder<'a>,
    projection: Projection,
}

impl<'a> Rows<'a> {
    pub fn new((base, shape): (&'a Side, &'a Table), (side, table): (&'a Side, &'a Table)) -> Result<Self> {
        let (in_base, on_side) = (Finder::new(&base.state.conn, shape)?, Finder::new(&side.state.conn, table)?);
        Ok(Self { shape, base, in_base, on_side, projection: Projection::new(table, shape)? })
    }

    pub fn in_base(&mut self, id: i64) -> Result<Option<Row>> {
        self.in_base.by_rowid(id)
    }

    pub fn on_side(&mut self, id: i64) -> Result<Option<Row>> {
        Ok(self.on_side.by_rowid(id)?.map(|row| self.projection.apply(row)))
    }

    /// Whether both have a row under this id, with the same values.
    pub fn are_equal(&mut self, id: i64) -> Result<bool> {
        let (Some(in_base), Some(other)) = (self.in_base(id)?, self.on_side(id)?) else { return Ok(false) };
        let width = self.shape.columns.len();
        Ok(in_base.values[..width] == other.values[..width])
    }
}
