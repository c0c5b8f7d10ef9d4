//! The small file that says what a cached state is.
//!
//! It is a line of JSON, then the sums of the state and of its whole snapshot, then a checksum of all that.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::chain::Chain;
use crate::error::Result;
use crate::sqlite::{PIECE, Sums};
use crate::util::durable;
use crate::util::fingerprint::Fingerprint;

pub(super) struct Stamp {
    pub chain: Chain,
    pub sums: Arc<Sums>,
    /// Those of the whole snapshot that the chain starts from, if its bytes are at hand.
    pub whole: Option<Arc<Sums>>,
    /// Of the state's file and of the file of the snapshot's own pieces, when they were last known to be right.
    pub fingerprints: [Option<Fingerprint>; 2],
}

#[derive(Serialize, Deserialize)]
struct Heading {
    chain: Chain,
    seed: u64,
    len: u64,
    whole_len: Option<u64>,
    fingerprints: [Option<Fingerprint>; 2],
}

fn heading(path: &Path) -> Option<Heading> {
    let mut line = Vec::new();
    BufReader::new(File::open(path).ok()?).read_until(b'\n', &mut line).ok()?;
    serde_json::from_slice(&line).ok()
}

/// The chain that a stamp claims, without reading its sums.
pub(super) fn chain(path: &Path) -> Option<Chain> {
    Some(heading(path)?.chain)
}

pub(super) fn seed(path: &Path) -> Option<u64> {
    Some(heading(path)?.seed)
}

impl Stamp {
    /// `None` if it is missing or damaged.
    pub fn read(path: &Path) -> Option<Self> {
        let bytes = fs::read(path).ok()?;
        let (bytes, checksum) = bytes.split_last_chunk()?;
        if Sums::of_piece(0, bytes) != u128::from_le_bytes(*checksum) {
            return None;
        }
        let (line, rest) = bytes.split_at(bytes.iter().position(|byte| *byte == b'\n')? + 1);
        let heading: Heading = serde_json::from_slice(line).ok()?;
        let mut stored = rest.as_chunks().0.iter().map(|sum| u128::from_le_bytes(*sum));
        let mut take = |len: u64| {
            let count = len.div_ceil(PIECE) as usize;
            let pieces: Vec<u128> = stored.by_ref().take(count).collect();
            (pieces.len() == count).then(|| Arc::new(Sums { seed: heading.seed, len, pieces }))
        };
        let sums = take(heading.len)?;
        let whole = heading.whole_len.and_then(take);
        Some(Self { chain: heading.chain, sums, whole, fingerprints: heading.fingerprints })
    }

    pub fn write(&self, path: &Path) -> Result<()> {
        let heading = Heading {
            chain: self.chain.clone(),
            seed: self.sums.seed,
            len: self.sums.len,
            whole_len: self.whole.as_ref().map(|whole| whole.len),
            fingerprints: self.fingerprints.clone(),
        };
        let mut bytes = serde_json::to_vec(&heading).map_err(std::io::Error::from)?;
        bytes.push(b'\n');
        for sums in std::iter::once(&self.sums).chain(&self.whole) {
            bytes.reserve_exact(16 * (sums.pieces.len() + 1));
            for sum in &sums.pieces {
                bytes.extend(sum.to_le_bytes());
            }
        }
        bytes.extend(Sums::of_piece(0, &bytes).to_le_bytes());
        durable::step("stamp")?;
        durable::replace_unflushed(path, &bytes)
    }
}
