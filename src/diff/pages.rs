//! Which pages of two images differ, byte for byte.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use twox_hash::XxHash3_128;

use crate::error::Result;
use crate::sqlite::{Image, PageSet};
use crate::util::buffer::Buffer;
use crate::util::parallel;
use crate::util::progress::{Meter, unmetered};

/// How much is read at once: both sides' pieces fit in a core's own cache.
pub(crate) const PIECE: u64 = 128 << 10;
/// How much a thread takes at a time, so that it reads a stretch in order.
const STRETCH: u64 = 32 * PIECE;

/// An image's checksum is the wrapping sum of its pieces', so a change to a few pages updates it
/// without reading the rest. It detects damage; it is no defence against an attacker.
pub(crate) fn checksum(piece: &[u8], offset: u64) -> u128 {
    let hash = XxHash3_128::oneshot(piece);
    XxHash3_128::oneshot_with_seed(offset, &hash.to_le_bytes())
}

/// Reads all of `image` on every core, and returns its checksum. If `other` is given, which must
/// have the same page size, it is compared in the same pass and the outcome is remembered.
pub(crate) fn scan(image: &Image, other: Option<&Image>, meter: &Meter) -> Result<(u128, Arc<PageSet>)> {
    let page = u64::from(image.page_size().unwrap_or(4096));
    let (len, next) = (image.len(), AtomicU64::new(0));
    let parts = parallel::on_cores(len.div_ceil(2 * STRETCH), || -> Result<(u128, PageSet)> {
        let (mut sum, mut differing) = (0u128, PageSet::default());
        let (mut ours, mut theirs) = (Buffer::new(PIECE), Buffer::new(PIECE));
        loop {
            let start = next.fetch_add(STRETCH, Relaxed);
            if start >= len {
                return Ok((sum, differing));
            }
            for offset in (start..len.min(start + STRETCH)).step_by(PIECE as usize) {
                let length = (len - offset).min(PIECE) as usize;
                let (ours, theirs) = (&mut ours[..length], &mut theirs[..length]);
                image.read(ours, offset)?;
                sum = sum.wrapping_add(checksum(ours, offset));
                let Some(other) = other else { continue };
                other.read(theirs, offset)?;
                let pairs = ours.chunks(page as usize).zip(theirs.chunks(page as usize));
                for (number, _) in ((offset / page) as u32 + 1..).zip(pairs).filter(|(_, (a, b))| a != b) {
                    differing.insert(number);
                }
            }
            meter(STRETCH.min(len - start));
        }
    });
    let (mut sum, mut differing) = (0u128, PageSet::default());
    for part in parts {
        let (part_sum, pages) = part?;
        sum = sum.wrapping_add(part_sum);
        differing.add_all(&pages);
    }
    let Some(other) = other else { return Ok((sum, Arc::default())) };
    add_unshared(&mut differing, image, other, page);
    let differing = Arc::new(differing);
    image.remember_comparison(other, &differing);
    Ok((sum, differing))
}

fn add_unshared(pages: &mut PageSet, a: &Image, b: &Image, page: u64) {
    for index in a.len().min(b.len()) / page..a.len().max(b.len()).div_ceil(page) {
        pages.insert(index as u32 + 1);
    }
}

/// The pages that differ or that only one image has; `None` if their page sizes differ.
///
/// For forks, only the written pages are read, and the images under them are compared once.
pub(crate) fn differing(a: &Image, b: &Image) -> Result<Option<PageSet>> {
    let Some(page) = a.page_size().filter(|size| b.page_size() == Some(*size)).map(u64::from) else { return Ok(None) };
    let same_geometry = [a, b].iter().all(|image| image.root().page_size() == a.page_size());
    let (Some(mut written), Some(also_written), true) = (a.written_pages(), b.written_pages(), same_geometry) else {
        return Ok(Some(Arc::unwrap_or_clone(scan(a, Some(b), &unmetered())?.1)));
    };
    let mut pages = Arc::unwrap_or_clone(match a.root().recall_comparison(b.root()) {
        Some(pages) => pages,
        None => scan(a.root(), Some(b.root()), &unmetered())?.1,
    });
    written.add_all(&also_written);
    let (mut ours, mut theirs) = (vec![0; page as usize], vec![0; page as usize]);
    for number in written.iter() {
        let offset = u64::from(number - 1) * page;
        a.read(&mut ours, offset)?;
        b.read(&mut theirs, offset)?;
        if ours == theirs {
            pages.remove(number);
        } else {
            pages.insert(number);
        }
    }
    add_unshared(&mut pages, a, b, page);
    Ok(Some(pages))
}
