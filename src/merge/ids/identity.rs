//! Which rows of the three states are the same rows, where their ids do not say.
//!
//! Earlier merges and VACUUM change a row's id. Another branch, or an id given out again, puts a
//! stranger under it. A stranger is set apart under an unused id, so that what refers to the row
//! it displaced meets no row at all, and not the wrong one.

use super::numbers::{Ids, present, version};
use super::{IdMap, Numbers, Renumbering};
use crate::diff::{Comparison, Pairing, Projection, Side};
use crate::error::Result;
use crate::merge::Lineage;
use crate::merge::staging::Staged;
use crate::merge::work::Work;
use crate::sqlite::{Finder, Keying, Row, Table};

pub(crate) fn establish(work: &Work, numbers: &mut Numbers, lineage: &Lineage, staged: &[Staged]) -> Result<()> {
    let [since_remote, since_local] = [&lineage.remote, &lineage.local]
        .map(|doubts| doubts.ancestor.as_ref().map(|ancestor| Comparison::new(ancestor, work.base().state)));
    let (since_remote, since_local) = (since_remote.transpose()?, since_local.transpose()?);
    let inherited = since_remote.iter().chain(&since_local).flat_map(|changes| changes.tables());
    let recorded = [&lineage.base_to_remote, &lineage.local_to_base, &lineage.remote.reused, &lineage.local.reused];
    let result = Side::of(work.result)?;
    for name in inherited.chain(recorded.into_iter().flat_map(|tables| tables.keys().map(String::as_str))) {
        if let Some(shape) = result.readable(name)?.filter(|_| work.blueprint.schema.shadow_owner(name).is_none()) {
            numbers.add(work.blueprint.table(name)?.unwrap_or(shape));
        }
    }

    let mut to_base = Renumbering::new();
    for (name, ids) in &mut numbers.tables {
        let [mut base_to_remote, mut local_to_base] =
            [&lineage.base_to_remote, &lineage.local_to_base].map(|maps| maps.get(name).cloned().unwrap_or_default());
        let edited = staged.iter().any(|table| table.shape.name == ids.shape.name);
        let keyless = ids.shape.keying == Keying::Keyless && !ids.shape.is_virtual();
        if edited && keyless && work.base_to_remote.has_changed_rows(&ids.shape.name)? {
            base_to_remote.add_all(&vacuumed(&work.base_to_remote, &ids.shape)?);
            local_to_base.add_all(&vacuumed(&work.base_to_local, &ids.shape)?.inverse());
        }
        translate_base(work, ids, &base_to_remote)?;
        to_base.insert(name.clone(), local_to_base);
    }

    // Setting a parent apart can make two children that looked the same differ.
    let names: Vec<String> = numbers.tables.keys().cloned().collect();
    let mut any = true;
    while std::mem::take(&mut any) {
        for name in &names {
            let (ids, mapper) = (&numbers.tables[name], numbers.mapper(&numbers.tables[name].shape));
            let doubtful = doubtful(&ids.shape, since_remote.as_ref(), lineage.remote.reused.get(name))?;
            let found = strangers(work, work.remote(), &ids.shape, &doubtful, |row| {
                (!ids.from_base.contains(row.rowid)).then(|| numbers.of_base(&mapper, row))
            })?;
            any |= !found.is_empty();
            found.into_iter().try_for_each(|id| numbers.move_aside(work, name, id, |ids| &mut ids.from_base))?;
        }
    }
    for (name, ids) in &mut numbers.tables {
        let (known, known_in_base) = (&to_base[name], to_base[name].inverse());
        let doubtful = doubtful(&ids.shape, since_local.as_ref(), lineage.local.reused.get(name))?;
        let unmoved = |row: Row| (!known.contains(row.rowid) && !known_in_base.contains(row.rowid)).then_some(row);
        for id in strangers(work, work.local(), &ids.shape, &doubtful, unmoved)? {
            let fresh = ids.fresh(work)?;
            ids.from_local.insert(id, Some(fresh));
        }
        translate_local(work, ids, known, lineage.local_to_remote.get(name))?;
    }
    Ok(())
}

/// The base's ids under which a side may have another row: those that the base gained since their
/// common ancestor, and those that the side deleted and used again.
fn doubtful(shape: &Table, since_ancestor: Option<&Comparison>, reused: Option<&IdMap>) -> Result<IdMap> {
    let mut ids = reused.cloned().unwrap_or_default();
    if let Some(changes) = since_ancestor.filter(|_| !shape.is_virtual()) {
        changes.rows(shape, &mut |old, new| {
            new.filter(|_| old.is_none()).into_iter().for_each(|row| ids.insert(row.rowid, None));
            Ok(())
        })?;
    }
    Ok(ids)
}

