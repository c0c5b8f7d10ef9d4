//! The nodes of R-trees, which keep the bytes of entries that were deleted or moved.
//!
//! A node is a blob of a fixed size: two bytes of depth, two of count, then that many entries. SQLite never reads
//! what follows them, its *tail*, and does not clear it when it takes an entry out.

use super::btree::Span;
use super::{Conn, Kind, Schema, Value, quote, tokens};
use crate::error::Result;

pub(crate) struct Rtree {
    /// The name of the table that has its nodes.
    pub nodes: String,
    /// An entry is an id of eight bytes, and bounds of four each.
    entry_size: usize,
}

impl Rtree {
    pub fn all(conn: &Conn, schema: &Schema) -> Result<Vec<Self>> {
        let mut trees = Vec::new();
        for object in schema.of_kind(Kind::VirtualTable) {
            let (module, arguments) = tokens::module(&object.sql);
            let bounds = match module.as_str() {
                "geopoly" => 4,
                // The first column is the id, and the auxiliary ones are kept in another table.
                "rtree" | "rtree_i32" => arguments.iter().skip(1).filter(|column| !column.starts_with('+')).count(),
                _ => continue,
            };
            if let Some(table) = schema.table(conn, &format!("{}_node", object.name))?
                && table.columns.iter().map(|column| column.name.as_str()).eq(["nodeno", "data"])
                && matches!(bounds, 2 | 4 | 6 | 8 | 10)
            {
                trees.push(Self { nodes: table.name, entry_size: 8 + 4 * bounds });
            }
        }
        Ok(trees)
    }

    /// A node with zeros for its tail; `None` if it has them already, or is no node.
    pub fn cleared(&self, node: &Value) -> Option<Value> {
        let Value::Blob(bytes) = node else { return None };
        let count = u16::from_be_bytes(*bytes.get(2..)?.first_chunk()?);
        let (used, tail) = bytes.split_at_checked(4 + usize::from(count) * self.entry_size)?;
        if tail.iter().all(|byte| *byte == 0) {
            return None;
        }
        let mut cleared = used.to_vec();
        cleared.resize(bytes.len(), 0);
        Some(Value::Blob(cleared))
    }

    /// Zeroes the tails of the nodes with these numbers.
    pub fn clear(&self, conn: &Conn, numbers: &[Span]) -> Result<()> {
        let nodes = quote(&self.nodes);
        let mut read = conn.prepare(&format!("SELECT data FROM main.{nodes} WHERE nodeno = ?"))?;
        let mut write = conn.prepare(&format!("UPDATE main.{nodes} SET data = ? WHERE nodeno = ?"))?;
        for number in numbers.iter().flat_map(|(first, last)| *first..=*last).map(Value::Integer) {
            if let Some(cleared) = read.first([&number])?.and_then(|row| self.cleared(&row[0])) {
                write.run([&cleared, &number])?;
            }
        }
        Ok(())
    }
}
