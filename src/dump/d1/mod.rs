//! A dump that Cloudflare D1 accepts.
//!
//! D1 wraps a file in its own transaction, always enforces foreign keys, and lets nothing write to
//! the schema or to shadow tables.

mod limits;
mod trial;

use std::collections::HashMap;
use std::io::Write;

use self::limits::{MAX_ROW, MAX_STATEMENT, REMOVE, TRANSACTION, cannot_hold, check, is_internal};
use super::{Script, insert_into, inserted, terminable};
use crate::diff::{Side, Storage};
use crate::error::Result;
use crate::sqlite::{Kind, Object, Spool, State, Table, Value, quote, tokens};

/// How much of a long value one statement carries. As hexadecimal it takes twice this.
const PIECE: usize = 45_000;
/// Holds the values that are too long for a statement, while they are put together.
const PIECES: &str = "_db_export_pieces";

/// With `skip_header`, `user_version` and `application_id` are left out instead of refused.
pub(crate) fn write(state: &State, skip_header: bool, out: &mut dyn Write) -> Result<()> {
    let side = Side::of(state)?;
    check(&side, skip_header)?;
    let mut dump = Spool::new(state.image.scratch());
    write_statements(&side, &mut dump)?;
    trial::load(&side, &mut dump)?;
    std::io::copy(&mut dump.reader()?, out)?;
    Ok(())
}

fn write_statements(side: &Side, out: &mut dyn Write) -> Result<()> {
    let schema = &side.schema;
    let is_exported = |object: &&Object| {
        !is_internal(object) && (object.kind != Kind::Table || schema.shadow_owner(&object.name).is_none())
    };
    let of_kind = |kind| schema.of_kind(kind).filter(is_exported);
    let mut writer = Writer { script: Script::new(out, "UTF-8"), has_pieces: false };
    writer.script.statement("PRAGMA defer_foreign_keys=TRUE")?;
    // A foreign key may need its parent's unique index before any row goes in.
    for kind in [Kind::Table, Kind::VirtualTable, Kind::Index, Kind::View] {
        of_kind(kind).try_for_each(|object| writer.create(object))?;
    }
    for object in
        parents_first(side.state, of_kind(Kind::Table).collect())?.into_iter().chain(of_kind(Kind::VirtualTable))
    {
        let Some(table) = side.readable(&object.name)? else { continue };
        let start = insert_into(&table)?;
        side.scan(&table, |row| writer.insert(&table, &start, table.key_of(&row.values), inserted(&table, row)))?;
    }
    for object in of_kind(Kind::VirtualTable) {
        let name = quote(&object.name);
        if let Some(config) =
            side.table(&format!("{}_config", object.name))?.filter(|_| tokens::module(&object.sql).0 == "fts5")
        {
            side.scan(&config, |row| match row.values[0].name().as_str() {
                "version" => Ok(()),
                _ => writer.script.statement(&format!(
                    "INSERT INTO {name} ({name}, rank) VALUES ({})",
                    writer.script.literals.list(&row.values)
                )),
            })?;
        }
        if matches!(side.storage(object)?, Storage::IndexOf(_)) {
            writer.script.statement(&format!("INSERT INTO {name} ({name}) VALUES ('rebuild')"))?;
        }
    }
    let counters = side.counters()?;
    let counted = |name: &&str| schema.named(name).is_some_and(|table| is_exported(&table));
    writer.script.counters(&counters, &counters.0.keys().map(String::as_str).filter(counted).collect::<Vec<_>>())?;
    of_kind(Kind::Trigger).try_for_each(|object| writer.create(object))?;
    if writer.has_pieces { writer.script.statement(&format!("DROP TABLE {PIECES}")) } else { Ok(()) }
}

