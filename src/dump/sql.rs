//! A dump that plain SQLite loads into an exact copy.

use std::io::Write;

use super::{Script, has_orphaned_counters};
use crate::diff::Side;
use crate::error::Result;
use crate::sqlite::{Counters, Kind, State};

/// `encoding` is that of the database to be made, if it is not to be the state's own.
pub(crate) fn write(state: &State, encoding: Option<&str>, out: &mut dyn Write) -> Result<()> {
    let side = Side::of(state)?;
    let header = &side.schema.header;
    let encoding = encoding.unwrap_or(&header.encoding);
    let mut script = Script::new(out, encoding);
    // The sqlite3 shell knows a dump by these two lines, and then lets it write to shadow tables.
    script.statement("PRAGMA foreign_keys=OFF")?;
    script.statement("BEGIN TRANSACTION")?;
    if encoding != "UTF-8" {
        script.statement(&format!("PRAGMA encoding='{encoding}'"))?;
    }
    script.statement("PRAGMA ignore_check_constraints=ON")?;
    for object in side.schema.of_kind(Kind::Table) {
        script.create(object)?;
        side.table(&object.name)?.map_or(Ok(()), |table| script.insert_all(&side, &table))?;
    }
    if has_orphaned_counters(&side) {
        script.statement(Counters::CREATE)?;
    }
    if side.schema.has_counters {
        let counters = side.counters()?;
        script.statement("DELETE FROM sqlite_sequence")?;
        script.counters(&counters, &counters.0.keys().map(String::as_str).collect::<Vec<_>>())?;
    }
    for kind in [Kind::VirtualTable, Kind::Index, Kind::View, Kind::Trigger] {
        side.schema.of_kind(kind).try_for_each(|object| script.create(object))?;
    }
    for (name, value) in [("user_version", header.user_version), ("application_id", header.application_id)] {
        if value != 0 {
            script.statement(&format!("PRAGMA {name}={value}"))?;
        }
    }
    script.statement("PRAGMA ignore_check_constraints=OFF")?;
    script.statement("COMMIT")
}
