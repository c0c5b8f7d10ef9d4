//! The few operations that every kind of remote provides.

use std::fs::File;

use jiff::Timestamp;

use crate::chain::Blob;
use crate::error::Result;
use crate::util::progress::Meter;

/// The folder of `gc`'s marks, which are the only objects whose age matters.
pub(crate) const MARKS: &str = "gc";
/// The folder of the notes on blobs that `gc --keep-since` gave up.
pub(super) const RELEASED: &str = "released";
/// The folder with a note for each workspace that keeps blobs in the remote.
pub(crate) const CLAIMS: &str = "workspaces";

/// One object of a listing.
#[derive(Debug, Clone)]
pub(crate) struct Object {
    /// The name within the listed folder.
    pub name: String,
    pub size: u64,
    pub modified: Timestamp,
}

/// What became of a download.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Download {
    Done,
    Missing,
    /// The store cannot read the object, or it is not of the expected size. At most that much of it was read.
    Damaged,
}

/// The stores behind one location.
pub(super) struct Backends {
    /// The one that is read from.
    pub main: Box<dyn Backend>,
    /// The further hosts that a git remote pushes to.
    pub push_only: Vec<Box<dyn Backend>>,
}

/// An object store. A key is `FOLDER/NAME`, in plain ASCII. Calls block, and may come from many
/// threads at once.
pub(crate) trait Backend: Send + Sync {
    /// The object's size, or `None` if there is no such object.
    fn size(&self, key: &str) -> Result<Option<u64>>;

    /// Whether this user can see an object. Unlike `size`, it takes a denial for "no", since some servers
    /// deny all that is absent. Any other failure is an error.
    fn is_visible(&self, key: &str) -> Result<bool> {
        Ok(self.size(key)?.is_some())
    }

    /// Says that these are likely to be downloaded, so that they can travel together.
    fn expect(&self, _: &[Blob]) {}

    /// Copies an object of `size` bytes into the empty file `to`.
    fn download(&self, key: &str, size: u64, to: &File, meter: &Meter) -> Result<Download>;

    /// Stores all of `from`, replacing any object of that key. It appears whole or not at all, and
    /// is durable once `flush` has returned.
    fn upload(&self, key: &str, from: &File, meter: &Meter) -> Result<()>;

    /// Whether an object that the store has damaged may stay so after `upload`.
    fn may_keep_damage(&self) -> bool {
        false
    }

    /// As `upload`, in a form that shares nothing with what the store has. Releases that do not know
    /// that form take the object for damaged, so this is for one that is.
    fn upload_afresh(&self, key: &str, from: &File, meter: &Meter) -> Result<()> {
        self.upload(key, from, meter)
    }

    /// The objects directly in `folder`, or `None` if this remote cannot list.
    fn list(&self, folder: &str) -> Result<Option<Vec<Object>>>;

    /// What would let `list` work, once it has returned `None`.
    fn how_to_list(&self) -> Option<String> {
        None
    }

    /// Deletes an object, if it is there.
    fn delete(&self, key: &str) -> Result<()>;

    /// Carries out the uploads and deletions that have been put off.
    fn flush(&self) -> Result<()> {
        Ok(())
    }

    /// Forgets any listing that it answers from, so that what others have done since is seen.
    fn forget(&self) {}

    /// Whether `size` has had to take a denial for "no such object".
    fn hides_absence(&self) -> bool {
        false
    }

    /// False for a git host that the clone only fetches from.
    fn is_pushed_to(&self) -> bool {
        true
    }

    /// The address of a git host that the clone only pushes to.
    fn push_url(&self) -> Option<&str> {
        None
    }

    /// The likely cause of a missing blob and the next step, where this kind of remote has its own.
    fn why_missing(&self) -> Option<&'static str> {
        None
    }

    /// Something that its user should know, going by the calls so far.
    fn warning(&self) -> Option<String> {
        None
    }

    /// How many calls are worth making at once.
    fn concurrency(&self) -> usize;
}
