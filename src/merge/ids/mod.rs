//! Deciding which ids change, and what follows them.

mod collisions;
mod identity;
mod links;
mod map;
mod numbers;
mod same_row;

pub(crate) use collisions::renumber_hint;
pub(super) use links::{ForeignKey, Links, foreign_keys};
pub(crate) use map::{IdMap, Renumbering, Run, spell, unspell};
pub(super) use numbers::Numbers;
pub(crate) use numbers::keep_present;
pub(super) use same_row::SameRow;

use std::collections::BTreeMap;

use super::Lineage;
use super::staging::Staged;
use super::work::{RECONCILE, Work, stop};
use crate::error::Result;

pub(super) fn decide<'l>(
    work: &Work,
    links: &'l Links,
    lineage: &Lineage,
    staged: &mut [Staged],
) -> Result<Numbers<'l>> {
    let mut numbers = Numbers { links, tables: BTreeMap::new() };
    for table in staged.iter().filter(|table| !table.opaque) {
        numbers.add(table.shape.clone());
    }
    identity::establish(work, &mut numbers, lineage, staged)?;
    collisions::resolve(work, &mut numbers, staged, lineage.shared_history)?;
    // A generated column cannot be given another id.
    for key in links
        .foreign_keys
        .iter()
        .filter(|key| staged.iter().any(|table| table.shape.name.eq_ignore_ascii_case(&key.child)))
    {
        let child = work.blueprint.table(&key.child)?;
        let is_generated = |column: &&String| child.as_ref().is_some_and(|child| child.column(column).is_none());
        if let Some(column) = key.columns.iter().filter(is_generated).find(|column| numbers.reach(&key.child, column)) {
            return Err(stop(
                format!(
                    "rows of {} need new ids, which the generated column {}.{column} cannot follow",
                    key.parent, key.child
                ),
                RECONCILE,
            ));
        }
    }
    Ok(numbers)
}
