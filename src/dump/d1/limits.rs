//! What D1 cannot hold.

use crate::diff::{Side, Storage};
use crate::error::{Error, Result};
use crate::sqlite::{Kind, Object, quote, tokens};

pub(super) const MAX_STATEMENT: usize = 100_000;
pub(super) const MAX_ROW: usize = 2_000_000;
pub(super) const MAX_COLUMNS: usize = 100;

pub(super) fn cannot_hold(what: impl std::fmt::Display, hint: &str) -> Error {
    Error::failed(format!("D1 cannot hold {what}"), hint)
}

pub(super) const REMOVE: &str = "Remove it in a copy (`db export --format sqlite`), or use another format.";

/// Wrangler cuts these words out of a file wherever they stand, or refuses the file.
pub(super) const TRANSACTION: &str = "BEGIN TRANSACTION";

/// D1's own tables, which its state files have and a dump may not make.
pub(super) fn is_internal(object: &Object) -> bool {
    ["_cf_ALARM", "_cf_EXTERNALS", "_cf_KV", "_cf_METADATA"].iter().any(|own| object.table.eq_ignore_ascii_case(own))
}

pub(super) fn check(side: &Side, skip_header: bool) -> Result<()> {
    let header = &side.schema.header;
    for (name, value) in [("user_version", header.user_version), ("application_id", header.application_id)] {
        if value != 0 && !skip_header {
            return Err(cannot_hold(format!("{name}, which is {value} here"), "Pass `--skip-header` to leave it out."));
        }
    }
    for object in side.schema.objects.iter().filter(|object| !is_internal(object)) {
        let (name, conn) = (&object.name, &side.state.conn);
        let what = format!("the {} {name}", object.kind.keyword());
        if name.to_ascii_lowercase().starts_with("_cf_") {
            return Err(cannot_hold(
                format!("{what}: it keeps the names that start with _cf_ for itself"),
                "Rename it.",
            ));
        }
        if object.sql.contains(TRANSACTION) {
            let why = format!("{what}: wrangler would cut the words {TRANSACTION} out of its definition");
            return Err(cannot_hold(why, "Write them in lower case."));
        }
        match (object.kind, tokens::module(&object.sql).0.as_str()) {
            (Kind::VirtualTable, "fts5vocab" | "rtree" | "rtree_i32") => {}
            (Kind::VirtualTable, "fts5") if matches!(side.storage(object)?, Storage::Opaque) => {
                return Err(cannot_hold(
                    format!(
                        "the full-text table {name}, which has no content to rebuild it from, or a tokenizer of its own"
                    ),
                    REMOVE,
                ));
            }
            (Kind::VirtualTable, "fts5") => {}
            (Kind::VirtualTable, module) => {
                return Err(cannot_hold(format!("the virtual table {name}: it has no module {module}"), REMOVE));
            }
            (Kind::Table, _) if side.schema.shadow_owner(name).is_none() => {
                let columns = conn.rows(&format!("PRAGMA main.table_xinfo({})", quote(name)), &[])?.len();
                if columns > MAX_COLUMNS {
                    return Err(cannot_hold(
                        format!("the table {name}: it has {columns} columns, and the limit is {MAX_COLUMNS}"),
                        REMOVE,
                    ));
                }
                let broken = conn
                    .prepare(&format!("PRAGMA main.foreign_key_check({})", quote(name)))
                    .and_then(|mut check| check.next_row());
                if let Some(row) =
                    broken.map_err(|error| cannot_hold(format!("the table {name}: {}", error.reason()), REMOVE))?
                {
                    let what = format!(
                        "the table {name}: a row refers to nothing in {}, and D1 enforces foreign keys",
                        row[2].name()
                    );
                    return Err(cannot_hold(what, "Mend the rows that `PRAGMA foreign_key_check` lists."));
                }
            }
            _ => {}
        }
    }
    Ok(())
}
