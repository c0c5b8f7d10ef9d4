//! Deciding which ids change, and what follows them.

mod arrivals;
mod births;
mod clash;
mod collisions;
pub(super) mod counterparts;
mod embedded;
mod equal_rows;
mod identity;
mod links;
mod lookalikes;
mod made_rows;
mod map;
mod moved_numbers;
mod natural_keys;
mod numbers;
mod presence;
mod rekeying;
mod repeated_keys;
mod same_row;
mod sequences;
pub(super) mod strangers;
mod unexplained;

pub(crate) use arrivals::Origins;
pub(super) use arrivals::joined;
pub(crate) use births::{Arrivals, Births, Span};
pub(crate) use clash::renumber_hint;
pub(super) use links::Links;
pub(crate) use map::{IdMap, Renumbering, Run, spell, unspell};
pub(super) use numbers::{Numbers, meets};
pub(super) use same_row::SameRow;

use std::collections::BTreeMap;

use super::staging::Staged;
use super::work::{Work, misfit};
use crate::diff::Side;
use crate::error::Result;

/// `result` has the merged tables, and as yet only the remote side's rows.
pub(super) fn decide<'l>(
    work: &'l Work,
    result: &'l Side<'l>,
    links: &'l Links,
    staged: &mut Vec<Staged>,
) -> Result<Numbers<'l>> {
    let (base, local) = (work.base().state, work.local().state);
    let mut numbers = Numbers { links, result, base, local, tables: BTreeMap::new(), rekeyings: Vec::new() };
    for table in staged.iter().filter(|table| !table.opaque) {
        numbers.add(table.shape.clone());
    }
    identity::establish(work, &mut numbers, staged)?;
    lookalikes::stage(work, &numbers, staged)?;
    collisions::resolve(work, &mut numbers, staged)?;
    unexplained::check(work, &numbers, staged)?;
    // A generated column cannot be given another id.
    for key in staged.iter().flat_map(|table| links.keys_of(&table.shape.name)).filter(|key| key.is_declared) {
        let child = work.blueprint.table(&key.child)?;
        let is_generated = |column: &&String| child.as_ref().is_some_and(|child| child.column(column).is_none());
        if let Some(column) = key.columns.iter().filter(is_generated).find(|column| numbers.reach(&key.child, column)) {
            return Err(misfit(format!(
                "rows of {} need new ids, which the generated column {}.{column} cannot follow",
                key.parent, key.child
            )));
        }
    }
    Ok(numbers)
}
