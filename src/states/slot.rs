//! One cached state: a database file, its stamp, and the pieces in which its whole snapshot differs from it.
//!
//! None of these files is flushed or trusted. Each piece is held against its sum when it is first read,
//! and a file that may have been written by anything else is read from end to end before it is used.

use std::fs::{self, File, OpenOptions};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::stamp::Stamp;
use crate::chain::Chain;
use crate::diff::pages;
use crate::error::{OnFile, Result};
use crate::sqlite::checked::{self, OnDamage, Summed};
use crate::sqlite::{Image, PIECE, PageSet, Sums};
use crate::system::{self, FileExt};
use crate::util::durable;
use crate::util::fingerprint::Fingerprint;
use crate::workspace::Workspace;

/// The paths of one slot's files.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Files {
    pub state: PathBuf,
    pub stamp: PathBuf,
    /// Sparse, with each piece at its own offset. It exists from the first such piece on.
    pub own_pieces: PathBuf,
}

impl Files {
    pub fn new(dir: &Path, name: &str) -> Self {
        let path = |extension: &str| dir.join(name).with_extension(extension);
        Self { state: path("sqlite3"), stamp: path("stamp"), own_pieces: path("pieces") }
    }

    pub fn remove(&self) -> Result<()> {
        // Earlier versions wrote a stamp of JSON.
        for path in [&self.stamp, &self.stamp.with_extension("json"), &self.state, &self.own_pieces] {
            durable::remove(path)?;
        }
        Ok(())
    }

    fn fingerprints(&self) -> [Option<Fingerprint>; 2] {
        [Fingerprint::of(&self.state), Fingerprint::of(&self.own_pieces)]
    }

    /// Says what the files now hold.
    pub fn stamp_as(&self, chain: &Chain, sums: Arc<Sums>, whole: Option<Arc<Sums>>) -> Result<()> {
        Stamp { chain: chain.clone(), sums, whole, fingerprints: self.fingerprints() }.write(&self.stamp)
    }

    /// Keeps the pieces of the snapshot `whole` that hold its `differing` pages. The rest of it must be as in
    /// the state, which has the sums `state`. Returns the snapshot's sums, unless it is not worth keeping.
    pub fn write_own_pieces(&self, whole: &Image, differing: &PageSet, state: &Sums) -> Result<Option<Arc<Sums>>> {
        let (pieces, mut sums) = (pieces_of(differing, whole.require_page_size()?), state.resized(whole.len()));
        if pieces.len() > most_own_pieces(&sums) {
            return Ok(None);
        }
        let file = self.open_own_pieces()?;
        let mut buffer = vec![0; PIECE as usize];
        for index in pieces {
            let (piece, offset) = (&mut buffer[..sums.piece_len(index)], index as u64 * PIECE);
            if !piece.is_empty() {
                whole.read(piece, offset)?;
                file.write_all_at(piece, offset).on("write", &self.own_pieces)?;
                sums.pieces[index] = Sums::of_piece(sums.seed, piece);
            }
        }
        Ok(Some(Arc::new(sums)))
    }

    fn open_own_pieces(&self) -> Result<File> {
        durable::open_or_create(&self.own_pieces).inspect(system::make_sparse)
    }

    /// Makes a finished database file this slot's, in place of all that it had.
    pub fn take(&self, file: &Path) -> Result<()> {
        let dir = durable::parent(&self.state);
        durable::make_dirs(dir).on("create the directory", dir)?;
        // Renaming over a file makes some file systems write the new one out there and then.
        self.remove()?;
        durable::rename(file, &self.state).on("write", &self.state)
    }
}

pub(super) struct Slot {
    pub files: Files,
    pub chain: Chain,
    pub image: Image,
    /// The stored bytes of the whole snapshot that the chain starts from.
    pub whole: Option<Image>,
    sums: Arc<Sums>,
    is_overwritten: Arc<AtomicBool>,
}

impl Slot {
    /// `None` if it is missing or damaged.
    pub fn open(workspace: &Workspace, files: Files) -> Result<Option<Self>> {
        let (Some(mut stamp), Ok(file)) = (Stamp::read(&files.stamp), File::open(&files.state)) else {
            return Ok(None);
        };
        let (scratch, now) = (workspace.scratch(), files.fingerprints());
        let is_touched = now[0].is_none() || now != stamp.fingerprints;
        if is_touched {
            let image = Image::of_file(file.try_clone()?, &scratch)?;
            let meter = workspace.context.progress.start("Checking the cache", image.len());
            if pages::sums(&image, stamp.sums.seed, &meter)? != stamp.sums {
                return Ok(None);
            }
        }
        let is_overwritten = Arc::new(AtomicBool::new(false));
        let state = Summed { file: Arc::new(file), sums: stamp.sums.clone(), is_overwritten: is_overwritten.clone() };
        let own_pieces = File::open(&files.own_pieces).map_or_else(|_| state.file.clone(), Arc::new);
        if is_touched {
            stamp.whole.take_if(|whole| !has_own_pieces(&own_pieces, whole, &state.sums));
            if now[0].is_some() {
                files.stamp_as(&stamp.chain, stamp.sums.clone(), stamp.whole.clone())?;
            }
        }
        let (path, flag) = (files.stamp.clone(), workspace.cache_was_damaged.clone());
        let on_damage: OnDamage = Arc::new(move || {
            let _ = fs::remove_file(&path);
            flag.store(true, Relaxed);
        });
        let image = checked::image(state.clone(), None, on_damage.clone(), &scratch);
        let whole = stamp.whole.map(|sums| match sums == state.sums {
            true => image.clone(),
            false => {
                let own = Summed { file: own_pieces, sums, is_overwritten: is_overwritten.clone() };
                checked::image(own, Some(state), on_damage, &scratch)
            }
        });
        Ok(Some(Self { files, chain: stamp.chain, image, whole, sums: stamp.sums, is_overwritten }))
    }

