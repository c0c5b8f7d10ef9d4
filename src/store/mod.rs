//! Blobs: the remote that shares them, the cache that keeps them, and the snapshot codec.

mod access;
mod backend;
pub(crate) mod changeset;
mod directory;
pub(crate) mod layer;
mod location;
mod network;
mod remote;
mod shelf;
pub(crate) mod snapshot;
mod unpacking;

pub(crate) use access::Access;
pub(crate) use location::Location;
pub(crate) use remote::{BlobName, CLAIMS, Remote};
pub(crate) use shelf::Shelf;

use std::fs::File;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use crate::chain::Blob;
use crate::error::{Cause, Error, Result};
use crate::util::parallel::lock;
use crate::util::progress::{Meter, Progress, unmetered};

pub(crate) type Connect = dyn Fn() -> Result<Remote> + Send + Sync;

/// Hands out verified blobs from the nearest place that has them.
pub(crate) struct Store {
    pub cache: Shelf,
    /// Blobs that only this clone's undo records need.
    pub kept: Shelf,
    /// A cache that this user may read and not write.
    borrowed_cache: Option<Shelf>,
    connect: Box<Connect>,
    /// Other remotes, which are only read, and only for a blob that the first one lacks.
    fallbacks: Vec<Box<Connect>>,
    remote: Mutex<Option<Arc<Remote>>>,
    progress: Progress,
}

/// What it took to get a set of blobs onto a remote.
#[derive(Debug, Default)]
pub(crate) struct Sent {
    pub uploaded: Vec<Blob>,
    /// Neither there nor to be had.
    pub lost: Vec<Blob>,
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
            remote: Mutex::default(),
            progress,
        }
    }

    pub fn remote(&self) -> Result<Arc<Remote>> {
        Ok(match &mut *lock(&self.remote) {
            Some(remote) => remote.clone(),
            none => none.insert(Arc::new((self.connect)()?)).clone(),
        })
    }

    pub fn also_read(&mut self, cache: PathBuf) {
        self.borrowed_cache = Some(Shelf::new(cache, false));
    }

    pub fn fall_back_on(&mut self, connect: Box<Connect>) {
        self.fallbacks.push(connect);
    }

    pub fn local(&self, blob: &Blob) -> Result<Option<File>> {
        for shelf in [&self.cache, &self.kept].into_iter().chain(&self.borrowed_cache) {
            if let Some(file) = shelf.open(blob)? {
                return Ok(Some(file));
            }
        }
        Ok(None)
    }

    /// Downloads a blob from a fallback into the cache, and says whether one had it.
    fn fetch_from_a_fallback(&self, blob: &Blob, meter: &Meter) -> Result<bool> {
        for connect in &self.fallbacks {
            let staged = self.cache.stage()?;
            if connect().and_then(|remote| remote.download(blob, staged.as_file(), meter)).is_ok() {
                return self.cache.accept(staged, blob).map(|()| true);
            }
        }
        Ok(false)
    }

    /// A blob from this clone or from a fallback.
    pub fn outside_the_remote(&self, blob: &Blob) -> Result<Option<File>> {
        if self.local(blob)?.is_none() {
            self.fetch_from_a_fallback(blob, &unmetered())?;
        }
        self.local(blob)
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
        let fetch = |blob: &Blob| {
            let staged = self.cache.stage()?;
            match remote.download(blob, staged.as_file(), &meter) {
                Ok(()) => self.cache.accept(staged, blob),
                Err(error)
                    if matches!(error.cause(), Cause::BlobMissing { .. })
                        && self.fetch_from_a_fallback(blob, &meter)? =>
                {
                    Ok(())
                }
                Err(error) => Err(error),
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

    pub fn meter(&self, label: &str, blobs: &[Blob]) -> Meter {
        self.progress.start(label, blobs.iter().fold(0, |sum, blob| blob.size.saturating_add(sum)))
    }

    /// Uploads those of `blobs` that `remote` lacks, from a local copy or else from `elsewhere`.
    pub fn send(
        &self,
        remote: &Remote,
        blobs: &[Blob],
        elsewhere: &(dyn Fn(&Blob) -> Result<Option<File>> + Sync),
    ) -> Result<Sent> {
        // In this order, a blob that `gc` is deleting is either spared or seen to be gone.
        remote.rescue(blobs)?;
        let present = remote.each(blobs, |blob| Ok(remote.size(blob)? == Some(blob.size)))?;
        let mut lacking: Vec<Blob> =
            blobs.iter().zip(present).filter(|(_, present)| !present).map(|(blob, _)| *blob).collect();
        lacking.sort();
        lacking.dedup();
        let meter = self.meter("Uploading", &lacking);
        let upload = |blob: &Blob| match self.local(blob)?.map_or_else(|| elsewhere(blob), |file| Ok(Some(file)))? {
            Some(file) => remote.upload(blob, &file, &meter).map(|()| true),
            None => Ok(false),
        };
        let mut sent = Sent::default();
        for (blob, uploaded) in lacking.iter().zip(remote.each(&lacking, upload)?) {
            if uploaded { &mut sent.uploaded } else { &mut sent.lost }.push(*blob);
        }
        Ok(sent)
    }
}
