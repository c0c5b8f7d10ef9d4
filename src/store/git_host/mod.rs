//! A git host as the remote. Objects are kept under refs of our own, which ordinary clones do not fetch.
//!
//! Each call to a host is a connection and a login, so the refs are listed once, writes wait for
//! [`Backend::flush`], and expected reads are fetched together.

mod address;
mod link;
mod reader;
mod reason;
mod segment;
mod writer;

pub(crate) use address::{Address, Repository};

use std::collections::BTreeMap;
use std::fs::File;
use std::sync::Mutex;

use jiff::Timestamp;

use self::link::Link;
use self::reader::Reader;
use self::segment::Segment;
use self::writer::Writer;
use super::Access;
use super::backend::{Backend, Backends, CLAIMS, Download, MARKS, Object, RELEASED};
use crate::chain::{Blob, BlobKind};
use crate::error::Result;
use crate::util::parallel::lock;
use crate::util::progress::Meter;

/// Each ref adds about 130 bytes to every ordinary `git push`.
const MANY_REFS: usize = 3000;

pub(super) struct GitHost {
    link: Link,
    reader: Reader,
    writer: Mutex<Writer>,
}

impl GitHost {
    pub fn open(address: &Address, access: &Access) -> Result<Backends> {
        let host = |link: Link| -> Box<dyn Backend> {
            Box::new(Self { link, reader: Reader::default(), writer: Mutex::default() })
        };
        let (main, push_only) = Link::open(address, access)?;
        Ok(Backends { main: host(main), push_only: push_only.into_iter().map(host).collect() })
    }
}

/// Whether a ref holds an object of some remote, under whatever prefix, and so none of the repository's history.
pub(crate) fn is_data_ref(name: &str) -> bool {
    let mut parts = name.rsplit('/');
    let (Some(file), Some(folder)) = (parts.next(), parts.next()) else { return false };
    let is_ours =
        [MARKS, RELEASED, CLAIMS].contains(&folder) || BlobKind::ALL.iter().any(|kind| kind.folder() == folder);
    is_ours && Segment::parse(file).is_some()
}

/// An upload that was cut off shows as an object that is too short.
fn size_of<'s>(segments: impl Iterator<Item = &'s Segment>) -> Option<u64> {
    segments.map(Segment::len).reduce(u64::saturating_add)
}

impl Backend for GitHost {
    fn size(&self, key: &str) -> Result<Option<u64>> {
        Ok(size_of(lock(&self.writer).segments(&self.link, key)?.values()))
    }

    fn expect(&self, blobs: &[Blob]) {
        self.reader.expect(blobs.iter().map(|blob| (blob.key(), blob.size)));
    }

    fn download(&self, key: &str, size: u64, to: &File, meter: &Meter) -> Result<Download> {
        if self.reader.read(&self.link, key, size, to, meter)? {
            return Ok(Download::Done);
        }
        Ok(if self.size(key)?.is_some() { Download::Damaged } else { Download::Missing })
    }

    fn upload(&self, key: &str, from: &File, meter: &Meter) -> Result<()> {
        let (link, mut writer, size) = (&self.link, lock(&self.writer), from.metadata()?.len());
        let time = key.starts_with(&format!("{MARKS}/")).then(|| Timestamp::now().as_second());
        let (wanted, there) = (Vec::from_iter(Segment::all(key, size, time)), writer.segments(link, key)?);
        let is_there = |segment: &Segment| there.values().any(|other| other == segment);
        // An object that is all there is being repaired. Any other goes on from where it was cut off.
        let is_a_repair = wanted.iter().all(is_there);
        for segment in &wanted {
            if is_a_repair || !is_there(segment) {
                writer.upload(link, segment.clone(), from, None, meter)?;
            } else {
                meter(segment.len());
            }
        }
        for (name, _) in there.iter().filter(|(_, segment)| !wanted.contains(segment)) {
            writer.delete(link, name.clone())?;
        }
        Ok(())
    }

    fn may_keep_damage(&self) -> bool {
        true
    }

    fn upload_afresh(&self, key: &str, from: &File, meter: &Meter) -> Result<()> {
        let (mut writer, salt) = (lock(&self.writer), fastrand::u128(..).to_le_bytes());
        for segment in Segment::all(key, from.metadata()?.len(), None) {
            writer.upload(&self.link, segment, from, Some(salt), meter)?;
        }
        Ok(())
    }

    fn list(&self, folder: &str) -> Result<Option<Vec<Object>>> {
        let (mut writer, mut by_name) = (lock(&self.writer), BTreeMap::<&str, Vec<&Segment>>::new());
        for segment in writer.refs(&self.link)?.values() {
            if let Some((own, name)) = segment.key.split_once('/')
                && own == folder
            {
                by_name.entry(name).or_default().push(segment);
            }
        }
        let object = |(name, segments): (&str, Vec<&Segment>)| {
            let modified = segments.iter().map(|segment| segment.modified()).max()?;
            Some(Object { name: name.to_owned(), size: size_of(segments.into_iter())?, modified })
        };
        Ok(Some(by_name.into_iter().filter_map(object).collect()))
    }

    fn delete(&self, key: &str) -> Result<()> {
        let mut writer = lock(&self.writer);
        writer.segments(&self.link, key)?.into_keys().try_for_each(|name| writer.delete(&self.link, name))
    }

    fn flush(&self) -> Result<()> {
        lock(&self.writer).push(&self.link)
    }

    fn forget(&self) {
        lock(&self.writer).forget_refs();
    }

    fn is_pushed_to(&self) -> bool {
        self.link.is_pushed_to
    }

    fn push_url(&self) -> Option<&str> {
        self.link.push_url.as_deref()
    }

    fn why_missing(&self) -> Option<&'static str> {
        Some(
            "`git push --mirror` deletes the refs that hold the data, and a fork does not carry them. In a fork, add the \
             original as a git remote. Otherwise run `db fsck --repair` in a clone that has the data.",
        )
    }

    fn warning(&self) -> Option<String> {
        let count = lock(&self.writer).count();
        (count > MANY_REFS).then(|| {
            format!("the data takes {count} refs in the git host, which slows every `git push`. Give up old states with `db gc --keep-since DATE`, or move to a bucket.")
        })
    }

    fn concurrency(&self) -> usize {
        1
    }
}
