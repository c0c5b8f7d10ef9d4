//! Opening something to import, whatever it is compressed with.

use std::io::{self, Cursor, Read};

use crate::error::{Error, Result};
use crate::util::sniff::{FileKind, read_start};
use crate::util::text;

pub(crate) struct Input<'r> {
    /// What it is once unpacked.
    pub kind: FileKind,
    pub is_packed: bool,
    pub bytes: Box<dyn Read + 'r>,
}

impl<'r> Input<'r> {
    /// `most` bounds what a compressed file may unpack to.
    pub fn open(source: impl Read + 'r, most: u64) -> Result<Self> {
        let outer = Self::sniff(source, false)?;
        let (format, bytes): (&str, Box<dyn Read>) = match outer.kind {
            FileKind::Packed("gzip") => ("gzip", Box::new(flate2::read::MultiGzDecoder::new(outer.bytes))),
            FileKind::Packed("zstd") => ("zstd", Box::new(zstd::Decoder::new(outer.bytes)?)),
            _ => return outer.refusing_others(),
        };
        Self::sniff(Unpacking { format, bytes, room: most, most }, true)?.refusing_others()
    }

    fn sniff(mut source: impl Read + 'r, is_packed: bool) -> Result<Self> {
        let start = read_start(&mut source)?;
        Ok(Self { kind: FileKind::of(&start), is_packed, bytes: Box::new(Cursor::new(start).chain(source)) })
    }

    fn refusing_others(self) -> Result<Self> {
        match self.kind {
            FileKind::Packed(format) => Err(Error::failed(
                format!("this is a {format} file, and only gzip and zstd are unpacked"),
                "Unpack it first, or pipe it to `db import -`.",
            )),
            FileKind::LfsPointer => Err(Error::failed(
                "this is a Git LFS pointer, not the file that it stands for",
                "Fetch the file with `git lfs pull`.",
            )),
            _ => Ok(self),
        }
    }
}

struct Unpacking<'r> {
    format: &'static str,
    bytes: Box<dyn Read + 'r>,
    room: u64,
    most: u64,
}

impl Read for Unpacking<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let damaged = |why| io::Error::other(format!("its {} data is damaged or cut short ({why})", self.format));
        let length = self.bytes.read(buffer).map_err(damaged)?;
        let too_large =
            || io::Error::other(format!("it unpacks to more than `max_database_size`, {}", text::size(self.most)));
        self.room = self.room.checked_sub(length as u64).ok_or_else(too_large)?;
        Ok(length)
    }
}
