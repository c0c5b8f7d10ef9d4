//! The small file that says what a cached state is.
//!
//! It is a line of JSON, then the sums of the state, then those in which its whole snapshot differs, then a
//! checksum of all that.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use twox_hash::XxHash3_128;

use crate::chain::Chain;
use crate::error::Result;
use crate::sqlite::{PIECE, Sums};
use crate::util::durable;
use crate::util::fingerprint::Fingerprint;

/// The bytes of each number that follows the heading.
const NUMBER: usize = size_of::<u128>();
/// How many of those are read or written at once.
const AT_ONCE: usize = 4096;

pub(super) struct Stamp {
    pub chain: Chain,
    pub sums: Arc<Sums>,
    /// Those of the whole snapshot that the chain starts from, if its bytes are at hand.
    pub whole: Option<Arc<Sums>>,
    /// Of the state's file and of the file of the snapshot's own pieces, when they were last known to be right.
    pub fingerprints: [Option<Fingerprint>; 2],
}

/// A stamp that another version wrote with other fields counts as missing.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Heading {
    chain: Chain,
    seed: u64,
    len: u64,
    whole: Option<Whole>,
    fingerprints: [Option<Fingerprint>; 2],
}

#[derive(Serialize, Deserialize)]
struct Whole {
    len: u64,
    /// How many of its pieces the state does not share.
    own: u64,
}

fn first_line(input: &mut impl BufRead) -> Option<Vec<u8>> {
    let mut line = Vec::new();
    input.read_until(b'\n', &mut line).ok()?;
    Some(line)
}

fn heading(path: &Path) -> Option<Heading> {
    serde_json::from_slice(&first_line(&mut BufReader::new(File::open(path).ok()?))?).ok()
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
        let file = File::open(path).ok()?;
        let size = file.metadata().ok()?.len();
        let mut input = Summing { inner: BufReader::new(file), checksum: XxHash3_128::new() };
        let line = first_line(&mut input.inner)?;
        input.checksum.write(&line);
        let heading: Heading = serde_json::from_slice(&line).ok()?;
        let (count, own_count) = (heading.len.div_ceil(PIECE), heading.whole.as_ref().map_or(0, |whole| whole.own));
        if count.max(own_count) > size / NUMBER as u64 {
            return None;
        }
        let sums = Sums { seed: heading.seed, len: heading.len, pieces: input.read_numbers(count).ok()? };
        let own = input.read_numbers(2 * own_count).ok()?;
        if input.checksum.finish_128() != input.read_numbers(1).ok()?[0] {
            return None;
        }
        let whole = match heading.whole {
            Some(whole) => Some(Arc::new(sums_of_whole(&sums, whole.len, &own)?)),
            None => None,
        };
        Some(Self { chain: heading.chain, sums: Arc::new(sums), whole, fingerprints: heading.fingerprints })
    }

    pub fn write(&self, path: &Path) -> Result<()> {
        let own = self.whole.as_ref().map_or_else(Vec::new, |whole| own_sums(whole, &self.sums));
        let heading = Heading {
            chain: self.chain.clone(),
            seed: self.sums.seed,
            len: self.sums.len,
            whole: self.whole.as_ref().map(|whole| Whole { len: whole.len, own: own.len() as u64 / 2 }),
            fingerprints: self.fingerprints.clone(),
        };
        let mut line = serde_json::to_vec(&heading).map_err(io::Error::from)?;
        line.push(b'\n');
        durable::step("stamp")?;
        durable::replace_unflushed_with(path, |file| {
            let mut output = Summing { inner: file, checksum: XxHash3_128::new() };
            output.write_bytes(&line)?;
            output.write_numbers(&self.sums.pieces)?;
            output.write_numbers(&own)?;
            output.write_numbers(&[output.checksum.finish_128()])
        })
    }
}

