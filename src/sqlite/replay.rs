//! Applying a changeset to the state it was made from.

use std::collections::{BTreeMap, VecDeque};
use std::io::BufRead;
use std::path::Path;

use super::changeset::{COUNTERS, Change, ROWIDS, Reader, Section};
use super::{Conn, Counters, Editor, Schema, Table, Value, session};
use crate::error::{Error, Result};

/// Applies every change or none. Each must find the row exactly as it expects.
pub(crate) fn strictly(conn: &Conn, changeset: impl BufRead, scratch: &Path) -> Result<()> {
    counting_waits(conn, changeset, scratch).map(drop)
}

/// As [`strictly`], and returns, for each table, how many rows had to wait for
/// another row to give up a UNIQUE value.
pub(crate) fn counting_waits(conn: &Conn, changeset: impl BufRead, scratch: &Path) -> Result<BTreeMap<String, u64>> {
    let (schema, mut reader) = (Schema::read(conn)?, Reader::new(changeset));
    conn.atomically(|| {
        let (mut rowids, mut counters, mut waits) = (Rowids::default(), Vec::new(), BTreeMap::new());
        while let Some(section) = reader.next_section()? {
            match section.table.as_str() {
                ROWIDS => rowids = Rowids::read(&mut reader)?,
                COUNTERS => counters.extend(read_counters(&mut reader)?),
                _ => {
                    let Some(table) = target(conn, &schema, &section)? else { continue };
                    let mut editor = Editor::new(conn, &table, scratch)?;
                    apply(&mut reader, &mut editor, &table, std::mem::take(&mut rowids))?;
                    waits.insert(section.table, editor.waits);
                    editor.finish()?;
                }
            }
        }
        // Last, since inserts move the counters too.
        for (table, value) in &counters {
            Counters::set(conn, table, value.as_ref())?;
        }
        Ok(waits)
    })
}

/// Applies a changeset by Stencila's rules, through the Session extension.
pub(crate) fn leniently<R: BufRead>(conn: &Conn, mut open: impl FnMut() -> Result<R>) -> Result<()> {
    // The extension would skip a table that is missing, and is safest with input known to be sound.
    let (schema, mut reader) = (Schema::read(conn)?, Reader::new(open()?));
    while let Some(section) = reader.next_section()? {
        target(conn, &schema, &section)?;
    }
    session::apply_leniently(conn, open()?)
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

fn apply(reader: &mut Reader<impl BufRead>, editor: &mut Editor, table: &Table, mut rowids: Rowids) -> Result<()> {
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
    Ok(())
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
