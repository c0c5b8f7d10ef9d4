//! The base of git's merge as a state, which may be one that nobody ever pushed.

use super::Side;
use super::ancestry::Ancestry;
use crate::chain::PushId;
use crate::diff::Comparison;
use crate::error::{Error, Result};
use crate::history::base::{self, Recipe};
use crate::history::births::Registry;
use crate::history::line::Line;
use crate::merge::{Births, Conflicts, Lineage, Policy, Sides};
use crate::migrate::{Three, align};
use crate::sqlite::State;
use crate::states::States;

pub(super) struct BaseState {
    pub state: State,
    pub births: Births,
    /// The pushed state that it is, or was made from.
    pub push: Option<PushId>,
}

/// How many recipes may stop, as one does that takes rows back through a migration, before the merge does.
const ATTEMPTS: usize = 4;

pub(super) fn build(
    ancestry: &Ancestry,
    local: Side,
    states: &States,
    registry: &Registry,
    policy: &Policy,
) -> Result<BaseState> {
    let mut first_stop = None;
    for reads_git in [false, true] {
        if reads_git {
            ancestry.graph.read_git()?;
        }
        for recipe in find_recipes(ancestry, local) {
            match follow(&recipe, ancestry, local, states, registry, policy) {
                Err(error) if error.exit_code() == 3 => first_stop = first_stop.or(Some(error)),
                outcome => return outcome,
            }
        }
    }
    Err(first_stop.unwrap_or_else(|| {
        Error::stopped(
            "cannot merge: both sides hold pushes that came to them by squashes, and no commit has those pushes by themselves any more",
            "Fetch the branch that they were made on, and run `db merge`. Or abort in git, and cherry-pick the commits that are new.",
        )
    }))
}

fn follow(
    recipe: &Recipe,
    ancestry: &Ancestry,
    local: Side,
    states: &States,
    registry: &Registry,
    policy: &Policy,
) -> Result<BaseState> {
    let (graph, local_chain) = (ancestry.graph, ancestry.side(local).manifest.chain());
    let mut base = match &recipe.start {
        Some(start) => {
            BaseState { state: states.get(&start.chain())?, births: registry.of(start.id)?, push: Some(start.id) }
        }
        None => {
            let births = registry.of(ancestry.side(local.other()).line.tip().id)?.emptied();
            BaseState { state: states.get(&local_chain)?.emptied()?, births, push: None }
        }
    };
    let policy = policy.for_a_base();
    for (from, to) in &recipe.changes {
        let (before, after) = (states.get(&from.chain())?, states.get(&to.chain())?);
        let lineage = Lineage {
            base: registry.of(from.id)?,
            local: registry.of(to.id)?,
            remote: base.births.clone(),
            ..Lineage::default()
        };
        let sides = Sides { base: &before, local: &after, remote: &base.state };
        let tips = Three { base: Some(from.id), local: Some(to.id), remote: base.push };
        let mut unlisted = Conflicts::new(&graph.db.workspace.scratch());
        let merged = align::merge(graph, &sides, tips, lineage, &policy, &mut unlisted)?;
        let new_ids = Comparison::new(&base.state, &merged.state)?.new_ids(None)?;
        base.births.rename(&new_ids.renamed);
        for (table, arrivals) in merged.origins.arrivals(&new_ids, &merged.ids) {
            base.births.add(&table, &arrivals);
        }
        base.state = merged.state;
    }
    Ok(base)
}

fn find_recipes(ancestry: &Ancestry, local: Side) -> Vec<Recipe> {
    let as_it_is = |line: &&Line| !ancestry.is_traced || ancestry.holdings.of(line) == ancestry.in_base;
    if let Some(line) = ancestry.base_lines.iter().find(as_it_is) {
        return vec![Recipe { start: Some(line.tip().clone()), changes: Vec::new() }];
    }
    if ancestry.in_base.is_empty() {
        return vec![Recipe { start: None, changes: Vec::new() }];
    }
    // A state of the local side's own line has its numbering, and differs from it the least.
    let mut lines = vec![&ancestry.side(local).line, &ancestry.side(local.other()).line];
    lines.extend(&ancestry.base_lines);
    base::recipes(ancestry.graph, &ancestry.holdings, &lines, &ancestry.in_base).take(ATTEMPTS).collect()
}
