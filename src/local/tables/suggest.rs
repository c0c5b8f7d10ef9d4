//! The tables that probably ought to be local.

use super::{has, matching};
use crate::merge::rules::names;
use crate::sqlite::{Kind, Schema};
use crate::workspace::Database;

/// Litestream keeps the state of one machine's replication in these.
const LITESTREAM: [&str; 2] = ["_litestream_seq", "_litestream_lock"];

/// The shared tables whose names suggest sessions, tokens or caches, and Litestream's own.
pub(crate) fn candidates(db: &Database, schema: &Schema) -> Vec<String> {
    let local = matching(&db.workspace.settings.local_tables, schema);
    let is_suspect = |name: &String| {
        LITESTREAM.contains(&name.as_str())
            || names::has_any(name, "session token cache authtoken accesstoken refreshtoken")
    };
    let tables = schema.of_kind(Kind::Table).filter(|table| schema.shadow_owner(&table.name).is_none());
    tables.map(|table| table.name.clone()).filter(|name| is_suspect(name) && !has(&local, name)).collect()
}
