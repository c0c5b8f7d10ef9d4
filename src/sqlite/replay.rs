//! Applying a changeset to the state it was made from.

use std::collections::VecDeque;
use std::io::{BufRead, Read};
use std::path::Path;

use rusqlite::session::{ChangesetItem, ConflictAction, ConflictType};

use super::changeset::{COUNTERS, Change, ROWIDS, Reader, Section};
use super::{Conn, Counters, Editor, Schema, Table, Value};
use crate::error::{Error, Result};

/// Applies every change or none. Each must find the row exactly as it expects.
pub(crate) fn strictly(conn: &Conn, changeset: impl BufRead, scratch: &Path) -> Result<()> {
    let (schema, mut reader) = (Schema::read(conn)?, Reader::new(changeset));
    conn.atomically(|| {
        let (mut rowids, mut counters) = (Rowids::default(), Vec::new());
        while let Some(section) = reader.next_section()? {
            match section.table.as_str() {
                ROWIDS => rowids = Rowids::read(&mut reader)?,
                COUNTERS => counters.extend(read_counters(&mut reader)?),
                _ => {
                    if let Some(table) = target(conn, &schema, &section)? {
                        apply(&mut reader, Editor::new(conn, &table, scratch)?, &table, std::mem::take(&mut rowids))?;
                    }
                }
            }
        }
        // Last, since inserts move the counters too.
        counters.iter().try_for_each(|(table, value)| Counters::set(conn, table, value.as_ref()))
    })
}

/// Applies a changeset as Stencila does, through the Session extension: a row that differs is
/// overwritten, and a change to a row that is gone is dropped.
pub(crate) fn leniently<R: BufRead>(conn: &Conn, mut open: impl FnMut() -> Result<R>) -> Result<()> {
    // The extension would skip a table that is missing, and is safest with input known to be sound.
    let (schema, mut reader) = (Schema::read(conn)?, Reader::new(open()?));
    while let Some(section) = reader.next_section()? {
        target(conn, &schema, &section)?;
    }
    let resolve = |conflict, _: &ChangesetItem| match conflict {
        ConflictType::SQLITE_CHANGESET_DATA => ConflictAction::SQLITE_CHANGESET_REPLACE,
        ConflictType::SQLITE_CHANGESET_NOTFOUND => ConflictAction::SQLITE_CHANGESET_OMIT,
        _ => ConflictAction::SQLITE_CHANGESET_ABORT,
    };
    conn.apply_strm(&mut open()? as &mut dyn Read, None::<fn(&str) -> bool>, resolve).map_err(|error| {
        let error = Error::from(error);
        let aborted = error.sqlite_code() == Some(rusqlite::ErrorCode::OperationAborted);
        if aborted { Error::unfit("one of its rows breaks a constraint") } else { error }
    })
}

/// The table that a section changes; `None` for a pseudo-table or SQLite's statistics.
fn target(conn: &Conn, schema: &Schema, section: &Section) -> Result<Option<Table>> {
    let name = &section.table;
    if name.starts_with("sqlite_") || name == super::kv::TABLE {
        return Ok(None);
    }
    let table = schema
        .table(conn, name)?
        .ok_or_else(|| Error::unfit(format!("it changes a table {name} that does not exist")))?;
    let in_key = |section: &Section| section.key_places.iter().map(|place| *place > 0).collect::<Vec<_>>();
    if in_key(&Section::of(&table)) != in_key(section) {
        return Err(Error::unfit(format!("it has other columns for {name} than the table has")));
    }
    Ok(Some(table))
}

fn apply(reader: &mut Reader<impl BufRead>, mut editor: Editor, table: &Table, mut rowids: Rowids) -> Result<()> {
    while let Some(change) = reader.next_change()? {
        let (old, new) = match change {
            Change::Insert(values) => {
                editor.insert(&values, rowids.next())?;
                continue;
            }
            Change::Delete(old) => (old.into_iter().map(Some).collect(), None),
            Change::Update { old, new } => (old, Some(new)),
        };
        let key: Vec<Value> = table.key.iter().filter_map(|part| old[part.column].clone()).collect();
        let as_expected =
            |found: &[Value]| old.iter().zip(found).all(|(old, found)| old.as_ref().is_none_or(|old| old == found));
        let Some(row) = editor.rows.like(&key)?.filter(|row| as_expected(&row.values)) else {
            return Err(Error::unfit(format!(
                "row {} of {} is not as the changeset expects",
                Value::key_text(&key),
                table.name
            )));
        };
        match new {
            None => editor.delete(&row)?,
            Some(new) => {
                let values: Vec<Value> =
                    new.into_iter().zip(&row.values).map(|(new, old)| new.unwrap_or_else(|| old.clone())).collect();
                editor.update(&row, &values)?;
            }
        }
    }
    editor.finish()
}

fn read_counters(reader: &mut Reader<impl BufRead>) -> Result<Vec<(String, Option<Value>)>> {
    let mut counters = Vec::new();
    while let Some(change) = reader.next_change()? {
        let (name, value) = match change {
            Change::Insert(row) => (row.first().cloned(), row.get(1).cloned()),
            Change::Delete(row) => (row.first().cloned(), None),
            Change::Update { old, new } => (old.first().cloned().flatten(), new.get(1).cloned().flatten()),
        };
        counters.extend(name.map(|name| (name.name(), value)));
    }
    Ok(counters)
}

/// The hidden rowids of coming inserts, as runs of `(first, count)`.
#[derive(Default)]
struct Rowids(VecDeque<(i64, i64)>);

impl Rowids {
    fn read(reader: &mut Reader<impl BufRead>) -> Result<Self> {
        let mut runs = VecDeque::new();
        while let Some(change) = reader.next_change()? {
            match change {
                Change::Insert(row) if let [_, Value::Integer(first), Value::Integer(count @ 1..)] = row[..] => {
                    runs.push_back((first, count))
                }
                _ => return Err(Error::unfit("the changeset is malformed: its list of rowids is not one")),
            }
        }
        Ok(Self(runs))
    }

    fn next(&mut self) -> Option<i64> {
        let (first, count) = self.0.pop_front()?;
        if count > 1 {
            self.0.push_front((first.wrapping_add(1), count - 1));
        }
        Some(first)
    }
}
