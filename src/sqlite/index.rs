//! A table's indexes, as SQLite's pragmas describe them.

use super::{Conn, Value, quote};
use crate::error::Result;

#[derive(Debug, Clone)]
pub(crate) struct Index {
    pub name: String,
    pub is_unique: bool,
    pub is_primary_key: bool,
    /// Whether it has a `WHERE` clause.
    pub is_partial: bool,
    /// Whether its entries end in a rowid, which those of a WITHOUT ROWID table do not.
    pub has_rowid: bool,
    /// What it is sorted by.
    pub parts: Vec<IndexPart>,
}

#[derive(Debug, Clone)]
pub(crate) struct IndexPart {
    /// `None` for an expression.
    pub column: Option<String>,
    /// In upper case.
    pub collation: String,
    pub descending: bool,
}

/// The column number that `PRAGMA index_xinfo` gives the rowid.
const ROWID: i64 = -1;

impl Index {
    /// Every index of a table, those that SQLite made for its constraints included.
    pub fn all_of(conn: &Conn, table: &str) -> Result<Vec<Self>> {
        let is_set = |flag: &Value| flag.integer() == Some(1);
        let mut indexes = Vec::new();
        for row in conn.rows(&format!("PRAGMA main.index_list({})", quote(table)), &[])? {
            let [_, name, unique, origin, partial] = &row[..] else { continue };
            let mut index = Self {
                name: name.name(),
                is_unique: is_set(unique),
                is_primary_key: origin.name() == "pk",
                is_partial: is_set(partial),
                has_rowid: false,
                parts: Vec::new(),
            };
            for row in conn.rows(&format!("PRAGMA main.index_xinfo({})", quote(&index.name)), &[])? {
                let [_, number, column, descending, collation, in_key] = &row[..] else { continue };
                index.has_rowid |= number.integer() == Some(ROWID);
                if is_set(in_key) {
                    index.parts.push(IndexPart {
                        column: (!column.is_null()).then(|| column.name()),
                        collation: collation.name().to_ascii_uppercase(),
                        descending: is_set(descending),
                    });
                }
            }
            indexes.push(index);
        }
        Ok(indexes)
    }
}
