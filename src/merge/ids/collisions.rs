//! Moving the local side's new rows out of the way of the remote side's.

use std::collections::HashSet;

use super::clash::clash;
use super::presence::version;
use super::{IdMap, Numbers, SameRow};
use crate::diff::{Pairing, Side};
use crate::error::Result;
use crate::merge::staging::Staged;
use crate::merge::work::Work;
use crate::sqlite::{Finder, Keying, Kind, Row, Table, Value};

pub(crate) fn resolve(work: &Work, numbers: &mut Numbers, staged: &mut [Staged]) -> Result<()> {
    let mut staged: Vec<&mut Staged> =
        staged.iter_mut().filter(|table| numbers.tables.contains_key(&table.shape.name.to_ascii_lowercase())).collect();
    // Renumbering a parent can make two children that looked the same differ.
    let mut moved = true;
    while std::mem::take(&mut moved) {
        for table in &mut staged {
            moved |= match table.shape.keying {
                Keying::Indexed => move_hidden_rowids(work, numbers, table)?,
                _ => move_ids(work, numbers, table)?,
            };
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
fn move_hidden_rowids(work: &Work, numbers: &mut Numbers, staged: &mut Staged) -> Result<bool> {
    let (shape, name) = (&staged.shape, staged.shape.name.to_ascii_lowercase());
    let (Some(table), base_table) = (Side::of(work.result)?.table(&name)?, version(work.base(), shape)?) else {
        return Ok(false);
    };
    let (mapper, mut remote, mut moved) = (numbers.mapper(shape), Finder::new(&work.result.conn, &table)?, false);
    let mut base = base_table.as_ref().map(|table| Finder::new(&work.base().state.conn, table)).transpose()?;
    for change in staged.changes.pairs()? {
        let Some((inserted, row)) = next_arrival(numbers, &name, change?) else { continue };
        let (id, row) = (row.rowid, numbers.of_local(&mapper, row));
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
            _ => continue,
        }
        moved = true;
    }
    Ok(moved)
}

/// Renumbers the new rows whose ids the remote side gave to different rows.
fn move_ids(work: &Work, numbers: &mut Numbers, staged: &mut Staged) -> Result<bool> {
    let (shape, name) = (&staged.shape, staged.shape.name.to_ascii_lowercase());
    let Some(table) = Side::of(work.result)?.readable(&name)? else { return Ok(false) };
    let mapper = numbers.mapper(shape);
    let (same, mut remote) = (SameRow::new(shape), Finder::new(&work.result.conn, &table)?);
    let (mut moved, mut alike) = (false, IdMap::default());
    for change in staged.changes.pairs()? {
        let Some((_, row)) = next_arrival(numbers, &name, change?) else { continue };
        let (id, row) = (row.rowid, numbers.of_local(&mapper, row));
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
        for id in with_other_children(work, numbers, &name, &alike)? {
            numbers.move_aside(work, &name, id, |ids| &mut ids.from_local)?;
            moved = true;
        }
    }
    Ok(moved)
}

/// Two new rows can be equal by chance, as two open orders are. They are taken to be different if
/// each side gave its own some children, and no child is the same on both.
fn with_other_children(work: &Work, numbers: &Numbers, parent: &str, alike: &IdMap) -> Result<Vec<i64>> {
    let mut children: [HashSet<(i64, Vec<u8>)>; 2] = Default::default();
    for key in numbers.links.foreign_keys.iter().filter(|key| key.parent == parent) {
        let Some(shape) = work.blueprint.table(&key.child)? else { continue };
        let holds_id = |name: &&String| numbers.links.origins(&key.child, name).iter().any(|origin| origin == parent);
        let Some(column) = key.columns.iter().find(holds_id).and_then(|name| shape.column(name)) else { continue };
        for (changes, found) in [&work.base_to_local, &work.base_to_remote].into_iter().zip(&mut children) {
            changes.rows(&shape, &mut |_, new| {
                let Some(mut row) = new else { return Ok(()) };
                let Some(id) = row.values[column].integer().filter(|id| alike.contains(*id)) else { return Ok(()) };
                if let Some(own) = shape.id_column() {
                    row.values[own] = Value::Null;
                }
                row.values.push(key.child.as_str().into());
                found.insert((id, Pairing::fingerprint(&row.values)));
                Ok(())
            })?;
        }
    }
    let parents =
        |children: &mut dyn Iterator<Item = &(i64, Vec<u8>)>| children.map(|(id, _)| *id).collect::<HashSet<_>>();
    let [local, remote] = &children;
    let (in_remote, in_common) = (parents(&mut remote.iter()), parents(&mut local.intersection(remote)));
    let mut ids: Vec<i64> =
        parents(&mut local.iter()).into_iter().filter(|id| in_remote.contains(id) && !in_common.contains(id)).collect();
    ids.sort_unstable();
    Ok(ids)
}

/// A plain INTEGER PRIMARY KEY may be a year or a code. If the user has chosen a side, the two rows
/// are in conflict, unless that would hand one row's children to the other.
fn may_renumber(work: &Work, numbers: &Numbers, shape: &Table, id: i64) -> Result<bool> {
    let name = &shape.name;
    let is_ordinary = work.blueprint.schema.named(name).is_some_and(|table| table.kind == Kind::Table);
    let chosen = work.policy.has_chosen_a_side();
    if work.is_serial(shape) || chosen && is_ordinary && !numbers.links.is_referred_to(name) {
        return Ok(work.is_serial(shape));
    }
    Err(clash(shape, id))
}
