//! A state and those before it.

use std::collections::HashSet;
use std::rc::Rc;

use crate::chain::{Blob, BlobKind, Chain, Hash, PushId};
use crate::manifest::Entry;

/// One entry of a manifest, as the state that it leads to.
pub(crate) struct Node {
    pub id: PushId,
    pub digest: Hash,
    pub entry: Entry,
    /// The state before it, where the manifest has that too.
    pub(super) parent: Option<PushId>,
    /// The chain that it is the last of `len` blobs of.
    pub(super) chain: Rc<Chain>,
    pub(super) len: usize,
}

impl Node {
    pub fn chain(&self) -> Chain {
        self.chain.up_to(self.len - 1)
    }

    pub fn is_snapshot(&self) -> bool {
        self.len == 1
    }

    pub fn blob(&self) -> Blob {
        let kind = if self.is_snapshot() { BlobKind::Snapshot } else { BlobKind::Changeset };
        Blob { kind, hash: self.entry.hash, size: self.entry.size }
    }
}

/// A state and those before it, newest first. It is never empty.
#[derive(Clone)]
pub(crate) struct Line {
    pub nodes: Vec<Rc<Node>>,
    pub(super) members: HashSet<PushId>,
}

impl Line {
    pub fn tip(&self) -> &Rc<Node> {
        &self.nodes[0]
    }

    pub fn root(&self) -> &Rc<Node> {
        &self.nodes[self.nodes.len() - 1]
    }

    pub fn has(&self, id: PushId) -> bool {
        self.members.contains(&id)
    }

    pub fn meets(&self, other: &Self) -> bool {
        other.has(self.root().id) || self.has(other.root().id)
    }

    /// The states that `other` does not have, newest first.
    pub fn beyond(&self, other: &Self) -> &[Rc<Node>] {
        &self.nodes[..self.nodes.iter().position(|node| other.has(node.id)).unwrap_or(self.nodes.len())]
    }
}
