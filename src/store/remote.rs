//! A remote's layout: blobs, the marks that `gc` puts on them, and the workspaces that use it.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::fs::File;
use std::io::Write;
use std::path::PathBuf;
use std::sync::Mutex;

use jiff::Timestamp;

use super::backend::{Backend, CLAIMS, Download, MARKS, Object, RELEASED};
use super::{Access, Location, shelf};
use crate::chain::{Blob, BlobKind, Hash};
use crate::error::{Cause, Error, Result};
use crate::sqlite::unnamed_file;
use crate::util::durable;
use crate::util::parallel::{self, Gate, lock};
use crate::util::progress::{Meter, unmetered};

/// A blob, as far as its name tells.
pub(crate) type BlobName = (BlobKind, Hash);

/// Its methods act on one store. A git remote with a `pushurl` has several, so whatever writes goes
/// through [`Remote::push_hosts`].
pub(crate) struct Remote {
    pub location: Location,
    backend: Box<dyn Backend>,
    push_only: Vec<Remote>,
    scratch: PathBuf,
    /// Bounds requests and open files, however many databases are being worked on.
    gate: Gate,
    /// Read once. The inner `None` is a remote that cannot list its marks.
    marked: Mutex<Option<Option<HashSet<BlobName>>>>,
    claimed: Mutex<HashSet<String>>,
}

fn note_key(folder: &str, (kind, hash): BlobName) -> String {
    format!("{folder}/{}-{hash}", kind.name())
}

impl fmt::Display for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.push_url() {
            Some(url) => write!(f, "{} at {url}", self.location),
            None => self.location.fmt(f),
        }
    }
}

impl Remote {
    pub fn open(location: Location, access: &Access) -> Result<Self> {
        let new = |backend| Self {
            location: location.clone(),
            backend,
            push_only: Vec::new(),
            scratch: access.scratch.clone(),
            gate: Gate::default(),
            marked: Mutex::default(),
            claimed: Mutex::default(),
        };
        let backends = location.open(access)?;
        Ok(Self { push_only: backends.push_only.into_iter().map(new).collect(), ..new(backends.main) })
    }

    /// This one, and each further host that its git remote pushes to.
    pub fn hosts(&self) -> Vec<&Self> {
        std::iter::once(self).chain(&self.push_only).collect()
    }

    pub fn hosts_besides(&self, other: &Self) -> Vec<&Self> {
        self.hosts().into_iter().filter(|host| !std::ptr::eq(*host, other)).collect()
    }

    /// Those that get the commits, and so must have their data. Where pushing is turned off, that is this
    /// one, which then refuses to be written.
    pub fn push_hosts(&self) -> Vec<&Self> {
        if self.is_only_fetched_from() { self.push_only.iter().collect() } else { self.hosts() }
    }

    /// Whether other hosts are pushed to in place of this one.
    pub fn is_only_fetched_from(&self) -> bool {
        !self.backend.is_pushed_to() && !self.push_only.is_empty()
    }

    /// Its address, if it is a git host that the clone only pushes to.
    pub fn push_url(&self) -> Option<&str> {
        self.backend.push_url()
    }

    /// Does `work` for each item, as many at once as suits this remote.
    pub fn each<T: Sync, R: Send>(&self, items: &[T], work: impl Fn(&T) -> Result<R> + Sync) -> Result<Vec<R>> {
        let most = self.backend.concurrency();
        parallel::try_map(items, most, |item| self.gate.pass(most.max(parallel::cores()), || work(item)))
    }

    /// The size of the object that has the blob's name.
    pub fn size(&self, blob: &Blob) -> Result<Option<u64>> {
        self.backend.size(&blob.key())
    }

    /// Those of `blobs` that are not here. The others lose `gc`'s marks.
    pub fn lacking(&self, blobs: &[Blob]) -> Result<Vec<Blob>> {
        // In this order, a blob that `gc` is deleting is either spared or seen to be gone.
        self.rescue(blobs)?;
        let present = self.each(blobs, |blob| Ok(self.size(blob)? == Some(blob.size)))?;
        let mut lacking: Vec<Blob> =
            blobs.iter().zip(present).filter(|(_, present)| !present).map(|(blob, _)| *blob).collect();
        lacking.sort();
        lacking.dedup();
        Ok(lacking)
    }

