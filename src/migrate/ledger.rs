//! The migrations that a database says it has run.

use std::collections::{BTreeMap, HashSet};

use crate::error::Result;
use crate::sqlite::{Conn, Schema, Value};

#[derive(Default)]
pub(super) struct Ledger {
    /// The name of each, by domain and number.
    pub applied: BTreeMap<(String, i64), String>,
    /// Wrangler keeps a list of its own, of file names.
    by_wrangler: HashSet<String>,
    /// Whether `_migrations` is another tool's table, with other columns.
    pub is_foreign: bool,
}

impl Ledger {
    pub fn read(conn: &Conn) -> Result<Self> {
        let (schema, mut ledger) = (Schema::read(conn)?, Self::default());
        let rows =
            |table: &str, sql: &str| if schema.named(table).is_some() { conn.rows(sql, &[]) } else { Ok(Vec::new()) };
        match rows("_migrations", "SELECT m.domain, m.version, m.name, m.applied_at FROM _migrations AS m") {
            Ok(rows) => {
                let entry = |row: &Vec<Value>| Some(((row[0].name(), row[1].integer()?), row[2].name()));
                ledger.applied = rows.iter().filter_map(entry).collect();
            }
            Err(error) if error.is_about_content() => ledger.is_foreign = true,
            Err(error) => return Err(error),
        }
        let files = rows("d1_migrations", "SELECT name FROM d1_migrations").unwrap_or_default();
        ledger.by_wrangler = files.iter().map(|row| row[0].name()).collect();
        Ok(ledger)
    }

    /// `file` is the migration's path.
    pub fn has(&self, domain: &str, version: i64, file: &str) -> bool {
        self.applied.contains_key(&(domain.to_owned(), version))
            || file.rsplit(std::path::is_separator).next().is_some_and(|name| self.by_wrangler.contains(name))
    }
}
