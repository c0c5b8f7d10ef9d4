//! The full-text indexes that may hold words of deleted rows.
//!
//! An index is a series of segments. Deleting a row adds a segment that cancels its words, and both keep those words
//! until they are merged. Merging rewrites the index and takes its tokenizer, so that is left to the application.

use super::{Kind, State, quote, tokens};
use crate::error::Result;

/// The indexes that have several segments, other than those from which FTS5 takes words out at once.
pub(crate) fn unmerged(state: &State) -> Result<Vec<String>> {
    let (schema, mut names) = (state.schema()?, Vec::new());
    for index in schema.of_kind(Kind::VirtualTable) {
        let part = |suffix: &str| schema.named(&format!("{}_{suffix}", index.name)).map(|table| quote(&table.name));
        let query = match (tokens::module(&index.sql).0.as_str(), part("data").zip(part("config")), part("segdir")) {
            // Rows up to 10 describe the index. In the others, the id's high bits are the segment's.
            ("fts5", Some((data, config)), _) => format!(
                "SELECT (SELECT min(id) FROM main.{data} WHERE id > 10) >> 37 < (SELECT max(id) FROM main.{data}) >> 37
                 AND NOT EXISTS (SELECT 1 FROM main.{config} WHERE k = 'secure-delete' AND v)"
            ),
            // Each language and length of prefix has 1,024 levels of its own.
            ("fts3" | "fts4", _, Some(segments)) => {
                format!("SELECT count(*) > count(DISTINCT level / 1024) FROM main.{segments}")
            }
            _ => continue,
        };
        if state.conn.integer(&query)? != 0 {
            names.push(index.name.clone());
        }
    }
    Ok(names)
}

/// The statement that merges an index into one segment.
pub(crate) fn optimize(index: &str) -> String {
    format!("INSERT INTO {0} ({0}) VALUES ('optimize')", quote(index))
}
