//! Keys, and encrypting with them. All of the encryption is the `age` crate's.

pub(crate) mod lineage;

use std::fmt;
use std::io::{self, BufRead, Read, Write};
use std::sync::Arc;

use age::pq::{Identity, Recipient};
use age::secrecy::ExposeSecret;
use age::stream::{StreamReader, StreamWriter};
use age::{DecryptError, Decryptor, Encryptor};
use bech32::{Bech32, Hrp};
use serde::{Deserialize, Serialize};

use self::lineage::Seed;
use crate::chain::Hash;
use crate::error::{Error, Result};

/// How everything that age has encrypted starts.
pub(crate) const MAGIC: &[u8] = b"age-encryption.org/";
/// How every secret key starts.
pub(crate) const SECRET_PREFIX: &str = "AGE-SECRET-KEY-";
const IDENTITY_PREFIX: &str = "AGE-SECRET-KEY-PQ-";
const ID_DIGITS: usize = 32;

/// The name of a key, which is safe to publish: the start of the SHA-256 of its public half.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct KeyId(String);

impl TryFrom<String> for KeyId {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        if text.contains(SECRET_PREFIX) {
            return Err("`key` holds a secret, which must never be in a tracked file".to_owned());
        }
        let is_valid = text.len() == ID_DIGITS && text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'));
        if is_valid { Ok(Self(text)) } else { Err("`key` must be the name that `db key new` wrote".to_owned()) }
    }
}

impl fmt::Display for KeyId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

pub(crate) struct Key {
    pub id: KeyId,
    identity: Identity,
    seed: Seed,
    /// Always worked out from the secret, and never read from anywhere.
    recipient: Recipient,
}

impl Key {
    fn new(identity: Identity) -> Arc<Self> {
        let recipient = identity.to_public();
        let id = KeyId(Hash::of(recipient.to_string().as_bytes()).to_string()[..ID_DIGITS].to_owned());
        Arc::new(Self { id, seed: seed_of(&identity), identity, recipient })
    }

    /// A new key, which records that it replaces `predecessor`.
    fn generate(predecessor: Option<&Self>) -> Result<Arc<Self>> {
        let seed = lineage::recorded(&seed_of(&Identity::generate()), predecessor.map(|key| &key.seed));
        let text =
            bech32::encode_upper::<Bech32>(Hrp::parse_unchecked(IDENTITY_PREFIX), &seed).map_err(io::Error::other)?;
        Ok(Self::new(text.parse().map_err(io::Error::other)?))
    }

    /// The stream is whole only once it has been finished.
    pub fn encrypt<W: Write>(&self, out: W) -> io::Result<StreamWriter<W>> {
        let recipients = std::iter::once(&self.recipient as &dyn age::Recipient);
        Encryptor::with_recipients(recipients).map_err(io::Error::other)?.wrap_output(out)
    }

    /// `None` if it was encrypted to another key.
    pub fn decrypt<R: BufRead>(&self, input: R) -> Result<Option<StreamReader<R>>> {
        let identities = std::iter::once(&self.identity as &dyn age::Identity);
        match Decryptor::new_buffered(input).and_then(|decryptor| decryptor.decrypt(identities)) {
            Ok(stream) => Ok(Some(stream)),
            Err(DecryptError::NoMatchingKeys) => Ok(None),
            Err(DecryptError::Io(error)) if error.raw_os_error().is_some() => Err(error.into()),
            Err(_) => Err(Error::unfit("its encryption header is not valid")),
        }
    }
}

/// Age gives a key's bytes only as the text of an identity file, which is Bech32.
fn seed_of(identity: &Identity) -> Seed {
    let (_, bytes) = bech32::decode(identity.to_string().expose_secret()).expect("age writes valid Bech32");
    bytes.try_into().expect("an age identity has 32 bytes")
}

/// Whether some bytes start as those that age writes do.
pub(crate) fn is_encrypted(mut input: impl Read) -> bool {
    let mut start = [0; MAGIC.len()];
    input.read_exact(&mut start).is_ok() && start == MAGIC
}

/// Keys as a user gives them, in any order. One that [`lineage::choose`] returns has the newest first, then each
/// one that it replaced.
#[derive(Clone)]
pub(crate) struct Secret(Vec<Arc<Key>>);

impl Secret {
    pub fn generate() -> Result<Self> {
        Ok(Self(vec![Key::generate(None)?]))
    }

    /// A new key, which still opens all that this one does.
    pub fn rotated(&self) -> Result<Self> {
        Ok(Self([vec![Key::generate(Some(self.newest()))?], self.0.clone()].concat()))
    }

    /// These keys, then those of `other` that are not among them.
    pub fn with(&self, other: &Self) -> Self {
        Self(self.0.iter().chain(other.0.iter().filter(|key| !self.has(&key.id))).cloned().collect())
    }

    /// Reads keys that are separated by lines, spaces or commas. Lines that start with `#` are comments.
    pub fn parse(text: &str) -> Option<Self> {
        let lines = text.lines().filter(|line| !line.trim_start().starts_with('#'));
        let words = lines.flat_map(|line| line.split([' ', '\t', '\r', ','])).filter(|word| !word.is_empty());
        let keys: Vec<_> = words.map(|word| word.parse().ok().map(Key::new)).collect::<Option<_>>()?;
        (!keys.is_empty()).then_some(Self(keys))
    }

    /// One key to a line, as age's own identity files have them.
    pub fn reveal(&self) -> String {
        self.0.iter().map(|key| format!("{}\n", key.identity.to_string().expose_secret())).collect()
    }

    pub fn newest(&self) -> &Arc<Key> {
        &self.0[0]
    }

    pub fn keys(&self) -> &[Arc<Key>] {
        &self.0
    }

    pub fn has(&self, id: &KeyId) -> bool {
        self.0.iter().any(|key| key.id == *id)
    }
}

/// Text with any secret key in it left out.
pub(crate) fn redact(text: &str) -> String {
    let mut pieces = text.split(SECRET_PREFIX);
    let mut redacted = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        redacted += "(a secret key)";
        redacted += piece.trim_start_matches(|c: char| c.is_ascii_alphanumeric() || c == '-');
    }
    redacted
}
