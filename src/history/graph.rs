//! How pushed states descend from one another.

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use super::line::{Line, Node};
use super::moves;
use crate::chain::{Chain, Hash, PushId};
use crate::error::Result;
use crate::manifest::{self, Entry, Manifest, Versions};
use crate::workspace::Database;

/// How many of the latest commits to a manifest are read. A push of ours from before those counts
/// as one that git never recorded, which keeps its rows.
const COMMITS: &str = "--max-count=2000";

/// Where git has a manifest.
#[derive(Debug, Clone)]
pub(crate) struct Place {
    pub commit: String,
    pub path: String,
}

#[derive(Default)]
struct Known {
    nodes: HashMap<PushId, Rc<Node>>,
    /// In the order they were met.
    order: Vec<PushId>,
    /// The first that was met, by the digits that [`Hash::short`] gives.
    by_digest: HashMap<String, PushId>,
    /// For a snapshot whose parent no manifest has: the latest state before it that one does.
    nearest: HashMap<PushId, PushId>,
    /// The commits whose manifests end in each push, newest first.
    places: HashMap<PushId, Vec<Place>>,
}

impl Known {
    fn insert(&mut self, node: Node) {
        self.by_digest.entry(node.digest.short()).or_insert(node.id);
        self.order.push(node.id);
        self.nodes.insert(node.id, Rc::new(node));
    }
}

/// The states of one database. Git is read only when the manifests at hand do not give the answer.
pub(crate) struct Graph<'d> {
    pub db: &'d Database<'d>,
    known: RefCell<Known>,
    has_read_git: Cell<bool>,
}

