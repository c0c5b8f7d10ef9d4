//! Turning a chain of blobs into a state that can be read.

mod cache;
mod damage;
mod incoming;
pub(crate) mod rebuild;
mod slot;
mod stamp;

use std::cell::RefCell;
use std::path::PathBuf;

use self::cache::{Bytes, Cache};
use crate::chain::Chain;
use crate::diff::damage::{Verdict, in_change};
use crate::diff::pages;
use crate::error::{Cause, Error, Result};
use crate::sqlite::{Image, State, soundness};
use crate::util::parallel;
use crate::workspace::{Database, Workspace};

/// The head is given the live file's layout once this many pages differ for no reason.
const DRIFT: usize = 128;

/// Whether an error says that a state cannot be built from its blobs, as opposed to an outage.
pub(crate) fn is_lost(error: &Error) -> bool {
    matches!(error.cause(), Cause::BlobMissing { .. } | Cause::BlobDamaged { .. } | Cause::BlobInvalid { .. })
}

/// Hands out the states of one database, from the cache where it can.
pub(crate) struct States<'w> {
    workspace: &'w Workspace,
    cache: Cache<'w>,
    /// A file that says that the live database has a repair to push, though it may have no edit.
    repair_note: PathBuf,
    /// The state built last, which the next one often extends.
    latest: RefCell<Option<(Chain, Image)>>,
}

impl<'w> States<'w> {
    pub fn new(db: &Database<'w>) -> Self {
        Self {
            workspace: db.workspace,
            cache: Cache::new(db),
            repair_note: db.states_dir().join("repaired"),
            latest: RefCell::default(),
        }
    }

    /// Does the slow part of [`States::get`] ahead, so that the application is not kept waiting.
    pub fn prepare(&self, chain: &Chain) -> Result<()> {
        match self.cache.head_under(chain) {
            Some(head) => self.workspace.store.fetch(&chain.blobs()[head.len()..]),
            None => self.get(chain).map(drop),
        }
    }

    /// The state of `chain`, not to be written to.
    pub fn get(&self, chain: &Chain) -> Result<State> {
        let outcome = self.build(chain);
        // The head has the live file's pages, and with them any damage that no check has met.
        if let Err(error) = &outcome
            && matches!(error.cause(), Cause::BlobInvalid { .. })
            && self.cache.discard_head_of(chain)?
        {
            self.latest.take();
            return self.build(chain);
        }
        outcome
    }

    fn build(&self, chain: &Chain) -> Result<State> {
        let latest = self.latest.borrow().clone().filter(|(known, _)| known.is_prefix_of(chain));
        let (done, image) = match latest {
            Some((known, image)) => (known.len(), image),
            None => match self.cache.head_of(chain)? {
                Some(head) => head,
                None => (1, self.stored(chain)?),
            },
        };
        if done == chain.len() {
            return State::open(image);
        }
        self.workspace.store.fetch(&chain.blobs()[done..])?;
        let state = State::open(image.fork())?;
        rebuild::replay_after(self.workspace, &state, chain, done)?;
        self.latest.replace(Some((chain.clone(), state.image.clone())));
        Ok(state)
    }

    /// Exactly the bytes that a chain's snapshot was pushed with. Whatever else the chain needs is
    /// fetched along with it.
    pub fn stored(&self, chain: &Chain) -> Result<Image> {
        let cached = self.cache.whole(chain)?;
        self.workspace.store.fetch(&chain.needs()[usize::from(cached.is_some())..])?;
        let whole = match cached {
            Some(whole) => whole,
            None => self.cache.unpack(chain)?,
        };
        if chain.on.is_empty() {
            return Ok(whole);
        }
        let image = whole.fork();
        rebuild::apply_layers(self.workspace, chain, &image)?;
        soundness::check_fork(&image).map_err(rebuild::blame(&chain.blobs()[0]))?;
        self.latest.replace(Some((chain.up_to(0), image.clone())));
        Ok(image)
    }

    /// The bytes of the whole snapshot that `chain` starts from, if they need not be unpacked.
    pub fn cached_whole(&self, chain: &Chain) -> Result<Option<Image>> {
        self.cache.whole(chain)
    }

