//! Blobs: the remote that shares them, the cache that keeps them, and the snapshot codec.

mod access;
mod backend;
pub(crate) mod changeset;
mod contents;
mod directory;
pub(crate) mod git_host;
pub(crate) mod layer;
mod location;
mod network;
mod remote;
mod shelf;
pub(crate) mod snapshot;
mod unpacking;

pub(crate) use access::Access;
pub(crate) use backend::CLAIMS;
pub(crate) use contents::{Contents, is_encrypted};
pub(crate) use directory::EMBEDDED;
pub(crate) use location::Location;
pub(crate) use remote::{BlobName, Remote};
pub(crate) use shelf::Shelf;

use std::fs::File;
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, Once, OnceLock};

use crate::chain::Blob;
use crate::error::{Cause, Error, Result};
use crate::util::parallel::lock;
use crate::util::progress::{Meter, Progress, unmetered};

pub(crate) type Connect = dyn Fn() -> Result<Remote> + Send + Sync;

/// Opens those of some further remotes that can be opened.
pub(crate) type Fallbacks = dyn Fn() -> Vec<Remote> + Send + Sync;

/// Hands out verified blobs from the nearest place that has them.
pub(crate) struct Store {
    pub cache: Shelf,
    /// Blobs that only this clone's undo records need.
    pub kept: Shelf,
    /// A cache that this user may read and not write.
    borrowed_cache: Option<Shelf>,
    connect: Box<Connect>,
    /// Other remotes, which are only read, and only for a blob that the first one lacks.
    fallbacks: Vec<Box<Fallbacks>>,
    opened_fallbacks: OnceLock<Vec<Remote>>,
    remote: Mutex<Option<Arc<Remote>>>,
    has_caught_up: AtomicBool,
    progress: Progress,
}

/// What it took to get a set of blobs onto a remote.
#[derive(Debug, Default)]
pub(crate) struct Sent {
    pub uploaded: Vec<Blob>,
    /// Neither there nor to be had.
    pub lost: Vec<Blob>,
    /// Not there, and not sent because they are not encrypted.
    pub withheld: Vec<Blob>,
}

impl Sent {
    /// Takes in what it took for another host. Each blob is listed once.
    pub fn add(&mut self, other: Self) {
        for (blobs, more) in
            [(&mut self.uploaded, other.uploaded), (&mut self.lost, other.lost), (&mut self.withheld, other.withheld)]
        {
            blobs.extend(more);
            blobs.sort();
            blobs.dedup();
        }
    }
}

/// Which blobs may go to a remote. The workspace decides that.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Permit {
    Anything,
    OnlyEncrypted,
}

impl Permit {
    pub fn allows(self, blob: &File) -> bool {
        self == Self::Anything || is_encrypted(blob)
    }
}

/// Where to get a blob that is to be sent, and that this clone has no copy of.
#[derive(Clone, Copy)]
pub(crate) enum Elsewhere<'a> {
    /// The other hosts of the workspace's own remote, and then the fallbacks.
    Fallbacks,
    /// Any other host of the workspace's own remote, which is opened only if it is needed.
    OwnRemote,
    Remote(&'a Remote),
}

impl Store {
    /// `connect` is called when the remote is first needed, which for many commands is never.
    pub fn new(cache: PathBuf, kept: PathBuf, progress: Progress, connect: Box<Connect>) -> Self {
        Self {
            cache: Shelf::new(cache, false),
            kept: Shelf::new(kept, true),
            borrowed_cache: None,
            connect,
            fallbacks: Vec::new(),
            opened_fallbacks: OnceLock::new(),
            remote: Mutex::default(),
            has_caught_up: AtomicBool::new(false),
            progress,
        }
    }

    pub fn remote(&self) -> Result<Arc<Remote>> {
        Ok(match &mut *lock(&self.remote) {
            Some(remote) => remote.clone(),
            none => none.insert(Arc::new((self.connect)()?)).clone(),
        })
    }

    /// True for the first to ask, who then gives the remote's hosts the older blobs that they lack.
    pub fn is_first_to_catch_up(&self) -> bool {
        !self.has_caught_up.swap(true, Relaxed)
    }

    pub fn also_read(&mut self, cache: PathBuf) {
        self.borrowed_cache = Some(Shelf::new(cache, false));
    }

    pub fn fall_back_on(&mut self, open: Box<Fallbacks>) {
        self.fallbacks.push(open);
    }

    /// What the remote has to say, if it has been used.
    pub fn warning(&self) -> Option<String> {
        lock(&self.remote).as_ref()?.warning()
    }

    pub fn local(&self, blob: &Blob) -> Result<Option<File>> {
        for shelf in [&self.cache, &self.kept].into_iter().chain(&self.borrowed_cache) {
            if let Some(file) = shelf.open(blob)? {
                return Ok(Some(file));
            }
        }
        Ok(None)
    }

    /// Downloads a blob from one of `fallbacks` into the cache, and says whether one had it. If none had,
    /// one that could not be asked is an error.
    pub fn fetch_from(&self, fallbacks: &[&Remote], blob: &Blob, meter: &Meter) -> Result<bool> {
        let mut unanswered = None;
        for remote in fallbacks {
            let staged = self.cache.stage()?;
            match remote.download(blob, staged.as_file(), meter) {
                Ok(()) => return self.cache.accept(staged, blob).map(|()| true),
                Err(error) if matches!(error.cause(), Cause::BlobMissing { .. } | Cause::BlobDamaged { .. }) => {}
                Err(error) => unanswered = Some(error),
            }
        }
        match unanswered {
            Some(error) => Err(Error::failed(
                format!("{blob} is missing from the remote, and another that may have it did not answer: {error}"),
                format!("{} If it is a git remote that is gone for good, run `git remote remove NAME`.", error.hint()),
            )),
            None => Ok(false),
        }
    }

