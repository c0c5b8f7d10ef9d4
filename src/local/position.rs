//! Which pushed state the live database is based on.

use super::journal::Journal;
use crate::chain::{Chain, Hash};
use crate::error::Result;
use crate::history::graph::Graph;
use crate::manifest::Manifest;
use crate::sqlite::{Conn, Live, kv};
use crate::workspace::Database;

/// What `_sync` says.
#[derive(Debug, Clone, Default)]
pub(crate) struct Stored {
    /// The last blob's hash, which is all that Stencila records.
    head: Option<Hash>,
    /// The whole chain, if it agrees with `head`.
    pub chain: Option<Chain>,
    /// The undo record of the last command that changed the database.
    pub undo: Option<String>,
}

impl Stored {
    pub fn read(conn: &Conn) -> Result<Self> {
        let mut entries = kv::read(conn)?;
        let head = entries.get("head").and_then(|head| head.parse().ok());
        let chain = entries.get("chain").and_then(|chain| serde_json::from_str::<Chain>(chain).ok());
        Ok(Self { head, chain: chain.filter(|chain| Some(chain.head()) == head), undo: entries.remove("undo") })
    }

    pub fn at(chain: Option<&Chain>, undo: Option<String>) -> Self {
        Self { head: chain.map(Chain::head), chain: chain.cloned(), undo }
    }

    pub fn write(&self, conn: &Conn) -> Result<()> {
        let chain = self.chain.as_ref().and_then(|chain| serde_json::to_string(chain).ok());
        kv::write(conn, &[("head", self.head.map(String::from)), ("chain", chain), ("undo", self.undo.clone())])
    }
}

/// Records a position, for a database whose rows need no change to be at it.
pub(crate) fn record(db: &Database, live: &Live, chain: &Chain) -> Result<()> {
    live.write(|conn| Stored::at(Some(chain), Stored::read(conn)?.undo).write(conn))?;
    Journal::settle(db)
}

/// The state against which the live database's differences count as unpushed edits.
pub(crate) fn base(db: &Database, stored: &Stored, manifest: &Manifest) -> Result<Option<Chain>> {
    let target = manifest.chain();
    if stored.chain.as_ref() == Some(&target) {
        return Ok(Some(target));
    }
    let (journal, graph) = (Journal::read(db)?, Graph::new(db, &[manifest]));
    let from = stored.chain.as_ref().map(Chain::digest);
    let mut interrupted = journal.unsettled().filter(|push| push.from == from).rev();
    let mut position = match interrupted.find_map(|push| graph.find(push.digest).transpose()).transpose()? {
        Some(chain) => Some(chain),
        None if stored.chain.is_some() => stored.chain.clone(),
        // If the hash occurs twice, the earlier place is the safe guess: what follows it and is
        // already in the database merges as the same change.
        None => stored.head.map(|head| graph.ending_in(head)).transpose()?.flatten(),
    };
    // Step back over our own pushes that git never recorded.
    for _ in 0..=journal.made.len() {
        let Some(chain) = position.as_ref().filter(|chain| !chain.is_prefix_of(&target)) else { break };
        let Some(made) = journal.made.iter().rfind(|made| made.digest == chain.digest()) else { break };
        if db.workspace.history()?.is_none() {
            break;
        }
        // A merge that was abandoned leaves nothing behind if git has both of its sides.
        let is_only_a_merge = made.took.map(|took| graph.find(took)).transpose()?.flatten().is_some();
        if is_only_a_merge || is_recorded(made.digest, &journal, &graph, 0)? {
            break;
        }
        position = chain.prefix(chain.len() - 1).or_else(|| made.parent.clone());
    }
    Ok(position)
}

/// Whether git holds this state, or a later push or merge of ours that includes it.
fn is_recorded(digest: Hash, journal: &Journal, graph: &Graph, after: usize) -> Result<bool> {
    if graph.find(digest)?.is_some() {
        return Ok(true);
    }
    for (at, made) in journal.made.iter().enumerate().skip(after) {
        let includes =
            made.took == Some(digest) || made.parent.as_ref().is_some_and(|parent| parent.digests().contains(&digest));
        if includes && is_recorded(made.digest, journal, graph, at + 1)? {
            return Ok(true);
        }
    }
    Ok(false)
}
