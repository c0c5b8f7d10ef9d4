//! What history says of the ids in a merge's three states.

use std::collections::{BTreeSet, HashMap};
use std::io::BufReader;

use super::graph::{Graph, Line};
use crate::chain::{Blob, BlobKind, Chain};
use crate::diff::Counts;
use crate::error::{Cause, Result};
use crate::manifest::MergeRecord;
use crate::merge::{self, Doubts, IdMap, Lineage, Renumbering, spell, unspell};
use crate::sqlite::State;
use crate::sqlite::changeset::{Change, Reader};
use crate::states::States;
use crate::workspace::Database;

pub(crate) struct Past<'a> {
    pub db: &'a Database<'a>,
    pub graph: &'a Graph<'a>,
    pub states: &'a States<'a>,
}

/// `None` if a blob is gone.
fn if_available<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error) if matches!(error.cause(), Cause::BlobMissing { .. }) => Ok(None),
        outcome => outcome.map(Some),
    }
}

impl Past<'_> {
    /// `local` is `None` for edits not yet pushed.
    pub fn lineage(&self, base: &Line, local: Option<&Line>, remote: &Line, base_state: &State) -> Result<Lineage> {
        let mut lineage = Lineage {
            base_to_remote: self.ids(base, remote)?,
            remote: self.doubts(base, remote, base_state)?,
            ..Lineage::default()
        };
        if let Some(local) = local {
            (lineage.local_to_base, lineage.local_to_remote) = (self.ids(local, base)?, self.ids(local, remote)?);
            lineage.local = self.doubts(base, local, base_state)?;
            lineage.shared_history = !meetings(local, remote).is_empty();
        }
        Ok(lineage)
    }

    /// From the ids of one state to those of another, through every earlier state whose rows reached
    /// both, and at least one of them by a merge.
    fn ids(&self, from: &Line, to: &Line) -> Result<Renumbering> {
        let mut found: Vec<(String, IdMap)> = Vec::new();
        for (state, records) in meetings(from, to) {
            let [mut here, mut there] = [Renumbering::new(), Renumbering::new()];
            for (record, ids) in records.into_iter().zip([&mut here, &mut there]) {
                *ids = record.map_or(Ok(Renumbering::new()), |record| unspell(&record.renumbered))?;
            }
            if here.is_empty() && there.is_empty() {
                continue;
            }
            // A record also covers rows that came after that state, under ids that mean nothing in it.
            if let Some(state) = self.graph.find_short(&state)?.map(|chain| self.state(&chain)).transpose()?.flatten() {
                [&mut here, &mut there].into_iter().try_for_each(|ids| merge::keep_present(ids, &state))?;
            }
            for table in here.keys().chain(there.keys()).collect::<BTreeSet<_>>() {
                let [here, there] = [&here, &there].map(|ids| ids.get(table).cloned().unwrap_or_default());
                found.push((table.clone(), here.undone_then(&there)));
            }
        }
        // A row that one merge did not bring, a later one may have.
        let mut ids = Renumbering::new();
        for survivors_only in [true, false] {
            for (table, map) in &found {
                ids.entry(table.clone()).or_default().add_all(&if survivors_only {
                    map.inverse().inverse()
                } else {
                    map.clone()
                });
            }
        }
        ids.retain(|_, map| !map.is_empty());
        Ok(ids)
    }

    fn state(&self, chain: &Chain) -> Result<Option<State>> {
        if_available(self.states.get(chain, None))
    }

    fn doubts(&self, base: &Line, side: &Line, like: &State) -> Result<Doubts> {
        // Without its blobs, no row of the base is known to be shared.
        let ancestor = base.parted_from(side).map(|chain| self.state(&chain)?.map_or_else(|| like.emptied(), Ok));
        Ok(Doubts { ancestor: ancestor.transpose()?, reused: self.reused(base, side)? })
    }

    /// The ids that a side's changesets delete, and later insert again.
    fn reused(&self, base: &Line, side: &Line) -> Result<Renumbering> {
        let pushes: Vec<_> = side.pushes_beyond(base).into_iter().rev().filter(|entry| !entry.is_snapshot()).collect();
        let tables = |at: usize, wanted: fn(&Counts) -> bool| {
            let changes = pushes[at].changes.iter().flatten();
            changes
                .filter(move |(_, counts)| counts.parse().is_ok_and(|counts| wanted(&counts)))
                .map(|(table, _)| table.to_ascii_lowercase())
        };
        let (mut deleted, mut reused) = (HashMap::<String, IdMap>::new(), Renumbering::new());
        for (at, entry) in pushes.iter().enumerate() {
            let deletes = at + 1 < pushes.len() && tables(at, |counts| counts.deleted > 0).next().is_some();
            if !deletes && !tables(at, |counts| counts.inserted > 0).any(|table| deleted.contains_key(&table)) {
                continue;
            }
            let blob = Blob { kind: BlobKind::Changeset, hash: entry.hash, size: entry.size };
            let Some(file) = if_available(self.db.workspace.store.open(&blob))? else { continue };
            let mut reader = Reader::new(BufReader::new(file));
            while let Some(section) = reader.next_section()? {
                let (table, key) =
                    (section.table.to_ascii_lowercase(), section.key_places.iter().position(|place| *place == 1));
                let id = |row: &[crate::sqlite::Value]| {
                    row.get(key.filter(|_| !section.key_places.contains(&2))?)?.integer()
                };
                while let Some(change) = reader.next_change()? {
                    match change {
                        Change::Delete(row) => id(&row)
                            .into_iter()
                            .for_each(|id| deleted.entry(table.clone()).or_default().insert(id, None)),
                        Change::Insert(row) => {
                            let again = id(&row).filter(|id| deleted.get(&table).is_some_and(|ids| ids.contains(*id)));
                            again.into_iter().for_each(|id| reused.entry(table.clone()).or_default().insert(id, None));
                        }
                        Change::Update { .. } => {}
                    }
                }
            }
        }
        Ok(reused)
    }
}