    /// Two states to compare. One that does not exist is an empty database.
    pub fn pair(&self, old: Option<State>, new: Option<State>) -> Result<(State, State)> {
        Ok(match (old, new) {
            (Some(old), Some(new)) => (old, new),
            (Some(old), None) => old.emptied().map(|new| (old, new))?,
            (None, Some(new)) => (new.emptied()?, new),
            (None, None) => {
                let empty = State::empty(&self.workspace.scratch(), &Default::default())?;
                (empty.fork()?, empty)
            }
        })
    }

    /// As [`States::pair`], for pushed states.
    pub fn pair_of_chains(&self, old: Option<&Chain>, new: Option<&Chain>) -> Result<(State, State)> {
        let get = |chain: Option<&Chain>| chain.map(|chain| self.get(chain)).transpose();
        self.pair(get(old)?, get(new)?)
    }

    /// As [`States::get`], for the state that the live database is based on, which becomes the head.
    /// The live database is read, ready to be compared with it.
    pub fn head(&self, chain: &Chain, live: &State) -> Result<State> {
        let (live, seed) = (live.image.root(), self.cache.seed());
        let meter = self.workspace.context.progress.start("Comparing", live.len());
        let (head, sums) = parallel::both(|| self.get_as_head(chain), || pages::sums(live, seed, &meter));
        sums?;
        head
    }

    fn get_as_head(&self, chain: &Chain) -> Result<State> {
        let state = self.get(chain)?;
        if self.cache.is_head(&state.image) {
            return Ok(state);
        }
        self.keep(chain, state)?;
        self.get(chain)
    }

    /// Takes the layout of a live database that equals the head, if comparing them has grown slow.
    /// That overwrites the file under `head`, and under any other state got earlier.
    pub fn realign(&self, chain: &Chain, head: State, live: &State) -> Result<()> {
        let verdict = in_change(&head.image, &live.image)?;
        self.realign_given(chain, head, live, verdict)
    }

    /// As [`States::realign`], with the verdict on what differs between the two. The head takes in neither
    /// damage nor a repair, since the next push has to see them.
    pub fn realign_given(&self, chain: &Chain, head: State, live: &State, verdict: Verdict) -> Result<()> {
        match verdict {
            Verdict::Sound => {
                let drifted = pages::differing(&head.image, &live.image)?.is_none_or(|pages| pages.len() > DRIFT);
                if drifted { self.keep_image(chain, &live.image, Bytes::Any) } else { Ok(()) }
            }
            Verdict::Repaired(_) => self.note_repair(),
            Verdict::Damaged(damage) => {
                self.workspace.context.warnings.add(format!("{damage}. {}", damage.hint()));
                Ok(())
            }
        }
    }

    /// Makes `state`, which is that of `chain`, the cached head. States got earlier are void after.
    pub fn keep(&self, chain: &Chain, state: State) -> Result<()> {
        self.keep_image(chain, &state.image, Bytes::Any)
    }

    /// As [`States::keep`], for a live database that has just been pushed; as the snapshot `whole`, if so.
    pub fn keep_pushed(&self, chain: &Chain, live: &Image, whole: Option<&Image>) -> Result<()> {
        let Some(whole) = whole else { return self.keep_image(chain, live, Bytes::Any) };
        // The head is best with the live file's litter. If there is much, it gets that when it is next realigned.
        let few = DRIFT.max((live.len() / 32 / u64::from(live.page_size().unwrap_or(4096))) as usize);
        match pages::differing(live, whole)? {
            Some(scrubbed) if (1..=few).contains(&scrubbed.len()) && live.len() == whole.len() => {
                self.keep_image(chain, live, Bytes::Beside { whole, differing: &scrubbed })
            }
            _ => self.keep_image(chain, whole, Bytes::AsStored),
        }
    }

    fn keep_image(&self, chain: &Chain, image: &Image, bytes: Bytes) -> Result<()> {
        self.latest.take();
        self.cache.set_head(chain, image, bytes)
    }

    /// Deletes every cached state but a head that one of `needed` starts from. Returns their sizes.
    pub fn clean(&self, needed: &[Chain]) -> Vec<u64> {
        self.cache.trim(0, Some(needed))
    }
}
