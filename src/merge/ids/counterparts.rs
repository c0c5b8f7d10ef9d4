//! Finding each row in the other two states, where its id does not say.

use std::collections::{BTreeMap, BTreeSet};

use super::presence::{Presence, Rows, present, version};
use super::{Births, IdMap, made_rows};
use crate::chain::PushId;
use crate::diff::Side;
use crate::error::Result;
use crate::merge::Lineage;
use crate::sqlite::Table;

/// How the ids of one table relate across the three states.
#[derive(Debug, Default, Clone)]
pub(crate) struct Matches {
    /// Each row of the base that has another id on the local side; and, with no new id, each whose
    /// id a stranger has there. Any other row has its own id there, or is gone.
    pub base_to_local: IdMap,
    /// The same for the remote side.
    pub base_to_remote: IdMap,
    /// The rows that both sides have and the base lacks.
    pub local_to_remote: IdMap,
}

/// The tables in which an id may not mean one row in all three states, by name in lower case.
pub(crate) type Counterparts = BTreeMap<String, Matches>;

/// One state, and what history says of its rows.
#[derive(Clone, Copy)]
struct Numbering<'a> {
    side: &'a Side<'a>,
    births: &'a Births,
}

pub(crate) fn find(base: &Side, local: &Side, remote: &Side, lineage: &Lineage) -> Result<Counterparts> {
    let base = Numbering { side: base, births: &lineage.base };
    let local = Numbering { side: local, births: &lineage.local };
    let remote = Numbering { side: remote, births: &lineage.remote };
    let mut names: BTreeSet<String> =
        [base, local, remote].iter().flat_map(|state| state.births.tables()).cloned().collect();
    if !lineage.local.shares_oldest_with(&lineage.remote) {
        names.extend(local.side.schema.objects.iter().map(|object| object.name.to_ascii_lowercase()));
    }
    let mut all = Counterparts::new();
    for name in names {
        let mut matches = Matches::default();
        if let Some(shape) = with_ids(base.side, &name)? {
            matches.base_to_local = from_base(base, local, &shape, lineage)?;
            matches.base_to_remote = from_base(base, remote, &shape, lineage)?;
        }
        if let Some(shape) = with_ids(local.side, &name)?.filter(|_| !lineage.local_is_unpushed) {
            let (mut shared, mut in_base) = (by_birth(local, remote, &shape)?.0, matches.base_to_local.inverse());
            if !shared.is_empty() {
                for id in present(base.side, &shape, &shared.without(&matches.base_to_local))? {
                    in_base.insert(id, None);
                }
                shared = shared.without(&in_base);
            }
            matches.local_to_remote = shared;
        }
        if [&matches.base_to_local, &matches.base_to_remote, &matches.local_to_remote].iter().any(|map| !map.is_empty())
        {
            all.insert(name, matches);
        }
    }
    Ok(all)
}

fn with_ids(side: &Side, name: &str) -> Result<Option<Table>> {
    let table = side.readable(name)?.filter(|_| side.schema.shadow_owner(name).is_none());
    Ok(table.filter(|table| table.rowid_name.is_some() && (table.id_column().is_some() || table.keeps_rowids)))
}

/// The rows of `from` that have the birth of a row of `to`, among the ids whose births the two do not
/// list alike; and those ids.
fn by_birth(from: Numbering, to: Numbering, shape: &Table) -> Result<(IdMap, IdMap)> {
    let name = shape.name.to_ascii_lowercase();
    let (only_from, only_to) = (from.births.not_in(to.births, &name), to.births.not_in(from.births, &name));
    let (mut doubtful, mut pairs) = (IdMap::default(), Vec::new());
    if only_from.is_empty() && only_to.is_empty() {
        return Ok(Default::default());
    }
    let [all_from, all_to] = [from, to].map(|state| state.births.within(&name, i64::MIN, i64::MAX));
    for span in &only_from {
        doubtful.cover(span.first, span.last);
        pairs.extend(all_to.iter().filter_map(|other| span.shared_with(other)));
    }
    for other in &only_to {
        doubtful.cover(other.first, other.last);
        pairs.extend(all_from.iter().filter_map(|span| span.shared_with(other)));
    }
    pairs.retain(|(span, _)| span.push != PushId::THIS);
    // Where two rows claim one counterpart, the one with the same id has it.
    pairs.sort_by_key(|(span, there)| span.first != *there);

    let (mut found, mut claimed) = (IdMap::default(), IdMap::default());
    let mut rows = [Presence::new(from.side, shape)?, Presence::new(to.side, shape)?];
    for (span, there) in pairs {
        for id in rows[0].between(span.first, span.last)? {
            let other = there.wrapping_add(id.wrapping_sub(span.first));
            if !found.contains(id) && !claimed.contains(other) && rows[1].has(other)? {
                found.insert(id, Some(other));
                claimed.insert(other, None);
            }
        }
    }
    Ok((found, doubtful))
}

/// See [`Matches::base_to_local`].
fn from_base(base: Numbering, side: Numbering, shape: &Table, lineage: &Lineage) -> Result<IdMap> {
    let (mut found, doubtful) = by_birth(base, side, shape)?;
    let unmatched = present(base.side, shape, &doubtful.without(&found))?;
    let name = shape.name.to_ascii_lowercase();
    if !unmatched.is_empty()
        && let Some(other) = version(side.side, shape)?
    {
        let rows = &mut Rows::new((base.side, shape), (side.side, &other))?;
        let birth = |id: i64| base.births.within(&name, id, id)[0].push;
        let (made, others): (Vec<i64>, Vec<i64>) = unmatched.iter().partition(|id| birth(**id) == PushId::THIS);
        if !made.is_empty() {
            let mut newcomers = doubtful.clone();
            if lineage.local_is_unpushed {
                // Unpushed rows have no births, and come after the base's.
                newcomers.cover(made[0], i64::MAX);
            }
            let newcomers = present(side.side, shape, &newcomers.without(&found.inverse()))?;
            made_rows::pair(rows, &made, &newcomers, lineage.migrated.as_deref(), &mut found)?;
        }
        // A row that a side deleted, and later inserted again just as it was, is still that row.
        let claimed = found.inverse();
        for id in others {
            if !claimed.contains(id) && side.births.known.contains(&birth(id)) && rows.are_equal(id)? {
                found.insert(id, Some(id));
            }
        }
    }

    let mut listed = IdMap::default();
    for (first, run) in found.runs().filter(|(first, run)| run.to != Some(*first)) {
        listed.add_run(first, run);
    }
    let mut displaced = listed.inverse().without(&found);
    for id in unmatched.into_iter().filter(|id| !found.contains(*id)) {
        displaced.insert(id, None);
    }
    let mut on_side = Presence::new(side.side, shape)?;
    for id in present(base.side, shape, &displaced)? {
        if on_side.has(id)? {
            listed.insert(id, None);
        }
    }
    Ok(listed)
}
