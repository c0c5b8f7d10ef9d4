//! Cached files as images, each piece of which is held against its sum when it is first read.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::Image;
use super::image::Source;
use super::sums::{PIECE, Sums};

/// A file, and the sums that it should have.
#[derive(Clone)]
pub(crate) struct Summed {
    pub file: Arc<File>,
    pub sums: Arc<Sums>,
    /// Set once this command has written another state over the file.
    pub is_overwritten: Arc<AtomicBool>,
}

pub(crate) type OnDamage = Arc<dyn Fn() + Send + Sync>;

struct Checked {
    own: Summed,
    shared: Option<Summed>,
    is_checked: Vec<AtomicBool>,
    on_damage: OnDamage,
}

/// The image that `own.sums` describe. The pieces that it has in common with `shared` are read from
/// there, so `own.file` need have only the others.
pub(crate) fn image(own: Summed, shared: Option<Summed>, on_damage: OnDamage, scratch: &Path) -> Image {
    let sums = own.sums.clone();
    let is_checked = sums.pieces.iter().map(|_| AtomicBool::new(false)).collect();
    let image = Image::of_source(Checked { own, shared, is_checked, on_damage }, sums.len, scratch);
    image.keep_sums(sums);
    image
}

impl Checked {
    fn file_of(&self, index: usize) -> &File {
        match &self.shared {
            Some(shared) if shared.sums.shares(&self.own.sums, index) => &shared.file,
            _ => &self.own.file,
        }
    }

    fn read_piece(&self, piece: &mut [u8], index: usize) -> io::Result<()> {
        Source::read(self.file_of(index), piece, index as u64 * PIECE)?;
        if self.own.sums.pieces.get(index) != Some(&Sums::of_piece(self.own.sums.seed, piece)) {
            if self.own.is_overwritten.load(Relaxed) {
                return Err(io::Error::other("a cached copy of the database was replaced while in use"));
            }
            (self.on_damage)();
            return Err(io::Error::other("a cached copy of the database was damaged, and has been dropped"));
        }
        self.is_checked[index].store(true, Relaxed);
        Ok(())
    }
}

impl Source for Checked {
    fn read(&self, mut buffer: &mut [u8], mut offset: u64) -> io::Result<()> {
        while !buffer.is_empty() {
            let (index, within) = ((offset / PIECE) as usize, (offset % PIECE) as usize);
            let piece_len = self.own.sums.piece_len(index);
            if within >= piece_len {
                buffer.fill(0);
                break;
            }
            let (part, rest) = buffer.split_at_mut(buffer.len().min(piece_len - within));
            if self.is_checked[index].load(Relaxed) && !self.own.is_overwritten.load(Relaxed) {
                Source::read(self.file_of(index), part, offset)?;
            } else if part.len() == piece_len {
                self.read_piece(part, index)?;
            } else {
                let mut piece = vec![0; piece_len];
                self.read_piece(&mut piece, index)?;
                part.copy_from_slice(&piece[within..within + part.len()]);
            }
            offset += part.len() as u64;
            buffer = rest;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::system::FileExt;

    #[test]
    fn an_overwritten_file_gives_the_old_bytes_or_an_error() {
        let (scratch, file) = (tempfile::tempdir().unwrap(), Arc::new(tempfile::tempfile().unwrap()));
        let mut bytes = vec![1; 2 * PIECE as usize];
        file.write_all_at(&bytes, 0).unwrap();
        let sums = Sums { seed: 7, len: 2 * PIECE, pieces: vec![Sums::of_piece(7, &bytes[..PIECE as usize]); 2] };
        let own = Summed { file: file.clone(), sums: Arc::new(sums), is_overwritten: Arc::default() };
        let image = image(own.clone(), None, Arc::new(|| panic!("the cache is not damaged")), scratch.path());
        image.read(&mut bytes, 0).unwrap();

        file.write_all_at(&[2], PIECE).unwrap();
        own.is_overwritten.store(true, Relaxed);
        image.read(&mut bytes[..10], 0).unwrap();
        assert!(image.read(&mut bytes[..10], PIECE).unwrap_err().to_string().contains("replaced while in use"));
    }
}
