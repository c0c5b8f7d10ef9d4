//! A state, with its schema read.

use std::cell::RefCell;
use std::collections::HashMap;

use super::cursor;
use crate::error::Result;
use crate::sqlite::{Counters, ForeignKey, Row, Schema, State, Table, foreign_keys};

/// One of the two states being compared.
pub(crate) struct Side<'a> {
    pub state: &'a State,
    pub schema: Schema,
    /// Those that have been asked for, by their names in lower case.
    tables: RefCell<HashMap<String, Option<Table>>>,
}

impl<'a> Side<'a> {
    pub fn of(state: &'a State) -> Result<Self> {
        Ok(Self { state, schema: state.schema()?, tables: RefCell::default() })
    }

    pub fn table(&self, name: &str) -> Result<Option<Table>> {
        let key = name.to_ascii_lowercase();
        if let Some(known) = self.tables.borrow().get(&key) {
            return Ok(known.clone());
        }
        let table = self.schema.table(&self.state.conn, name)?;
        self.tables.borrow_mut().insert(key, table.clone());
        Ok(table)
    }

    /// `None` if there is no such table.
    pub fn has_column(&self, table: &str, column: &str) -> Result<Option<bool>> {
        Ok(self.table(table)?.map(|table| table.column(column).is_some()))
    }

    /// Has [`Side::table`] give this in place of what the schema says.
    pub fn describe_as(&mut self, table: Table) {
        self.tables.get_mut().insert(table.name.to_ascii_lowercase(), Some(table));
    }

    pub fn foreign_keys(&self, child: &str) -> Result<Vec<ForeignKey>> {
        foreign_keys(&self.state.conn, &self.schema, child)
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
