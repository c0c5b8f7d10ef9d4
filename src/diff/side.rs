//! A state, with its schema read.

use super::cursor;
use crate::error::Result;
use crate::sqlite::{Counters, Row, Schema, State, Table};

/// One of the two states being compared.
pub(crate) struct Side<'a> {
    pub state: &'a State,
    pub schema: Schema,
}

impl<'a> Side<'a> {
    pub fn of(state: &'a State) -> Result<Self> {
        Ok(Self { state, schema: state.schema()? })
    }

    pub fn table(&self, name: &str) -> Result<Option<Table>> {
        self.schema.table(&self.state.conn, name)
    }

    pub fn counters(&self) -> Result<Counters> {
        Counters::read(&self.state.conn, &self.schema)
    }

    /// Visits every row of one of this state's tables.
    pub fn scan(&self, table: &Table, mut visit: impl FnMut(Row) -> Result<()>) -> Result<()> {
        let scanner = cursor::scanner(self.state, table)?;
        let mut rows = cursor::Cursor::new(self.state, scanner.as_ref(), table, cursor::Part::Whole)?;
        while let Some(row) = rows.next()? {
            visit(row)?;
        }
        Ok(())
    }
}
