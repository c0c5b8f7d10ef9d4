//! The states that are kept on disk, so that building each is paid for once.
//!
//! The cache holds the head, and the whole snapshots that the past was lately rebuilt from.

use std::cell::{OnceCell, RefCell};
use std::cmp::Reverse;
use std::fs::{self, File};
use std::path::PathBuf;
use std::time::SystemTime;

use super::rebuild::{self, blame, checked};
use super::slot::{Files, Slot};
use super::stamp;
use crate::chain::{Chain, Hash};
use crate::diff::pages;
use crate::error::{Error, OnFile, Result};
use crate::sqlite::{Image, PageSet};
use crate::util::durable;
use crate::workspace::{Database, Workspace};

const HEAD: &str = "head";

/// What the bytes of a new head are, besides a state of its chain.
#[derive(Clone, Copy)]
pub(super) enum Bytes<'a> {
    /// Those of a whole snapshot, exactly as it is stored.
    AsStored,
    /// Those of the stored snapshot `whole`, but for the `differing` pages.
    Beside {
        whole: &'a Image,
        differing: &'a PageSet,
    },
    Any,
}

pub(super) struct Cache<'w> {
    workspace: &'w Workspace,
    dir: PathBuf,
    head: Files,
    /// Those that this command has opened.
    slots: RefCell<Vec<Slot>>,
    new_seed: OnceCell<u64>,
}

impl<'w> Cache<'w> {
    pub fn new(db: &Database<'w>) -> Self {
        let dir = db.states_dir();
        Self {
            workspace: db.workspace,
            head: Files::new(&dir, HEAD),
            dir,
            slots: RefCell::default(),
            new_seed: OnceCell::new(),
        }
    }

    /// The chain that the head claims to be, if `chain` starts with that.
    pub fn head_under(&self, chain: &Chain) -> Option<Chain> {
        stamp::chain(&self.head.stamp).filter(|head| head.is_prefix_of(chain))
    }

    pub fn is_head(&self, image: &Image) -> bool {
        self.slots.borrow().iter().any(|slot| slot.files == self.head && slot.image.id() == image.id())
    }

    /// Forgets the head if `chain` may have been built from it, and says whether it did.
    pub fn discard_head_of(&self, chain: &Chain) -> Result<bool> {
        if self.head_under(chain).is_none() {
            return Ok(false);
        }
        durable::remove(&self.head.stamp)?;
        self.slots.borrow_mut().retain(|slot| slot.files != self.head);
        Ok(true)
    }

    /// What `pick` finds in a slot, which is opened if this command has not done so yet.
    fn in_slot<T>(&self, files: &Files, pick: impl Fn(&Slot) -> Option<T>) -> Result<Option<T>> {
        let mut slots = self.slots.borrow_mut();
        if let Some(slot) = slots.iter().find(|slot| slot.files == *files) {
            return Ok(pick(slot));
        }
        let Some(slot) = Slot::open(self.workspace, files.clone())? else { return Ok(None) };
        // Each holds its file open, and with it the disk space.
        if slots.len() > 3 {
            slots.retain(|slot| slot.files == self.head);
        }
        let found = pick(&slot);
        slots.push(slot);
        Ok(found)
    }

    /// The head and how many blobs it covers, if `chain` starts with those.
    pub fn head_of(&self, chain: &Chain) -> Result<Option<(usize, Image)>> {
        if self.head_under(chain).is_none() {
            return Ok(None);
        }
        self.in_slot(&self.head, |slot| slot.chain.is_prefix_of(chain).then(|| (slot.chain.len(), slot.image.clone())))
    }

    /// The bytes of the whole snapshot that `chain` starts from, if they are cached.
    pub fn whole(&self, chain: &Chain) -> Result<Option<Image>> {
        let hash = chain.whole().hash;
        for files in [self.head.clone(), Files::new(&self.dir, &hash.to_string())] {
            if stamp::chain(&files.stamp).is_some_and(|cached| cached.whole().hash == hash)
                && let Some(image) = self.in_slot(&files, |slot| slot.whole.clone())?
            {
                let _ = File::open(&files.stamp).and_then(|stamp| stamp.set_modified(SystemTime::now()));
                return Ok(Some(image));
            }
        }
        Ok(None)
    }