/// While a row's parent is missing, each row that goes into the parent's table scans the child's.
/// Where tables refer to each other in a circle, one of them has to come too early.
fn parents_first<'s>(state: &State, tables: Vec<&'s Object>) -> Result<Vec<&'s Object>> {
    let mut waiting: HashMap<String, &Object> =
        tables.iter().map(|table| (table.name.to_ascii_lowercase(), *table)).collect();
    // Each table is on the stack once to have its parents found, and once more to be listed after them.
    let mut stack: Vec<(&Object, bool)> = tables.iter().rev().map(|table| (*table, false)).collect();
    let mut ordered = Vec::new();
    while let Some((table, has_its_parents)) = stack.pop() {
        if has_its_parents {
            ordered.push(table);
        } else if waiting.remove(&table.name.to_ascii_lowercase()).is_some() {
            stack.push((table, true));
            for parent in
                state.conn.rows("SELECT \"table\" FROM pragma_foreign_key_list(?)", &[table.name.as_str().into()])?
            {
                stack.extend(waiting.get(&parent[0].name().to_ascii_lowercase()).map(|parent| (*parent, false)));
            }
        }
    }
    Ok(ordered)
}

/// The same value, without the words that wrangler looks for.
fn disguised(literal: String) -> String {
    if !literal.contains(TRANSACTION) {
        return literal;
    }
    let mark = (0..).map(|n| format!("{{space{n}}}")).find(|mark| !literal.contains(mark)).unwrap_or_default();
    format!("replace({}, '{mark}', ' ')", literal.replace(TRANSACTION, &TRANSACTION.replace(' ', &mark)))
}

struct Writer<'o> {
    script: Script<'o>,
    has_pieces: bool,
}

impl Writer<'_> {
    fn create(&mut self, object: &Object) -> Result<()> {
        if object.sql.len() + 2 > MAX_STATEMENT {
            return Err(cannot_hold(
                format!("the {} {}: its definition is over {MAX_STATEMENT} bytes", object.kind.keyword(), object.name),
                REMOVE,
            ));
        }
        self.script.statement(&terminable(&object.sql))
    }

    fn insert(&mut self, table: &Table, start: &str, key: Vec<Value>, values: Vec<Value>) -> Result<()> {
        let bytes = |value: &Value| if let Value::Text(bytes) | Value::Blob(bytes) = value { bytes.len() } else { 8 };
        if values.iter().map(|value| bytes(value) + 1).sum::<usize>() > MAX_ROW {
            return Err(cannot_hold(
                format!("row {} of {}: it is over {MAX_ROW} bytes", Value::key_text(&key), table.name),
                "Make it smaller, or keep large values elsewhere.",
            ));
        }
        let mut literals: Vec<String> = values.iter().map(|value| disguised(self.script.literals.of(value))).collect();
        while start.len() + literals.iter().map(|literal| literal.len() + 2).sum::<usize>() + 2 > MAX_STATEMENT {
            let longest =
                (0..literals.len()).max_by_key(|&at| literals[at].len()).filter(|&at| literals[at].len() > 400);
            let Some(at) = longest else {
                return Err(cannot_hold(format!("the table {}: its names fill a statement", table.name), REMOVE));
            };
            literals[at] = self.in_pieces(at, &values[at])?;
        }
        self.script.statement(&format!("{start}({})", literals.join(", ")))
    }

    /// Builds a long value aside, so that no constraint sees a part of it, and returns how to read it.
    fn in_pieces(&mut self, slot: usize, value: &Value) -> Result<String> {
        let (Value::Text(bytes) | Value::Blob(bytes)) = value else { return Ok(self.script.literals.of(value)) };
        if !std::mem::replace(&mut self.has_pieces, true) {
            self.script.statement(&format!("CREATE TABLE {PIECES} (slot INTEGER PRIMARY KEY, value BLOB)"))?;
        }
        self.script.statement(&format!("INSERT OR REPLACE INTO {PIECES} VALUES ({slot}, x'')"))?;
        for piece in bytes.chunks(PIECE) {
            self.script.statement(&format!(
                "UPDATE {PIECES} SET value = CAST(value || x'{}' AS BLOB) WHERE slot = {slot}",
                Value::hex(piece)
            ))?;
        }
        let kind = if matches!(value, Value::Text(_)) { "TEXT" } else { "BLOB" };
        Ok(format!("(SELECT CAST(value AS {kind}) FROM {PIECES} WHERE slot = {slot})"))
    }
}
