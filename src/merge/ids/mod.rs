//! Deciding which ids change, and what follows them.

mod arrivals;
mod births;
mod clash;
mod collisions;
pub(super) mod counterparts;
mod foreign_keys;
mod identity;
mod links;
mod lookalikes;
mod made_rows;
mod map;
mod numbers;
mod presence;
mod same_row;

pub(crate) use arrivals::Origins;
pub(super) use arrivals::joined;
pub(crate) use births::{Arrivals, Births, Span};
pub(crate) use clash::renumber_hint;
pub(super) use foreign_keys::{ForeignKey, foreign_keys};
pub(super) use links::Links;
pub(crate) use map::{IdMap, Renumbering, Run, spell, unspell};
pub(super) use numbers::Numbers;
pub(super) use same_row::SameRow;

use std::collections::BTreeMap;

use super::staging::Staged;
use super::work::{Work, misfit};
use crate::error::Result;

pub(super) fn decide<'l>(work: &Work, links: &'l Links, staged: &mut Vec<Staged>) -> Result<Numbers<'l>> {
    let mut numbers = Numbers { links, tables: BTreeMap::new() };
    for table in staged.iter().filter(|table| !table.opaque) {
        numbers.add(table.shape.clone());
    }
    identity::establish(work, &mut numbers, staged)?;
    lookalikes::stage(work, &numbers, staged)?;
    collisions::resolve(work, &mut numbers, staged)?;
    // A generated column cannot be given another id.
    for key in links
        .foreign_keys
        .iter()
        .filter(|key| staged.iter().any(|table| table.shape.name.eq_ignore_ascii_case(&key.child)))
    {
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