    pub fn seed(&self) -> u64 {
        self.sums.seed
    }

    /// Whether `image` is one of this slot's two, or a fork of one.
    pub fn is_under(&self, image: &Image) -> bool {
        std::iter::once(&self.image).chain(&self.whole).any(|own| own.id() == image.root().id())
    }

    /// Turns the file into `image`, from which it has these `differing` pages, and leaves it unstamped.
    /// Returns its new sums, and those of the whole snapshot if that is wanted and could be kept.
    pub fn patch(
        &self,
        image: &Image,
        differing: &PageSet,
        keep_whole: bool,
    ) -> Result<(Arc<Sums>, Option<Arc<Sums>>)> {
        let pieces = pieces_of(differing, image.require_page_size()?);
        let mut whole = self.whole.as_ref().and_then(Image::sums).filter(|_| keep_whole).cloned();
        durable::remove(&self.files.stamp)?;
        whole.take_if(|whole| {
            let is_own = |index: &usize| !whole.shares(&self.sums, *index) || pieces.binary_search(index).is_ok();
            (0..whole.pieces.len()).filter(is_own).count() > most_own_pieces(whole)
        });
        match &whole {
            Some(whole) => self.set_aside(whole, &pieces)?,
            None => durable::remove(&self.files.own_pieces)?,
        }
        let path = &self.files.state;
        let file = OpenOptions::new().write(true).open(path).on("write", path)?;
        let mut sums = match image.sums() {
            Some(known) if known.seed == self.sums.seed => known.clone(),
            _ => Arc::new(self.sums.resized(image.len())),
        };
        let mut buffer = vec![0; PIECE as usize];
        for index in pieces {
            let (piece, offset) = (&mut buffer[..sums.piece_len(index)], index as u64 * PIECE);
            if piece.is_empty() {
                continue;
            }
            image.read(piece, offset)?;
            file.write_all_at(piece, offset).on("write", path)?;
            // Sums that were known are shared with the image, and are not copied while they are right.
            let sum = Sums::of_piece(sums.seed, piece);
            if sums.pieces[index] != sum {
                Arc::make_mut(&mut sums).pieces[index] = sum;
            }
        }
        file.set_len(image.len()).on("write", path)?;
        self.is_overwritten.store(true, Relaxed);
        Ok((sums, whole))
    }

    /// Copies those of `pieces` that the whole snapshot still shares with the file.
    fn set_aside(&self, whole: &Sums, pieces: &[usize]) -> Result<()> {
        let (path, file) = (&self.files.own_pieces, self.files.open_own_pieces()?);
        let mut buffer = vec![0; PIECE as usize];
        for index in pieces.iter().copied().filter(|index| whole.shares(&self.sums, *index)) {
            let (piece, offset) = (&mut buffer[..whole.piece_len(index)], index as u64 * PIECE);
            self.image.read(piece, offset)?;
            file.write_all_at(piece, offset).on("write", path)?;
        }
        Ok(())
    }
}

/// Past this, unpacking a whole snapshot again costs little more than keeping it would.
fn most_own_pieces(whole: &Sums) -> usize {
    (whole.pieces.len() / 2).max(256)
}

/// The pieces that hold any of these pages, in order.
fn pieces_of(pages: &PageSet, page_size: u32) -> Vec<usize> {
    let mut pieces = Vec::new();
    for number in pages.iter() {
        let start = u64::from(number - 1) * u64::from(page_size);
        pieces.extend((start / PIECE) as usize..(start + u64::from(page_size)).div_ceil(PIECE) as usize);
    }
    pieces.dedup();
    pieces
}

/// Whether `file` has each piece in which a whole snapshot differs from the state.
fn has_own_pieces(file: &File, whole: &Sums, state: &Sums) -> bool {
    let mut buffer = vec![0; PIECE as usize];
    (0..whole.pieces.len()).filter(|index| !whole.shares(state, *index)).all(|index| {
        let piece = &mut buffer[..whole.piece_len(index)];
        file.read_exact_at(piece, index as u64 * PIECE).is_ok()
            && Sums::of_piece(whole.seed, piece) == whole.pieces[index]
    })
}