/// Those of `ids` under which `side` has a row other than the base's. `expected` gives the base's
/// row as the side would have it, or `None` where the two are known to be the same.
fn strangers(
    work: &Work,
    side: &Side,
    shape: &Table,
    ids: &IdMap,
    expected: impl Fn(Row) -> Option<Row>,
) -> Result<Vec<i64>> {
    let (Some(base), Some(other), false) =
        (version(work.base(), shape)?, version(side, shape)?, ids.is_empty() || shape.id_column().is_none())
    else {
        return Ok(Vec::new());
    };
    let (mut base_rows, mut other_rows) =
        (Finder::new(&work.base().state.conn, &base)?, Finder::new(&side.state.conn, &other)?);
    let (from_base, from_other, width) =
        (Projection::new(&base, shape)?, Projection::new(&other, shape)?, shape.columns.len());
    let mut found = Vec::new();
    for id in present(side, shape, ids)? {
        let wanted = base_rows.by_rowid(id)?.and_then(|row| expected(from_base.apply(row)));
        let there = other_rows.by_rowid(id)?.map(|row| from_other.apply(row));
        found.extend(
            wanted.zip(there).filter(|(wanted, there)| wanted.values[..width] != there.values[..width]).map(|_| id),
        );
    }
    Ok(found)
}

/// The rows of a keyless table that VACUUM gave lower rowids, found by their content.
fn vacuumed(changes: &Comparison, shape: &Table) -> Result<IdMap> {
    let (mut pairing, mut moves) = (Pairing::default(), IdMap::default());
    // A table that was rebuilt may have gained columns on the way.
    let versions = [changes.old.table(&shape.name)?, changes.new.table(&shape.name)?];
    let is_shared =
        |at: &usize| versions.iter().flatten().all(|table| table.column(&shape.columns[*at].name).is_some());
    let shared: Vec<usize> = (1..shape.columns.len()).filter(is_shared).collect();
    changes.rows(shape, &mut |old, new| {
        for (row, is_new) in [(old, false), (new, true)] {
            let Some(row) = row else { continue };
            pairing.add(
                Pairing::fingerprint(&shared.iter().map(|&at| row.values[at].clone()).collect::<Vec<_>>()),
                is_new,
                &Row { rowid: row.rowid, values: Vec::new() },
            )?;
        }
        Ok(())
    })?;
    pairing.finish(&mut |old, new| {
        old.zip(new)
            .filter(|(old, new)| new.rowid < old.rowid)
            .into_iter()
            .for_each(|(old, new)| moves.insert(old.rowid, Some(new.rowid)));
        Ok(())
    })?;
    Ok(moves)
}

fn translate_base(work: &Work, ids: &mut Ids, known: &IdMap) -> Result<()> {
    let (moved, mut absent): (Vec<i64>, Vec<i64>) =
        present(work.base(), &ids.shape, known)?.into_iter().partition(|id| known.get(*id).is_some());
    moved.into_iter().for_each(|id| ids.from_base.insert(id, known.get(id)));
    // A row whose id went to another row is no longer there.
    absent.extend(
        present(work.base(), &ids.shape, &ids.from_base.inverse())?.into_iter().filter(|id| !known.contains(*id)),
    );
    for id in absent {
        let unused = ids.fresh(work)?;
        ids.from_base.insert(id, Some(unused));
    }
    Ok(())
}

fn translate_local(work: &Work, ids: &mut Ids, to_base: &IdMap, to_remote: Option<&IdMap>) -> Result<()> {
    let (shape, from_base) = (ids.shape.clone(), ids.from_base.clone());
    let (in_base, mut claimed) = (present(work.base(), &shape, &to_base.inverse())?, IdMap::default());
    for id in present(work.local(), &shape, to_base)? {
        if let Some(base_id) = to_base.get(id).filter(|base_id| in_base.binary_search(base_id).is_ok()) {
            ids.from_local.insert(id, Some(from_base.get(base_id).unwrap_or(base_id)));
            claimed.insert(base_id, Some(id));
        }
    }
    // The other rows that the base has keep its numbering, unless that belongs to one of the above.
    for id in present(work.local(), &shape, &from_base)?.into_iter().filter(|id| !claimed.contains(*id)) {
        ids.from_local.insert(id, from_base.get(id));
    }
    if let Some(to_remote) = to_remote {
        let in_base = present(work.base(), &shape, to_remote)?;
        for id in present(work.local(), &shape, to_remote)?.into_iter().filter(|id| in_base.binary_search(id).is_err())
        {
            to_remote.get(id).into_iter().for_each(|new| ids.from_local.insert(id, Some(new)));
        }
    }
    // A local row with no counterpart moves if one of the rows above now has its id.
    for taken in [claimed, from_base.inverse(), ids.from_local.inverse()] {
        for id in present(work.local(), &shape, &taken)? {
            if !ids.from_local.contains(id) {
                let fresh = ids.fresh(work)?;
                ids.from_local.insert(id, Some(fresh));
            }
        }
    }
    Ok(())
}
