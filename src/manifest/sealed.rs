//! The encrypted part of a manifest.

use crate::error::Result;
use crate::key::{Key, KeyId};
use crate::util::text::MAX_TEXT_FILE;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::io::{Read, Write};

/// The entries in full, as JSON under zstd, age and base64.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Sealed {
    pub key: KeyId,
    /// It is written once for each snapshot, so that git stores it once.
    pub base_snapshot: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub changesets: Option<String>,
    /// Whether the manifest's own entries have been filled in from these.
    #[serde(skip)]
    pub is_open: bool,
}

pub(super) fn pack(key: &Key, value: &impl Serialize) -> Result<String> {
    let json = serde_json::to_vec(value).map_err(std::io::Error::from)?;
    let mut stream = key.encrypt(Vec::new())?;
    stream.write_all(&zstd::bulk::compress(&json, 0)?)?;
    Ok(STANDARD.encode(stream.finish()?))
}

pub(super) fn unpack<T: DeserializeOwned>(key: &Key, text: &str) -> Option<T> {
    let (bytes, mut json) = (STANDARD.decode(text).ok()?, Vec::new());
    zstd::Decoder::new(key.decrypt(&bytes[..]).ok()??).ok()?.take(MAX_TEXT_FILE).read_to_end(&mut json).ok()?;
    serde_json::from_slice(&json).ok()
}