/// The index and the sum, in turn, of each piece of a whole snapshot that the state does not share.
fn own_sums(whole: &Sums, state: &Sums) -> Vec<u128> {
    let own = (0..whole.pieces.len()).filter(|index| !whole.shares(state, *index));
    own.flat_map(|index| [index as u128, whole.pieces[index]]).collect()
}

/// The reverse of [`own_sums`], for a whole snapshot of `len` bytes.
fn sums_of_whole(state: &Sums, len: u64, own: &[u128]) -> Option<Sums> {
    if len.div_ceil(PIECE) as usize > state.pieces.len() + own.len() / 2 {
        return None;
    }
    let mut whole = state.resized(len);
    for [index, sum] in own.as_chunks().0 {
        *whole.pieces.get_mut(*index as usize)? = *sum;
    }
    Some(whole)
}

/// A reader or writer, and the checksum of what has passed through it.
struct Summing<T> {
    inner: T,
    checksum: XxHash3_128,
}

impl<R: Read> Summing<R> {
    fn read_numbers(&mut self, count: u64) -> io::Result<Vec<u128>> {
        let count = count as usize;
        let (mut numbers, mut buffer) = (Vec::with_capacity(count), vec![[0; NUMBER]; count.min(AT_ONCE)]);
        while numbers.len() < count {
            let batch = &mut buffer[..(count - numbers.len()).min(AT_ONCE)];
            self.inner.read_exact(batch.as_flattened_mut())?;
            self.checksum.write(batch.as_flattened());
            numbers.extend(batch.iter().copied().map(u128::from_le_bytes));
        }
        Ok(numbers)
    }
}

impl<W: Write> Summing<W> {
    fn write_bytes(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.checksum.write(bytes);
        self.inner.write_all(bytes)
    }

    fn write_numbers(&mut self, numbers: &[u128]) -> io::Result<()> {
        for batch in numbers.chunks(AT_ONCE) {
            let bytes: Vec<[u8; NUMBER]> = batch.iter().map(|number| number.to_le_bytes()).collect();
            self.write_bytes(bytes.as_flattened())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;
    use crate::chain::{Blob, BlobKind, Hash};

    /// Sums that differ from each other, with a short last piece.
    fn sums(count: u64) -> Sums {
        Sums { seed: 7, len: count * PIECE - 512, pieces: (1..=u128::from(count)).collect() }
    }

    fn write(path: &Path, state: &Sums, whole: Option<&Sums>) {
        let blob = Blob { kind: BlobKind::Snapshot, hash: Hash::of(b"snapshot"), size: 8 };
        let (chain, whole) = (Chain::of_snapshot(&blob, &[]), whole.cloned().map(Arc::new));
        Stamp { chain, sums: Arc::new(state.clone()), whole, fingerprints: [None, None] }.write(path).unwrap();
    }

    #[test]
    fn the_sums_of_a_shorter_equal_or_longer_snapshot_come_back() {
        let dir = tempfile::tempdir().unwrap();
        let (path, state) = (dir.path().join("stamp"), sums(5000));
        let mut edited = sums(5000);
        edited.pieces[4097] = 0;
        for whole in [None, Some(sums(3)), Some(sums(5000)), Some(edited), Some(sums(9000))] {
            write(&path, &state, whole.as_ref());
            let stamp = Stamp::read(&path).unwrap();
            assert_eq!(*stamp.sums, state);
            assert_eq!(stamp.whole.as_deref(), whole.as_ref());
        }
    }

    #[test]
    fn a_stamp_that_is_cut_short_or_has_any_byte_changed_is_not_read() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("stamp");
        write(&path, &sums(3), Some(&sums(5)));
        let sound = fs::read(&path).unwrap();
        for at in 0..sound.len() {
            let mut changed = sound.clone();
            changed[at] ^= 1;
            for damaged in [&changed[..], &sound[..at]] {
                fs::write(&path, damaged).unwrap();
                assert!(Stamp::read(&path).is_none(), "at byte {at}");
            }
        }
    }
}
