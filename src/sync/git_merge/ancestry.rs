//! What the three manifests say of a merge, which is more than git knows.

use std::rc::Rc;

use super::Side;
use super::sides::published_side;
use super::texts::Base;
use crate::chain::PushId;
use crate::error::{Cause, Error, Result};
use crate::history::graph::Graph;
use crate::history::holdings::{self, Holdings, Pushes, Step};
use crate::history::line::{Line, Node};
use crate::manifest::Manifest;

/// One side's manifest, its line, and the pushes that it holds.
pub(super) struct Branch<'m> {
    pub manifest: &'m Manifest,
    pub line: Line,
    pub pushes: Pushes,
}

pub(super) struct Ancestry<'a> {
    pub graph: &'a Graph<'a>,
    pub holdings: Holdings<'a>,
    pub ours: Branch<'a>,
    pub theirs: Branch<'a>,
    /// The lines of the manifests in git's base: one, unless it is virtual or there is none.
    pub base_lines: Vec<Line>,
    /// The pushes that the base should hold, so that each counts once.
    pub in_base: Pushes,
    /// Whether the lines tell how the three are related. If not, git's base is taken as it is.
    pub is_traced: bool,
}

impl<'a> Ancestry<'a> {
    pub fn trace(graph: &'a Graph<'a>, base: &Base, ours: &'a Manifest, theirs: &'a Manifest) -> Result<Self> {
        let bases = base.manifests();
        let tips: Vec<PushId> = [ours, theirs].iter().chain(&bases).map(|manifest| graph.add(manifest).1).collect();
        let mut lines = graph.lines(&tips)?;
        let holdings = Holdings::new(graph, &lines);
        let base_lines = lines.split_off(2);
        let branch = |manifest, line: Line| Branch { manifest, pushes: holdings.of(&line), line };
        let (theirs, ours) = (branch(theirs, lines.remove(1)), branch(ours, lines.remove(0)));

        let mut is_traced = true;
        for side in [&ours, &theirs] {
            if !base_lines.is_empty() && !base_lines.iter().any(|line| holdings.are_related(line, &side.line)) {
                if !bases.iter().any(|base| base.is_of_same_database(side.manifest)) {
                    return Err(Cause::DifferentDatabases(graph.db.manifest_name()).into());
                }
                is_traced = false;
            }
        }
        let of_git = base.pushes(&|manifest| holdings.of(&graph.line(manifest.tip())));
        let in_base = holdings::in_base(&of_git, &ours.pushes, &theirs.pushes);
        let ancestry = Self { graph, holdings, ours, theirs, base_lines, in_base, is_traced };
        ancestry.check_no_gap_hides_a_push()?;
        Ok(ancestry)
    }

    pub fn side(&self, side: Side) -> &Branch<'a> {
        if side == Side::Ours { &self.ours } else { &self.theirs }
    }

    /// The states that only one side has, newest first.
    pub fn own(&self, side: Side) -> Vec<Rc<Node>> {
        let beyond = self.side(side).line.beyond(&self.side(side.other()).line);
        beyond.iter().filter(|node| !self.base_lines.iter().any(|line| line.has(node.id))).cloned().collect()
    }

    /// Whether a side has nothing that the other lacks, and has undone nothing either.
    pub fn adds_nothing(&self, side: Side) -> bool {
        self.is_traced && self.side(side).pushes == self.in_base
    }

    /// The side whose ids and chain are to be kept.
    pub fn remote_side(&self) -> Result<Side> {
        // A cherry-pick brings one commit to a branch, and does not move the branch to that commit.
        let ever = self.holdings.ever(&self.ours.line);
        let is_new = |line: &Line| {
            !self.ours.line.has(line.tip().id)
                && Step::of(self.graph, line.tip()).added.iter().any(|push| !ever.contains(push))
        };
        if self.is_traced && self.base_lines.iter().any(is_new) {
            return Ok(Side::Ours);
        }
        let [ours, theirs] =
            [Side::Ours, Side::Theirs].map(|side| self.own(side).iter().map(|node| node.digest).collect::<Vec<_>>());
        let unpublished =
            if self.adds_nothing(Side::Ours) && !self.adds_nothing(Side::Theirs) { Side::Theirs } else { Side::Ours };
        Ok(published_side(self.graph.db, &ours, &theirs)?.unwrap_or(unpublished))
    }

    /// A squash of more pushes than a snapshot's `past` keeps leaves a gap in a line, once their
    /// commits are gone. Stops if a push of the other side's may lie in it.
    fn check_no_gap_hides_a_push(&self) -> Result<()> {
        for side in [Side::Ours, Side::Theirs] {
            let follows_a_gap = |node: &&Rc<Node>| {
                node.entry.follows.is_some() && node.entry.ids.is_some() && self.graph.exact_parent(node).is_none()
            };
            let own = self.own(side);
            let Some(gap) = own.iter().find(follows_a_gap).filter(|_| self.is_traced) else { continue };
            let lacking = self.side(side.other()).pushes.difference(&self.side(side).pushes);
            if lacking.filter_map(|push| self.graph.node(*push)).any(|node| node.entry.time() < gap.entry.time()) {
                return Err(Error::stopped(
                    "cannot merge: one side's history was squashed, and no longer tells which of the other side's pushes it holds",
                    "Fetch the commits from before the squash, as `git fetch origin refs/pull/NUMBER/head:old` does on GitHub, and run `db merge`. Or save this branch's changes with `db diff --sql`, and make them again on the other.",
                ));
            }
        }
        Ok(())
    }
}