    /// Copies a blob into an empty file, and verifies it.
    pub fn download(&self, blob: &Blob, to: &File, meter: &Meter) -> Result<()> {
        durable::step("download")?;
        match self.backend.download(&blob.key(), blob.size, to, meter)? {
            Download::Done if shelf::matches(to, blob, &unmetered())? => Ok(()),
            Download::Missing => Err(self.missing(blob)),
            _ => Err(Cause::BlobDamaged { blob: blob.to_string(), remote: self.to_string() }.into()),
        }
    }

    /// The error for a blob that is not here, or else that of asking whether `gc` gave it up.
    pub fn missing(&self, blob: &Blob) -> Error {
        let given_up = match self.is_released(blob) {
            Ok(given_up) => given_up,
            Err(error) => return error,
        };
        let remote = self.to_string();
        Cause::BlobMissing { blob: blob.to_string(), remote, given_up, advice: self.backend.why_missing() }.into()
    }

    /// Says that these blobs are likely to be downloaded.
    pub fn expect(&self, blobs: &[Blob]) {
        self.backend.expect(blobs);
    }

    /// No upload, deletion, mark or claim need have happened before this returns.
    pub fn flush(&self) -> Result<()> {
        self.backend.flush()
    }

    /// Has later answers take in what others have done meanwhile.
    pub fn look_again(&self) -> Result<()> {
        self.flush()?;
        self.backend.forget();
        Ok(())
    }

    /// Whether a blob that was reported absent may be there, and only denied to this user.
    pub fn hides_absence(&self) -> bool {
        self.backend.hides_absence()
    }

    pub fn warning(&self) -> Option<String> {
        self.hosts().iter().find_map(|host| host.backend.warning())
    }

    pub fn upload(&self, blob: &Blob, from: &File, meter: &Meter) -> Result<()> {
        durable::step("upload")?;
        match self.backend.upload(&blob.key(), from, meter) {
            // An attempt whose answer was lost, or somebody else, may have stored it. The store then
            // refuses to finish that upload again, or to replace the object.
            Err(_) if matches!(self.location, Location::Network(_)) && self.has_good_copy(blob) => Ok(()),
            outcome => outcome,
        }
    }

    /// Whether a blob that the remote has damaged may stay so after [`Remote::upload`].
    pub fn may_keep_damage(&self) -> bool {
        self.backend.may_keep_damage()
    }

    /// Replaces a blob that stayed damaged.
    pub fn upload_afresh(&self, blob: &Blob, from: &File, meter: &Meter) -> Result<()> {
        durable::step("upload")?;
        self.backend.upload_afresh(&blob.key(), from, meter)
    }

    /// False if that cannot be shown, and the upload's own error then stands.
    fn has_good_copy(&self, blob: &Blob) -> bool {
        matches!(self.size(blob), Ok(Some(size)) if size == blob.size)
            && unnamed_file(&self.scratch).is_ok_and(|file| self.download(blob, &file, &unmetered()).is_ok())
    }

    pub fn delete(&self, name: BlobName) -> Result<()> {
        durable::step("delete")?;
        self.backend.delete(&Blob { kind: name.0, hash: name.1, size: 0 }.key())
    }

    fn list(&self, folder: &str) -> Result<Vec<Object>> {
        let message = || format!("{} cannot list what it holds", self.location);
        self.backend
            .list(folder)?
            .ok_or_else(|| Error::failed(message(), self.backend.how_to_list().unwrap_or_default()))
    }

    pub fn can_list(&self) -> Result<bool> {
        Ok(self.list_marks()?.is_some())
    }

    /// Every blob that is there, and when it was written. Objects with other names are not ours.
    pub fn blobs(&self) -> Result<Vec<(Blob, Timestamp)>> {
        let mut blobs = Vec::new();
        for kind in BlobKind::ALL {
            let named =
                |object: &Object| object.name.parse().ok().filter(|hash: &Hash| hash.to_string() == object.name);
            blobs.extend(
                self.list(kind.folder())?.iter().filter_map(|object| {
                    Some((Blob { kind, hash: named(object)?, size: object.size }, object.modified))
                }),
            );
        }
        Ok(blobs)
    }

    fn put_note(&self, key: &str, text: &str) -> Result<()> {
        let mut file = tempfile::tempfile()?;
        writeln!(file, "{text}")?;
        match self.backend.upload(key, &file, &unmetered()) {
            // A note says all that it has to by being there.
            Err(_)
                if matches!(self.location, Location::Network(_)) && matches!(self.backend.size(key), Ok(Some(_))) =>
            {
                Ok(())
            }
            outcome => outcome,
        }
    }

