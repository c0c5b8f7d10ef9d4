//! The states that are kept on disk, so that building each is paid for once.
//!
//! The cache holds the head, and the bare snapshots that the past was lately rebuilt from. Each is
//! a database file and a stamp. Neither is flushed or trusted: the file's checksum is held against
//! the stamp before every use, in the same pass that compares it with the live database.

use std::cell::RefCell;
use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::rebuild::{self, blame, checked};
use crate::chain::Chain;
use crate::diff::pages::{self, PIECE};
use crate::error::{OnFile, Result};
use crate::sqlite::{Image, PageSet, State};
use crate::util::durable;
use crate::workspace::{Database, Workspace};

const HEAD: &str = "head";
#[derive(Serialize, Deserialize)]
struct Stamp {
    chain: Chain,
    len: u64,
    checksum: u128,
}

/// A cached file that has been verified.
struct Slot {
    name: String,
    stamp: Stamp,
    image: Image,
}

pub(super) struct Cache<'w> {
    workspace: &'w Workspace,
    dir: PathBuf,
    slots: RefCell<Vec<Slot>>,
}

impl<'w> Cache<'w> {
    pub fn new(db: &Database<'w>) -> Self {
        Self { workspace: db.workspace, dir: db.states_dir(), slots: RefCell::default() }
    }

    fn path(&self, name: &str, extension: &str) -> PathBuf {
        self.dir.join(name).with_extension(extension)
    }

    fn stamp(&self, name: &str, chain: &Chain) -> Option<Stamp> {
        let stamp: Stamp = serde_json::from_slice(&fs::read(self.path(name, "json")).ok()?).ok()?;
        stamp.chain.is_prefix_of(chain).then_some(stamp)
    }

    /// How many blobs of `chain` a cached file claims to cover.
    pub fn covers(&self, chain: &Chain) -> Option<usize> {
        let stamp = self.stamp(HEAD, chain).or_else(|| self.stamp(&chain.snapshot.hash.to_string(), chain))?;
        Some(stamp.chain.len())
    }

    pub fn is_head(&self, image: &Image) -> bool {
        self.slots.borrow().iter().any(|slot| slot.name == HEAD && slot.image.id() == image.id())
    }

    /// Forgets the head if `chain` starts from it, and says whether it did.
    pub fn discard_head_of(&self, chain: &Chain) -> Result<bool> {
        if self.stamp(HEAD, chain).is_none() {
            return Ok(false);
        }
        durable::remove(&self.path(HEAD, "json"))?;
        self.slots.borrow_mut().retain(|slot| slot.name != HEAD);
        Ok(true)
    }

    /// A verified file that `chain` starts from, and how many of its blobs that covers.
    pub fn start_of(&self, chain: &Chain, beside: Option<&Image>) -> Result<(usize, Image)> {
        let snapshot = chain.snapshot.hash.to_string();
        for name in [HEAD, &snapshot] {
            if let Some(slot) =
                self.slots.borrow().iter().find(|slot| slot.name == name && slot.stamp.chain.is_prefix_of(chain))
            {
                return Ok((slot.stamp.chain.len(), slot.image.clone()));
            }
            let Some((stamp, file)) =
                self.stamp(name, chain).and_then(|stamp| Some((stamp, File::open(self.path(name, "sqlite3")).ok()?)))
            else {
                continue;
            };
            let image = Image::of_file(file, &self.workspace.scratch())?;
            if image.len() == stamp.len && self.scan(&image, beside)? == stamp.checksum {
                if name != HEAD {
                    let _ = File::open(self.path(name, "json")).and_then(|stamp| stamp.set_modified(SystemTime::now()));
                }
                return Ok(self.remember(name, stamp, image));
            }
        }
        self.workspace.store.fetch(&chain.blobs())?;
        let staged = durable::stage(&self.workspace.scratch())?;
        rebuild::unpack(self.workspace, chain, staged.as_file(), false)?;
        let image = Image::of_file(staged.as_file().try_clone()?, &self.workspace.scratch())?;
        State::open(image.clone()).and_then(checked).map_err(blame(&chain.blobs()[0]))?;
        let bare = Chain { snapshot: chain.snapshot, changesets: Vec::new() };
        let stamp = Stamp { chain: bare, len: image.len(), checksum: self.scan(&image, beside)? };
        self.shelve(&staged.into_temp_path(), &snapshot, &stamp)?;
        self.trim(self.workspace.settings.cache_size.max(stamp.len), None);
        Ok(self.remember(&snapshot, stamp, image))
    }

    fn scan(&self, image: &Image, beside: Option<&Image>) -> Result<u128> {
        let meter = self.workspace.context.progress.start("Comparing", image.len());
        pages::scan(image, beside.filter(|other| other.page_size() == image.page_size()), &meter)
            .map(|(checksum, _)| checksum)
    }

    fn remember(&self, name: &str, stamp: Stamp, image: Image) -> (usize, Image) {
        let (found, mut slots) = ((stamp.chain.len(), image.clone()), self.slots.borrow_mut());
        // Each holds its file open, and with it the disk space.
        if slots.len() > 3 {
            slots.retain(|slot| slot.name == HEAD);
        }
        slots.push(Slot { name: name.to_owned(), stamp, image });
        found
    }

