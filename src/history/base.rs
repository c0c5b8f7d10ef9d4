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
    /// Each is the change from its first state to its second, to be merged in.
    pub changes: Vec<(Rc<Node>, Rc<Node>)>,
}

/// `lines` are those of the merge, with the ones to prefer first. `None` if the known states do not
/// add up to `wanted`.
pub(crate) fn recipe(graph: &Graph, holdings: &Holdings, lines: &[&Line], wanted: &Pushes) -> Option<Recipe> {
    if wanted.is_empty() {
        return Some(Recipe { start: None, changes: Vec::new() });
    }
    let is_common = |node: &Node| lines.iter().all(|line| line.has(node.id));
    let mut candidates: Vec<Rc<Node>> = Vec::new();
    let mut best: Option<(usize, Rc<Node>, Pushes)> = None;
    for line in lines {
        let recent = line.nodes.iter().position(|node| is_common(node)).map_or(line.nodes.len(), |at| at + 1);
        let recent: HashSet<PushId> = line.nodes[..recent].iter().map(|node| node.id).collect();
        let mut best_here: Option<(usize, Rc<Node>, Pushes)> = None;
        holdings.walk(line, |node, held| {
            if !recent.contains(&node.id) {
                return;
            }
            let distance = held.symmetric_difference(wanted).count();
            if best_here.as_ref().is_none_or(|(least, ..)| distance <= *least) {
                best_here = Some((distance, node.clone(), held.clone()));
            }
            candidates.push(node.clone());
        });
        if best.as_ref().is_none_or(|best| best_here.as_ref().is_some_and(|here| here.0 < best.0)) {
            best = best_here;
        }
    }
    let (_, start, mut held) = best?;
    // A push that reached both sides by merges is on neither line.
    let originals: Vec<Rc<Node>> = held.symmetric_difference(wanted).filter_map(|push| graph.node(*push)).collect();
    candidates.extend(originals);
    candidates.sort_by_key(|node| node.entry.time());

    let mut changes: Vec<(Rc<Node>, Rc<Node>)> = Vec::new();
    while held != *wanted {
        let (from, to, step) = next_change(graph, &candidates, changes.last().map(|(_, to)| to.id), &held, wanted)?;
        step.apply(&mut held);
        match changes.last_mut() {
            // Pushes in a row are merged as one, which spares conflicts that a later one settles.
            Some((_, end)) if end.id == from.id => *end = to,
            _ => changes.push((from, to)),
        }
    }
    Some(Recipe { start: Some(start), changes })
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
