//! The pushes in git's history.

use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;
use std::sync::Arc;

use jiff::Timestamp;

use super::moves;
use crate::chain::{Blob, Chain};
use crate::diff::Counts;
use crate::error::Result;
use crate::git::large_files::GitFile;
use crate::git::{Commit, Version};
use crate::manifest::{Entry, Manifest};
use crate::sqlite::changeset::{Change, Reader};
use crate::states::rebuild;
use crate::workspace::Database;

/// One entry of a manifest, and the first commit that had it.
pub(crate) struct Push {
    pub entry: Entry,
    pub blob: Blob,
    /// `None` if it is not committed yet.
    pub commit: Option<Arc<Commit>>,
    /// Whether it is a snapshot that also holds pushes which no commit recorded.
    pub hides_earlier_pushes: bool,
    /// The chain that it is the last of `len` blobs of.
    chain: Rc<Chain>,
    len: usize,
    /// For a snapshot, the state before it, or the last committed one.
    follows: Option<Chain>,
}

impl Push {
    pub fn chain(&self) -> Chain {
        self.chain.up_to(self.len - 1)
    }

    /// The state before this push, if there was one.
    pub fn parent(&self) -> Option<Chain> {
        self.chain.prefix(self.len - 1).or_else(|| self.follows.clone())
    }

    /// The rows that it changed. A snapshot may not say; a changeset that does not is read.
    pub fn tables(&self, db: &Database) -> Result<Option<BTreeMap<String, Counts>>> {
        if let Some(changes) = &self.entry.changes {
            return Ok(Some(
                changes.iter().filter_map(|(table, counts)| Some((table.clone(), counts.parse().ok()?))).collect(),
            ));
        }
        if self.len == 1 {
            return Ok(None);
        }
        let (mut reader, mut tables) =
            (Reader::new(rebuild::open_changeset(db.workspace, &self.blob)?), BTreeMap::<String, Counts>::new());
        while let Some(section) = reader.next_section()? {
            while let Some(change) = reader.next_change()?.filter(|_| !section.table.starts_with("sqlite_")) {
                let counts = tables.entry(section.table.clone()).or_default();
                *match change {
                    Change::Insert(_) => &mut counts.inserted,
                    Change::Update { .. } => &mut counts.updated,
                    Change::Delete(_) => &mut counts.deleted,
                } += 1;
            }
        }
        Ok(Some(tables))
    }
}

/// The pushes of the checked-out history, oldest first.
pub(crate) fn pushes(db: &Database) -> Result<Vec<Push>> {
    read(db, &["HEAD"], WorkTree::Counts).map(|timeline| timeline.pushes)
}

pub(super) struct Timeline {
    pub pushes: Vec<Push>,
    /// Each time the manifest went back to an earlier state: after how many pushes, when, and to which.
    pub returns: Vec<(usize, Timestamp, Chain)>,
}

/// Whether the manifest in the work tree adds its pushes to those that are committed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum WorkTree {
    Counts,
    LeftOut,
}

pub(super) fn read(db: &Database, revisions: &[&str], work_tree: WorkTree) -> Result<Timeline> {
    let (mut returns, mut current) = (Vec::new(), None);
    let (mut pushes, mut seen) = (Vec::<Push>::new(), HashMap::<_, usize>::new());
    let mut add = |manifest: Manifest, commit: Option<Arc<Commit>>, replaced: Option<&Chain>| {
        let chain = Rc::new(manifest.chain());
        let head = chain.digest();
        if current.replace(head) != Some(head) && seen.contains_key(&head) {
            returns.push((
                pushes.len(),
                commit.as_ref().map_or(db.workspace.started - SECOND, |commit| commit.time),
                Chain::clone(&chain),
            ));
        }
        for (at, ((entry, blob), digest)) in manifest.entries().zip(chain.blobs()).zip(chain.digests()).enumerate() {
            if !seen.contains_key(&digest) {
                let stated = entry.follows.and_then(|digest| Some(pushes[*seen.get(&digest)?].chain()));
                let hides_earlier_pushes = entry.follows.is_some() && stated.is_none();
                let follows = if at == 0 { stated.or_else(|| replaced.cloned()) } else { None };
                seen.insert(digest, pushes.len());
                pushes.push(Push {
                    entry: entry.clone(),
                    blob,
                    commit: commit.clone(),
                    chain: chain.clone(),
                    len: at + 1,
                    hides_earlier_pushes,
                    follows,
                });
            }
        }
    };
    let mut committed = None;
    if let Some(git) = db.workspace.history()?
        && git.commit_named("HEAD")?.is_some()
    {
        let (path, mut objects) = (git.relative(&db.manifest_path), git.objects()?);
        // The chain of each object so far. Parents come first, so what a version replaced is usually here.
        let mut chains: HashMap<String, Chain> = HashMap::new();
        for versions in moves::versions(git, &path, revisions)?.chunk_by(|a, b| a.commit.id == b.commit.id).rev() {
            let Version { commit, path, object, replaced } = &versions[0];
            if object.is_empty() {
                continue;
            }
            let file = GitFile { path: path.clone(), object: object.clone(), commit: Some(commit.id.clone()) };
            let name = format!("the manifest of commit {:.10}", commit.id);
            // A commit whose manifest is not valid has no pushes to show.
            let Ok(manifest) = Manifest::from_bytes(&moves::bytes_of(db, &mut objects, &file)?, &name) else {
                continue;
            };
            let before = match replaced.as_ref().map(|replaced| (replaced, chains.remove(replaced))) {
                Some((replaced, None)) => moves::read(&mut objects, replaced)?.map(|manifest| manifest.chain()),
                Some((_, known)) => known,
                None => None,
            };
            chains.insert(object.clone(), manifest.chain());
            add(db.workspace.unseal(manifest, &name)?, Some(commit.clone()), before.as_ref());
        }
        committed = moves::read(&mut objects, &format!("HEAD:{path}"))?.map(|manifest| manifest.chain());
    }
    if work_tree == WorkTree::Counts
        && let Some(manifest) = if committed.is_some() { db.read_manifest()? } else { Some(db.manifest()?) }
    {
        add(manifest, None, committed.as_ref());
    }
    Ok(Timeline { pushes, returns })
}

/// A manifest that is not committed counts from just before the command, so that "now" has it.
const SECOND: jiff::SignedDuration = jiff::SignedDuration::from_secs(1);
