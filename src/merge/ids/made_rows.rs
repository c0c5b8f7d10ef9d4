//! Finding on a side the rows that a migration made in the base.
//!
//! A migration gives its rows whatever ids are free where it runs, so they are found by content.

use super::IdMap;
use super::presence::Rows;
use crate::diff::Pairing;
use crate::error::Result;
use crate::merge::Migrated;
use crate::sqlite::{Finder, Row, Value};

/// Adds to `found` the counterpart among `newcomers` of each row of `made` that has one.
pub(super) fn pair(
    rows: &mut Rows,
    made: &[i64],
    newcomers: &[i64],
    migrated: Option<&Migrated>,
    found: &mut IdMap,
) -> Result<()> {
    let shape = rows.shape;
    let steady = steady_columns(rows, made, migrated)?;
    let references: Vec<String> =
        rows.base.foreign_keys(&shape.name)?.into_iter().flat_map(|key| key.columns).collect();
    let mut own = steady.clone();
    own.retain(|&at| !references.contains(&shape.columns[at].name.to_ascii_lowercase()));
    // A reference differs where the row that it refers to got another id.
    for columns in [&steady, &own] {
        let (mut pairing, claimed) = (Pairing::default(), found.inverse());
        let mut add = |row: Option<Row>, is_new: bool| {
            let Some(row) = row else { return Ok(()) };
            let content: Vec<Value> = columns.iter().map(|&at| row.values[at].clone()).collect();
            pairing.add(Pairing::fingerprint(&content), is_new, &Row { rowid: row.rowid, values: Vec::new() })
        };
        for id in made.iter().filter(|id| !found.contains(**id)) {
            add(rows.in_base(*id)?, false)?;
        }
        for id in newcomers.iter().filter(|id| !claimed.contains(**id)) {
            add(rows.on_side(*id)?, true)?;
        }
        pairing.finish(&mut |old, new| {
            if let (Some(old), Some(new)) = (old, new) {
                found.insert(old.rowid, Some(new.rowid));
            }
            Ok(())
        })?;
    }

    // A row that the side has edited since is known by its id, if that is all but certain.
    let is_new_table = match migrated {
        Some(migrated) => migrated.before.schema()?.named(&shape.name).is_none(),
        None => false,
    };
    let claimed = found.inverse();
    for &id in made {
        if found.contains(id) || claimed.contains(id) || newcomers.binary_search(&id).is_err() {
            continue;
        }
        let (Some(in_base), Some(on_side)) = (rows.in_base(id)?, rows.on_side(id)?) else { continue };
        let alike = steady.iter().filter(|&&at| in_base.values[at] == on_side.values[at]).count();
        if 2 * alike > steady.len() || is_new_table && (alike > 0 || steady.len() < 2) {
            found.insert(id, Some(id));
        }
    }
    Ok(())
}

/// The columns, other than the id, that the migrations fill alike every time.
fn steady_columns(rows: &mut Rows, made: &[i64], migrated: Option<&Migrated>) -> Result<Vec<usize>> {
    let shape = rows.shape;
    let mut steady: Vec<usize> = (0..shape.columns.len()).filter(|at| shape.id_column() != Some(*at)).collect();
    let Some(again) = migrated.and_then(|migrated| migrated.again.as_ref()) else { return Ok(steady) };
    let mut second_run = Finder::new(&again.conn, shape)?;
    for &id in made {
        if let (Some(first), Some(second)) = (rows.in_base(id)?, second_run.by_rowid(id)?) {
            steady.retain(|&at| first.values[at] == second.values[at]);
        }
    }
    Ok(steady)
}