impl<'d> Graph<'d> {
    pub fn new<'m>(db: &'d Database<'d>, manifests: impl IntoIterator<Item = &'m Manifest>) -> Self {
        let graph = Self { db, known: RefCell::default(), has_read_git: Cell::new(false) };
        for manifest in manifests {
            graph.add(manifest);
        }
        graph
    }

    /// Returns the first push that the manifest tells of, and the last.
    pub fn add(&self, manifest: &Manifest) -> (PushId, PushId) {
        debug_assert!(!manifest.is_locked(), "a locked manifest hides its merges and births");
        let (mut known, mut ids) = (self.known.borrow_mut(), Vec::new());
        let mut before: Option<(PushId, Hash)> = None;
        for entries in manifest.chains() {
            let chain = Rc::new(manifest::chain_of(entries[0], entries[1..].iter().copied()));
            for (at, (entry, digest)) in entries.into_iter().zip(chain.digests()).enumerate() {
                let id = PushId::of(digest, &entry.created_at);
                let parent = before.filter(|(_, digest)| at > 0 || entry.follows == Some(*digest)).map(|(id, _)| id);
                if known.nodes.get(&id).is_none_or(|node| node.parent.is_none() && parent.is_some()) {
                    let entry = Entry { past: Vec::new(), ..entry.clone() };
                    known.insert(Node { id, digest, entry, parent, chain: chain.clone(), len: at + 1 });
                }
                before = Some((id, digest));
                ids.push(id);
            }
        }
        (ids[0], ids[ids.len() - 1])
    }

    /// The state of a chain. If no manifest has it, its blobs stand in for the entries.
    pub fn find_or_add(&self, chain: &Chain) -> Result<PushId> {
        if let Some(node) = self.find(chain.digest())? {
            return Ok(node.id);
        }
        let (shared, mut parent) = (Rc::new(chain.clone()), None);
        for (at, (blob, digest)) in chain.blobs().into_iter().zip(chain.digests()).enumerate() {
            let id = self.with_short_digest(&digest.short()).map_or(PushId::of(digest, ""), |node| node.id);
            if self.node(id).is_none() {
                let entry = Entry::new(blob, Versions::new(), None);
                self.known.borrow_mut().insert(Node { id, digest, entry, parent, chain: shared.clone(), len: at + 1 });
            }
            parent = Some(id);
        }
        Ok(parent.unwrap_or(PushId::EARLIER))
    }

    /// Adds every manifest of this database that git has, once.
    pub fn read_git(&self) -> Result<()> {
        if self.has_read_git.get() {
            return Ok(());
        }
        let Some(git) = self.db.workspace.history()? else { return Ok(()) };
        let mut revisions = ["--all", "--reflog", COMMITS].map(str::to_owned).to_vec();
        revisions.extend(git.commits_in_flight()?);
        revisions.extend(self.db.workspace.context.commits_being_merged());
        let (path, mut objects) = (git.relative(&self.db.manifest_path), git.objects()?);
        let mut seen: HashMap<String, Option<Ends>> = HashMap::new();
        let mut read = |name: &str| -> Result<Option<Ends>> {
            if !seen.contains_key(name) {
                // A branch under a key that this clone lacks is as one that it has not fetched.
                let manifest =
                    moves::read(&mut objects, name)?.and_then(|locked| self.db.workspace.unseal(locked, name).ok());
                seen.insert(name.to_owned(), manifest.map(|manifest| self.ends(&manifest)));
            }
            Ok(seen[name])
        };
        for version in moves::versions(git, &path, &revisions)?.iter().rev() {
            let Some(ends) = read(&version.object)? else { continue };
            let replaced = version.replaced.as_deref().map(&mut read).transpose()?.flatten();
            self.note_nearest(ends, replaced);
            let mut known = self.known.borrow_mut();
            let place = Place { commit: version.commit.id.clone(), path: version.path.clone() };
            known.places.entry(ends.last).or_default().insert(0, place);
        }
        if let Ok(Some(uncommitted)) = self.db.read_manifest() {
            self.note_nearest(self.ends(&uncommitted), read(&format!("HEAD:{path}"))?);
        }
        self.has_read_git.set(true);
        Ok(())
    }

    fn ends(&self, manifest: &Manifest) -> Ends {
        let (first, last) = self.add(manifest);
        // Stencila's snapshots never say what they follow. One of ours that does not is a first push.
        let may_follow = manifest.chains()[0][0].follows.is_some() || manifest.database.is_none();
        Ends { first, last, may_follow }
    }

    fn note_nearest(&self, ends: Ends, replaced: Option<Ends>) {
        if let Some(replaced) = replaced.filter(|replaced| ends.may_follow && replaced.first != ends.first)
            && !self.line(replaced.last).has(ends.first)
        {
            self.known.borrow_mut().nearest.entry(ends.first).or_insert(replaced.last);
        }
    }

    pub fn node(&self, id: PushId) -> Option<Rc<Node>> {
        self.known.borrow().nodes.get(&id).cloned()
    }

    /// A state that is already known, by the first digits of its digest.
    pub fn with_short_digest(&self, short: &str) -> Option<Rc<Node>> {
        self.known.borrow().by_digest.get(short).and_then(|id| self.node(*id))
    }

    /// The state with this digest, if a manifest at hand or in git has it.
    pub fn find(&self, digest: Hash) -> Result<Option<Rc<Node>>> {
        if self.with_short_digest(&digest.short()).is_none() {
            self.read_git()?;
        }
        Ok(self.with_short_digest(&digest.short()))
    }

    /// The first known state whose last blob is `head`.
    pub fn ending_in(&self, head: Hash) -> Result<Option<Chain>> {
        let search = || self.all().into_iter().find(|node| node.entry.hash == head);
        if search().is_none() {
            self.read_git()?;
        }
        Ok(search().map(|node| node.chain()))
    }

    /// Every state that is known so far.
    pub fn all(&self) -> Vec<Rc<Node>> {
        self.known.borrow().order.iter().filter_map(|id| self.node(*id)).collect()
    }

    /// The commits whose manifests end in this push, newest first.
    pub fn places(&self, id: PushId) -> Result<Vec<Place>> {
        self.read_git()?;
        Ok(self.known.borrow().places.get(&id).cloned().unwrap_or_default())
    }

    /// The state just before this one, if a manifest has it.
    pub fn exact_parent(&self, node: &Node) -> Option<Rc<Node>> {
        match node.parent {
            Some(parent) => self.node(parent),
            None => self.with_short_digest(&node.entry.follows?.short()),
        }
    }

    /// As [`Graph::exact_parent`] or, failing that, the nearest earlier state.
    pub fn parent(&self, node: &Node) -> Option<Rc<Node>> {
        self.exact_parent(node).or_else(|| self.node(*self.known.borrow().nearest.get(&node.id)?))
    }

    /// The line of a known state, as far back as it is known.
    pub fn line(&self, tip: PushId) -> Line {
        let (mut line, mut next) = (Line { nodes: Vec::new(), members: HashSet::new() }, self.node(tip));
        while let Some(node) = next.filter(|node| line.members.insert(node.id)) {
            next = self.parent(&node);
            line.nodes.push(node);
        }
        line
    }

    /// The lines of known states, which reach back far enough to meet if they ever do.
    pub fn lines(&self, tips: &[PushId]) -> Result<Vec<Line>> {
        let lines = || tips.iter().map(|tip| self.line(*tip)).collect::<Vec<_>>();
        let at_hand = lines();
        if at_hand.iter().all(|line| line.meets(&at_hand[0])) {
            return Ok(at_hand);
        }
        self.read_git()?;
        Ok(lines())
    }
}

/// The first and last push that a manifest tells of.
#[derive(Clone, Copy)]
struct Ends {
    first: PushId,
    last: PushId,
    /// Whether there may have been pushes before the first.
    may_follow: bool,
}
