//! Finding and writing single rows.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::path::Path;

use super::{Conn, Keying, Row, Spool, Stmt, Table, Value, quote, quote_all};
use crate::error::{Error, Result};

/// Looks rows up by key.
pub(crate) struct Finder<'a> {
    conn: &'a Conn,
    table: &'a Table,
    by_key: Stmt<'a>,
    by_rowid: Option<Stmt<'a>>,
}

impl<'a> Finder<'a> {
    pub fn new(conn: &'a Conn, table: &'a Table) -> Result<Self> {
        if table.keying != Keying::Clustered {
            table.rowid_sql()?;
        }
        let select = table.select();
        let by_key =
            conn.prepare(&format!("{} WHERE {}", select.trim_end_matches("NOT INDEXED"), table.key_condition()))?;
        Ok(Self { conn, table, by_key, by_rowid: None })
    }

    fn first(&mut self, key: &[Value], accept: impl Fn(&Row) -> bool) -> Result<Option<Row>> {
        self.by_key.bind(key)?;
        let found = loop {
            match self.table.row(&mut self.by_key)? {
                Some(row) if !accept(&row) => {}
                found => break found,
            }
        };
        self.by_key.reset();
        Ok(found)
    }

    /// The row whose key SQLite takes to be `key`, by the key's affinity and collation.
    pub fn like(&mut self, key: &[Value]) -> Result<Option<Row>> {
        self.first(key, |_| true)
    }

    /// The row with exactly the key that `values` has. Where that holds a NULL, which identifies
    /// nothing, the row must have all of `values`.
    pub fn find(&mut self, values: &[Value]) -> Result<Option<Row>> {
        let (table, width) = (self.table, self.table.columns.len());
        self.first(&table.key_of(values), |row| match table.has_null_key(values) {
            true => row.values[..width] == values[..width],
            false => table.same_key(&row.values, values),
        })
    }

    pub fn by_rowid(&mut self, rowid: i64) -> Result<Option<Row>> {
        let stmt = match &mut self.by_rowid {
            Some(stmt) => stmt,
            none => none.insert(self.conn.prepare(&format!(
                "{} WHERE {} = ?",
                self.table.select(),
                self.table.rowid_sql()?
            ))?),
        };
        let row = self.table.row(stmt.bind([&rowid.into()])?);
        stmt.reset();
        row
    }
}

/// Writes rows of one table in any order.
///
/// A set of changes that is valid as a whole may not be valid one at a time, as when two rows swap
/// a UNIQUE value. A row that does not fit yet is taken out and put back by [`Editor::finish`].
pub(crate) struct Editor<'a> {
    pub rows: Finder<'a>,
    conn: &'a Conn,
    table: &'a Table,
    /// The condition that names a row that has been found.
    locator: String,
    statements: HashMap<Write, Stmt<'a>>,
    waiting: Spool,
    /// How many updates did not fit at the first try.
    pub waits: u64,
}

#[derive(PartialEq, Eq, Hash)]
enum Write {
    Insert { with_rowid: bool },
    Update(Vec<usize>),
    Delete,
}

impl<'a> Editor<'a> {
    pub fn new(conn: &'a Conn, table: &'a Table, scratch: &Path) -> Result<Self> {
        let locator = match table.keying {
            Keying::Clustered => table.key_condition(),
            _ => format!("{} = ?", table.rowid_sql()?),
        };
        Ok(Self {
            rows: Finder::new(conn, table)?,
            conn,
            table,
            locator,
            statements: HashMap::new(),
            waiting: Spool::new(scratch),
            waits: 0,
        })
    }

    fn statement(&mut self, write: Write) -> Result<&mut Stmt<'a>> {
        if self.statements.len() > 64 {
            self.statements.clear();
        }
        let vacant = match self.statements.entry(write) {
            Entry::Occupied(known) => return Ok(known.into_mut()),
            Entry::Vacant(vacant) => vacant,
        };
        let (table, name, locator) = (self.table, quote(&self.table.name), &self.locator);
        // OR ABORT overrides a table's own ON CONFLICT clause, which could delete other rows.
        let sql = match vacant.key() {
            Write::Insert { with_rowid } => {
                let rowid = table.rowid_name.as_ref().filter(|_| *with_rowid);
                let columns: Vec<&String> = table.columns.iter().map(|column| &column.name).chain(rowid).collect();
                format!(
                    "INSERT OR ABORT INTO main.{name} ({}) VALUES ({})",
                    quote_all(&columns),
                    vec!["?"; columns.len()].join(", ")
                )
            }
            Write::Update(columns) => {
                let cells: Vec<String> =
                    columns.iter().map(|&at| format!("{} = ?", quote(&table.columns[at].name))).collect();
                format!("UPDATE OR ABORT main.{name} SET {} WHERE {locator}", cells.join(", "))
            }
            Write::Delete => format!("DELETE FROM main.{name} WHERE {locator}"),
        };
        Ok(vacant.insert(self.conn.prepare(&sql)?))
    }

    fn locate(&self, row: &Row) -> Vec<Value> {
        if self.table.keying == Keying::Clustered { self.table.key_of(&row.values) } else { vec![row.rowid.into()] }
    }

    fn insert_now(&mut self, values: &[Value], rowid: Option<i64>) -> Result<()> {
        let rowid = rowid.filter(|_| self.table.keying == Keying::Indexed).map(Value::Integer);
        let values = &values[..self.table.columns.len()];
        self.statement(Write::Insert { with_rowid: rowid.is_some() })?.run(values.iter().chain(&rowid))
    }

    /// Inserts a row, at the hidden rowid given or at any.
    pub fn insert(&mut self, values: &[Value], rowid: Option<i64>) -> Result<()> {
        match self.insert_now(values, rowid) {
            Err(error) if error.is_constraint() => {
                let values = values[..self.table.columns.len()]
                    .iter()
                    .cloned()
                    .chain([rowid.map_or(Value::Null, Value::Integer)]);
                Ok(self.waiting.push(Some(&Row { rowid: 0, values: values.collect() }))?)
            }
            outcome => outcome,
        }
    }

    pub fn delete(&mut self, row: &Row) -> Result<()> {
        let locator = self.locate(row);
        self.statement(Write::Delete)?.run(&locator)
    }

    /// Gives a row that has been found new values under the same key.
    pub fn update(&mut self, row: &Row, values: &[Value]) -> Result<()> {
        let changed: Vec<usize> = (0..self.table.columns.len()).filter(|&at| row.values[at] != values[at]).collect();
        if changed.is_empty() {
            return Ok(());
        }
        let locator = self.locate(row);
        match self.statement(Write::Update(changed.clone()))?.run(changed.iter().map(|&at| &values[at]).chain(&locator))
        {
            Err(error) if error.is_constraint() => {
                self.waits += 1;
                self.delete(row)?;
                self.insert(values, self.table.keeps_rowids.then_some(row.rowid))
            }
            outcome => outcome,
        }
    }

    /// Writes the rows that had to wait. One that still does not fit is named in the error.
    pub fn finish(mut self) -> Result<()> {
        let mut waiting = std::mem::replace(&mut self.waiting, Spool::new(Path::new(".")));
        for row in waiting.rows()? {
            let Some(mut row) = row? else { continue };
            let rowid = row.values.pop().and_then(|rowid| rowid.integer());
            self.insert_now(&row.values, rowid).map_err(|error| match error.is_constraint() {
                true => {
                    let key = Value::key_text(&self.table.key_of(&row.values));
                    Error::unfit(format!("row {key} of {} does not fit: {}", self.table.name, error.reason()))
                }
                false => error,
            })?;
        }
        Ok(())
    }
}