    /// Where to look for a blob that `lacker` lacks. `own` is the workspace's remote.
    fn fallbacks<'s>(&'s self, own: &'s Remote, lacker: &Remote) -> Vec<&'s Remote> {
        let others = self.opened_fallbacks.get_or_init(|| self.fallbacks.iter().flat_map(|open| open()).collect());
        own.hosts_besides(lacker).into_iter().chain(others).collect()
    }

    /// Brings blobs into the cache, all at once, unless a good copy is at hand.
    pub fn fetch(&self, blobs: &[Blob]) -> Result<()> {
        let mut wanted = Vec::new();
        for blob in blobs {
            if !wanted.contains(blob) && self.local(blob)?.is_none() {
                wanted.push(*blob);
            }
        }
        if wanted.is_empty() {
            return Ok(());
        }
        let (remote, meter) = (self.remote()?, self.meter("Downloading", &wanted));
        remote.expect(&wanted);
        let has_fallen_back = Once::new();
        let fetch = |blob: &Blob| {
            let staged = self.cache.stage()?;
            let error = match remote.download(blob, staged.as_file(), &meter) {
                Ok(()) => return self.cache.accept(staged, blob),
                Err(error) if matches!(error.cause(), Cause::BlobMissing { .. }) => error,
                Err(error) => return Err(error),
            };
            let fallbacks = self.fallbacks(&remote, &remote);
            has_fallen_back.call_once(|| fallbacks.iter().for_each(|fallback| fallback.expect(&wanted)));
            match self.fetch_from(&fallbacks, blob, &meter) {
                Ok(true) => Ok(()),
                Ok(false) => Err(error),
                // The remote itself has said what became of the blob.
                Err(_) if matches!(error.cause(), Cause::BlobMissing { given_up: true, .. }) => Err(error),
                Err(unanswered) => Err(unanswered),
            }
        };
        remote.each(&wanted, fetch).map(drop)
    }

    pub fn open(&self, blob: &Blob) -> Result<File> {
        self.fetch(&[*blob])?;
        self.local(blob)?.ok_or_else(|| {
            Error::failed(format!("{blob} was deleted from the cache while in use"), "Run the command again.")
        })
    }

    /// Downloads a blob to a file that is not kept, and verifies it.
    pub fn borrow(&self, remote: &Remote, blob: &Blob, meter: &Meter) -> Result<File> {
        let file = self.cache.stage()?.into_file();
        remote.download(blob, &file, meter).map(|()| file)
    }

    /// As [`Store::borrow`]; `None` if the blob is missing or damaged.
    pub fn borrow_if_good(&self, remote: &Remote, blob: &Blob) -> Result<Option<File>> {
        match self.borrow(remote, blob, &unmetered()) {
            Err(error) if matches!(error.cause(), Cause::BlobMissing { .. } | Cause::BlobDamaged { .. }) => Ok(None),
            file => file.map(Some),
        }
    }

    fn borrow_from_any(&self, lenders: &[&Remote], blob: &Blob) -> Result<Option<File>> {
        for lender in lenders {
            if let Some(file) = self.borrow_if_good(lender, blob)? {
                return Ok(Some(file));
            }
        }
        Ok(None)
    }

    pub fn meter(&self, label: &str, blobs: &[Blob]) -> Meter {
        self.progress.start(label, blobs.iter().fold(0, |sum, blob| blob.size.saturating_add(sum)))
    }

    /// Uploads blobs that `remote` lacks, from a local copy or else from `elsewhere`.
    pub fn upload(&self, remote: &Remote, lacking: &[Blob], elsewhere: Elsewhere, permit: Permit) -> Result<Sent> {
        let meter = self.meter("Uploading", lacking);
        let mut absent = Vec::new();
        for blob in lacking {
            if self.local(blob)?.is_none() {
                absent.push(*blob);
            }
        }
        let own_remote = if absent.is_empty() { None } else { Some(self.remote()?) };
        let lenders: Vec<&Remote> = match (elsewhere, &own_remote) {
            (_, None) => Vec::new(),
            (Elsewhere::Fallbacks, Some(own)) => self.fallbacks(own, remote),
            (Elsewhere::OwnRemote, Some(own)) => own.hosts_besides(remote),
            (Elsewhere::Remote(lender), _) => lender.hosts(),
        };
        for lender in &lenders {
            lender.expect(&absent);
        }
        let find = |blob: &Blob| match (self.local(blob)?, elsewhere) {
            (Some(file), _) => Ok(Some(file)),
            (None, Elsewhere::Fallbacks) => {
                self.fetch_from(&lenders, blob, &unmetered()).and_then(|_| self.local(blob))
            }
            (None, _) => self.borrow_from_any(&lenders, blob),
        };
        let sent = Mutex::new(Sent::default());
        let upload = |blob: &Blob| {
            match find(blob)? {
                Some(file) if permit.allows(&file) => {
                    remote.upload(blob, &file, &meter)?;
                    lock(&sent).uploaded.push(*blob);
                }
                Some(_) => lock(&sent).withheld.push(*blob),
                None => lock(&sent).lost.push(*blob),
            }
            Ok(())
        };
        remote.each(lacking, upload)?;
        let mut sent = std::mem::take(&mut *lock(&sent));
        sent.lost.sort();
        remote.flush()?;
        Ok(sent)
    }
}
