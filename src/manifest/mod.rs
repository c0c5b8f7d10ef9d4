//! The manifest that git tracks.

mod entry;
mod format;
mod seal;
mod sealed;
mod size;

pub(crate) use entry::{Carried, Entry, MergeRecord, Versions};
pub(crate) use format::Format;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use self::sealed::Sealed;
use crate::chain::{Chain, Hash, PushId};
use crate::error::{Error, Result};
use crate::util::{parse_errors, text};

/// How many snapshots a manifest may say that its own rests on. `db` writes far fewer.
const MOST_BENEATH: usize = 64;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Manifest {
    pub format: Format,
    /// The chain's digest. Any two pushes differ on this line, so git never splices them as text.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    chain: Option<Hash>,
    /// A random name, by which `gc` tells whose blobs a remote holds.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub workspace: Option<String>,
    /// A random name, which the database keeps wherever it is moved.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub database: Option<String>,
    #[serde(default)]
    pub schema_version: Versions,
    pub base_snapshot: Entry,
    #[serde(default)]
    pub changesets: Vec<Entry>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    sealed: Option<Sealed>,
    #[serde(flatten)]
    unknown: Map<String, Value>,
}

pub(crate) fn has_conflict_markers(text: &str) -> bool {
    text.lines().any(|line| line.starts_with("<<<<<<<") || line.starts_with(">>>>>>>"))
}

impl Manifest {
    /// The manifest after one more push: a new baseline if `entry` is a snapshot. The two names are
    /// for a manifest that has none yet.
    pub fn after(previous: Option<&Self>, entry: Entry, format: Format, workspace: &str, database: &str) -> Self {
        let schema_version = entry.schema_version.clone();
        let (base_snapshot, changesets) = match previous {
            Some(previous) if !entry.is_snapshot() => {
                (previous.base_snapshot.clone(), [&previous.changesets[..], &[entry]].concat())
            }
            Some(previous) => {
                (Entry { follows: Some(previous.chain().digest()), past: previous.as_past(), ..entry }, Vec::new())
            }
            None => (entry, Vec::new()),
        };
        let name = |known: Option<&String>, default: &str| Some(known.map_or(default, String::as_str).to_owned());
        let mut manifest = Self {
            format,
            chain: None,
            workspace: name(previous.and_then(|previous| previous.workspace.as_ref()), workspace),
            database: name(previous.and_then(|previous| previous.database.as_ref()), database),
            schema_version,
            base_snapshot,
            changesets,
            sealed: None,
            unknown: previous.map(|previous| previous.unknown.clone()).unwrap_or_default(),
        };
        manifest.chain = Some(manifest.chain().digest());
        manifest
    }

    /// The `past` of a snapshot that follows this manifest.
    fn as_past(&self) -> Vec<Entry> {
        let mut own: Vec<Entry> = self.entries().map(Entry::for_the_past).collect();
        // In a `past`, this field is what tells where a chain starts.
        own[0].compression.get_or_insert_with(|| "zstd".to_owned());
        [&self.base_snapshot.past[..], &own].concat()
    }

    /// The entries of each chain that the manifest tells of, oldest first and its own last.
    pub fn chains(&self) -> Vec<Vec<&Entry>> {
        let past = self.base_snapshot.past.chunk_by(|_, next| !next.is_snapshot());
        let mut chains: Vec<Vec<&Entry>> =
            past.filter(|chain| chain[0].is_snapshot()).map(|chain| chain.iter().collect()).collect();
        chains.push(self.entries().collect());
        chains
    }

    /// The name of the last push.
    pub fn tip(&self) -> PushId {
        PushId::of(self.chain().digest(), &self.changesets.last().unwrap_or(&self.base_snapshot).created_at)
    }

    /// Whether the two tell of one database. Two that were made from one template have equal snapshots,
    /// but pushed at different times.
    pub fn is_of_same_database(&self, other: &Self) -> bool {
        let snapshots = |manifest: &Self| -> Vec<(Hash, String)> {
            manifest.chains().iter().map(|chain| (chain[0].hash, chain[0].created_at.clone())).collect()
        };
        let of_other = snapshots(other);
        if snapshots(self).iter().any(|snapshot| of_other.contains(snapshot)) {
            return true;
        }
        let follows = |later: &Self, earlier: &Self| {
            later.base_snapshot.follows.is_some_and(|digest| earlier.chain().digests().contains(&digest))
        };
        match (&self.database, &other.database) {
            (Some(name), Some(other_name)) => name == other_name,
            _ => follows(self, other) || follows(other, self),
        }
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
        let is_known = |format: &str| serde_json::from_value::<Format>(format.into()).is_ok();
        let manifest: Self =
            serde_json::from_str(text).map_err(|why| match serde_json::from_str::<Versioned>(text) {
                Ok(Versioned { format }) if !is_known(&format) => {
                    unsupported(name, &format!("has the format \"{format}\", which this version cannot read"))
                }
                _ if has_conflict_markers(text) => unresolved(name),
                _ => malformed(name, &parse_errors::plain(&why.to_string(), "field")),
            })?;
        manifest.check(name)?;
        Ok(manifest)
    }

    fn check(&self, name: &str) -> Result<()> {
        if self.format == Format::One && !self.base_snapshot.on.is_empty() {
            return Err(malformed(name, "its snapshot is a layer, which format 1 does not have"));
        }
        if self.chains().iter().any(|chain| chain[0].on.len() > MOST_BENEATH) {
            return Err(malformed(name, &format!("a layer rests on more than {MOST_BENEATH} snapshots")));
        }
        if let Some(other) = self.base_snapshot.compression.as_deref().filter(|kind| !matches!(*kind, "zstd" | "none"))
        {
            return Err(unsupported(name, &format!("has a snapshot with the unknown compression \"{other}\"")));
        }
        let is_name =
            |name: &String| (1..=64).contains(&name.len()) && name.bytes().all(|byte| byte.is_ascii_hexdigit());
        for (field, value) in [("workspace", &self.workspace), ("database", &self.database)] {
            if !value.as_ref().is_none_or(is_name) {
                return Err(malformed(name, &format!("`{field}` is not a hexadecimal name")));
            }
        }
        Ok(())
    }

    pub fn to_text(&self) -> String {
        let outside = self.sealed.as_ref().map(|_| self.outside());
        // Maps with string keys always serialise.
        serde_json::to_string_pretty(outside.as_ref().unwrap_or(self)).unwrap_or_default() + "\n"
    }

    pub fn chain(&self) -> Chain {
        chain_of(&self.base_snapshot, &self.changesets)
    }

    /// Oldest first.
    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        std::iter::once(&self.base_snapshot).chain(&self.changesets)
    }
}

pub(crate) fn chain_of<'e>(snapshot: &Entry, changesets: impl IntoIterator<Item = &'e Entry>) -> Chain {
    Chain {
        on: snapshot.on.clone(),
        snapshot: snapshot.link(),
        changesets: changesets.into_iter().map(Entry::link).collect(),
    }
}

fn malformed(name: &str, why: &str) -> Error {
    Error::failed(
        format!("{name} is not a valid manifest: {why}"),
        "Restore it with `git checkout`, or from an earlier commit.",
    )
}

fn unsupported(name: &str, what: &str) -> Error {
    Error::failed(format!("{name} {what}"), "Upgrade `db`; a newer version may have written it.")
}

pub(crate) fn unresolved(name: &str) -> Error {
    Error::stopped(format!("{name} has an unresolved git conflict"), "Run `db merge` to resolve it.")
}
