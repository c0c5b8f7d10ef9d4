//! Merging states that have run different migrations, so that rows from before one are renamed and
//! converted as it says.

use super::crossing::{self, Crossing};
use super::{Three, backwards, forwards};
use crate::chain::PushId;
use crate::error::Result;
use crate::git::Git;
use crate::history::graph::Graph;
use crate::merge::{self, Conflicts, Lineage, Outcome, Policy, Sides};
use crate::reals;
use crate::sqlite::Chance;

/// `tips` are the pushes that the states are, where they are pushed ones.
pub(crate) fn merge(
    graph: &Graph,
    sides: &Sides,
    tips: Three<Option<PushId>>,
    lineage: Lineage,
    policy: &Policy,
    conflicts: &mut Conflicts,
) -> Result<Outcome> {
    let workspace = graph.db.workspace;
    let is_rebasing = workspace.context.is_rebasing_apart || workspace.git().is_some_and(Git::is_rebasing);
    let is_a_rebase_step = !policy.choices.is_empty() && is_rebasing;
    let policy = &Policy { is_a_rebase_step, ..policy.clone() };
    let crossings = crossing::find(graph, sides, tips)?;
    if crossings.is_empty() && policy.mending.is_none() && only_copies_rows(sides)? {
        return merge::merge(sides, &lineage, policy, conflicts);
    }
    let none_yet = conflicts.emptied();
    let attempt = || {
        *conflicts = none_yet.emptied();
        merge_across(&crossings, sides, lineage.clone(), policy, conflicts)
    };
    graph.db.application().compute(&[sides.remote, sides.local], attempt, |outcome| &outcome.state)
}

/// Whether the merge has SQLite compute nothing that depends on how it prints a REAL.
fn only_copies_rows(sides: &Sides) -> Result<bool> {
    let objects = sides.base.schema()?.objects;
    let is_one_schema = sides.local.schema()?.objects == objects && sides.remote.schema()?.objects == objects;
    Ok(is_one_schema && !reals::may_print(sides.remote)?)
}

fn merge_across(
    crossings: &[Crossing],
    sides: &Sides,
    lineage: Lineage,
    policy: &Policy,
    conflicts: &mut Conflicts,
) -> Result<Outcome> {
    if crossings.is_empty() {
        return merge::merge(sides, &lineage, policy, conflicts);
    }
    let (undone, ahead): (Vec<&Crossing>, Vec<&Crossing>) =
        crossings.iter().partition(|crossing| crossing.has_run.base);
    let chance = Chance::new()?;
    let aligned = forwards::align(sides, lineage, &ahead, &chance)?;
    let outcome = merge::merge(&aligned.sides(), &aligned.lineage, policy, conflicts)?;
    for crossing in undone {
        backwards::check(crossing, &aligned.sides(), &outcome.state, &chance, |sides| {
            let mut unlisted = Conflicts::new(sides.base.image.scratch());
            Ok(merge::merge(sides, &aligned.lineage, policy, &mut unlisted)?.state)
        })?;
    }
    Ok(outcome)
}
