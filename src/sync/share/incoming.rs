//! The upstream's commits that the branch lacks.

use toml::Table;

use crate::chain::BlobKind;
use crate::error::Result;
use crate::git::Git;
use crate::git::checkout::Changes;
use crate::git::index::Entry;
use crate::manifest::Manifest;
use crate::util::text;
use crate::workspace::{Workspace, settings};

/// The settings that only merges read.
const FOR_MERGES: [&str; 2] = ["merge", "renumber"];

pub(super) struct Incoming {
    /// The upstream's commit.
    pub tip: String,
    /// The last commit that the branch shares with it.
    pub base: Option<String>,
    /// What the upstream has changed since then.
    pub changes: Changes,
}

impl Incoming {
    /// `None` if the branch, which is at `head`, has all of `tip`.
    pub fn find(git: &Git, head: Option<&str>, tip: Option<&str>) -> Result<Option<Self>> {
        let Some(tip) = tip.filter(|tip| Some(*tip) != head) else { return Ok(None) };
        let base = head.map(|head| git.query(&["merge-base", head, tip])).transpose()?.flatten();
        if base.as_deref() == Some(tip) {
            return Ok(None);
        }
        let changes = git.changes(&base.clone().map_or_else(|| git.empty_tree(), Ok)?, tip)?;
        Ok(Some(Self { tip: tip.to_owned(), base, changes }))
    }

    /// Whether these commits may change what is uploaded, where to, or under which key. `dir` is the
    /// workspace's `.stencila`, as git names it.
    pub fn bears_on_uploads(&self, git: &Git, dir: &str) -> Result<bool> {
        let prefix = format!("{dir}/");
        let mut objects = None;
        for (path, change) in &self.changes {
            let Some(name) = path.strip_prefix(prefix.as_bytes()) else { continue };
            let is_a_manifest = name == b"db.json" || name.starts_with(b"db/");
            if !is_a_manifest && name != settings::TRACKED.as_bytes() {
                continue;
            }
            let objects = match &mut objects {
                Some(objects) => objects,
                none => none.insert(git.objects()?),
            };
            let mut read = |entry: &Option<Entry>| entry.as_ref().map_or(Ok(None), |entry| objects.read(&entry.object));
            let (before, after) = (read(&change.before)?, read(&change.after)?);
            let is_harmless =
                if is_a_manifest { has_the_same_key(before, after) } else { differ_only_for_merges(before, after) };
            if !is_harmless {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Copies to the cache the blobs that these commits add to a remote in the work tree, since the merge
    /// needs them before they are checked out. `remote` is that directory, as git names it.
    pub fn cache_blobs(&self, git: &Git, workspace: &Workspace, remote: &str) -> Result<()> {
        for kind in BlobKind::ALL {
            let folder = format!("{remote}/{}/", kind.folder());
            for (path, change) in self.changes.iter().filter(|(path, _)| path.starts_with(folder.as_bytes())) {
                if let Some(entry) = &change.after {
                    workspace.store.cache.add(kind, |out| git.copy_as_checked_out(path, entry, out))?;
                }
            }
        }
        Ok(())
    }
}

/// A manifest that has gone, or that cannot be read, may hide any change.
fn has_the_same_key(before: Option<Vec<u8>>, after: Option<Vec<u8>>) -> bool {
    let key = |bytes: Vec<u8>| Manifest::from_bytes(&bytes, "").ok().map(|manifest| manifest.key().cloned());
    match (before.and_then(key), after.and_then(key)) {
        (Some(before), Some(after)) => before == after,
        _ => false,
    }
}

fn differ_only_for_merges(before: Option<Vec<u8>>, after: Option<Vec<u8>>) -> bool {
    let others = |bytes: Vec<u8>| {
        let mut settings: Table = text::decode(&bytes).ok()?.parse().ok()?;
        settings.retain(|key, _| !FOR_MERGES.contains(&key));
        Some(settings)
    };
    match (before.and_then(others), after.and_then(others)) {
        (Some(before), Some(after)) => before == after,
        _ => false,
    }
}