    /// When each marked blob was marked, by the remote's clock.
    pub fn marks(&self) -> Result<HashMap<BlobName, Timestamp>> {
        Ok(self.list_marks()?.unwrap_or_default())
    }

    /// Whether `gc --keep-since` deleted a blob on purpose, though old commits name it.
    pub fn is_released(&self, blob: &Blob) -> Result<bool> {
        Ok(self.backend.size(&note_key(RELEASED, (blob.kind, blob.hash)))?.is_some())
    }

    /// Those of `blobs` that [`Remote::is_released`] holds for.
    fn released(&self, blobs: &[Blob]) -> Result<Vec<Blob>> {
        let found = self.each(blobs, |blob| Ok(self.is_released(blob)?.then_some(*blob)))?;
        Ok(found.into_iter().flatten().collect())
    }

    /// Those of `blobs` that `gc` has removed from any host, and that no merge has brought back there.
    /// They may have been purged, so another host's copy is not to be passed on.
    pub fn given_up(&self, blobs: &[Blob]) -> Result<Vec<Blob>> {
        let mut gone = Vec::new();
        for host in self.hosts() {
            for blob in host.released(blobs)? {
                if host.size(&blob)? != Some(blob.size) {
                    gone.push(blob);
                }
            }
        }
        gone.sort();
        gone.dedup();
        Ok(gone)
    }

    pub fn release(&self, name: BlobName) -> Result<()> {
        self.put_note(&note_key(RELEASED, name), "`db gc --keep-since` gave this blob up.")
    }

    fn list_marks(&self) -> Result<Option<HashMap<BlobName, Timestamp>>> {
        let parse = |object: Object| {
            let (kind, hash) = object.name.split_once('-')?;
            Some(((BlobKind::ALL.into_iter().find(|known| known.name() == kind)?, hash.parse().ok()?), object.modified))
        };
        Ok(self.backend.list(MARKS)?.map(|objects| objects.into_iter().filter_map(parse).collect()))
    }

    pub fn mark(&self, name: BlobName) -> Result<()> {
        self.put_note(&note_key(MARKS, name), "No commit needed this blob when `db gc` last looked.")
    }

    pub fn is_marked(&self, name: BlobName) -> Result<bool> {
        Ok(self.backend.size(&note_key(MARKS, name))?.is_some())
    }

    pub fn unmark(&self, name: BlobName) -> Result<()> {
        self.backend.delete(&note_key(MARKS, name))
    }

    /// Takes any marks off blobs that are needed, and returns how many had one.
    pub fn rescue(&self, blobs: &[Blob]) -> Result<usize> {
        let mut names: Vec<BlobName> = blobs.iter().map(|blob| (blob.kind, blob.hash)).collect();
        let listed = {
            let mut known = lock(&self.marked);
            let marked = match &mut *known {
                Some(marked) => marked,
                none => none.insert(self.list_marks()?.map(|marks| marks.into_keys().collect())),
            };
            marked.as_mut().map(|marked| names.retain(|name| marked.remove(name))).is_some()
        };
        // Somebody else may be able to list, and so to run `gc`: without a listing, each mark is
        // asked for by name. Such a remote may refuse to say that one is absent.
        let rescue = |name: &BlobName| {
            let marked = listed || self.backend.is_visible(&note_key(MARKS, *name))?;
            if marked { self.unmark(*name).map(|()| 1) } else { Ok(0) }
        };
        let rescued = self.each(&names, rescue)?.into_iter().sum();
        if rescued > 0 {
            self.look_again()?;
        }
        Ok(rescued)
    }

    /// Leaves word that a workspace keeps blobs here.
    pub fn claim(&self, name: &str) -> Result<()> {
        let (key, mut claimed) = (format!("{CLAIMS}/{name}"), lock(&self.claimed));
        if !claimed.contains(name) && self.backend.size(&key)?.is_none() {
            self.put_note(&key, "A workspace keeps blobs here. `db gc` in any other workspace refuses to run.")?;
        }
        claimed.insert(name.to_owned());
        Ok(())
    }

    pub fn claims(&self) -> Result<Vec<String>> {
        Ok(self.list(CLAIMS)?.into_iter().map(|object| object.name).filter(|name| !name.starts_with('.')).collect())
    }
}
