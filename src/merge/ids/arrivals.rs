//! The births that a merge's result has, beyond the remote side's.

use std::collections::BTreeMap;

use super::presence::Presence;
use super::{Arrivals, Births, IdMap, Renumbering, Span};
use crate::chain::PushId;
use crate::diff::{NewIds, Side};
use crate::error::Result;
use crate::merge::Lineage;

/// The further births of remote rows that a local row was taken to be.
pub(crate) fn joined(
    local: &Side,
    remote: &Side,
    lineage: &Lineage,
    ids: &Renumbering,
) -> Result<BTreeMap<String, Vec<Span>>> {
    let mut all = BTreeMap::new();
    for name in lineage.local.tables().filter(|_| !lineage.local_is_unpushed) {
        let spans = lineage.local.not_in(&lineage.base, name);
        let Some(shape) = local.readable(name)?.filter(|_| !spans.is_empty()) else { continue };
        let (mut on_local, mut on_remote) = (Presence::new(local, &shape)?, Presence::new(remote, &shape)?);
        let (moves, mut joined) = (ids.get(name).cloned().unwrap_or_default(), Vec::<Span>::new());
        for span in spans.iter().filter(|span| span.push != PushId::THIS) {
            for (first, run) in moves.pieces(span.first, span.last) {
                let Some(to) = moves.entry(first).unwrap_or(Some(first)) else { continue };
                for new in on_remote.between(to, to.wrapping_add(run.last.wrapping_sub(first)))? {
                    let id = first.wrapping_add(new.wrapping_sub(to));
                    let Some(birth) = span.within(id, id).map(|birth| birth.moved_to(new)) else { continue };
                    if on_local.has(id)? && !lineage.remote.within(name, new, new).contains(&birth) {
                        Span::append(&mut joined, birth);
                    }
                }
            }
        }
        if !joined.is_empty() {
            all.insert(name.clone(), joined);
        }
    }
    Ok(all)
}

/// What became of the two sides' births in a merge.
pub(crate) struct Origins {
    pub local: Births,
    pub remote: Births,
    pub joined: BTreeMap<String, Vec<Span>>,
}

impl Origins {
    /// Those of a push, all of whose new rows are its own.
    pub fn of_a_push() -> Self {
        Self::all_from(Births::since(PushId::THIS))
    }

    /// Those of a merge whose new rows all came from a state with these births.
    pub fn all_from(local: Births) -> Self {
        Self { local, remote: Births::default(), joined: BTreeMap::new() }
    }

    /// `new_ids` are those of the result against the remote side, and `ids` the merge's renumbering.
    pub fn arrivals(&self, new_ids: &NewIds, ids: &Renumbering) -> BTreeMap<String, Arrivals> {
        let mut all: BTreeMap<String, Arrivals> = BTreeMap::new();
        for (table, ranges) in &new_ids.tables {
            let back = ids.get(table).map(IdMap::inverse).unwrap_or_default();
            let mut spans = Vec::new();
            for &(first, last) in ranges {
                // The rows that a migration made on the remote side are new to it, and not from the local side.
                let mut from_local = IdMap::default();
                from_local.cover(first, last);
                for made in self.remote.within(table, first, last).iter().filter(|span| span.push == PushId::THIS) {
                    let mut own = IdMap::default();
                    own.cover(made.first, made.last);
                    from_local = from_local.without(&own);
                    spans.push(*made);
                }
                for (first, run) in from_local.runs() {
                    spans.extend(self.local.of_arriving(table, (first, run.last), &back));
                }
            }
            all.insert(table.clone(), Arrivals::of(spans));
        }
        for (table, spans) in &self.joined {
            all.entry(table.clone()).or_default().joined.extend(spans);
        }
        all
    }
}
