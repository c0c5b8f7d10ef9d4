//! Giving copied rows the stored generated values that they had.
//!
//! SQLite computes those afresh whenever it writes a row, and the SQLite that first wrote it may have
//! printed or rounded a number otherwise.

use std::collections::BTreeSet;

use super::formula::Generated;
use crate::diff::{Comparison, Side, keyed_alike};
use crate::error::Result;
use crate::sqlite::tokens::{self, Definition};
use crate::sqlite::{Editor, Finder, Row, Spool, State, Table, Value, write_definition};

/// A state that rows were copied from.
pub(crate) struct Source<'a> {
    pub state: &'a State,
    /// Takes a table and a row's id in the result, and gives its id here.
    pub id_of: &'a dyn Fn(&str, i64) -> i64,
}

impl<'a> Source<'a> {
    pub fn with_the_same_ids(state: &'a State) -> Self {
        Self { state, id_of: &|_, id| id }
    }
}

pub(crate) fn are_declared_in(table_sql: &str) -> bool {
    tokens::scan(table_sql).any(|token| token.is("stored"))
}

/// For each row that `result` has written since it was `start`: a stored value becomes that of the first
/// source whose row has the same key, and the same values in the columns that it is computed from.
/// No transaction may be open on `result`.
pub(crate) fn carry(start: &State, result: &State, sources: &[Source]) -> Result<()> {
    if !result.schema()?.objects.iter().any(|object| are_declared_in(&object.sql)) {
        return Ok(());
    }
    let (changes, mut corrections) = (Comparison::new(start, result)?, Vec::new());
    for name in changes.tables() {
        if let Some(table) = changes.new.table(name)?.filter(|table| !table.computed.is_empty()) {
            let rows = find_corrections(&changes, &table, sources)?;
            corrections.push((table, rows));
        }
    }
    for (table, mut rows) in corrections {
        if !rows.is_empty() {
            result.conn.atomically(|| write(result, &table, &mut rows))?;
        }
    }
    Ok(())
}

/// A stored column that a source computes by the same expression. The numbers are places in a row's
/// values: in the result, then in the source.
struct Shared {
    column: (usize, usize),
    inputs: Vec<(usize, usize)>,
}

/// The rows of `table` that have a wrong value, each with the right ones.
fn find_corrections(changes: &Comparison, table: &Table, sources: &[Source]) -> Result<Spool> {
    let mut versions = Vec::new();
    for source in sources {
        if let Some(own) = Side::of(source.state)?.table(&table.name)?.filter(|own| keyed_alike(own, table)) {
            versions.push((source, shared_columns(table, &own), own));
        }
    }
    let mut readers = Vec::new();
    for (source, shared, own) in &versions {
        readers.push((source, shared, Finder::new(&source.state.conn, own)?));
    }
    let mut corrections = Spool::new(changes.new.state.image.scratch());
    let mut correct = |row: Row| -> Result<()> {
        let mut right = row.clone();
        for (source, shared, rows) in readers.iter_mut().rev() {
            let key = match table.id_column() {
                Some(_) => vec![Value::Integer((source.id_of)(&table.name, row.rowid))],
                None => table.key_of(&row.values),
            };
            let Some(original) = rows.like(&key)? else { continue };
            for Shared { column, inputs } in shared.iter() {
                if inputs.iter().all(|(here, there)| row.values[*here] == original.values[*there]) {
                    right.values[column.0] = original.values[column.1].clone();
                }
            }
        }
        if right != row {
            corrections.push(Some(&right))?;
        }
        Ok(())
    };
    if changes.old.table(&table.name)?.is_some_and(|old| old.sql == table.sql) {
        changes.rows(table, &mut |_, new| new.map_or(Ok(()), &mut correct))?;
    } else {
        changes.new.scan(table, correct)?;
    }
    Ok(corrections)
}

fn shared_columns(table: &Table, source: &Table) -> Vec<Shared> {
    let definitions = [table, source].map(|table| Definition::parse(&table.sql));
    let places = |name: &str| place(table, name).zip(place(source, name));
    let shared = |name: &String| {
        let (mut pending, mut seen, mut inputs) = (vec![name.to_ascii_lowercase()], BTreeSet::new(), Vec::new());
        while let Some(word) = pending.pop() {
            let [here, there] = definitions.each_ref().map(|all| {
                all.columns.iter().find(|(name, _)| name.eq_ignore_ascii_case(&word)).map(|(_, sql)| sql.as_str())
            });
            let Some(here) = here else { continue };
            if !seen.insert(word.clone()) {
                continue;
            }
            match Generated::parse(here) {
                // The whole definition counts, since the column's type converts the value.
                Some(_) if tokens::canonical(here) != tokens::canonical(there?) => return None,
                Some(generated) => {
                    pending.extend(tokens::scan(generated.expression).map(|token| token.name().to_ascii_lowercase()));
                }
                None => inputs.push(places(&word)?),
            }
        }
        Some(Shared { column: places(name)?, inputs })
    };
    table.computed.iter().filter_map(shared).collect()
}

/// Where a column is among a row's values.
fn place(table: &Table, name: &str) -> Option<usize> {
    let among_computed = table.computed.iter().position(|own| own.eq_ignore_ascii_case(name));
    table.column(name).or(among_computed.map(|at| table.columns.len() + at))
}

/// A stored column lies in a record as an ordinary one does, so it can be written while it is declared as one.
fn write(state: &State, table: &Table, rows: &mut Spool) -> Result<()> {
    let mut definition = Definition::parse(&table.sql);
    for (_, sql) in &mut definition.columns {
        if let Some(Generated { is_stored: true, place, .. }) = Generated::parse(sql) {
            sql.replace_range(place, " ");
        }
    }
    write_definition(&state.conn, &table.name, Some(&definition.sql(&table.name)))?;
    if let Some(plain) = Side::of(state)?.table(&table.name)? {
        let places: Vec<usize> = plain.columns.iter().filter_map(|column| place(table, &column.name)).collect();
        let mut editor = Editor::new(&state.conn, &plain, state.image.scratch())?;
        for row in rows.rows()? {
            let Some(row) = row? else { continue };
            let values: Vec<Value> = places.iter().map(|at| row.values[*at].clone()).collect();
            let present = if plain.rowid_name.is_some() {
                editor.rows.by_rowid(row.rowid)?
            } else {
                editor.rows.find(&values)?
            };
            if let Some(present) = present {
                editor.update(&present, &values)?;
            }
        }
        editor.finish()?;
    }
    write_definition(&state.conn, &table.name, Some(&table.sql))
}
