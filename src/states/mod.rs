//! Turning a chain of blobs into a state that can be read.

mod cache;
pub(crate) mod rebuild;

use std::cell::RefCell;

use self::cache::Cache;
use crate::chain::Chain;
use crate::diff::pages;
use crate::error::{Cause, Result};
use crate::sqlite::{Image, State};
use crate::workspace::{Database, Workspace};

/// The head is given the live file's layout once this many pages differ for no reason.
const DRIFT: usize = 128;

/// Hands out the states of one database, from the cache where it can.
pub(crate) struct States<'w> {
    workspace: &'w Workspace,
    cache: Cache<'w>,
    /// The state built last, which the next one often extends.
    latest: RefCell<Option<(Chain, Image)>>,
}

impl<'w> States<'w> {
    pub fn new(db: &Database<'w>) -> Self {
        Self { workspace: db.workspace, cache: Cache::new(db), latest: RefCell::default() }
    }

    /// Does the slow part of [`States::get`] ahead, so that the application is not kept waiting.
    pub fn prepare(&self, chain: &Chain) -> Result<()> {
        match self.cache.covers(chain) {
            Some(done) => self.workspace.store.fetch(&chain.blobs()[done..]),
            None => self.get(chain, None).map(drop),
        }
    }

    /// The state of `chain`, not to be written to. If it is going to be compared with `beside`,
    /// saying so saves reading it twice.
    pub fn get(&self, chain: &Chain, beside: Option<&State>) -> Result<State> {
        let outcome = self.build(chain, beside);
        // The head has the live file's pages, and with them any damage that no check has met.
        if let Err(error) = &outcome
            && matches!(error.cause(), Cause::BlobInvalid { .. })
            && self.cache.discard_head_of(chain)?
        {
            self.latest.take();
            return self.build(chain, beside);
        }
        outcome
    }

    fn build(&self, chain: &Chain, beside: Option<&State>) -> Result<State> {
        let latest = self.latest.borrow().clone().filter(|(known, _)| known.is_prefix_of(chain));
        let (done, image) = match latest {
            Some((known, image)) => (known.len(), image),
            None => self.cache.start_of(chain, beside.map(|state| state.image.root()))?,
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

    /// Two states to compare. One that does not exist is an empty database.
    pub fn pair(&self, old: Option<&Chain>, new: Option<&Chain>) -> Result<(State, State)> {
        let get = |chain: Option<&Chain>| chain.map(|chain| self.get(chain, None)).transpose();
        Ok(match (get(old)?, get(new)?) {
            (Some(old), Some(new)) => (old, new),
            (Some(old), None) => old.emptied().map(|new| (old, new))?,
            (None, Some(new)) => (new.emptied()?, new),
            (None, None) => {
                let empty = State::empty(&self.workspace.scratch(), &Default::default())?;
                (empty.fork()?, empty)
            }
        })
    }

    /// As [`States::get`], for the state that the live database is based on, which becomes the head.
    pub fn head(&self, chain: &Chain, live: &State) -> Result<State> {
        let state = self.get(chain, Some(live))?;
        if self.cache.is_head(&state.image) {
            return Ok(state);
        }
        self.keep(chain, state)?;
        self.get(chain, Some(live))
    }

    /// Takes the layout of a live database that equals the head, if comparing them has grown slow.
    /// States got earlier may be void after.
    pub fn realign(&self, chain: &Chain, head: &State, live: &State) -> Result<()> {
        let drifted = pages::differing(&head.image, &live.image)?.is_none_or(|pages| pages.len() > DRIFT);
        if drifted { self.keep_image(chain, &live.image) } else { Ok(()) }
    }

    /// Makes `state`, which is that of `chain`, the cached head. States got earlier are void after.
    pub fn keep(&self, chain: &Chain, state: State) -> Result<()> {
        self.keep_image(chain, &state.image)
    }

    /// As [`States::keep`].
    pub fn keep_image(&self, chain: &Chain, image: &Image) -> Result<()> {
        self.latest.take();
        self.cache.set_head(chain, image)
    }

    /// Deletes every cached state but a head that one of `needed` starts from. Returns their sizes.
    pub fn clean(&self, needed: &[Chain]) -> Vec<u64> {
        self.cache.trim(0, Some(needed))
    }
}
