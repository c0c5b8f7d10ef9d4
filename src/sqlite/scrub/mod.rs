//! Making a database fit to leave the clone: every byte that holds none of its rows is zeroed.
//!
//! A page keeps its number and its rows, so the result is the same database, with the same free pages.
//! Only its statistics may lose rows.

mod separators;
pub(crate) mod statistics;

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::btree::{Page, Pages, Tail, malformed};
use super::{Image, PageSet, State, litter};
use crate::error::Result;
use crate::util::buffer::Buffer;
use crate::util::parallel;

/// How many bytes are read at once, which fit in a core's own cache.
const AT_ONCE: u32 = 128 << 10;

/// A fork of `image` with every page scrubbed.
pub(crate) fn whole(image: &Image) -> Result<Image> {
    if image.len() == 0 {
        return Ok(image.fork());
    }
    let image = &statistics::without_stale(image)?;
    let file = Pages::new(image)?;
    Scrubber { image, wanted: &PageSet::up_to(file.count), file, fork: image.fork(), sent: None }.run()
}

/// A fork of `image` with the `wanted` pages scrubbed, for a reader who has `sent`, with pages of the same size.
/// It reads little else. Stale [`statistics`] must be gone already.
pub(crate) fn among(image: &Image, wanted: &PageSet, sent: &Image) -> Result<Image> {
    Scrubber { image, file: Pages::new(image)?, fork: image.fork(), wanted, sent: Some(sent) }.run()
}

struct Scrubber<'a> {
    image: &'a Image,
    file: Pages<'a>,
    fork: Image,
    wanted: &'a PageSet,
    sent: Option<&'a Image>,
}

impl Scrubber<'_> {
    fn run(self) -> Result<Image> {
        let (file, mut trees) = (&self.file, PageSet::default());
        for root in State::open(self.image.clone())?.schema()?.roots {
            let tree = file.tree(root)?;
            if trees.overlaps(&tree) {
                return Err(malformed());
            }
            trees.add_all(&tree);
        }
        let (mut trunks, mut leaves) = (Vec::new(), PageSet::default());
        file.free_list(|number, used| match used {
            0 => _ = leaves.insert(number),
            _ => trunks.push((number, used)),
        })?;

        // What is left of these at the end holds nothing.
        let mut unclaimed = self.wanted.clone();
        unclaimed.remove_all(&trees);
        for number in self.wanted.iter() {
            if number > file.count || file.geometry.is_a_pointer_map(number) || number == file.geometry.lock_byte_page()
            {
                unclaimed.remove(number);
            }
        }
        let mut overflow = self.visit_trees(&trees.intersection(self.wanted), !unclaimed.is_empty())?;
        unclaimed.remove_all(&overflow);
        for (number, _) in &trunks {
            unclaimed.remove(*number);
        }
        if unclaimed.iter().any(|number| !leaves.contains(number)) {
            // A value that was overwritten in place belongs to a page that did not change.
            let mut others = trees.clone();
            others.remove_all(self.wanted);
            overflow.add_all(&self.visit_trees(&others, true)?);
            unclaimed.remove_all(&overflow);
        }

        // SQLite would one day hand out a page that is listed as free, and so overwrite its rows.
        if leaves.overlaps(&trees) || leaves.overlaps(&overflow) {
            return Err(malformed());
        }
        for trunk in trunks {
            if trees.contains(trunk.0) || overflow.contains(trunk.0) {
                return Err(malformed());
            }
            self.clear_after(trunk)?;
        }
        for number in unclaimed.iter() {
            self.fork.zero_page(number)?;
        }
        Ok(self.fork)
    }

    /// Scrubs those of these b-tree pages that are wanted. If it `follows_overflow`, it also scrubs the
    /// ends of their long values, and returns the pages that hold those values.
    fn visit_trees(&self, pages: &PageSet, follows_overflow: bool) -> Result<PageSet> {
        let (geometry, next) = (self.file.geometry, AtomicU32::new(0));
        let (size, usable, batch) = (geometry.size as usize, geometry.usable as usize, AT_ONCE / geometry.size);
        let work = || -> Result<PageSet> {
            let (mut buffer, mut cleared) = (Buffer::new(AT_ONCE.into()), vec![0; usable]);
            let (mut overflow, mut tails) = (PageSet::default(), Vec::new());
            loop {
                let before = next.fetch_add(1, Relaxed).saturating_mul(batch);
                if before >= self.file.count {
                    return Ok(overflow);
                }
                let numbers: Vec<u32> =
                    (before + 1..=before.saturating_add(batch)).filter(|number| pages.contains(*number)).collect();
                let (Some(&first), Some(&last)) = (numbers.first(), numbers.last()) else { continue };
                self.image.read(&mut buffer[..(last - first + 1) as usize * size], geometry.offset(first))?;
                for number in numbers {
                    let page = &buffer[(number - first) as usize * size..][..usable];
                    if follows_overflow {
                        let visit = |number| _ = overflow.insert(number);
                        self.file.follow_overflow(&Page::parse(page, number)?, visit, |tail| tails.push(tail))?;
                    }
                    if self.wanted.contains(number) {
                        cleared.copy_from_slice(page);
                        litter::clear(&mut cleared, number)?;
                        separators::lower(&self.file, self.sent, number, &mut cleared)?;
                        if cleared != page {
                            self.fork.write(&cleared, geometry.offset(number))?;
                        }
                    }
                }
                tails.drain(..).try_for_each(|tail| self.clear_after(tail))?;
            }
        };
        let mut overflow = PageSet::default();
        for part in parallel::on_cores(pages.len() as u64 / 1024, work) {
            overflow.add_all(&part?);
        }
        Ok(overflow)
    }

    /// Zeroes a page after the bytes that it uses, if it is wanted.
    fn clear_after(&self, (number, used): Tail) -> Result<()> {
        if !self.wanted.contains(number) {
            return Ok(());
        }
        let offset = self.file.geometry.offset(number) + used as u64;
        let mut rest = vec![0; self.file.geometry.usable as usize - used];
        self.image.read(&mut rest, offset)?;
        if rest.iter().fold(0, |bits, byte| bits | byte) != 0 {
            rest.fill(0);
            self.fork.write(&rest, offset)?;
        }
        Ok(())
    }
}
