//! Content addresses, and the chain of blobs that defines a state of a database.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

/// A SHA-256. Parsing one is what keeps a manifest's text from ever being used as a path.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) struct Hash([u8; 32]);

impl Hash {
    pub fn of(bytes: &[u8]) -> Self {
        Sha256::new_with_prefix(bytes).into()
    }

    pub fn as_bytes(&self) -> &[u8; 32] {
        &self.0
    }

    /// Enough digits to name it in a message.
    pub fn short(&self) -> String {
        self.to_string()[..12].to_owned()
    }
}

impl From<Sha256> for Hash {
    fn from(hasher: Sha256) -> Self {
        Self(hasher.finalize().into())
    }
}

impl FromStr for Hash {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let digit = |byte: u8| char::from(byte).to_digit(16).map(|digit| digit as u8);
        let bytes: Option<Vec<u8>> =
            text.as_bytes().chunks(2).map(|pair| Some(digit(pair[0])? << 4 | digit(*pair.get(1)?)?)).collect();
        bytes
            .and_then(|bytes| bytes.try_into().ok())
            .map(Self)
            .ok_or_else(|| format!("the hash \"{text:.80}\" is not 64 hexadecimal digits"))
    }
}

impl TryFrom<String> for Hash {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Hash> for String {
    fn from(hash: Hash) -> Self {
        hash.0
            .iter()
            .flat_map(|byte| [byte >> 4, byte & 15])
            .map(|digit| char::from(b"0123456789abcdef"[usize::from(digit)]))
            .collect()
    }
}

impl fmt::Display for Hash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&String::from(*self))
    }
}

impl fmt::Debug for Hash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.short())
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum BlobKind {
    Snapshot,
    Changeset,
}

impl BlobKind {
    pub const ALL: [Self; 2] = [Self::Snapshot, Self::Changeset];

    pub fn name(self) -> &'static str {
        if self == Self::Snapshot { "snapshot" } else { "changeset" }
    }

    pub fn folder(self) -> &'static str {
        if self == Self::Snapshot { "snapshots" } else { "changesets" }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Blob {
    pub kind: BlobKind,
    pub hash: Hash,
    pub size: u64,
}

impl Blob {
    /// Its place in a remote or a cache.
    pub fn key(&self) -> String {
        format!("{}/{}", self.kind.folder(), self.hash)
    }
}

impl fmt::Display for Blob {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.kind.name(), self.hash.short())
    }
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Link {
    pub hash: Hash,
    pub size: u64,
    /// Whether it may come from a writer that does not prove its changesets.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub foreign: bool,
}

impl Link {
    pub fn to(blob: &Blob) -> Self {
        Self { hash: blob.hash, size: blob.size, foreign: false }
    }

    fn blob(&self, kind: BlobKind) -> Blob {
        Blob { kind, hash: self.hash, size: self.size }
    }
}

/// A snapshot and the changesets after it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Chain {
    /// If the snapshot is a layer, what it rests on: a whole snapshot, then any layers between.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub on: Vec<Link>,
    pub snapshot: Link,
    pub changesets: Vec<Link>,
}

impl PartialEq for Chain {
    fn eq(&self, other: &Self) -> bool {
        self.len() == other.len() && self.is_prefix_of(other)
    }
}

impl Chain {
    fn links(&self) -> impl Iterator<Item = &Link> {
        std::iter::once(&self.snapshot).chain(&self.changesets)
    }

    /// How many blobs it has, the snapshot included.
    pub fn len(&self) -> usize {
        1 + self.changesets.len()
    }

    /// One for each push: the snapshot, then the changesets.
    pub fn blobs(&self) -> Vec<Blob> {
        let changesets = self.changesets.iter().map(|link| link.blob(BlobKind::Changeset));
        std::iter::once(self.snapshot.blob(BlobKind::Snapshot)).chain(changesets).collect()
    }

    /// Every blob that its state is built from, starting with the whole snapshot.
    pub fn needs(&self) -> Vec<Blob> {
        self.on.iter().map(|link| link.blob(BlobKind::Snapshot)).chain(self.blobs()).collect()
    }

    /// The whole snapshot that it starts from, then each layer.
    pub fn stack(&self) -> Vec<Blob> {
        self.on.iter().chain([&self.snapshot]).map(|link| link.blob(BlobKind::Snapshot)).collect()
    }

    pub fn whole(&self) -> Blob {
        self.on.first().unwrap_or(&self.snapshot).blob(BlobKind::Snapshot)
    }

    /// The state of a snapshot that rests `on` these, with no changeset.
    pub fn of_snapshot(snapshot: &Blob, on: &[Blob]) -> Self {
        Self { on: on.iter().map(Link::to).collect(), snapshot: Link::to(snapshot), changesets: Vec::new() }
    }

    /// Whether it is one whole snapshot and nothing else.
    pub fn is_whole(&self) -> bool {
        self.on.is_empty() && self.changesets.is_empty()
    }

    pub fn head(&self) -> Hash {
        self.changesets.last().unwrap_or(&self.snapshot).hash
    }

    /// How many blobs the two start with in common.
    pub fn shared(&self, other: &Self) -> usize {
        self.links().zip(other.links()).take_while(|(a, b)| a.hash == b.hash).count()
    }

    pub fn is_prefix_of(&self, other: &Self) -> bool {
        self.shared(other) == self.len()
    }

    /// The first `len` blobs; `None` for none.
    pub fn prefix(&self, len: usize) -> Option<Self> {
        (1..=self.len()).contains(&len).then(|| self.up_to(len - 1))
    }

    /// The snapshot and so many of the changesets.
    pub fn up_to(&self, changesets: usize) -> Self {
        Self { on: self.on.clone(), snapshot: self.snapshot, changesets: self.changesets[..changesets].to_vec() }
    }

    /// A name for each prefix, shortest first: the SHA-256 of its hashes, one to a line.
    pub fn digests(&self) -> Vec<Hash> {
        let mut hasher = Sha256::new();
        let digest = |link: &Link| {
            hasher.update(String::from(link.hash) + "\n");
            hasher.clone().into()
        };
        self.links().map(digest).collect()
    }

    pub fn digest(&self) -> Hash {
        self.digests()[self.changesets.len()]
    }
}

/// The name of one push. Two pushes that happen to make the same change have the same digest, and
/// still differ in this.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) struct PushId(u64);

impl PushId {
    /// Stands for every push before the history that is known.
    pub const EARLIER: Self = Self(0);
    /// Stands for the push or merge that is being made, and for the migrations that it runs.
    pub const THIS: Self = Self(1);
    /// Stands for edits that have not been pushed.
    pub const UNPUSHED: Self = Self(2);

    /// `digest` is that of the chain up to the push.
    pub fn of(digest: Hash, created_at: &str) -> Self {
        let Hash(bytes) = Hash::of(format!("{digest} {created_at}").as_bytes());
        Self(bytes[..6].iter().fold(0, |id, byte| id << 8 | u64::from(*byte)))
    }
}

impl FromStr for PushId {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match u64::from_str_radix(text, 16) {
            Ok(id) if text.len() == 12 => Ok(Self(id)),
            _ => Err(format!("the push \"{text:.40}\" is not 12 hexadecimal digits")),
        }
    }
}

impl TryFrom<String> for PushId {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<PushId> for String {
    fn from(id: PushId) -> Self {
        id.to_string()
    }
}

impl fmt::Display for PushId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:012x}", self.0)
    }
}

impl fmt::Debug for PushId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
