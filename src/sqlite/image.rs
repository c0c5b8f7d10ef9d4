//! The bytes of a database, wherever they are, with copy-on-write forks.
//!
//! A fork costs only the pages written to it, and remembers which those are. That is what makes it
//! cheap to try a changeset or build a merge on a large database, and to compare the outcome.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, OnceLock};

use super::geometry::page_size_in;
use super::trees::Trees;
use super::{PageSet, Sums};
use crate::error::Result;
use crate::system::{self, FileExt};
use crate::util::buffer::Buffer;
use crate::util::durable;
use crate::util::parallel::lock;
use crate::util::progress::Meter;

/// Where the bottom layer of an image is read from.
pub(super) trait Source: Send + Sync {
    /// Fills `buffer`, with zeros past the end.
    fn read(&self, buffer: &mut [u8], offset: u64) -> io::Result<()>;
}

impl Source for File {
    fn read(&self, mut buffer: &mut [u8], mut offset: u64) -> io::Result<()> {
        while !buffer.is_empty() {
            match self.read_at(buffer, offset) {
                Ok(0) => break,
                Ok(length) => (buffer, offset) = (&mut buffer[length..], offset + length as u64),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        buffer.fill(0);
        Ok(())
    }
}

enum Layer {
    /// Never written.
    Fixed(Box<dyn Source>),
    /// Written in place.
    Direct(File),
    /// Blocks written since the fork, at their own offsets in a sparse, unnamed file.
    Fork { below: Image, block: u64, file: OnceLock<File>, written: Mutex<PageSet> },
}

struct Inner {
    id: u64,
    layer: Layer,
    len: AtomicU64,
    scratch: PathBuf,
    /// The pages in which this image is known to differ from others, by their ids.
    compared: Mutex<Vec<(u64, Arc<PageSet>)>>,
    sums: OnceLock<Arc<Sums>>,
    trees: Trees,
}

#[derive(Clone)]
pub(crate) struct Image(Arc<Inner>);

impl Image {
    fn new(layer: Layer, len: u64, scratch: &Path) -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let (id, compared) = (NEXT.fetch_add(1, Relaxed), Mutex::default());
        Self(Arc::new(Inner {
            id,
            layer,
            len: len.into(),
            scratch: scratch.into(),
            compared,
            sums: OnceLock::new(),
            trees: Trees::new(len),
        }))
    }

    pub(super) fn of_source(source: impl Source + 'static, len: u64, scratch: &Path) -> Self {
        Self::new(Layer::Fixed(Box::new(source)), len, scratch)
    }

    /// A file that nothing else is writing, to be read. Forks keep their pages under `scratch`.
    pub fn of_file(file: File, scratch: &Path) -> io::Result<Self> {
        let len = file.metadata()?.len();
        Ok(Self::of_source(file, len, scratch))
    }

    /// A file that nothing else is using, to be changed in place.
    pub fn over_file(file: File, scratch: &Path) -> io::Result<Self> {
        let len = file.metadata()?.len();
        Ok(Self::new(Layer::Direct(file), len, scratch))
    }

    /// An empty image in an unnamed file.
    pub fn blank(scratch: &Path) -> io::Result<Self> {
        Self::over_file(unnamed_file(scratch)?, scratch)
    }

    /// A copy to write to. This image must not change while the fork is in use.
    pub fn fork(&self) -> Self {
        let block = self.page_size().unwrap_or(4096).into();
        let layer = Layer::Fork { below: self.clone(), block, file: OnceLock::new(), written: Mutex::default() };
        Self::new(layer, self.len(), &self.0.scratch)
    }

    pub fn id(&self) -> u64 {
        self.0.id
    }

    pub fn len(&self) -> u64 {
        self.0.len.load(Relaxed)
    }

    pub fn scratch(&self) -> &Path {
        &self.0.scratch
    }

    /// `None` unless the image can be read, and starts like a SQLite file.
    pub fn page_size(&self) -> Option<u32> {
        self.stated_page_size().ok()?
    }

    /// The page size, for work that would go wrong with a guess.
    pub fn require_page_size(&self) -> io::Result<u32> {
        self.stated_page_size()?.ok_or_else(|| io::Error::other("a state of the database has no page size"))
    }

    fn stated_page_size(&self) -> io::Result<Option<u32>> {
        let mut header = [0; 18];
        self.read(&mut header, 0)?;
        Ok(page_size_in(&header))
    }

    /// Fills `buffer`, with zeros past the end.
    pub fn read(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let inside = self.len().saturating_sub(offset).min(buffer.len() as u64);
        let (buffer, beyond) = buffer.split_at_mut(inside as usize);
        beyond.fill(0);
        match &self.0.layer {
            _ if buffer.is_empty() => Ok(()),
            Layer::Fixed(source) => source.read(buffer, offset),
            Layer::Direct(file) => Source::read(file, buffer, offset),
            Layer::Fork { below, block, file, written } => {
                let blocks = offset / block..(offset + inside).div_ceil(*block);
                let own: Vec<u64> = {
                    let written = lock(written);
                    blocks.clone().filter(|index| written.contains(*index as u32 + 1)).collect()
                };
                if own.len() < blocks.count() {
                    below.read(buffer, offset)?;
                }
                for (index, file) in own.iter().filter_map(|index| Some((index, file.get()?))) {
                    let (start, end) = ((index * block).max(offset), ((index + 1) * block).min(offset + inside));
                    Source::read(file, &mut buffer[(start - offset) as usize..(end - offset) as usize], start)?;
                }
                Ok(())
            }
        }
    }

    /// The file that takes writes, with the blocks of `start..end` brought into it.
    fn writable(&self, start: u64, end: u64) -> io::Result<&File> {
        match &self.0.layer {
            Layer::Fixed(_) => Err(io::Error::other("this state of the database is read-only")),
            Layer::Direct(file) => Ok(file),
            Layer::Fork { below, block, file, written } => {
                let file = match file.get() {
                    Some(file) => file,
                    None => unnamed_file(&self.0.scratch).map(|new| file.get_or_init(|| new))?,
                };
                let mut written = lock(written);
                for index in start / block..end.div_ceil(*block) {
                    let partly = index * block < start || (index + 1) * block > end;
                    if written.insert(index as u32 + 1) && partly {
                        let mut old = vec![0; *block as usize];
                        below.read(&mut old, index * block)?;
                        file.write_all_at(&old, index * block)?;
                    }
                }
                Ok(file)
            }
        }
    }

    pub fn write(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        let end = offset + bytes.len() as u64;
        self.writable(offset, end)?.write_all_at(bytes, offset)?;
        self.0.len.fetch_max(end, Relaxed);
        Ok(())
    }

    /// Zeroes one page. In a fork, whose file is sparse, that writes nothing.
    pub fn zero_page(&self, number: u32) -> io::Result<()> {
        let size = u64::from(self.require_page_size()?);
        let start = u64::from(number - 1) * size;
        match &self.0.layer {
            Layer::Fork { block, written, .. } if *block == size && !lock(written).contains(number) => {
                self.writable(start, start + size).map(drop)
            }
            _ => self.write(&vec![0; size as usize], start),
        }
    }

    pub fn truncate(&self, len: u64) -> io::Result<()> {
        self.writable(len, self.len().max(len))?.set_len(len)?;
        self.0.len.store(len, Relaxed);
        Ok(())
    }

    /// Sets whether a file with these bytes opens in WAL mode.
    pub fn set_wal(&self, on: bool) -> io::Result<()> {
        self.write(&[1 + u8::from(on); 2], 18)
    }

    /// The image under all forks.
    pub fn root(&self) -> &Image {
        match &self.0.layer {
            Layer::Fork { below, .. } => below.root(),
            _ => self,
        }
    }

    /// The pages that may differ from the root's; `None` if a fork changed the page size.
    pub fn written_pages(&self) -> Option<PageSet> {
        let Layer::Fork { below, block, written, .. } = &self.0.layer else { return Some(PageSet::default()) };
        let mut pages = below.written_pages().filter(|_| self.page_size().map(u64::from) == Some(*block))?;
        pages.add_all(&lock(written));
        Some(pages)
    }

    /// Keeps the image's sums, unless it can still change.
    pub fn keep_sums(&self, sums: Arc<Sums>) {
        if matches!(self.0.layer, Layer::Fixed(_)) {
            self.0.sums.get_or_init(|| sums);
        }
    }

    pub fn sums(&self) -> Option<&Arc<Sums>> {
        self.0.sums.get()
    }

    /// Keeps the outcome of comparing two images with pages of one size, unless one of them can still change.
    pub fn remember_comparison(&self, other: &Image, differing: &Arc<PageSet>) {
        if [self, other].iter().all(|image| matches!(image.0.layer, Layer::Fixed(_))) {
            lock(&self.0.compared).push((other.id(), differing.clone()));
            lock(&other.0.compared).push((self.id(), differing.clone()));
            self.0.trees.learn_from(&other.0.trees, differing);
            other.0.trees.learn_from(&self.0.trees, differing);
        }
    }

    pub fn recall_comparison(&self, other: &Image) -> Option<Arc<PageSet>> {
        if self.id() == other.id() {
            return Some(Arc::default());
        }
        lock(&self.0.compared).iter().find(|(id, _)| *id == other.id()).map(|(_, pages)| pages.clone())
    }

    /// What has been learnt of its trees, unless the image can still change.
    pub(super) fn trees(&self) -> Option<&Trees> {
        matches!(self.0.layer, Layer::Fixed(_)).then_some(&self.0.trees)
    }

    /// As [`Image::trees`], of the image that one page of `size` bytes is read from.
    pub(super) fn trees_holding(&self, number: u32, size: u32) -> Option<&Trees> {
        match &self.0.layer {
            Layer::Fork { below, block, written, .. }
                if *block == u64::from(size) && !lock(written).contains(number) =>
            {
                below.trees_holding(number, size)
            }
            _ => self.trees(),
        }
    }

    /// Writes the whole image to the start of `file`.
    pub fn copy_to(&self, file: &File, meter: &Meter) -> Result<()> {
        let mut buffer = Buffer::new(1 << 18);
        for offset in (0..self.len()).step_by(1 << 18) {
            let piece = &mut buffer[..(self.len() - offset).min(1 << 18) as usize];
            self.read(piece, offset)?;
            file.write_all_at(piece, offset)?;
            meter(piece.len() as u64);
        }
        Ok(file.set_len(self.len())?)
    }

    /// Writes the image to `path`, which appears whole or not at all.
    pub fn save_as(&self, path: &Path, meter: &Meter) -> Result<()> {
        durable::sweep(durable::parent(path));
        let staged = durable::stage(durable::parent(path))?;
        self.copy_to(staged.as_file(), meter)?;
        durable::publish(staged, path)
    }
}

pub(crate) fn unnamed_file(dir: &Path) -> io::Result<File> {
    durable::make_dirs(dir)?;
    tempfile::tempfile_in(dir).inspect(system::make_sparse)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sqlite::btree::Pages;

    struct Unreadable;

    impl Source for Unreadable {
        fn read(&self, _: &mut [u8], _: u64) -> io::Result<()> {
            Err(io::Error::other("the disk failed"))
        }
    }

    #[test]
    fn a_header_that_cannot_be_read_gives_no_guess_at_the_page_size() {
        let scratch = tempfile::tempdir().unwrap();
        let fork = Image::of_source(Unreadable, 1 << 16, scratch.path()).fork();
        assert_eq!(fork.zero_page(2).unwrap_err().to_string(), "the disk failed");
        assert!(Pages::new(&fork).is_err_and(|error| !error.is_corrupt()));
    }
}
