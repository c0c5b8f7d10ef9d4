//! Giving each row that more than one state has a single id: the one that it has on the remote side.
//!
//! A row that the remote side lacks, and whose id is a stranger's there, is set apart under an unused
//! id. What refers to it then meets no row at all, and not the wrong one.

use super::counterparts::Matches;
use super::numbers::Ids;
use super::presence::{Presence, Rows, present, version};
use super::{IdMap, Links, Numbers};
use crate::diff::{Comparison, Pairing};
use crate::error::Result;
use crate::merge::staging::Staged;
use crate::merge::work::Work;
use crate::sqlite::{Keying, Row, Table};

pub(super) fn establish(work: &Work, numbers: &mut Numbers, staged: &[Staged]) -> Result<()> {
    let result = numbers.result;
    for name in work.counterparts.keys() {
        if let Some(shape) = result.readable(name)? {
            numbers.add(work.blueprint.table(name)?.unwrap_or(shape));
        }
    }
    let links = numbers.links;
    for (name, ids) in &mut numbers.tables {
        let mut matches = work.counterparts.get(name).cloned().unwrap_or_default();
        let is_edited = || staged.iter().any(|table| table.shape.name == ids.shape.name);
        let keyless = ids.shape.keying == Keying::Keyless && !ids.shape.is_virtual();
        if keyless && is_edited() && work.base_to_remote.has_changed_rows(&ids.shape.name)? {
            matches.base_to_remote = after_vacuum(&work.base_to_remote, &ids.shape, &matches.base_to_remote)?;
            matches.base_to_local = after_vacuum(&work.base_to_local, &ids.shape, &matches.base_to_local)?;
        }
        if !work.is_serial(&ids.shape) {
            forget_harmless_strangers(work, links, &ids.shape, &mut matches)?;
        }
        number_base(work, ids, &matches)?;
        number_local(work, ids, &matches)?;
    }
    Ok(())
}

/// `known`, corrected by the rows that VACUUM moved.
fn after_vacuum(changes: &Comparison, shape: &Table, known: &IdMap) -> Result<IdMap> {
    let mut moves = vacuumed(changes, shape)?;
    let taken = moves.inverse();
    for id in present(&changes.old, shape, known)? {
        moves.insert(id, known.get(id).filter(|new| !taken.contains(*new)));
    }
    for id in present(&changes.old, shape, &taken)? {
        moves.insert(id, None);
    }
    Ok(moves)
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
        if let (Some(old), Some(new)) = (old, new)
            && new.rowid < old.rowid
        {
            moves.insert(old.rowid, Some(new.rowid));
        }
        Ok(())
    })?;
    Ok(moves)
}

/// Where the key means something, as a year does, a row that took a deleted one's key is best taken
/// for that row. That is done if nothing of the other side's could pass to it, or if the user has
/// chosen a side and no table refers to this one.
fn forget_harmless_strangers(work: &Work, links: &Links, shape: &Table, matches: &mut Matches) -> Result<()> {
    let moves = |map: &IdMap| {
        let mut moves = IdMap::default();
        for (first, run) in map.runs().filter(|(_, run)| run.to.is_some()) {
            moves.add_run(first, run);
        }
        moves
    };
    if work.policy.has_chosen_a_side(&shape.name) && !links.is_referred_to(&shape.name) {
        matches.base_to_local = moves(&matches.base_to_local);
        matches.base_to_remote = moves(&matches.base_to_remote);
        return Ok(());
    }
    let strangers = present(work.base(), shape, &matches.base_to_local.without(&matches.base_to_remote))?;
    let (Some(in_base), Some(on_remote)) = (version(work.base(), shape)?, version(work.remote(), shape)?) else {
        return Ok(());
    };
    if strangers.is_empty() {
        return Ok(());
    }
    for child in links.referring_to(&shape.name) {
        if work.base_to_remote.has_changed_rows(&child)? {
            return Ok(());
        }
    }
    let (mut rows, mut harmless) = (Rows::new((work.base(), &in_base), (work.remote(), &on_remote))?, IdMap::default());
    for id in strangers {
        if matches.base_to_local.get(id).is_none() && rows.are_equal(id)? {
            harmless.insert(id, None);
        }
    }
    matches.base_to_local = matches.base_to_local.without(&harmless);
    Ok(())
}

fn number_base(work: &Work, ids: &mut Ids, matches: &Matches) -> Result<()> {
    let shape = ids.shape.clone();
    for id in present(work.base(), &shape, &matches.base_to_remote)? {
        let new = match matches.base_to_remote.get(id) {
            Some(new) => new,
            None => ids.fresh(work)?,
        };
        ids.from_base.insert(id, Some(new));
    }
    // A row that the remote side deleted leaves its id to the local row that has it now.
    let mut on_remote = Presence::new(work.remote(), &shape)?;
    for id in present(work.base(), &shape, &matches.base_to_local.without(&matches.base_to_remote))? {
        if !on_remote.has(id)? {
            let unused = ids.fresh(work)?;
            ids.from_base.insert(id, Some(unused));
        }
    }
    Ok(())
}

fn number_local(work: &Work, ids: &mut Ids, matches: &Matches) -> Result<()> {
    let shape = ids.shape.clone();
    let local_to_base = matches.base_to_local.inverse();
    for id in present(work.local(), &shape, &local_to_base)? {
        let in_base = local_to_base.get(id).unwrap_or(id);
        ids.from_local.insert(id, Some(ids.from_base.get(in_base).unwrap_or(in_base)));
    }
    for id in present(work.local(), &shape, &ids.from_base.without(&matches.base_to_local))? {
        ids.from_local.insert(id, ids.from_base.get(id));
    }
    ids.from_local.add_all(&matches.local_to_remote);

    // The local rows that are left are new. One moves if its id is now that of a row from above, or
    // if it took the id of a row of the base and the remote side uses that id.
    let mut contested = matches.base_to_local.clone();
    contested.add_all(&ids.from_base.inverse());
    contested.add_all(&ids.from_local.inverse());
    let mut on_remote = Presence::new(work.remote(), &shape)?;
    for id in present(work.local(), &shape, &contested.without(&ids.from_local))? {
        let new = if on_remote.has(id)? { ids.fresh(work)? } else { id };
        ids.from_local.insert(id, Some(new));
        ids.displaced.insert(id, None);
    }
    Ok(())
}
