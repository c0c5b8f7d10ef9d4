//! The manifest that git tracks, in the format `stencila-db-sync-v1`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::chain::{Blob, Chain, Hash, Link};
use crate::error::{Error, Result};
use crate::util::text;

const FORMAT: &str = "stencila-db-sync-v1";

pub(crate) type Versions = BTreeMap<String, i64>;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Manifest {
    format: String,
    /// The chain's digest. Any two pushes differ on this line, so git never splices them as text.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    chain: Option<Hash>,
    /// A random name, by which `gc` tells whose blobs a remote holds.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub workspace: Option<String>,
    #[serde(default)]
    pub schema_version: Versions,
    pub base_snapshot: Entry,
    #[serde(default)]
    pub changesets: Vec<Entry>,
    #[serde(flatten)]
    unknown: Map<String, Value>,
}

/// One push.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Entry {
    pub hash: Hash,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    compression: Option<String>,
    #[serde(default)]
    pub schema_version: Versions,
    pub created_at: String,
    pub size: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
    /// For a snapshot, the digest of the chain that it took the place of.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub follows: Option<Hash>,
    /// Rows changed by table, as `+2 ~1 -3`. Every changeset that `db` proved has this.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub changes: Option<BTreeMap<String, String>>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub merged: Vec<MergeRecord>,
    #[serde(flatten)]
    unknown: Map<String, Value>,
}

/// Says that an entry took in the rows of other states, and which of their ids it changed.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct MergeRecord {
    /// The short digests of those states.
    pub from: Vec<String>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub renumbered: BTreeMap<String, String>,
}

impl Entry {
    pub fn new(blob: Blob, schema_version: Versions, message: Option<String>) -> Self {
        Self {
            hash: blob.hash,
            compression: (blob.kind == crate::chain::BlobKind::Snapshot).then(|| "zstd".to_owned()),
            schema_version,
            created_at: format!("{:.3}", jiff::Timestamp::now()),
            size: blob.size,
            message,
            follows: None,
            changes: None,
            merged: Vec::new(),
            unknown: Map::new(),
        }
    }

    pub fn is_snapshot(&self) -> bool {
        self.compression.is_some()
    }

    pub fn time(&self) -> Option<jiff::Timestamp> {
        self.created_at.parse().ok()
    }

    fn link(&self) -> Link {
        Link { hash: self.hash, size: self.size, foreign: self.changes.is_none() && !self.is_snapshot() }
    }
}

pub(crate) fn has_conflict_markers(text: &str) -> bool {
    text.lines().any(|line| line.starts_with("<<<<<<<") || line.starts_with(">>>>>>>"))
}

impl Manifest {
    /// The manifest after one more push: a new baseline if `entry` is a snapshot.
    pub fn after(previous: Option<&Self>, entry: Entry, workspace: &str) -> Self {
        let schema_version = entry.schema_version.clone();
        let (base_snapshot, changesets) = match previous.filter(|_| !entry.is_snapshot()) {
            Some(previous) => (previous.base_snapshot.clone(), [&previous.changesets[..], &[entry]].concat()),
            None => (Entry { follows: previous.map(|previous| previous.chain().digest()), ..entry }, Vec::new()),
        };
        let mut manifest = Self {
            format: FORMAT.to_owned(),
            chain: None,
            workspace: Some(
                previous.and_then(|previous| previous.workspace.clone()).unwrap_or_else(|| workspace.to_owned()),
            ),
            schema_version,
            base_snapshot,
            changesets,
            unknown: previous.map(|previous| previous.unknown.clone()).unwrap_or_default(),
        };
        manifest.chain = Some(manifest.chain().digest());
        manifest
    }

    /// Reads a manifest in any encoding that an editor might leave. `name` is for errors.
    pub fn from_bytes(bytes: &[u8], name: &str) -> Result<Self> {
        Self::parse(&text::decode(bytes).map_err(|why| malformed(name, &why))?, name)
    }

    pub fn parse(text: &str, name: &str) -> Result<Self> {
        let manifest = Self::parse_unchecked(text, name)?;
        // Another writer may append changesets and leave the digest as it was.
        let chain = manifest.chain();
        let covered = chain.changesets.iter().rposition(|link| !link.foreign);
        if let (Some(stated), Some(covered)) = (manifest.chain, covered)
            && !chain.digests()[covered + 1..].contains(&stated)
        {
            return Err(Error::failed(
                format!(
                    "{name} does not match its `chain` digest: it was edited, or two histories were merged as text"
                ),
                "Restore it with git and merge again with `db merge`. If you meant the edit, delete the `chain` line.",
            ));
        }
        Ok(manifest)
    }

    /// Reads a manifest for the blobs it names, whether or not they belong together.
    pub fn parse_unchecked(text: &str, name: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            format: String,
        }
        let unsupported = |what: String| {
            Error::failed(format!("{name} {what}"), "Upgrade `db`; a newer version may have written it.")
        };
        let other_format =
            |format: &str| unsupported(format!("has the format \"{format}\", and this version reads only {FORMAT}"));
        let manifest: Self =
            serde_json::from_str(text).map_err(|why| match serde_json::from_str::<Versioned>(text) {
                Ok(Versioned { format }) if format != FORMAT => other_format(&format),
                _ if has_conflict_markers(text) => {
                    Error::stopped(format!("{name} has an unresolved git conflict"), "Run `db merge` to resolve it.")
                }
                _ => malformed(name, &why.to_string()),
            })?;
        if manifest.format != FORMAT {
            return Err(other_format(&manifest.format));
        }
        if let Some(other) =
            manifest.base_snapshot.compression.as_deref().filter(|kind| !matches!(*kind, "zstd" | "none"))
        {
            return Err(unsupported(format!("has a snapshot with the unknown compression \"{other}\"")));
        }
        if manifest
            .workspace
            .as_ref()
            .is_some_and(|id| id.is_empty() || id.len() > 64 || !id.bytes().all(|byte| byte.is_ascii_hexdigit()))
        {
            return Err(malformed(name, "`workspace` is not a hexadecimal name"));
        }
        Ok(manifest)
    }

    pub fn to_text(&self) -> String {
        // Maps with string keys always serialise.
        serde_json::to_string_pretty(self).unwrap_or_default() + "\n"
    }

    pub fn chain(&self) -> Chain {
        Chain { snapshot: self.base_snapshot.link(), changesets: self.changesets.iter().map(Entry::link).collect() }
    }

    /// Oldest first.
    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        std::iter::once(&self.base_snapshot).chain(&self.changesets)
    }
}

fn malformed(name: &str, why: &str) -> Error {
    Error::failed(
        format!("{name} is not a valid manifest: {why}"),
        "Restore it with `git checkout`, or from an earlier commit.",
    )
}