    /// Unpacks the whole snapshot that `chain` starts from into the cache.
    pub fn unpack(&self, chain: &Chain) -> Result<Image> {
        let (blob, scratch) = (chain.whole(), self.workspace.scratch());
        let staged = durable::stage(&scratch)?;
        let of_a_tree = rebuild::unpack(self.workspace, &blob, staged.as_file(), false)?;
        let image = Image::of_file(staged.as_file().try_clone()?, &scratch)?;
        checked(image.clone(), &of_a_tree).map_err(blame(&blob))?;
        let sums = pages::sums(&image, self.seed(), &self.workspace.context.progress.start("Caching", image.len()))?;
        let files = Files::new(&self.dir, &blob.hash.to_string());
        self.slots.borrow_mut().retain(|slot| slot.files != files);
        files.take(&staged.into_temp_path())?;
        files.stamp_as(&Chain::of_snapshot(&blob, &[]), sums.clone(), Some(sums))?;
        let unpacked = self.in_slot(&files, |slot| slot.whole.clone())?;
        self.trim(self.workspace.settings.cache_size.max(image.len()), None);
        unpacked.ok_or_else(|| {
            Error::failed(format!("{blob} was deleted from the cache while in use"), "Run the command again.")
        })
    }

    /// The seed of the head's sums. Other sums are made with it too, so that they can be compared.
    pub fn seed(&self) -> u64 {
        let of_head = self.slots.borrow().iter().find(|slot| slot.files == self.head).map(Slot::seed);
        of_head.unwrap_or_else(|| {
            *self.new_seed.get_or_init(|| stamp::seed(&self.head.stamp).unwrap_or_else(|| fastrand::u64(..)))
        })
    }

    /// Makes `image`, which is the state of `chain`, the head. Only the pieces that differ are written.
    pub fn set_head(&self, chain: &Chain, image: &Image, bytes: Bytes) -> Result<()> {
        let (seed, slots) = (self.seed(), self.slots.take());
        let nearest = slots
            .iter()
            .find(|slot| slot.is_under(image))
            .or_else(|| slots.iter().find(|slot| slot.files == self.head))
            .filter(|slot| slot.files.state.symlink_metadata().is_ok_and(|about| about.is_file()));
        let (sums, whole) = if let Some(slot) = nearest
            && let Some(differing) = pages::differing(&slot.image, image)?
        {
            let keep_whole = matches!(bytes, Bytes::Any) && slot.chain.whole().hash == chain.whole().hash;
            let (sums, whole) = slot.patch(image, &differing, keep_whole)?;
            if slot.files != self.head {
                self.head.take(&slot.files.state)?;
                if whole.is_some() {
                    durable::rename(&slot.files.own_pieces, &self.head.own_pieces)
                        .on("write", &self.head.own_pieces)?;
                }
            }
            (sums, whole)
        } else {
            let (staged, progress) = (durable::stage(&self.workspace.scratch())?, &self.workspace.context.progress);
            image.copy_to(staged.as_file(), &progress.start("Caching", image.len()))?;
            let sums = pages::sums(image, seed, &progress.start("Summing", image.len()))?;
            self.head.take(&staged.into_temp_path())?;
            (sums, None)
        };
        let whole = match bytes {
            Bytes::AsStored => Some(sums.clone()),
            Bytes::Beside { whole, differing } => self.head.write_own_pieces(whole, differing, &sums)?,
            Bytes::Any => whole,
        };
        self.head.stamp_as(chain, sums, whole)
    }

    /// Deletes past states, those used longest ago first, until they fit in `limit`; and the head
    /// too if `needed` is given and none of those starts from it. Returns the sizes of what went.
    pub fn trim(&self, limit: u64, needed: Option<&[Chain]>) -> Vec<u64> {
        let mut found = Vec::new();
        for entry in fs::read_dir(&self.dir).into_iter().flatten().flatten() {
            let file_name = entry.file_name();
            let Some(name) = file_name.to_str().and_then(|name| name.strip_suffix(".sqlite3")) else { continue };
            if name == HEAD || name.parse::<Hash>().is_ok() {
                let files = Files::new(&self.dir, name);
                let used = fs::metadata(&files.stamp).and_then(|about| about.modified()).ok();
                found.push((used, entry.metadata().map_or(0, |about| about.len()), files));
            }
        }
        found.sort_by_key(|(used, ..)| Reverse(*used));
        let (mut total, mut freed) = (0, Vec::new());
        for (_, size, files) in found {
            let is_unwanted = if files == self.head {
                needed.is_some_and(|chains| chains.iter().all(|chain| self.head_under(chain).is_none()))
            } else {
                total += size;
                total > limit
            };
            if is_unwanted && files.remove().is_ok() {
                freed.push(size);
            }
        }
        freed
    }
}

impl Drop for Cache<'_> {
    fn drop(&mut self) {
        if self.slots.get_mut().iter().any(|slot| slot.files != self.head) {
            self.trim(self.workspace.settings.cache_size, None);
        }
    }
}
