//! The host's refs as last listed, and the changes to them that wait for one push.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;

use super::link::{Link, share_of};
use super::reason::Reason;
use super::segment::{SEGMENT, Salt, Segment};
use crate::error::{Error, Result};
use crate::git::throwaway::{Ref, Throwaway};
use crate::util::progress::Meter;

/// So many refs change in one push, each of which holds a file open and is named on a command line.
const MOST_CHANGES: usize = 100;

struct Upload {
    segment: Segment,
    from: File,
    salt: Option<Salt>,
    meter: Meter,
}

/// Refs go by their whole names.
#[derive(Default)]
pub(super) struct Writer {
    /// `None` until they are needed, and again once they may be stale.
    listed: Option<BTreeMap<String, Segment>>,
    uploads: BTreeMap<String, Upload>,
    deletions: BTreeSet<String>,
}

fn list(link: &Link) -> Result<Vec<Ref>> {
    let (_, outcome) = link.call(|repository| repository.list(&link.prefix))?;
    outcome.map_err(|refusal| link.explain("reach", &refusal))
}

impl Writer {
    pub fn refs(&mut self, link: &Link) -> Result<&mut BTreeMap<String, Segment>> {
        if self.listed.is_none() {
            let parse =
                |(name, _): Ref| Segment::parse(name.strip_prefix(&link.prefix)?).map(|segment| (name, segment));
            self.listed = Some(list(link)?.into_iter().filter_map(parse).collect());
        }
        Ok(self.listed.get_or_insert_default())
    }

    /// How many refs there were when they were last listed.
    pub fn count(&self) -> usize {
        self.listed.as_ref().map_or(0, BTreeMap::len)
    }

    pub fn forget_refs(&mut self) {
        self.listed = None;
    }

    /// The refs of one object, by name.
    pub fn segments(&mut self, link: &Link, key: &str) -> Result<BTreeMap<String, Segment>> {
        let start = format!("{}{key}.", link.prefix);
        let found = self.refs(link)?.range(start.clone()..).take_while(|(name, _)| name.starts_with(&start));
        Ok(found.map(|(name, segment)| (name.clone(), segment.clone())).collect())
    }

    pub fn upload(
        &mut self,
        link: &Link,
        segment: Segment,
        from: &File,
        salt: Option<Salt>,
        meter: &Meter,
    ) -> Result<()> {
        let waiting: u64 = self.uploads.values().map(|upload| upload.segment.len()).sum();
        // A note of a few bytes may go along with a full segment.
        self.make_room(link, waiting + segment.len() > SEGMENT + (1 << 20))?;
        let name = format!("{}{}", link.prefix, segment.name());
        self.deletions.remove(&name);
        self.uploads.insert(name, Upload { segment, from: from.try_clone()?, salt, meter: meter.clone() });
        Ok(())
    }

    pub fn delete(&mut self, link: &Link, name: String) -> Result<()> {
        self.make_room(link, false)?;
        self.uploads.remove(&name);
        self.deletions.insert(name);
        Ok(())
    }

    fn make_room(&mut self, link: &Link, is_full: bool) -> Result<()> {
        if is_full || self.uploads.len() + self.deletions.len() >= MOST_CHANGES { self.push(link) } else { Ok(()) }
    }

    /// Pushes what waits. If that fails it goes on waiting, so that nobody takes it for done.
    pub fn push(&mut self, link: &Link) -> Result<()> {
        if self.uploads.is_empty() && self.deletions.is_empty() {
            return Ok(());
        }
        if !link.is_pushed_to {
            return Err(Error::failed(
                format!("cannot push to {link}: this clone only fetches from it"),
                "Correct the push address that `git remote -v` shows, or name another remote in .stencila/db.local.toml.",
            ));
        }
        let is_first = self.refs(link)?.is_empty();
        let shares: Vec<_> =
            self.uploads.values().map(|upload| share_of(upload.segment.len(), &upload.meter)).collect();
        let progress = |percent: u64| shares.iter().for_each(|share| share(percent));
        let (repository, outcome) = link.call(|repository| {
            repository.import(|out| {
                self.uploads
                    .values()
                    .try_for_each(|upload| upload.segment.import(&link.prefix, &upload.from, upload.salt.as_ref(), out))
            })?;
            repository.push(&Vec::from_iter(self.uploads.keys()), &Vec::from_iter(&self.deletions), &progress)
        })?;
        match outcome {
            // Somebody else may have just made the same refs, or only the answer was lost.
            Err(refusal) if !self.has_landed(link, &repository).unwrap_or(false) => {
                let reason = match Reason::of(&refusal) {
                    // A host that has some of our refs has nothing against their names.
                    Reason::Declined if is_first => Reason::RefNames,
                    reason => reason,
                };
                return Err(link.explain_as(reason, "push to", &refusal));
            }
            Ok(()) if is_first && !self.has_landed(link, &repository)? => {
                let message = format!("{link} took the data, and does not show it to those who fetch");
                return Err(Error::failed(message, Reason::RefNames.hint(&link.address)));
            }
            _ => progress(100),
        }
        drop(shares);
        let (uploads, deletions) = (std::mem::take(&mut self.uploads), std::mem::take(&mut self.deletions));
        let refs = self.refs(link)?;
        refs.retain(|name, _| !deletions.contains(name));
        refs.extend(uploads.into_iter().map(|(name, upload)| (name, upload.segment)));
        Ok(())
    }

    /// Whether the host now has each ref of `repository`, and none that was to go.
    fn has_landed(&self, link: &Link, repository: &Throwaway) -> Result<bool> {
        let now: BTreeMap<String, String> = list(link)?.into_iter().collect();
        let has_all = repository.refs()?.iter().all(|(name, object)| now.get(name) == Some(object));
        Ok(has_all && self.deletions.iter().all(|name| !now.contains_key(name)))
    }
}
