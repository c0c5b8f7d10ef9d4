//! Rows that a merge would take back to before a migration.
//!
//! A migration cannot be undone. Rows written after it can still go to a state that lacks it, if
//! running it there later gives them the values that they have now.

use super::Three;
use super::crossing::{Crossing, changed_tables};
use crate::diff::Comparison;
use crate::error::{Error, Result};
use crate::merge::Sides;
use crate::sqlite::{Chance, State};
use crate::util::text;

/// Stops unless that holds. The base and one side have run `crossing`, and `merged` is the result
/// of carrying that side's rows over as they are. `merge` runs the same merge on other states.
pub(super) fn check(
    crossing: &Crossing,
    sides: &Sides,
    merged: &State,
    chance: &Chance,
    merge: impl FnOnce(&Sides) -> Result<State>,
) -> Result<()> {
    let (name, after, before) = match crossing.has_run {
        Three { local: true, .. } => ("local", sides.local, sides.remote),
        Three { remote: true, .. } => ("remote", sides.remote, sides.local),
        _ => return Ok(()),
    };
    let edited = changed_tables(&Comparison::new(sides.base, after)?)?;
    if edited.is_empty() {
        return Ok(());
    }
    let Some(migration) = &crossing.migration else { return Err(crossing.not_found(name)) };
    let comes_out_the_same = || -> Result<bool> {
        let run = migration.run(before, Some(chance))?;
        if !run.writes_rows || !edited.iter().any(|table| run.tables.contains(table)) {
            return Ok(true);
        }
        let (local, remote) = if crossing.has_run.local { (after, &run.state) } else { (&run.state, after) };
        let wanted = merge(&Sides { base: sides.base, local, remote })?;
        let migrated_later = migration.run(merged, Some(chance))?.state;
        let differing = changed_tables(&Comparison::new(&wanted, &migrated_later)?)?;
        Ok(!differing.iter().any(|table| run.tables.contains(table)))
    };
    match comes_out_the_same() {
        Ok(true) => Ok(()),
        Err(error) if !error.is_about_content() && error.exit_code() != 3 => Err(error),
        _ => Err(Error::stopped(
            format!(
                "cannot merge: the {name} side changed {} after migration {}, which the other side has not run, and those rows cannot go back through it",
                text::some_of(&edited, 3),
                crossing.label
            ),
            "Keep those changes where the migration is: go back to that branch, `db push` and commit. To move them here, bring the migration along too.",
        )),
    }
}
