//! One entry of a manifest.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize, Serializer};
use serde_json::{Map, Value};

use crate::chain::{Blob, Hash, Link, PushId};

pub(crate) type Versions = BTreeMap<String, i64>;

/// One push.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Entry {
    pub hash: Hash,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub compression: Option<String>,
    /// For a layer, the snapshots that it rests on: a whole one, then any layers between.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub on: Vec<Link>,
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
    /// For a merge, the pushes that it brought in and took out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pushes: Option<Carried>,
    /// For each table, the ids that got new rows, and the push that first made each row.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ids: Option<BTreeMap<String, String>>,
    /// The tables that got new names, by their old ones. All are in lower case.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub renamed: BTreeMap<String, String>,
    /// For a snapshot, the entries of the chains before it, oldest first. Git forgets those that a
    /// squash or an amend leaves in no commit.
    #[serde(default, skip_serializing_if = "Vec::is_empty", serialize_with = "one_to_a_line")]
    pub past: Vec<Entry>,
    #[serde(flatten)]
    pub unknown: Map<String, Value>,
}

/// Says that an entry took in the rows of other states, and which of their ids it changed.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct MergeRecord {
    /// The short digests of those states.
    pub from: Vec<String>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub renumbered: BTreeMap<String, String>,
}

/// How a merge's entry changes the set of pushes that the database holds.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Carried {
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub added: Vec<PushId>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub removed: Vec<PushId>,
    /// Whether somebody settled conflicts in it, which makes it a push in its own right.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub settled: bool,
}

fn one_to_a_line<S: Serializer>(entries: &[Entry], serializer: S) -> Result<S::Ok, S::Error> {
    let compact = |entry: &Entry| {
        let mut fields = serde_json::to_value(entry)?;
        if let Some(fields) = fields.as_object_mut() {
            fields.shift_remove("schema_version");
        }
        serde_json::value::to_raw_value(&fields)
    };
    let lines: Vec<_> = entries.iter().map(compact).collect::<Result<_, _>>().map_err(serde::ser::Error::custom)?;
    lines.serialize(serializer)
}

impl Entry {
    /// What a later snapshot's `past` keeps of this entry.
    pub(super) fn for_the_past(&self) -> Self {
        // That there were `changes` is what marks a changeset as proven.
        let changes = self.changes.as_ref().map(|_| BTreeMap::new());
        Self { changes, past: Vec::new(), ..self.clone() }
    }

    pub fn new(blob: Blob, schema_version: Versions, message: Option<String>) -> Self {
        Self {
            hash: blob.hash,
            compression: (blob.kind == crate::chain::BlobKind::Snapshot).then(|| "zstd".to_owned()),
            on: Vec::new(),
            schema_version,
            created_at: format!("{:.3}", jiff::Timestamp::now()),
            size: blob.size,
            message,
            follows: None,
            changes: None,
            merged: Vec::new(),
            pushes: None,
            ids: None,
            renamed: BTreeMap::new(),
            past: Vec::new(),
            unknown: Map::new(),
        }
    }

    pub fn is_snapshot(&self) -> bool {
        self.compression.is_some()
    }

    pub fn time(&self) -> Option<jiff::Timestamp> {
        self.created_at.parse().ok()
    }

    pub(super) fn link(&self) -> Link {
        Link { hash: self.hash, size: self.size, foreign: self.changes.is_none() && !self.is_snapshot() }
    }
}
