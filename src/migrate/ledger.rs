//! The migrations that a database says it has run.

use std::collections::{BTreeMap, HashSet};

use super::names;
use crate::error::{Result, unless_unfit};
use crate::sqlite::{Conn, Schema, Value};
use crate::system;

/// The tables in which other tools list what they have run, and how to read each.
pub(super) const OTHER_LEDGERS: [(&str, &str); 3] = [
    ("d1_migrations", "SELECT name FROM d1_migrations"),
    (
        "_prisma_migrations",
        "SELECT migration_name FROM _prisma_migrations WHERE finished_at IS NOT NULL AND rolled_back_at IS NULL",
    ),
    ("__diesel_schema_migrations", "SELECT version FROM __diesel_schema_migrations"),
];

#[derive(Default)]
pub(super) struct Ledger {
    /// The name of each, by domain and number.
    pub applied: BTreeMap<(String, i64), String>,
    /// What wrangler, Prisma and Diesel have run, as each names it.
    by_other_tools: HashSet<String>,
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
        for (table, query) in OTHER_LEDGERS {
            ledger.by_other_tools.extend(unless_unfit(rows(table, query))?.iter().flatten().map(|row| row[0].name()));
        }
        Ok(ledger)
    }

    /// `file` is the migration's path.
    pub fn has(&self, domain: &str, version: i64, file: &str) -> bool {
        let path = system::with_slashes(file.as_ref());
        let (_, entry) = names::split(&path);
        let diesel_version = entry.split('_').next().unwrap_or_default().replace('-', "");
        self.applied.contains_key(&(domain.to_owned(), version))
            || self.by_other_tools.contains(entry)
            || path.ends_with("/up.sql") && self.by_other_tools.contains(&diesel_version)
    }
}
