//! Foreign keys.

use super::{Conn, Schema, Table, quote};
use crate::error::Result;

/// Names are in lower case.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct ForeignKey {
    pub child: String,
    pub columns: Vec<String>,
    pub parent: String,
    pub parent_columns: Vec<String>,
    pub is_declared: bool,
    /// The condition that a child must meet for an undeclared key to apply to it.
    pub when: Option<String>,
}

impl ForeignKey {
    /// From one column to the parent's key.
    pub fn undeclared(child: &str, column: &str, parent: &Table, when: Option<String>) -> Self {
        Self {
            child: child.to_ascii_lowercase(),
            columns: vec![column.to_ascii_lowercase()],
            parent: parent.name.to_ascii_lowercase(),
            parent_columns: vec![parent.key_names()[0].to_ascii_lowercase()],
            is_declared: false,
            when,
        }
    }
}

/// Those that a table declares.
pub(crate) fn foreign_keys(conn: &Conn, schema: &Schema, child: &str) -> Result<Vec<ForeignKey>> {
    let rows = conn.rows(&format!("PRAGMA main.foreign_key_list({})", quote(child)), &[])?;
    let mut keys = Vec::new();
    for parts in rows.chunk_by(|a, b| a[0] == b[0]) {
        let names = |at: usize| parts.iter().map(|part| part[at].name().to_ascii_lowercase()).collect::<Vec<_>>();
        let (parent, mut parent_columns) = (names(2).remove(0), names(4));
        if parts[0][4].is_null()
            && let Some(table) = schema.table(conn, &parent)?
        {
            parent_columns = table.key_names().iter().map(|name| name.to_ascii_lowercase()).collect();
        }
        // SQLite itself enforces nothing through a key of the wrong length.
        if parent_columns.len() == parts.len() {
            let child = child.to_ascii_lowercase();
            keys.push(ForeignKey { child, columns: names(3), parent, parent_columns, is_declared: true, when: None });
        }
    }
    Ok(keys)
}
