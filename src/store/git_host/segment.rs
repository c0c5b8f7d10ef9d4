//! How an object is laid out in git: a ref for each segment, and a commit whose files are its parts.

use std::fs::File;
use std::io::Write;
use std::ops::Range;

use jiff::Timestamp;

use crate::error::Result;
use crate::git::Objects;
use crate::system::FileExt;

/// The most that one ref holds, and one push carries.
pub(super) const SEGMENT: u64 = 128 << 20;
/// A stock server unpacks a push of under 100 objects, and then searches them for deltas on every
/// fetch. So a segment of any size is in this many parts.
const PARTS: u64 = 128;
const LARGEST_SINGLE_PART: u64 = 1 << 20;

/// Random bytes that a repair puts before each part. A host never replaces a git object that it has, even
/// a corrupt one, so the parts must become other objects.
pub(super) type Salt = [u8; 16];

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Segment {
    pub key: String,
    /// Of the whole object.
    pub size: u64,
    pub index: u64,
    /// A ref has no time, so one whose age matters carries it, in seconds.
    pub time: Option<i64>,
}

impl Segment {
    pub fn all(key: &str, size: u64, time: Option<i64>) -> impl Iterator<Item = Self> {
        (0..size.div_ceil(SEGMENT).max(1)).map(move |index| Self { key: key.to_owned(), size, index, time })
    }

    /// Reads `KEY.SIZE.INDEX`, or that and `.TIME`. `None` for a ref that is not ours.
    pub fn parse(name: &str) -> Option<Self> {
        let mut fields = name.split('.');
        let (key, size, index) =
            (fields.next()?.to_owned(), fields.next()?.parse().ok()?, fields.next()?.parse().ok()?);
        let segment = Self { key, size, index, time: fields.next().and_then(|time| time.parse().ok()) };
        (segment.name() == name && index < size.div_ceil(SEGMENT).max(1)).then_some(segment)
    }

    /// The ref's name, after the remote's prefix.
    pub fn name(&self) -> String {
        let time = self.time.map(|time| format!(".{time}")).unwrap_or_default();
        format!("{}.{}.{}{time}", self.key, self.size, self.index)
    }

    pub fn modified(&self) -> Timestamp {
        self.time.and_then(|time| Timestamp::from_second(time).ok()).unwrap_or(Timestamp::UNIX_EPOCH)
    }

    pub fn len(&self) -> u64 {
        (self.size - self.index * SEGMENT).min(SEGMENT)
    }

    /// Where each part is in the object.
    fn parts(&self) -> impl Iterator<Item = Range<u64>> {
        let (start, len) = (self.index * SEGMENT, self.len());
        let count = if len > LARGEST_SINGLE_PART { PARTS } else { 1 };
        (0..count).map(move |part| start + len * part / count..start + len * (part + 1) / count)
    }

    /// Writes its commit for `git fast-import`. With a fixed author and date and no parent, the commit
    /// has the same id wherever it is made, unless it is salted.
    pub fn import(&self, prefix: &str, from: &File, salt: Option<&Salt>, out: &mut dyn Write) -> Result<()> {
        let salt: &[u8] = salt.map_or(&[], |salt| salt);
        write!(out, "commit {prefix}{}\ncommitter db <db@invalid> 946684800 +0000\ndata 8\ndb data\n", self.name())?;
        for (number, part) in self.parts().enumerate() {
            let mut bytes = vec![0; (part.end - part.start) as usize];
            from.read_exact_at(&mut bytes, part.start)?;
            write!(out, "M 100644 inline {number:03}\ndata {}\n", salt.len() + bytes.len())?;
            out.write_all(salt)?;
            out.write_all(&bytes)?;
        }
        Ok(out.write_all(b"\n")?)
    }

    /// Copies it from a repository that has fetched it to its place in `to`. Returns false if a part
    /// is absent or of another size.
    pub fn extract(&self, prefix: &str, objects: &mut Objects, to: &File) -> Result<bool> {
        for (number, part) in self.parts().enumerate() {
            let Some(bytes) = objects.read(&format!("{prefix}{}:{number:03}", self.name()))? else { return Ok(false) };
            let len = (part.end - part.start) as usize;
            if bytes.len() != len && bytes.len() != size_of::<Salt>() + len {
                return Ok(false);
            }
            to.write_all_at(&bytes[bytes.len() - len..], part.start)?;
        }
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_parts_of_all_segments_cover_the_object() {
        for size in [0, 1, LARGEST_SINGLE_PART + 1, SEGMENT, 2 * SEGMENT + 7] {
            let mut end = 0;
            for segment in Segment::all("snapshots/a", size, None) {
                assert_eq!(Segment::parse(&segment.name()).as_ref(), Some(&segment));
                for part in segment.parts() {
                    assert!(part.start == end && part.end - part.start <= LARGEST_SINGLE_PART);
                    end = part.end;
                }
            }
            assert_eq!(end, size);
        }
    }

    #[test]
    fn other_refs_are_not_ours() {
        for name in ["snapshots/README", "a.1.1", "a.01.0", "a.1.0.x", "a.1.0.2.3"] {
            assert_eq!(Segment::parse(name), None, "{name}");
        }
    }
}
