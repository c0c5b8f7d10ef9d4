//! How a database file is divided into pages.

use std::io;

use super::Image;

/// `None` unless these are the first bytes of a SQLite file.
pub(super) fn page_size_in(header: &[u8]) -> Option<u32> {
    let size = match u16::from_be_bytes(*header.strip_prefix(b"SQLite format 3\0")?.first_chunk()?) {
        1 => 65_536,
        size => u32::from(size),
    };
    (size >= 512 && size.is_power_of_two()).then_some(size)
}

#[derive(Clone, Copy)]
pub(super) struct Geometry {
    pub size: u32,
    /// The size less the bytes that are reserved at the end of each page.
    pub usable: u32,
    has_auto_vacuum: bool,
}

impl Geometry {
    /// `None` unless the image starts like a SQLite file.
    pub fn of(image: &Image) -> io::Result<Option<Self>> {
        let mut header = [0; 100];
        image.read(&mut header, 0)?;
        let Some(size) = page_size_in(&header) else { return Ok(None) };
        let usable = size - u32::from(header[20]);
        Ok((usable >= 480).then(|| Self { size, usable, has_auto_vacuum: header[52..56] != [0; 4] }))
    }

    pub fn offset(&self, number: u32) -> u64 {
        u64::from(number - 1) * u64::from(self.size)
    }

    /// The page that SQLite takes its locks on, and never writes.
    pub fn lock_byte_page(&self) -> u32 {
        (1 << 30) / self.size + 1
    }

    /// Whether a page is one of those in which auto-vacuum lists the parents of others.
    #[inline]
    pub fn is_a_pointer_map(&self, number: u32) -> bool {
        if !self.has_auto_vacuum || number < 2 {
            return false;
        }
        let map = number - (number - 2) % (self.usable / 5 + 1);
        number == map + u32::from(map == self.lock_byte_page())
    }
}
