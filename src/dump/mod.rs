//! States and their differences, written as SQL.

pub(crate) mod csv;
pub(crate) mod d1;
pub(crate) mod input;
mod literal;
pub(crate) mod load;
pub(crate) mod patch;
pub(crate) mod sql;

use std::io::Write;

use literal::Literals;

use crate::diff::Side;
use crate::error::Result;
use crate::sqlite::{Counters, Keying, Kind, Object, Row, Table, Value, quote, quote_all, sql_bytes};

/// Writes statements, one to a line but for line breaks in the data.
struct Script<'o> {
    out: &'o mut dyn Write,
    literals: Literals,
}

impl<'o> Script<'o> {
    fn new(out: &'o mut dyn Write, encoding: &str) -> Self {
        Self { out, literals: Literals::new(encoding) }
    }

    fn statement(&mut self, sql: &str) -> Result<()> {
        self.out.write_all(&sql_bytes(sql))?;
        Ok(self.out.write_all(b";\n")?)
    }

    fn create(&mut self, object: &Object) -> Result<()> {
        if object.kind == Kind::VirtualTable {
            // Declared without its module, which would make shadow tables of its own.
            let [name, sql] =
                [&object.name, &object.sql].map(|text| self.literals.of(&Value::Text(sql_bytes(text).into())));
            return self.edit_schema(&format!("INSERT INTO sqlite_master (type, name, tbl_name, rootpage, sql) VALUES ('table', {name}, {name}, 0, {sql})"));
        }
        self.statement(&terminable(&object.sql))
    }

    fn edit_schema(&mut self, sql: &str) -> Result<()> {
        ["PRAGMA writable_schema=ON", sql, "PRAGMA writable_schema=RESET"]
            .iter()
            .try_for_each(|sql| self.statement(sql))
    }

    fn insert_all(&mut self, side: &Side, table: &Table) -> Result<()> {
        let start = insert_into(table)?;
        side.scan(table, |row| self.statement(&format!("{start}({})", self.literals.list(&inserted(table, row)))))
    }

    fn counters(&mut self, counters: &Counters, tables: &[&str]) -> Result<()> {
        for table in tables {
            let name = self.literals.of(&Value::Text(sql_bytes(table).into()));
            self.statement(&format!("DELETE FROM sqlite_sequence WHERE name = {name}"))?;
            for value in counters.0.get(*table).into_iter().flatten() {
                self.statement(&format!(
                    "INSERT INTO sqlite_sequence (name, seq) VALUES ({name}, {})",
                    self.literals.of(value)
                ))?;
            }
        }
        Ok(())
    }
}

/// A definition that a semicolon can follow, even if it ends in a comment.
fn terminable(sql: &str) -> String {
    let after_last = crate::sqlite::tokens::scan(sql).last().map_or("", |token| &sql[token.end()..]);
    if after_last.lines().last().is_some_and(|line| line.contains("--")) && !after_last.ends_with('\n') {
        format!("{sql}\n")
    } else {
        sql.to_owned()
    }
}

/// `INSERT INTO … VALUES `, naming the rowid where that counts.
fn insert_into(table: &Table) -> Result<String> {
    let mut columns = quote_all(table.declared().iter().map(|column| &column.name));
    if table.keying == Keying::Keyless || table.keeps_rowids {
        columns = format!("{}, {columns}", table.rowid_sql()?);
    }
    Ok(format!("INSERT INTO {} ({columns}) VALUES ", quote(&table.name)))
}

/// The values for [`insert_into`].
fn inserted(table: &Table, mut row: Row) -> Vec<Value> {
    row.values.truncate(table.columns.len());
    if table.keeps_rowids {
        row.values.insert(0, row.rowid.into());
    }
    row.values
}

/// Whether a state has `sqlite_sequence` and no table that would make it.
fn has_orphaned_counters(side: &Side) -> bool {
    let makes_it = |object: &Object| crate::sqlite::tokens::scan(&object.sql).any(|token| token.is("autoincrement"));
    side.schema.has_counters && !side.schema.of_kind(Kind::Table).any(makes_it)
}
