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
            if self.is_checked[index].load(Relaxed) {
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
