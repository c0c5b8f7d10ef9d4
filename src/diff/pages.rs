//! Which pages of two images differ.
//!
//! Sums say which pieces differ, and only those are compared byte for byte. An image whose sums are
//! already known, as a cached one's are, is not otherwise read.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use crate::error::Result;
use crate::sqlite::btree::Pages;
use crate::sqlite::{Image, PIECE, PageSet, Sums};
use crate::util::buffer::Buffer;
use crate::util::parallel;
use crate::util::progress::{Meter, unmetered};

/// How many pieces are read at once. They are whole pages of any size, and take SQLite's handle eleven calls.
/// A scan is slower with fewer, and no faster with more.
const AT_ONCE: usize = 84;
/// How many pieces a thread takes at a time, so that it reads a stretch in order.
const STRETCH: usize = 3 * AT_ONCE;

/// An image's sums under a seed. Unless they are known, all of it is read, on every core, and its
/// interior pages are noted on the way.
pub(crate) fn sums(image: &Image, seed: u64, meter: &Meter) -> Result<Arc<Sums>> {
    if let Some(known) = image.sums().filter(|known| known.seed == seed) {
        return Ok(known.clone());
    }
    let mut sums = Sums::blank(seed, image.len());
    let file = Pages::new(image).ok();
    let threads = sums.pieces.len().div_ceil(2 * STRETCH) as u64;
    let stretches = Mutex::new(sums.pieces.chunks_mut(STRETCH).enumerate());
    let next_stretch = || parallel::lock(&stretches).next();
    let work = || -> Result<()> {
        let mut buffer = Buffer::new(image.len().min(AT_ONCE as u64 * PIECE));
        while let Some((stretch, places)) = next_stretch() {
            let mut offset = (stretch * STRETCH) as u64 * PIECE;
            for places in places.chunks_mut(AT_ONCE) {
                let bytes = &mut buffer[..(image.len() - offset).min(AT_ONCE as u64 * PIECE) as usize];
                image.read(bytes, offset)?;
                for (place, piece) in places.iter_mut().zip(bytes.chunks(PIECE as usize)) {
                    *place = Sums::of_piece(seed, piece);
                }
                if let Some(file) = &file {
                    file.note_interior_pages(bytes, offset);
                }
                offset += bytes.len() as u64;
            }
            meter(offset - (stretch * STRETCH) as u64 * PIECE);
        }
        Ok(())
    };
    parallel::on_cores(threads, work).into_iter().collect::<Result<()>>()?;
    let sums = Arc::new(sums);
    image.keep_sums(sums.clone());
    Ok(sums)
}

/// Compares two whole images that have pages of `page` bytes.
fn scan(a: &Image, b: &Image, page: u64) -> Result<Arc<PageSet>> {
    if let Some(known) = a.recall_comparison(b) {
        return Ok(known);
    }
    let seed = a.sums().or(b.sums()).map_or_else(|| fastrand::u64(..), |known| known.seed);
    let (of_a, of_b) = (sums(a, seed, &unmetered())?, sums(b, seed, &unmetered())?);
    let shared = of_a.pieces.len().min(of_b.pieces.len());
    let suspects: Vec<u32> =
        (0..shared).filter(|index| !of_a.shares(&of_b, *index)).map(|index| index as u32).collect();
    let next = AtomicUsize::new(0);
    let work = || -> Result<PageSet> {
        let (mut in_a, mut in_b, mut differing) = (Buffer::new(PIECE), Buffer::new(PIECE), PageSet::default());
        while let Some(index) = suspects.get(next.fetch_add(1, Relaxed)) {
            let start = u64::from(*index) * PIECE;
            a.read(&mut in_a, start)?;
            b.read(&mut in_b, start)?;
            let pairs = in_a.chunks(page as usize).zip(in_b.chunks(page as usize));
            for (offset, (one, other)) in (start..).step_by(page as usize).zip(pairs) {
                if one != other {
                    differing.insert((offset / page) as u32 + 1);
                }
            }
        }
        Ok(differing)
    };
    let mut differing = PageSet::default();
    for part in parallel::on_cores((suspects.len() / STRETCH) as u64, work) {
        differing.add_all(&part?);
    }
    add_unshared(&mut differing, a, b, page);
    let differing = Arc::new(differing);
    a.remember_comparison(b, &differing);
    Ok(differing)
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
        return Ok(Some(Arc::unwrap_or_clone(scan(a, b, page)?)));
    };
    let mut pages = Arc::unwrap_or_clone(scan(a.root(), b.root(), page)?);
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sqlite::{State, unnamed_file};

    /// A copy that never changes, and of which nothing is known yet.
    fn fixed(state: &State) -> Image {
        let file = unnamed_file(state.image.scratch()).unwrap();
        state.image.copy_to(&file, &unmetered()).unwrap();
        Image::of_file(file, state.image.scratch()).unwrap()
    }

    fn trees(image: &Image) -> Vec<Vec<u32>> {
        let (file, schema) = (Pages::new(image).unwrap(), State::open(image.clone()).unwrap().schema().unwrap());
        schema.roots.iter().map(|root| file.tree(*root).unwrap().iter().collect()).collect()
    }

    #[test]
    fn compared_images_have_the_trees_that_reading_them_gives() {
        let scratch = tempfile::tempdir().unwrap();
        let state = State::open(Image::blank(scratch.path()).unwrap()).unwrap();
        let fill = "WITH RECURSIVE s(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM s WHERE n < 6000)
            INSERT INTO t SELECT printf('%040d', n * 7919 % 6007) FROM s";
        state.conn.execute_batch("PRAGMA page_size = 512; CREATE TABLE t (v); CREATE INDEX i ON t (v)").unwrap();
        let edits = [
            fill,
            "UPDATE t SET v = v || v WHERE rowid BETWEEN 100 AND 200",
            "DELETE FROM t WHERE rowid BETWEEN 1000 AND 5000",
            fill,
            "DROP INDEX i; CREATE TABLE u AS SELECT * FROM t",
            "DELETE FROM t; VACUUM",
        ];
        for edit in edits {
            let old = fixed(&state);
            let old_trees = trees(&fixed(&state));
            state.conn.execute_batch(edit).unwrap();
            let new = fixed(&state);
            assert!(!differing(&old, &new).unwrap().unwrap().is_empty());
            assert_eq!(trees(&old), old_trees, "{edit}");
            assert_eq!(trees(&new), trees(&fixed(&state)), "{edit}");
        }
    }
}
