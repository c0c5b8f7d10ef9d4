//! Litter is what SQLite leaves of deleted and moved rows. This clears it from the pages of b-trees.

use std::io;
use std::ops::Range;

use super::Image;
use super::btree::{Page, malformed};
use super::geometry::Geometry;
use super::image::Source;
use crate::error::Result;

/// With fewer pages than this, no page number starts with a byte that also starts a b-tree's page. So
/// a page that starts with one is a b-tree's, a pointer map or free.
const TELLING: u64 = 1 << 25;

#[inline]
fn short(page: &[u8], at: usize) -> Option<usize> {
    Some(u16::from_be_bytes(*page.get(at..)?.first_chunk()?).into())
}

/// Where a page's header is, and the gap between its cell pointers and its cells.
#[inline]
fn gap(page: &[u8], number: u32) -> Option<(usize, Range<usize>)> {
    let header = if number == 1 { 100 } else { 0 };
    let pointers = match page[header] {
        2 | 5 => header + 12,
        10 | 13 => header + 8,
        _ => return None,
    };
    let start = pointers + 2 * short(page, header + 3)?;
    let end = short(page, header + 5).map(|end| if end == 0 { 65_536 } else { end })?;
    (start <= end && end <= page.len()).then_some((header, start..end))
}

/// Zeroes the gap and the free blocks of a b-tree's page, and stops at anything that does not add up.
#[inline]
fn clear_blocks(page: &mut [u8], number: u32) -> Option<()> {
    let (header, gap) = gap(page, number)?;
    let (mut block, mut earliest) = (short(page, header + 1)?, gap.end);
    page[gap].fill(0);
    while block != 0 {
        // A block starts with the place of the next one, and its own size.
        let (next, end) = (short(page, block)?, block + short(page, block + 2)?);
        page.get_mut(block + 4..end).filter(|_| block >= earliest)?.fill(0);
        (block, earliest) = (next, end);
    }
    Some(())
}

/// Zeroes all that a b-tree's page does not use. `page` is without its reserved bytes.
pub(super) fn clear(page: &mut [u8], number: u32) -> Result<()> {
    clear_blocks(page, number).ok_or_else(malformed)?;
    let (header, gap) = gap(page, number).ok_or_else(malformed)?;
    // Spaces of up to three bytes are counted, and not listed.
    if page[header + 7] == 0 {
        return Ok(());
    }
    let cells = Page::parse(&*page, number)?;
    let mut used = (0..cells.cells).map(|index| cells.extent(index)).collect::<Result<Vec<_>>>()?;
    let mut block = short(page, header + 1);
    while let Some(start) = block.filter(|start| *start != 0) {
        used.push(start..start + 4);
        block = short(page, start);
    }
    used.sort_unstable_by_key(|extent| extent.start);
    let mut free = gap.end;
    for extent in used {
        page.get_mut(free..extent.start).ok_or_else(malformed)?.fill(0);
        free = extent.end;
    }
    page.get_mut(free..).ok_or_else(malformed)?.fill(0);
    Ok(())
}

/// The same database without the litter that a page shows by itself, which is most of it.
///
/// The live database is always read through this. So the cached head, the snapshots and the live file
/// have equal pages wherever they have equal rows, and comparing them stays quick.
pub(super) fn swept(image: &Image) -> io::Result<Image> {
    Ok(match Geometry::of(image)?.filter(|geometry| image.len() / u64::from(geometry.size) < TELLING) {
        Some(geometry) => Image::of_source(Swept { image: image.clone(), geometry }, image.len(), image.scratch()),
        None => image.clone(),
    })
}

struct Swept {
    image: Image,
    geometry: Geometry,
}

impl Source for Swept {
    fn read(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let size = self.geometry.size as usize;
        let within = (offset % size as u64) as usize;
        if within + buffer.len() <= 8 {
            return self.image.read(buffer, offset);
        }
        if within != 0 || !buffer.len().is_multiple_of(size) {
            let mut pages = vec![0; (within + buffer.len()).next_multiple_of(size)];
            self.read(&mut pages, offset - within as u64)?;
            buffer.copy_from_slice(&pages[within..within + buffer.len()]);
            return Ok(());
        }
        self.image.read(buffer, offset)?;
        for (number, page) in ((offset / size as u64) as u32 + 1..).zip(buffer.chunks_mut(size)) {
            if !self.geometry.is_a_pointer_map(number) {
                clear_blocks(&mut page[..self.geometry.usable as usize], number);
            }
        }
        Ok(())
    }
}
