//! The way from the live database's position to another pushed state.

use std::rc::Rc;

use super::births::Registry;
use super::graph::Graph;
use super::holdings::{Holdings, Step};
use super::line::{Line, Node};
use crate::chain::{Chain, PushId};
use crate::error::Result;
use crate::merge::Lineage;
use crate::states::States;

pub(crate) struct Route<'g> {
    graph: &'g Graph<'g>,
    from: Line,
    to: Line,
}

impl<'g> Route<'g> {
    pub fn find(graph: &'g Graph, from: &Chain, to: &Chain) -> Result<Self> {
        let tips = [graph.find_or_add(from)?, graph.find_or_add(to)?];
        let mut lines = graph.lines(&tips)?;
        let to = lines.remove(1);
        Ok(Self { graph, from: lines.remove(0), to })
    }

    pub fn from(&self) -> PushId {
        self.from.tip().id
    }

    pub fn to(&self) -> PushId {
        self.to.tip().id
    }

    /// Whether the two states have any push in common.
    pub fn is_connected(&self) -> bool {
        Holdings::new(self.graph, []).are_related(&self.from, &self.to)
    }

    /// For a merge whose base is the first state, whose local side is that with edits, and whose
    /// remote side is the second state.
    pub fn lineage(&self, states: &States) -> Result<Lineage> {
        if !self.is_connected() {
            return Ok(Lineage { local_is_unpushed: true, ..Lineage::default() });
        }
        let registry = Registry::new(self.graph, states, &[&self.from, &self.to]);
        let (base, remote) = (registry.of(self.from())?, registry.of(self.to())?);
        if !self.to.has(self.from()) {
            registry.check_complete()?;
        }
        Ok(Lineage { local: base.clone(), base, remote, local_is_unpushed: true, migrated: None })
    }

    /// The entries that only the second state has, oldest first.
    pub fn came_in(&self) -> impl Iterator<Item = &Rc<Node>> {
        self.to.beyond(&self.from).iter().rev()
    }

    /// The entries of the first state whose rows the second lacks, oldest first.
    pub fn left(&self) -> Vec<Rc<Node>> {
        let held = Holdings::new(self.graph, [&self.from, &self.to]).of(&self.to);
        let is_lacking = |node: &&Rc<Node>| Step::of(self.graph, node).added.iter().any(|push| !held.contains(push));
        let own = if self.from.meets(&self.to) { self.from.beyond(&self.to) } else { &[] };
        own.iter().rev().filter(is_lacking).cloned().collect()
    }
}
