//! How pushed states descend from one another.

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use crate::chain::{Chain, Hash};
use crate::error::Result;
use crate::git;
use crate::manifest::{Entry, Manifest, MergeRecord};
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
pub(crate) struct Graph<'d> {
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
        let Some(git) = self.db.workspace.history()?.filter(|_| !self.has_read_git.replace(true)) else {
            return Ok(());
        };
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
        let versions = git.versions(
            &[["--all", "--reflog", COMMITS].map(str::to_owned).to_vec(), git.autostashes()].concat(),
            &[git::literal(&path)],
        )?;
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

    /// As [`Graph::find`], by the digits that a merge record has.
    pub fn find_short(&self, short: &str) -> Result<Option<Chain>> {
        self.first(|digest, _| digest.short() == short)
    }

    fn first(&self, wanted: impl Fn(Hash, &Node) -> bool) -> Result<Option<Chain>> {
        let search =
            || self.order.borrow().iter().find_map(|digest| self.node(*digest).filter(|node| wanted(*digest, node)));
        if search().is_none() {
            self.read_git()?;
        }
        Ok(search().and_then(|node| node.chain()))
    }

    /// The first known state whose last blob is `head`.
    pub fn ending_in(&self, head: Hash) -> Result<Option<Chain>> {
        self.first(|_, node| node.entry().is_some_and(|entry| entry.hash == head))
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
pub(crate) struct Line {
    nodes: Vec<(Hash, Option<Node>)>,
    members: HashSet<Hash>,
}

impl Line {
    /// The states that `other` does not have, newest first.
    fn beyond<'l>(&'l self, other: &'l Line) -> impl Iterator<Item = &'l (Hash, Option<Node>)> {
        self.nodes.iter().take_while(|(digest, _)| !other.members.contains(digest))
    }

    fn records<'l>(&'l self, other: &'l Line) -> impl Iterator<Item = &'l MergeRecord> {
        self.beyond(other).filter_map(|(_, node)| node.as_ref()?.entry()).flat_map(|entry| &entry.merged)
    }

    /// How many of this line's newest states `other` has not taken in.
    fn untaken_by(&self, other: &Line) -> usize {
        let taken: HashSet<&String> = other.records(self).flat_map(|record| &record.from).collect();
        self.beyond(other).take_while(|(digest, _)| !taken.contains(&digest.short())).count()
    }

    /// The pushes whose rows `other` lacks, newest first.
    pub fn pushes_not_in(&self, other: &Line) -> Vec<Entry> {
        let related = self.nodes.iter().any(|(digest, _)| other.members.contains(digest));
        let own = self.nodes[..self.untaken_by(other)]
            .iter()
            .filter(|_| related)
            .filter_map(|(_, node)| node.as_ref()?.entry());
        // A merge of rows that the other line has too adds nothing to it.
        let held: HashSet<String> = other.holdings(self).into_iter().map(|(state, _)| state).collect();
        let is_held = |record: &MergeRecord| record.from.first().is_some_and(|tip| held.contains(tip));
        own.filter(|entry| !entry.merged.first().is_some_and(is_held)).cloned().collect()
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

    /// The states whose rows this line has and `other` may not, by short digest and newest first:
    /// its own, then those that a merge took in.
    pub fn holdings<'l>(&'l self, other: &'l Line) -> Vec<(String, Option<&'l MergeRecord>)> {
        let taken =
            self.records(other).flat_map(|record| record.from.iter().map(move |from| (from.clone(), Some(record))));
        self.beyond(other).map(|(digest, _)| (digest.short(), None)).chain(taken).collect()
    }

    /// The last state of this line that `other` has, if each has gone its own way since.
    pub fn parted_from(&self, other: &Line) -> Option<Chain> {
        let untaken =
            Some(self.untaken_by(other)).filter(|untaken| *untaken > 0 && other.beyond(self).next().is_some())?;
        self.nodes.get(untaken)?.1.as_ref()?.chain()
    }

    /// The entry of one of this line's states.
    pub fn entry(&self, digest: Hash) -> Option<&Entry> {
        self.nodes.iter().find(|(own, _)| *own == digest)?.1.as_ref()?.entry()
    }
}
