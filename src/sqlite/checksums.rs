//! The checksums that SQLite's `cksumvfs` extension keeps in the last eight bytes of each page.
//!
//! Under that extension a page with a stale checksum cannot be read. Our SQLite writes none, so a
//! live database that has them is never written to.

use std::fs::File;
use std::io;

use super::Image;
use crate::system::FileExt;

const LENGTH: usize = 8;
/// The header's byte that says how much of each page is reserved.
const RESERVED: usize = 20;

fn checksum(content: &[u8]) -> [u8; LENGTH] {
    let (mut first, mut second) = (0u32, 0u32);
    for [a, b] in content.as_chunks::<4>().0.as_chunks::<2>().0 {
        first = first.wrapping_add(u32::from_le_bytes(*a)).wrapping_add(second);
        second = second.wrapping_add(u32::from_le_bytes(*b)).wrapping_add(first);
    }
    (u64::from(second) << 32 | u64::from(first)).to_le_bytes()
}

/// Whether the first page has a checksum that is right.
pub(crate) fn are_kept(first_page: &[u8]) -> bool {
    let Some((content, stored)) = first_page.split_last_chunk::<LENGTH>() else { return false };
    content.get(RESERVED) == Some(&(LENGTH as u8)) && checksum(content) == *stored
}

/// Mends the checksums of a database file that nothing else has open, if its pages have them.
pub(crate) fn renew(file: &File) -> io::Result<()> {
    let image = Image::of_file(file.try_clone()?, ".".as_ref())?;
    let Some(size) = image.page_size() else { return Ok(()) };
    let mut page = vec![0; size as usize];
    image.read(&mut page, 0)?;
    if page[RESERVED] != LENGTH as u8 || page.ends_with(&[0; LENGTH]) {
        return Ok(());
    }
    for offset in (0..image.len()).step_by(size as usize) {
        image.read(&mut page, offset)?;
        let (content, stored) = page.split_at(size as usize - LENGTH);
        if checksum(content) != stored {
            file.write_all_at(&checksum(content), offset + content.len() as u64)?;
        }
    }
    Ok(())
}
