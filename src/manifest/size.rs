//! Keeping a new manifest small enough to be read again.

use std::collections::BTreeMap;
use std::io;

use serde::Serialize;

use super::{Entry, Manifest};
use crate::error::{Error, Result};
use crate::key::Key;
use crate::util::text::{self, MAX_TEXT_FILE};

/// A message that has to give way keeps this many characters.
const SHORT_MESSAGE: usize = 200;

impl Manifest {
    /// Seals a manifest that has just been made [after](Manifest::after) `previous`, if there is a key.
    /// One that would be too large to read is trimmed first, or refused.
    pub fn finish(&mut self, key: Option<&Key>, previous: Option<&Self>) -> Result<()> {
        self.fit(MAX_TEXT_FILE, key, previous)
    }

    fn fit(&mut self, limit: u64, key: Option<&Key>, previous: Option<&Self>) -> Result<()> {
        if let Some(key) = key {
            self.seal(key, previous)?;
        }
        loop {
            let size = self.size_to_read()?;
            if size <= limit {
                return Ok(());
            }
            if !self.trim(size - limit)? {
                return Err(Error::failed(
                    format!(
                        "the manifest would take {}, and none over {} can be read",
                        text::size(size),
                        text::size(limit)
                    ),
                    "Run `db snapshot`, which starts a new list of pushes; before a merge, do that on both branches. \
                     If the manifest is still too large, take out the fields that other programs have added to it.",
                ));
            }
            if let Some(key) = key {
                self.seal(key, None)?;
            }
        }
    }

    /// The most bytes that a reader takes in at once: the file, with the longer line endings that git may
    /// give it, or one of its sealed parts.
    fn size_to_read(&self) -> Result<u64> {
        let text = self.to_text();
        let file = (text.len() + text.lines().count()) as u64;
        if self.sealed.is_none() {
            return Ok(file);
        }
        Ok(file.max(json_size(&self.base_snapshot)?).max(json_size(&self.changesets)?))
    }

    /// Gives up what is missed least, and says whether there was anything. What describes earlier pushes
    /// goes first, and the past, by which merges trace descent, goes last.
    fn trim(&mut self, excess: u64) -> Result<bool> {
        let earlier = self.base_snapshot.past.len() + self.changesets.len();
        Ok(self.trim_entries(earlier, shorten_description)
            || self.trim_entries(earlier, drop_ids)
            || self.trim_entries(earlier + 1, shorten_description)
            || self.trim_entries(earlier + 1, drop_ids)
            || self.drop_oldest_chains(excess)?)
    }

    /// Applies `trim` to the oldest `count` entries, and says whether it changed any.
    fn trim_entries(&mut self, count: usize, trim: fn(&mut Entry) -> bool) -> bool {
        let mut past = std::mem::take(&mut self.base_snapshot.past);
        let mut has_changed = false;
        for entry in past.iter_mut().chain([&mut self.base_snapshot]).chain(&mut self.changesets).take(count) {
            has_changed |= trim(entry);
        }
        self.base_snapshot.past = past;
        has_changed
    }

    fn drop_oldest_chains(&mut self, excess: u64) -> Result<bool> {
        let (mut count, mut freed) = (0, 0);
        for chain in self.base_snapshot.past.chunk_by(|_, next| !next.is_snapshot()) {
            count += chain.len();
            freed += json_size(&chain)?;
            if freed >= excess {
                break;
            }
        }
        self.base_snapshot.past.drain(..count);
        Ok(count > 0)
    }
}

fn shorten_description(entry: &mut Entry) -> bool {
    let mut has_changed = false;
    if let Some(message) = &mut entry.message
        && message.chars().nth(SHORT_MESSAGE).is_some()
    {
        *message = message.chars().take(SHORT_MESSAGE - 1).chain(['…']).collect();
        has_changed = true;
    }
    // That there are `changes` is what marks a changeset as proven.
    if entry.changes.as_ref().is_some_and(|changes| !changes.is_empty()) {
        entry.changes = Some(BTreeMap::new());
        has_changed = true;
    }
    has_changed
}

/// The births of an entry that does not list them are read from its blob.
fn drop_ids(entry: &mut Entry) -> bool {
    entry.ids.take_if(|ids| !ids.is_empty()).is_some()
}

fn json_size(value: &impl Serialize) -> Result<u64> {
    Ok(serde_json::to_vec(value).map_err(io::Error::from)?.len() as u64)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chain::{Blob, BlobKind, Hash};
    use crate::key::Secret;
    use crate::manifest::Format;

    const LIMIT: u64 = 30_000;

    fn push(previous: Option<&Manifest>, kind: BlobKind, key: Option<&Key>, tables: usize) -> Result<Manifest> {
        let blob = Blob { kind, hash: Hash::of(&fastrand::u64(..).to_be_bytes()), size: 1 };
        let by_table = |value: &str| Some((0..tables).map(|n| (format!("table_{n}"), value.to_owned())).collect());
        let entry = Entry::new(blob, BTreeMap::new(), Some("é".repeat(2000)));
        let entry = Entry { changes: by_table("+1"), ids: by_table("1"), ..entry };
        let mut manifest = Manifest::after(previous, entry, Format::Two, "a", "b");
        manifest.fit(LIMIT, key, previous)?;
        Ok(manifest)
    }

    fn read_back(manifest: &Manifest, key: Option<&Key>) -> Manifest {
        let text = manifest.to_text().replace('\n', "\r\n");
        assert!(text.len() as u64 <= LIMIT);
        let mut read = Manifest::parse(&text, "manifest").unwrap();
        if let Some(key) = key {
            read = read.unseal(key, "manifest").unwrap();
        }
        assert!(json_size(&read.base_snapshot).unwrap().max(json_size(&read.changesets).unwrap()) <= LIMIT);
        assert_eq!(read.chain(), manifest.chain());
        read
    }

    #[test]
    fn long_messages_many_tables_and_a_long_past_give_way() {
        let secret = Secret::generate().unwrap();
        for key in [None, Some(&**secret.newest())] {
            let mut manifest = push(None, BlobKind::Snapshot, key, 5000).unwrap();
            for number in 1..90 {
                let kind = if number % 10 == 0 { BlobKind::Snapshot } else { BlobKind::Changeset };
                manifest = read_back(&push(Some(&manifest), kind, key, 100).unwrap(), key);
                assert!(manifest.chain().changesets.iter().all(|link| !link.foreign));
                if number < 10 {
                    assert_eq!(manifest.changesets[number - 1].message, Some("é".repeat(2000)));
                }
            }
            let past = &manifest.base_snapshot.past;
            assert!((10..80).contains(&past.len()) && past[0].is_snapshot());
        }
    }

    #[test]
    fn a_chain_that_cannot_be_trimmed_is_refused_and_a_snapshot_ends_it() {
        let mut manifest = push(None, BlobKind::Snapshot, None, 1).unwrap();
        let refusal = loop {
            match push(Some(&manifest), BlobKind::Changeset, None, 1) {
                Ok(next) => manifest = read_back(&next, None),
                Err(error) => break error,
            }
        };
        assert!(refusal.hint().contains("`db snapshot`"));
        read_back(&push(Some(&manifest), BlobKind::Snapshot, None, 1).unwrap(), None);
    }
}
