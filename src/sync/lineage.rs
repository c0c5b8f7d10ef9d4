//! How pushed states descend from one another, and what merges did to their ids on the way.

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use super::states::States;
use super::{spell, unspell};
use crate::chain::{Chain, Hash};
use crate::error::{Cause, Result};
use crate::git;
use crate::manifest::{Entry, Manifest, Merged};
use crate::merge::{Lineage, Renumbering};
use crate::sqlite::State;
use crate::workspace::Database;

/// How many of the latest commits to a manifest are read. A push of ours from before those counts
/// as one that git never recorded, which keeps its rows.
const COMMITS: &str = "--max-count=2000";

#[derive(Clone)]
struct Node {
    manifest: Rc<Manifest>,
    /// How many of the manifest's entries lead to this state.
    len: usize,
    parent: Option<Hash>,
}

impl Node {
    fn entry(&self) -> Option<&Entry> {
        self.manifest.entries().nth(self.len - 1)
    }

    fn chain(&self) -> Option<Chain> {
        self.manifest.chain().prefix(self.len)
    }
}

/// States by their digests. Git is read only when the manifests at hand do not give the answer.
pub(super) struct Graph<'d> {
    db: &'d Database<'d>,
    nodes: RefCell<HashMap<Hash, Node>>,
    order: RefCell<Vec<Hash>>,
    has_read_git: Cell<bool>,
}

impl<'d> Graph<'d> {
    pub fn new(db: &'d Database<'d>, manifests: &[&Manifest]) -> Self {
        let graph = Self { db, nodes: RefCell::default(), order: RefCell::default(), has_read_git: Cell::new(false) };
        for manifest in manifests {
            graph.add((*manifest).clone());
        }
        graph
    }

    /// Returns the digests of the manifest's snapshot and of its head.
    fn add(&self, manifest: Manifest) -> (Hash, Hash) {
        let (digests, manifest) = (manifest.chain().digests(), Rc::new(manifest));
        for (at, digest) in digests.iter().enumerate() {
            self.nodes.borrow_mut().entry(*digest).or_insert_with(|| {
                self.order.borrow_mut().push(*digest);
                Node {
                    manifest: manifest.clone(),
                    len: at + 1,
                    parent: at.checked_sub(1).map(|before| digests[before]),
                }
            });
        }
        (digests[0], digests[digests.len() - 1])
    }

    fn read_git(&self) -> Result<()> {
        let Some(git) = self.db.workspace.git().filter(|_| !self.has_read_git.replace(true)) else { return Ok(()) };
        let at_hand: Vec<Hash> =
            self.nodes.borrow().iter().filter(|(_, node)| node.len == 1).map(|(digest, _)| *digest).collect();
        let (path, mut objects) = (git.relative(&self.db.manifest_path), git.objects()?);
        let mut known: HashMap<String, Option<(Hash, Hash)>> = HashMap::new();
        let mut read = |name: &str| -> Result<Option<(Hash, Hash)>> {
            if !known.contains_key(name) {
                let manifest = objects.read(name)?.and_then(|bytes| Manifest::from_bytes(&bytes, name).ok());
                known.insert(name.to_owned(), manifest.map(|manifest| self.add(manifest)));
            }
            Ok(known[name])
        };
        // Where a snapshot does not say what it follows, or that was never committed, the nearest
        // state is what the commit that first had it replaced; or HEAD, if there is no such commit.
        let mut parents = HashMap::new();
        let versions = git.versions(&["--all", "--reflog", COMMITS], &[git::literal(&path)])?;
        for commit in versions.chunk_by(|a, b| a.commit.id == b.commit.id).rev() {
            if let Some((snapshot, _)) = read(&commit[0].object)? {
                let replaced = commit[0].replaced.as_deref().map(&mut read).transpose()?.flatten();
                parents
                    .entry(snapshot)
                    .or_insert(replaced.filter(|(before, _)| *before != snapshot).map(|(_, head)| head));
            }
        }
        let head = read(&format!("HEAD:{path}"))?;
        for snapshot in at_hand {
            parents.entry(snapshot).or_insert(head.filter(|(before, _)| *before != snapshot).map(|(_, head)| head));
        }
        for (snapshot, nearest) in parents {
            let stated = self
                .node(snapshot)
                .and_then(|node| node.entry()?.follows)
                .filter(|parent| self.node(*parent).is_some());
            self.nodes.borrow_mut().entry(snapshot).and_modify(|node| node.parent = stated.or(nearest));
        }
        Ok(())
    }

