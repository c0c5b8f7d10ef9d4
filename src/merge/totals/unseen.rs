//! Totals that a merge would leave wrong although only one side changed the cell.

use super::movements::{Movement, Movements};
use crate::error::Result;
use crate::merge::Prefer;
use crate::merge::ids::Numbers;
use crate::merge::rules::triggers::Effect;
use crate::merge::rules::{ColumnRule, Rule, columns, names};
use crate::merge::staging::Staged;
use crate::merge::work::Work;
use crate::sqlite::{ForeignKey, Table};

pub(crate) fn check(work: &Work, numbers: &Numbers, staged: &[Staged]) -> Result<()> {
    let overlapping: Vec<&Staged> = staged.iter().filter(|table| table.has_shared_deletes).collect();
    for key in &numbers.links.foreign_keys {
        if !work.is_touched(&key.parent) || !work.is_touched(&key.child) {
            continue;
        }
        let (Some(parent), Some(child)) = (work.blueprint.table(&key.parent)?, work.blueprint.table(&key.child)?)
        else {
            continue;
        };
        for column in
            parent.declared().iter().map(|column| &column.name).filter(|column| counts(work, &parent, column, key))
        {
            let (why, is_at_stake): (&str, fn(&Movement) -> bool) = match work.adder_of(&parent.name, column)? {
                Some(Prefer::Local) => ("only the local side keeps it", |moved| moved.remote[0] != moved.twice[0]),
                Some(Prefer::Remote) => ("only the remote side keeps it", |moved| moved.local[0] != moved.twice[0]),
                _ if overlapping.iter().any(|table| table.shape.name == child.name) => {
                    ("both sides deleted the same one", |moved| {
                        moved.twice[0] != 0.0 && (moved.local[0] == 0.0 || moved.remote[0] == 0.0)
                    })
                }
                _ => continue,
            };
            if Movements::read(work, numbers, &child, Some(key))?.by_parent.values().any(is_at_stake) {
                work.rules.doubt(
                    &parent.name,
                    format!(
                        "{}.{column} seems to count rows of {}, and would be off, since {why}",
                        parent.name, child.name
                    ),
                    vec![(Rule::Column(column.clone(), ColumnRule::Conflict), "it is no such count")],
                );
            }
        }
    }
    Ok(())
}

/// Whether a column is, by a rule, a trigger or its name, a total of the children under this key.
fn counts(work: &Work, parent: &Table, column: &str, key: &ForeignKey) -> bool {
    let is_kept = work
        .keepers
        .of(&parent.name, column)
        .iter()
        .any(|keeper| keeper.source == key.child && keeper.effect == Effect::Adds);
    let names_the_child = names::mentions(column, &key.child);
    let is_named = names_the_child && columns::is_named_as_a_total(column, None);
    work.rules.column(&parent.name, column).is_none_or(|(rule, _)| rule == ColumnRule::Sum) && (is_kept || is_named)
}
