//! Moving the local side's new rows out of the way of the remote side's.

use std::collections::HashMap;

use super::clash::clash;
use super::equal_rows::equal_by_chance;
use super::natural_keys::Twins;
use super::presence::version;
use super::{IdMap, Numbers, SameRow, sequences};
use crate::error::Result;
use crate::merge::staging::Staged;
use crate::merge::work::Work;
use crate::sqlite::{Finder, Keying, Kind, Row, Table};

/// Parents go first, since whether two rows are one depends on the ids that they refer to.
pub(crate) fn resolve(work: &Work, numbers: &mut Numbers, staged: &mut [Staged]) -> Result<()> {
    let order =
        numbers.links.parents_first(staged.iter().filter(|table| !table.opaque).map(|table| table.shape.name.clone()));
    let mut staged: HashMap<String, &mut Staged> = staged
        .iter_mut()
        .filter(|table| !table.opaque)
        .map(|table| (table.shape.name.to_ascii_lowercase(), table))
        .collect();
    let has_ids = |numbers: &Numbers, shape: &Table| {
        numbers.tables.contains_key(&shape.name.to_ascii_lowercase()) && shape.keying != Keying::Indexed
    };
    let mut moved = false;
    for name in &order {
        let mut table = staged.get_mut(name).map(|table| &mut **table);
        let shape = table.as_ref().map(|table| table.shape.clone());
        let Some(shape) = shape.map_or_else(|| work.blueprint.table(name), |shape| Ok(Some(shape)))? else { continue };
        if table.is_none() && !work.is_touched_remotely(name) {
            continue;
        }
        let mut twins = None;
        if shape.id_column().is_none() {
            twins.insert(Twins::new(work, numbers, &shape)?).rekey(work, numbers, table.as_deref_mut())?;
        } else if let Some(table) = table.as_deref_mut().filter(|_| has_ids(numbers, &shape)) {
            moved |= move_ids(work, numbers, table, twins.insert(Twins::new(work, numbers, &shape)?))?;
        }
        if !sequences::resolve(work, numbers, &shape, table)?
            && let Some(twins) = twins
        {
            twins.doubt_near_misses(work);
        }
    }
    // In a circle of references, renumbering a parent can make two children differ that looked the same.
    while std::mem::take(&mut moved) {
        for name in &order {
            if let Some(table) = staged.get_mut(name).filter(|table| has_ids(numbers, &table.shape)) {
                moved |= move_ids(work, numbers, table, &mut Twins::new(work, numbers, &table.shape.clone())?)?;
            }
        }
    }
    for name in &order {
        if let Some(table) = staged
            .get_mut(name)
            .filter(|table| table.shape.keying == Keying::Indexed && numbers.tables.contains_key(name))
        {
            move_hidden_rowids(work, numbers, table)?;
        }
    }
    Ok(())
}

/// The rows whose rowids are new on the local side, and not yet decided.
fn next_arrival(numbers: &Numbers, name: &str, change: (Option<Row>, Option<Row>)) -> Option<(bool, Row)> {
    let (old, new) = change;
    let row = new.filter(|row| old.as_ref().is_none_or(|old| old.rowid != row.rowid))?;
    (!numbers.tables[name].from_local.contains(row.rowid)).then_some((old.is_none(), row))
}

