//! The foreign keys that a table declares.

use crate::diff::Side;
use crate::error::Result;
use crate::sqlite::quote;

/// Names are in lower case.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct ForeignKey {
    pub child: String,
    pub columns: Vec<String>,
    pub parent: String,
    pub parent_columns: Vec<String>,
}

pub(crate) fn foreign_keys(side: &Side, child: &str) -> Result<Vec<ForeignKey>> {
    let rows = side.state.conn.rows(&format!("PRAGMA main.foreign_key_list({})", quote(child)), &[])?;
    let mut keys = Vec::new();
    for parts in rows.chunk_by(|a, b| a[0] == b[0]) {
        let names = |at: usize| parts.iter().map(|part| part[at].name().to_ascii_lowercase()).collect::<Vec<_>>();
        let (parent, mut parent_columns) = (names(2).remove(0), names(4));
        if parts[0][4].is_null()
            && let Some(table) = side.table(&parent)?
        {
            parent_columns = table.key_names().iter().map(|name| name.to_ascii_lowercase()).collect();
        }
        // SQLite itself enforces nothing through a key of the wrong length.
        if parent_columns.len() == parts.len() {
            keys.push(ForeignKey { child: child.to_ascii_lowercase(), columns: names(3), parent, parent_columns });
        }
    }
    Ok(keys)
}
