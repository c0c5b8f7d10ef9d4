//! Finding a state that holds exactly some pushes, or the way to make one.

use std::collections::HashSet;
use std::rc::Rc;

use super::graph::Graph;
use super::holdings::{Holdings, Pushes, Step};
use super::line::{Line, Node};
use crate::chain::PushId;

/// A known state, and the changes that lead from it to the wanted one.
pub(crate) struct Recipe {
    /// `None` for an empty database.
    pub start: Option<Rc<Node>>,
    pub changes: Vec<Change>,
}

/// The difference from one state to another, to be merged in.
type Change = (Rc<Node>, Rc<Node>);

/// How many of the nearest states are tried as the start.
const STARTS: usize = 32;

/// The ways to make a state with the `wanted` pushes, likeliest first. There are none if the known
/// states do not add up to it. `lines` are those of the merge, with the ones to prefer first.
pub(crate) fn recipes<'a>(
    graph: &'a Graph,
    holdings: &'a Holdings,
    lines: &[&Line],
    wanted: &'a Pushes,
) -> impl Iterator<Item = Recipe> + use<'a> {
    // Each state since the lines parted, with how many pushes it is from the wanted one.
    let mut states: Vec<(usize, Rc<Node>)> = Vec::new();
    for line in lines {
        let parted = line.nodes.iter().position(|node| lines.iter().all(|line| line.has(node.id)));
        let mut distances = Vec::new();
        holdings.walk(line, |node, held| distances.push((held.symmetric_difference(wanted).count(), node.clone())));
        states.extend(distances.into_iter().rev().take(parted.map_or(usize::MAX, |at| at + 1)));
    }
    let mut seen = HashSet::new();
    states.retain(|(_, node)| seen.insert(node.id));
    states.sort_by_key(|(distance, _)| *distance);
    let entries: Vec<Rc<Node>> = states.into_iter().map(|(_, node)| node).collect();
    (0..entries.len().min(STARTS)).filter_map(move |at| {
        let start = &entries[at];
        let changes = changes_between(graph, &entries, holdings.of(&graph.line(start.id)), wanted)?;
        Some(Recipe { start: Some(start.clone()), changes })
    })
}

fn changes_between(graph: &Graph, entries: &[Rc<Node>], mut held: Pushes, wanted: &Pushes) -> Option<Vec<Change>> {
    let mut candidates = entries.to_vec();
    // A push that reached both sides by merges is on neither line.
    candidates.extend(held.symmetric_difference(wanted).filter_map(|push| graph.node(*push)));
    candidates.sort_by_key(|node| node.entry.time());
    let mut changes: Vec<Change> = Vec::new();
    while held != *wanted {
        let (from, to, step) = next_change(graph, &candidates, changes.last().map(|(_, to)| to.id), &held, wanted)?;
        step.apply(&mut held);
        match changes.last_mut() {
            // Pushes in a row are merged as one, which spares conflicts that a later one settles.
            Some((_, end)) if end.id == from.id => *end = to,
            _ => changes.push((from, to)),
        }
    }
    Some(changes)
}

/// An entry that, done or undone, brings `held` nearer to `wanted` in every push that it touches.
/// One that goes on from the state `reached` is taken first, then the oldest to do, then the newest to undo.
fn next_change(
    graph: &Graph,
    candidates: &[Rc<Node>],
    reached: Option<PushId>,
    held: &Pushes,
    wanted: &Pushes,
) -> Option<(Rc<Node>, Rc<Node>, Step)> {
    let helps = |step: &Step| {
        let adds = step.added.iter().all(|push| wanted.contains(push) && !held.contains(push));
        let removes = step.removed.iter().all(|push| held.contains(push) && !wanted.contains(push));
        adds && removes && step.added.len() + step.removed.len() > 0
    };
    let forwards =
        candidates.iter().filter_map(|node| Some((graph.exact_parent(node)?, node.clone(), Step::of(graph, node))));
    let backwards = candidates.iter().rev().filter_map(|node| {
        let Step { added, removed } = Step::of(graph, node);
        Some((node.clone(), graph.exact_parent(node)?, Step { added: removed, removed: added }))
    });
    let mut helpful: Vec<_> = forwards.chain(backwards).filter(|(.., step)| helps(step)).collect();
    let at = helpful.iter().position(|(from, ..)| Some(from.id) == reached).unwrap_or(0);
    (!helpful.is_empty()).then(|| helpful.swap_remove(at))
}