/// A hidden rowid gives way without asking, and joins the same key's if there is one.
fn move_hidden_rowids(work: &Work, numbers: &mut Numbers, staged: &mut Staged) -> Result<()> {
    let (shape, name) = (&staged.shape, staged.shape.name.to_ascii_lowercase());
    let (Some(table), base_table) = (numbers.result.table(&name)?, version(work.base(), shape)?) else {
        return Ok(());
    };
    let (mapper, mut remote) = (numbers.mapper(shape), Finder::new(&work.result.conn, &table)?);
    let mut base = base_table.as_ref().map(|table| Finder::new(&work.base().state.conn, table)).transpose()?;
    for change in staged.changes.pairs()? {
        let Some((inserted, row)) = next_arrival(numbers, &name, change?) else { continue };
        let (id, row) = (row.rowid, numbers.of_local(&mapper, row)?);
        let twin =
            remote.find(&row.values)?.filter(|twin| inserted && twin.rowid != id && !shape.has_null_key(&row.values));
        let before = base.as_mut().map(|base| base.by_rowid(id)).transpose()?.flatten();
        let before = before.zip(base_table.as_ref()).map(|(row, table)| table.key_of(&row.values));
        let is_newcomer =
            |other: &Row| !shape.same_key(&other.values, &row.values) && before != Some(shape.key_of(&other.values));
        match (twin, numbers.tables.get_mut(&name)) {
            (Some(twin), Some(ids)) => ids.from_local.insert(id, Some(twin.rowid)),
            _ if remote.by_rowid(id)?.is_some_and(|other| is_newcomer(&other)) => {
                numbers.move_aside(work, &name, id, |ids| &mut ids.from_local)?
            }
            _ => {}
        }
    }
    Ok(())
}

/// Renumbers the new rows whose ids the remote side gave to different rows.
fn move_ids(work: &Work, numbers: &mut Numbers, staged: &mut Staged, twins: &mut Twins) -> Result<bool> {
    let (shape, name) = (&staged.shape, staged.shape.name.to_ascii_lowercase());
    let Some(table) = numbers.result.readable(&name)? else { return Ok(false) };
    let mapper = numbers.mapper(shape);
    let (same, mut remote) = (SameRow::new(shape), Finder::new(&work.result.conn, &table)?);
    let (mut moved, mut alike) = (false, IdMap::default());
    for change in staged.changes.pairs()? {
        let (old, new) = change?;
        let is_displaced = new.as_ref().is_some_and(|row| numbers.tables[&name].displaced.contains(row.rowid));
        let arrival = if is_displaced { new } else { next_arrival(numbers, &name, (old, new)).map(|(_, row)| row) };
        let Some(row) = arrival else { continue };
        let (id, row) = (row.rowid, numbers.of_local(&mapper, row)?);
        if let Some((twin, finding)) = twins.claim(work, &mut remote, &row)? {
            if !same.holds(&twin.values, &row.values) {
                work.rules.applied(&finding);
            }
            if let Some(ids) = numbers.tables.get_mut(&name).filter(|_| twin.rowid != row.rowid) {
                if is_displaced {
                    let mut own = IdMap::default();
                    own.insert(id, None);
                    ids.from_local = ids.from_local.without(&own);
                    ids.displaced = ids.displaced.without(&own);
                }
                ids.from_local.insert(id, Some(twin.rowid));
                moved = true;
            }
            continue;
        }
        if is_displaced {
            continue;
        }
        // The rows of a keyless table have only their order, so the later ones move too.
        let keeps_order = moved && shape.keying == Keying::Keyless && !shape.is_virtual();
        match remote.by_rowid(id)? {
            None if !keeps_order => {}
            Some(other) if !keeps_order && same.holds(&other.values, &row.values) => alike.insert(id, None),
            _ if may_renumber(work, numbers, shape, id)? => {
                numbers.move_aside(work, &name, id, |ids| &mut ids.from_local)?;
                moved = true;
            }
            _ => {}
        }
    }
    if work.is_serial(shape) && !alike.is_empty() {
        for id in equal_by_chance(work, numbers, shape, &alike)? {
            numbers.move_aside(work, &name, id, |ids| &mut ids.from_local)?;
            moved = true;
        }
    }
    Ok(moved)
}

/// A plain INTEGER PRIMARY KEY may be a year or a code. If the user has chosen a side, the two rows
/// are in conflict, unless that would hand one row's children to the other.
fn may_renumber(work: &Work, numbers: &Numbers, shape: &Table, id: i64) -> Result<bool> {
    let name = &shape.name;
    let is_ordinary = work.blueprint.schema.named(name).is_some_and(|table| table.kind == Kind::Table);
    let chosen = work.policy.has_chosen_a_side(name);
    if work.is_serial(shape) || chosen && is_ordinary && !numbers.links.is_referred_to(name) {
        return Ok(work.is_serial(shape));
    }
    Err(clash(shape, id))
}