    fn shelve(&self, file: &Path, name: &str, stamp: &Stamp) -> Result<()> {
        let path = self.path(name, "sqlite3");
        durable::make_dirs(&self.dir).on("create the directory", &self.dir)?;
        if file != path {
            // Renaming over a file makes some file systems write the new one out there and then.
            durable::remove(&path)?;
            fs::rename(file, &path).on("write", &path)?;
        }
        durable::step("stamp")?;
        durable::replace_unflushed(&self.path(name, "json"), &serde_json::to_vec(stamp).map_err(std::io::Error::from)?)
    }

    /// Makes `image`, which is the state of `chain`, the head. Only the pages that differ are written.
    pub fn set_head(&self, chain: &Chain, image: &Image) -> Result<()> {
        let slots = self.slots.take();
        let beneath = slots.iter().find(|slot| slot.image.id() == image.root().id());
        let nearest = beneath
            .or_else(|| slots.iter().find(|slot| slot.name == HEAD))
            .filter(|slot| self.path(&slot.name, "sqlite3").symlink_metadata().is_ok_and(|about| about.is_file()));
        let differing = nearest.map(|slot| pages::differing(&slot.image, image)).transpose()?.flatten();
        let stamp = |checksum| Stamp { chain: chain.clone(), len: image.len(), checksum };
        match nearest.zip(differing) {
            Some((slot, pages)) => {
                let path = self.path(&slot.name, "sqlite3");
                durable::remove(&self.path(&slot.name, "json"))?;
                let checksum = patch(&path, slot, image, &pages).on("write", &path)?;
                self.shelve(&path, HEAD, &stamp(checksum))
            }
            None => {
                let staged = durable::stage(&self.workspace.scratch())?;
                image.copy_to(staged.as_file(), &self.workspace.context.progress.start("Caching", image.len()))?;
                let checksum =
                    self.scan(&Image::of_file(staged.as_file().try_clone()?, &self.workspace.scratch())?, None)?;
                self.shelve(&staged.into_temp_path(), HEAD, &stamp(checksum))
            }
        }
    }

    /// Deletes past states, those used longest ago first, until they fit in `limit`; and the head
    /// too if `needed` is given and does not start from it. Returns the sizes of what went.
    pub fn trim(&self, limit: u64, needed: Option<&[Chain]>) -> Vec<u64> {
        let mut files = Vec::new();
        for entry in fs::read_dir(&self.dir).into_iter().flatten().flatten() {
            let Some(name) =
                entry.file_name().to_str().and_then(|name| name.strip_suffix(".sqlite3")).map(str::to_owned)
            else {
                continue;
            };
            if name != HEAD && name.parse::<crate::chain::Hash>().is_err() {
                continue;
            }
            let used = fs::metadata(self.path(&name, "json")).and_then(|about| about.modified()).ok();
            files.push((std::cmp::Reverse(used), entry.metadata().map_or(0, |about| about.len()), name));
        }
        files.sort();
        let (mut total, mut freed) = (0, Vec::new());
        for (_, size, name) in files {
            total += if name == HEAD { 0 } else { size };
            let unwanted = match name.as_str() {
                HEAD => needed.is_some_and(|chains| chains.iter().all(|chain| self.stamp(HEAD, chain).is_none())),
                _ => total > limit,
            };
            if unwanted && fs::remove_file(self.path(&name, "sqlite3")).is_ok() {
                let _ = fs::remove_file(self.path(&name, "json"));
                freed.push(size);
            }
        }
        freed
    }
}

impl Drop for Cache<'_> {
    fn drop(&mut self) {
        if self.slots.get_mut().iter().any(|slot| slot.name != HEAD) {
            self.trim(self.workspace.settings.cache_size, None);
        }
    }
}

/// Copies the differing pages of `image` into a slot's file, and returns its new checksum.
fn patch(path: &Path, slot: &Slot, image: &Image, differing: &PageSet) -> std::io::Result<u128> {
    let (file, page) = (fs::OpenOptions::new().write(true).open(path)?, u64::from(image.page_size().unwrap_or(4096)));
    let (mut checksum, mut buffer) = (slot.stamp.checksum, vec![0; PIECE as usize]);
    let mut offsets = differing.iter().map(|number| u64::from(number - 1) * page).peekable();
    while let Some(start) = offsets.peek().map(|offset| offset / PIECE * PIECE) {
        let mut sum_of = |image: &Image| {
            let piece = &mut buffer[..image.len().saturating_sub(start).min(PIECE) as usize];
            image.read(piece, start).map(|()| if piece.is_empty() { 0 } else { pages::checksum(piece, start) })
        };
        checksum = checksum.wrapping_sub(sum_of(&slot.image)?).wrapping_add(sum_of(image)?);
        let mut end = start;
        let first = offsets.peek().copied().unwrap_or(start);
        while let Some(offset) = offsets.next_if(|offset| *offset < start + PIECE) {
            end = (offset + page).min(image.len());
        }
        if end > first {
            file.write_all_at(&buffer[(first - start) as usize..(end - start) as usize], first)?;
        }
    }
    file.set_len(image.len())?;
    Ok(checksum)
}