    fn node(&self, digest: Hash) -> Option<Node> {
        self.nodes.borrow().get(&digest).cloned()
    }

    /// The state with this digest, if a manifest at hand or in git has it.
    pub fn find(&self, digest: Hash) -> Result<Option<Chain>> {
        if self.node(digest).is_none() {
            self.read_git()?;
        }
        Ok(self.node(digest).and_then(|node| node.chain()))
    }

    /// The first known state whose last blob is `head`.
    pub fn ending_in(&self, head: Hash) -> Result<Option<Chain>> {
        let search = || {
            self.order
                .borrow()
                .iter()
                .filter_map(|digest| self.node(*digest))
                .find(|node| node.entry().is_some_and(|entry| entry.hash == head))
        };
        if search().is_none() {
            self.read_git()?;
        }
        Ok(search().and_then(|node| node.chain()))
    }

    /// The lines of some states, which reach back far enough to meet if they ever do.
    pub fn lines<const N: usize>(&self, chains: [&Chain; N]) -> Result<[Line; N]> {
        if chains
            .iter()
            .any(|chain| chain.snapshot.hash != chains[0].snapshot.hash || self.node(chain.digest()).is_none())
        {
            self.read_git()?;
        }
        Ok(chains.map(|chain| {
            let mut digests: Vec<Hash> = chain.digests().into_iter().rev().collect();
            let mut members: HashSet<Hash> = digests.iter().copied().collect();
            while let Some(parent) =
                digests.last().and_then(|last| self.node(*last)?.parent).filter(|parent| members.insert(*parent))
            {
                digests.push(parent);
            }
            Line { nodes: digests.iter().map(|digest| (*digest, self.node(*digest))).collect(), members }
        }))
    }
}

/// A state and those before it, newest first.
#[derive(Default)]
pub(super) struct Line {
    nodes: Vec<(Hash, Option<Node>)>,
    members: HashSet<Hash>,
}

impl Line {
    /// The states that `other` does not have, newest first.
    fn beyond<'l>(&'l self, other: &'l Line) -> impl Iterator<Item = &'l (Hash, Option<Node>)> {
        self.nodes.iter().take_while(|(digest, _)| !other.members.contains(digest))
    }

    fn records<'l>(&'l self, other: &'l Line) -> impl Iterator<Item = &'l Merged> {
        self.beyond(other).filter_map(|(_, node)| node.as_ref()?.entry()).flat_map(|entry| &entry.merged)
    }

