//! Which pushes a state holds.
//!
//! Git's commits do not tell: a squash, a rebase or a cherry-pick carries a push into a history that
//! its commit is no part of. The manifests do, since every merge lists what it brought in.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::graph::Graph;
use super::line::{Line, Node};
use crate::chain::PushId;

pub(crate) type Pushes = BTreeSet<PushId>;

/// How an entry changes the pushes that are held.
#[derive(Debug, Default)]
pub(crate) struct Step {
    pub added: Vec<PushId>,
    pub removed: Vec<PushId>,
}

impl Step {
    pub fn of(graph: &Graph, node: &Node) -> Self {
        if let Some(carried) = &node.entry.pushes {
            let mut added = carried.added.clone();
            if carried.settled {
                added.push(node.id);
            }
            return Self { added, removed: carried.removed.clone() };
        }
        if node.entry.merged.is_empty() {
            return Self { added: vec![node.id], removed: Vec::new() };
        }
        // A merge without `pushes` names states, of which some are merges themselves.
        let mut added = Vec::new();
        for short in node.entry.merged.iter().flat_map(|record| &record.from) {
            match graph.with_short_digest(short) {
                Some(taken)
                    if taken.entry.pushes.as_ref().is_some_and(|carried| !carried.settled)
                        || taken.entry.pushes.is_none() && !taken.entry.merged.is_empty() => {}
                Some(taken) => added.push(taken.id),
                None => added.extend(short.parse::<PushId>()),
            }
        }
        Self { added, removed: Vec::new() }
    }

    pub fn apply(&self, pushes: &mut Pushes) {
        pushes.extend(&self.added);
        for push in &self.removed {
            pushes.remove(push);
        }
    }
}

/// Tells the pushes of states on some lines, in a way that can be compared among them.
pub(crate) struct Holdings<'g> {
    graph: &'g Graph<'g>,
    /// The pushes from before the lines start that an entry on them removes.
    earlier: Pushes,
}

impl<'g> Holdings<'g> {
    pub fn new<'l>(graph: &'g Graph, lines: impl IntoIterator<Item = &'l Line>) -> Self {
        let mut earlier = Pushes::new();
        for line in lines {
            let mut ever_added = Pushes::new();
            for node in line.nodes.iter().rev() {
                let step = Step::of(graph, node);
                ever_added.extend(step.added);
                earlier.extend(step.removed.into_iter().filter(|push| !ever_added.contains(push)));
            }
        }
        Self { graph, earlier }
    }

    /// Visits each state of a line with its pushes, oldest first. Returns those of the last.
    pub fn walk(&self, line: &Line, mut visit: impl FnMut(&Rc<Node>, &Pushes)) -> Pushes {
        let mut pushes = self.earlier.clone();
        for node in line.nodes.iter().rev() {
            Step::of(self.graph, node).apply(&mut pushes);
            visit(node, &pushes);
        }
        pushes
    }

    pub fn of(&self, line: &Line) -> Pushes {
        self.walk(line, |_, _| {})
    }

    /// Whether two lines have ever held a push in common, as those of one database do.
    pub fn are_related(&self, one: &Line, other: &Line) -> bool {
        one.meets(other) || self.ever(one).intersection(&self.ever(other)).any(|push| !self.earlier.contains(push))
    }

    /// Every push that a line has ever held, and its own merges.
    pub fn ever(&self, line: &Line) -> Pushes {
        let mut pushes = self.earlier.clone();
        for node in &line.nodes {
            pushes.insert(node.id);
            pushes.extend(Step::of(self.graph, node).added);
        }
        pushes
    }
}

/// The pushes of a merge's result: each is there if both sides hold it, or if one side added it.
pub(crate) fn merged(base: &Pushes, ours: &Pushes, theirs: &Pushes) -> Pushes {
    let is_kept = |push: &&PushId| ours.contains(push) && theirs.contains(push) || !base.contains(push);
    ours.union(theirs).filter(is_kept).copied().collect()
}

/// The pushes that a merge's base should hold, so that each push counts once: those of git's base,
/// with what both sides have added and without what both have removed.
pub(crate) fn in_base(base: &Pushes, ours: &Pushes, theirs: &Pushes) -> Pushes {
    let is_in_base = |push: &&PushId| ours.contains(push) && theirs.contains(push) || base.contains(push);
    ours.union(theirs).filter(is_in_base).copied().collect()
}
