//! The `_sync` table, which holds the sync position so that it commits together with the data.

use std::collections::BTreeMap;

use super::Conn;
use crate::error::{Error, Result};

pub(crate) const TABLE: &str = "_sync";

pub(crate) fn read(conn: &Conn) -> Result<BTreeMap<String, String>> {
    let columns: Vec<String> =
        conn.rows("PRAGMA main.table_xinfo(_sync)", &[])?.iter().map(|row| row[1].name()).collect();
    if columns.is_empty() {
        return Ok(BTreeMap::new());
    }
    let kind = conn
        .value("SELECT rootpage > 0 FROM sqlite_schema WHERE name = '_sync' COLLATE NOCASE AND type = 'table'", &[])?;
    if columns != ["key", "value"] || kind.integer() != Some(1) {
        return Err(Error::failed(
            "the database has a `_sync` of its own, and the format reserves that name for the sync position",
            "Rename it, for example with `ALTER TABLE _sync RENAME TO app_sync`.",
        ));
    }
    Ok(conn.rows("SELECT key, value FROM _sync", &[])?.iter().map(|row| (row[0].name(), row[1].name())).collect())
}

/// Sets each key, or removes it where its value is `None`.
pub(crate) fn write(conn: &Conn, entries: &[(&str, Option<String>)]) -> Result<()> {
    conn.atomically(|| {
        conn.run("CREATE TABLE IF NOT EXISTS _sync (key TEXT PRIMARY KEY, value TEXT NOT NULL)")?;
        for (key, value) in entries {
            conn.execute("DELETE FROM _sync WHERE key = ?", [key])?;
            if let Some(value) = value {
                conn.execute("INSERT INTO _sync (key, value) VALUES (?, ?)", [key, value.as_str()])?;
            }
        }
        Ok(())
    })
}

pub(crate) fn remove(conn: &Conn) -> Result<()> {
    // Leave none of it in the free pages.
    Ok(conn.execute_batch("PRAGMA secure_delete = ON; DROP TABLE IF EXISTS _sync")?)
}