    /// How many of this line's newest states `other` has not taken in, and the record of the merge
    /// that took in the next.
    fn untaken_by<'l>(&'l self, other: &'l Line) -> (usize, Option<&'l Merged>) {
        let mut records: HashMap<&str, &Merged> = HashMap::new();
        for record in other.records(self) {
            for from in &record.from {
                records.entry(from).or_insert(record);
            }
        }
        let taken = self
            .beyond(other)
            .enumerate()
            .find_map(|(at, (digest, _))| Some((at, Some(*records.get(digest.short().as_str())?))));
        taken.unwrap_or_else(|| (self.beyond(other).count(), None))
    }

    /// The pushes whose rows `other` lacks, newest first.
    pub fn pushes_not_in(&self, other: &Line) -> Vec<Entry> {
        let related = self.nodes.iter().any(|(digest, _)| other.members.contains(digest));
        let own = self.nodes[..self.untaken_by(other).0]
            .iter()
            .filter(|_| related)
            .filter_map(|(_, node)| node.as_ref()?.entry());
        // A merge whose rows all came from the other line adds nothing to it.
        own.filter(|entry| {
            !entry
                .merged
                .iter()
                .any(|record| other.members.iter().any(|digest| record.from.first() == Some(&digest.short())))
        })
        .cloned()
        .collect()
    }

    /// The states that only this line has, newest first.
    pub fn own<'l>(&'l self, base: &'l Line, other: &'l Line) -> impl Iterator<Item = Hash> {
        self.beyond(other).map(|(digest, _)| *digest).filter(|digest| !base.members.contains(digest))
    }

    /// The latest state that both lines have.
    pub fn meets(&self, other: &Line) -> Option<Chain> {
        self.nodes.get(self.beyond(other).count())?.1.as_ref()?.chain()
    }

    /// The pushes that `other` does not have, as far as they are known.
    pub fn pushes_beyond(&self, other: &Line) -> Vec<Entry> {
        self.beyond(other).filter_map(|(_, node)| node.as_ref()?.entry().cloned()).collect()
    }

    /// From this state's ids to those of `other`, where either has taken in rows of the other.
    fn ids_in(&self, other: &Line) -> Result<Renumbering> {
        let recorded = |from: &Line, to: &Line| {
            from.untaken_by(to).1.map_or(Ok(Renumbering::new()), |record| unspell(&record.renumbered))
        };
        let mut ids = recorded(self, other)?;
        for (table, map) in recorded(other, self)? {
            ids.entry(table).or_default().add_all(&map.inverse());
        }
        ids.retain(|_, map| !map.is_empty());
        Ok(ids)
    }
}

/// What a merge needs to know of the past. `mine` is `None` for edits not yet pushed.
pub(super) fn of(states: &States, base: &Line, mine: Option<&Line>, theirs: &Line, like: &State) -> Result<Lineage> {
    let mut lineage = Lineage { base_to_theirs: base.ids_in(theirs)?, ..Lineage::default() };
    if let Some(mine) = mine {
        lineage.mine_to_base = mine.ids_in(base)?;
        lineage.mine_to_theirs =
            mine.untaken_by(theirs).1.map_or(Ok(Renumbering::new()), |record| unspell(&record.renumbered))?;
    }
    let shared = base.untaken_by(theirs).0;
    let ancestor = base.nodes.get(shared).and_then(|(_, node)| node.as_ref()?.chain());
    if let Some(chain) = ancestor.filter(|_| shared > 0 && theirs.beyond(base).next().is_some()) {
        lineage.ancestor = Some(match states.get(&chain, None) {
            // Without it, no row of the base is known to be shared.
            Err(error) if matches!(error.cause(), Cause::BlobMissing { .. }) => like.emptied()?,
            state => state?,
        });
    }
    Ok(lineage)
}

/// The records for the entry that merges `mine` into `theirs`: its own, then those that `mine`
/// carried, brought up to date.
pub(super) fn records(base: &Line, mine: &Line, theirs: &Line, ids: &Renumbering) -> Result<Vec<Merged>> {
    let own: Vec<_> = mine.beyond(theirs).filter(|(digest, _)| !base.members.contains(digest)).take(200).collect();
    let mut records =
        vec![Merged { from: own.iter().map(|(digest, _)| digest.short()).collect(), renumbered: spell(ids) }];
    for earlier in own.iter().filter_map(|(_, node)| node.as_ref()?.entry()).flat_map(|entry| &entry.merged).take(200) {
        let mut composed = ids.clone();
        for (table, map) in unspell(&earlier.renumbered)? {
            let later = composed.entry(table).or_default();
            *later = map.then(later);
        }
        records.push(Merged { from: earlier.from.clone(), renumbered: spell(&composed) });
    }
    records.retain(|record| !record.from.is_empty());
    Ok(records)
}