/// The states, by short digest, whose rows are in both lines though not in their common past. Each
/// comes with the record that took it into either line, or `None` where it is on that line.
fn meetings<'l>(a: &'l Line, b: &'l Line) -> Vec<(String, [Option<&'l MergeRecord>; 2])> {
    let (in_b, mut found) =
        (b.holdings(a).into_iter().rev().collect::<HashMap<_, _>>(), Vec::<(String, [Option<&MergeRecord>; 2])>::new());
    for (state, by_a) in a.holdings(b) {
        let Some(&by_b) = in_b.get(&state) else { continue };
        // The newest state that two records share has all the rows of the older ones.
        let same = |records: &[Option<&MergeRecord>; 2]| {
            records.map(|record| record.map(std::ptr::from_ref))
                == [by_a, by_b].map(|record| record.map(std::ptr::from_ref))
        };
        if !found.iter().any(|(_, records)| same(records)) {
            found.push((state, [by_a, by_b]));
        }
    }
    found
}

/// The records for the entry that merges `local` into `remote`: its own, then those that `local`
/// carried, brought up to date.
pub(crate) fn records(base: &Line, local: &Line, remote: &Line, ids: &Renumbering) -> Result<Vec<MergeRecord>> {
    let own: Vec<_> = local.own(base, remote).take(200).collect();
    let mut records =
        vec![MergeRecord { from: own.iter().map(|digest| digest.short()).collect(), renumbered: spell(ids) }];
    for earlier in own.iter().filter_map(|digest| local.entry(*digest)).flat_map(|entry| &entry.merged).take(200) {
        let mut composed = ids.clone();
        for (table, map) in unspell(&earlier.renumbered)? {
            let later = composed.entry(table).or_default();
            *later = map.then(later);
        }
        records.push(MergeRecord { from: earlier.from.clone(), renumbered: spell(&composed) });
    }
    records.retain(|record| !record.from.is_empty());
    Ok(records)
}
