//! Fetching objects: all the small ones that are expected in one call, and large ones a segment at a time.

use std::collections::BTreeSet;
use std::fs::File;
use std::sync::Mutex;

use super::link::{Link, share_of};
use super::reason::is_about_damage;
use super::segment::{SEGMENT, Segment};
use crate::error::Result;
use crate::git::Objects;
use crate::git::throwaway::Throwaway;
use crate::util::parallel::lock;
use crate::util::progress::Meter;

/// Past this, an object is fetched alone: a server asked for several would search them for deltas.
const SMALL: u64 = 16 << 20;

/// An object's key and size.
type Wanted = (String, u64);

/// What one call brought.
struct Fetched {
    asked: BTreeSet<Wanted>,
    objects: Objects,
    _repository: Throwaway,
}

#[derive(Default)]
struct Small {
    expected: BTreeSet<Wanted>,
    /// Each is dropped once all that it was asked for has been read.
    fetched: Vec<Fetched>,
    /// What the host could not send, until it has been asked for.
    damaged: BTreeSet<Wanted>,
}

#[derive(Default)]
pub(super) struct Reader {
    small: Mutex<Small>,
    /// Held while a large object is fetched, which bounds memory and temporary disk.
    turn: Mutex<()>,
}

impl Reader {
    pub fn expect(&self, objects: impl Iterator<Item = Wanted>) {
        lock(&self.small).expected.extend(objects.filter(|(_, size)| *size <= SMALL));
    }

    /// Copies an object into `to`. Returns false unless the host can send all of it at that size.
    pub fn read(&self, link: &Link, key: &str, size: u64, to: &File, meter: &Meter) -> Result<bool> {
        if size <= SMALL {
            let is_there = self.read_small(link, (key.to_owned(), size), to)?;
            meter(size);
            return Ok(is_there);
        }
        let _turn = lock(&self.turn);
        for segment in Segment::all(key, size, None) {
            let (name, progress) = (format!("{}{}", link.prefix, segment.name()), share_of(segment.len(), meter));
            match link.call(|repository| repository.fetch(std::slice::from_ref(&name), &progress))? {
                (repository, Ok(())) if segment.extract(&link.prefix, &mut repository.objects()?, to)? => progress(100),
                (_, Err(refusal)) if !refusal.0.contains("couldn't find remote ref") && !is_about_damage(&refusal) => {
                    return Err(link.explain("fetch from", &refusal));
                }
                _ => return Ok(false),
            }
        }
        Ok(true)
    }

    fn read_small(&self, link: &Link, wanted: Wanted, to: &File) -> Result<bool> {
        let mut small = lock(&self.small);
        if small.place_of(&wanted).is_none() && !small.damaged.contains(&wanted) {
            let batch = small.batch_with(&wanted);
            small.fetch(link, &batch)?;
        }
        small.expected.remove(&wanted);
        small.damaged.remove(&wanted);
        let Some(at) = small.place_of(&wanted) else { return Ok(false) };
        let segment = Segment { key: wanted.0.clone(), size: wanted.1, index: 0, time: None };
        let is_there = segment.extract(&link.prefix, &mut small.fetched[at].objects, to)?;
        small.fetched[at].asked.remove(&wanted);
        small.fetched.retain(|fetched| !fetched.asked.is_empty());
        Ok(is_there)
    }
}

impl Small {
    fn place_of(&self, wanted: &Wanted) -> Option<usize> {
        self.fetched.iter().position(|fetched| fetched.asked.contains(wanted))
    }

    /// `wanted`, and as many expected objects as one call should carry.
    fn batch_with(&mut self, wanted: &Wanted) -> Vec<Wanted> {
        let (mut batch, mut bytes) = (BTreeSet::from([wanted.clone()]), 0);
        while bytes < SEGMENT
            && let Some(next) = self.expected.pop_first()
        {
            bytes += next.1;
            batch.insert(next);
        }
        Vec::from_iter(batch)
    }

    /// One damaged object fails a whole call, so such a batch is halved until that object is alone.
    fn fetch(&mut self, link: &Link, batch: &[Wanted]) -> Result<()> {
        // One name that is absent fails a whole fetch, and a pattern that matches nothing does not.
        let patterns: Vec<String> = batch.iter().map(|(key, size)| format!("{}{key}.{size}.*", link.prefix)).collect();
        let (repository, outcome) = link.call(|repository| repository.fetch(&patterns, &|_| {}))?;
        match outcome {
            Err(refusal) if is_about_damage(&refusal) && batch.len() > 1 => {
                drop(repository);
                let (first, second) = batch.split_at(batch.len() / 2);
                self.fetch(link, first)?;
                self.fetch(link, second)?;
            }
            Err(refusal) if is_about_damage(&refusal) => self.damaged.extend(batch.iter().cloned()),
            // Git also fails, without a word, when no pattern matched.
            Err(refusal) if !refusal.0.is_empty() => return Err(link.explain("fetch from", &refusal)),
            _ => {
                let asked = batch.iter().cloned().collect();
                self.fetched.push(Fetched { asked, objects: repository.objects()?, _repository: repository });
            }
        }
        Ok(())
    }
}
