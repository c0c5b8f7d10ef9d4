//! Which pushed state the live database is based on.

use std::path::Path;
use std::rc::Rc;

use super::journal::{Journal, Made};
use crate::chain::{Chain, Hash};
use crate::error::Result;
use crate::history::graph::Graph;
use crate::history::line::Node;
use crate::manifest::Manifest;
use crate::sqlite::{Conn, Live, kv};
use crate::util::{durable, text};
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
pub(crate) fn record(db: &Database, live: &Live, manifest: &Manifest) -> Result<()> {
    live.write(|conn| Stored::at(Some(&manifest.chain()), Stored::read(conn)?.undo).write(conn))?;
    keep_manifest(db, manifest);
    Journal::settle(db)
}

const LAST_MANIFEST: &str = "position.json";

/// Keeps a copy of the manifest that the database has just been brought to, since git may lose it
/// with its branch. Without the copy a later merge knows less, so a failure here is no error.
pub(crate) fn keep_manifest(db: &Database, manifest: &Manifest) {
    let _ = durable::replace_unflushed(&db.undo_dir().join(LAST_MANIFEST), manifest.to_text().as_bytes());
}

/// The manifest that the database was last pushed as or pulled to.
pub(crate) fn last_manifest(db: &Database) -> Option<Manifest> {
    db.workspace.unseal(last_manifest_in(&db.undo_dir())?, LAST_MANIFEST).ok()
}

pub(super) fn has_last_manifest(db: &Database) -> Result<bool> {
    Ok(db.undo_dir().join(LAST_MANIFEST).try_exists()?)
}

pub(crate) fn last_manifest_in(undo_dir: &Path) -> Option<Manifest> {
    Manifest::parse(&text::read(&undo_dir.join(LAST_MANIFEST)).ok()??, LAST_MANIFEST).ok()
}

/// A graph of what is at hand: `manifest`, the last manifest, and an abandoned merge at `position`.
pub(crate) fn graph<'d>(db: &'d Database, manifest: Option<&Manifest>, position: Option<&Chain>) -> Result<Graph<'d>> {
    let is_position = |made: &Made| Some(made.digest) == position.map(Chain::digest);
    let own_merge = Journal::read(db)?.made.into_iter().rfind(is_position).and_then(|made| made.manifest);
    Ok(Graph::new(db, manifest.into_iter().chain(&last_manifest(db)).chain(&own_merge)))
}

/// The state against which the live database's differences count as unpushed edits.
pub(crate) fn base(db: &Database, stored: &Stored, manifest: &Manifest) -> Result<Option<Chain>> {
    let target = manifest.chain();
    if stored.chain.as_ref() == Some(&target) {
        return Ok(Some(target));
    }
    let (journal, graph) = (Journal::read(db)?, Graph::new(db, [manifest]));
    let from = stored.chain.as_ref().map(Chain::digest);
    let mut interrupted = journal.unsettled().filter(|push| push.from == from).rev();
    let mut position = match interrupted.find_map(|push| graph.find(push.digest).transpose()).transpose()? {
        Some(node) => Some(node.chain()),
        None if stored.chain.is_some() => stored.chain.clone(),
        // If the hash occurs twice, the earlier place is the safe guess: what follows it and is
        // already in the database merges as the same change.
        None => stored.head.map(|head| graph.ending_in(head)).transpose()?.flatten(),
    };
    if journal.is_missing() && has_pushed(db, manifest) && db.workspace.history()?.is_some() {
        return last_that_git_has(position, &graph);
    }
    // Step back over our own pushes that git never recorded.
    for _ in 0..=journal.made.len() {
        let Some(chain) = position.as_ref().filter(|chain| !chain.is_prefix_of(&target)) else { break };
        let Some(made) = journal.made.iter().rfind(|made| made.digest == chain.digest()) else { break };
        if is_known(made.digest, &graph) || db.workspace.history()?.is_none() {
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

/// Whether this clone has ever pushed the database, and so must have had a journal.
fn has_pushed(db: &Database, manifest: &Manifest) -> bool {
    let place = manifest.database.as_ref().and_then(|name| db.workspace.clone_state.place(name));
    place.is_some_and(|place| place.remote.is_some())
}

/// Without the journal, any push that git does not have may be one of ours that it never recorded.
fn last_that_git_has(mut position: Option<Chain>, graph: &Graph) -> Result<Option<Chain>> {
    while let Some(chain) = &position {
        if graph.find(chain.digest())?.is_some() || is_known(chain.digest(), graph) {
            break;
        }
        position = chain.prefix(chain.len() - 1);
    }
    Ok(position)
}

/// Whether git holds this state, or a later push or merge of ours that includes it.
fn is_recorded(digest: Hash, journal: &Journal, graph: &Graph, after: usize) -> Result<bool> {
    graph.read_git()?;
    if is_known(digest, graph) {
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

/// Whether a manifest that the graph has read has this state, or took it in by a merge.
fn is_known(digest: Hash, graph: &Graph) -> bool {
    let short = digest.short();
    let took_it = |node: &Rc<Node>| node.entry.merged.iter().any(|record| record.from.contains(&short));
    graph.with_short_digest(&short).is_some() || graph.all().iter().any(took_it)
}
