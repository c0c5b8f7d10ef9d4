//! Opening and sealing blobs and manifests.

use std::io::Write;
use std::sync::Arc;

use super::Workspace;
use super::refusal::Refusal;
use crate::chain::{Blob, BlobKind};
use crate::error::{Error, Result};
use crate::key::{Key, KeyId, Secret, lineage};
use crate::manifest::{Format, Manifest};
use crate::store::{Contents, is_encrypted};
use crate::util::parallel::lock;

const SUPPLY_HINT: &str =
    "Ask a colleague for what `db key show` prints. Give that to `db key use`, or set DB_KEY to it.";

impl Workspace {
    pub fn is_encrypted(&self) -> bool {
        !lock(&self.keyring.pins).keys.is_empty() || self.settings.local.encrypted == Some(true)
    }

    /// What pushes write. Only format 2 has encryption.
    pub fn format(&self) -> Format {
        if self.is_encrypted() { Format::Two } else { self.settings.format }
    }

    pub(super) fn secrets(&self) -> Result<&[Secret]> {
        match self.keyring.secrets.get_or_init(|| self.find_secrets().map_err(|error| Refusal::of(&error))) {
            Ok(secrets) => Ok(secrets),
            Err(refusal) => Err(refusal.error()),
        }
    }

    fn keys(&self) -> Result<impl Iterator<Item = &Arc<Key>>> {
        Ok(self.secrets()?.iter().flat_map(Secret::keys))
    }

    /// The key that new blobs and manifests are encrypted to.
    pub fn upload_key(&self) -> Result<Option<Arc<Key>>> {
        Ok(self.secret()?.map(|secret| secret.newest().clone()))
    }

    /// The keys of a secret that the user has `given` which are this workspace's, newest first.
    pub fn own_part_of(&self, given: &Secret) -> Result<Secret> {
        let pinned = lock(&self.keyring.pins).keys.iter().find(|id| given.has(id)).cloned();
        let start = self.settings.tracked.key.clone().or(pinned).unwrap_or_else(|| given.newest().id.clone());
        lineage::choose(std::slice::from_ref(given), &[start.clone()].into(), Some(&start), &Default::default())
            .map_err(|why| self.unclear(why))
    }

    pub(super) fn lacks_key(&self, what: &str, id: Option<&KeyId>) -> Error {
        let key = id.map_or("a key".to_owned(), |id| format!("the key {id}"));
        let why = match self.context.variable("DB_KEY") {
            Some(_) => "DB_KEY holds another one, or an earlier one",
            None => "this machine does not have it",
        };
        Error::failed(format!("{what} is encrypted with {key}, and {why}"), SUPPLY_HINT)
    }

    /// A manifest with all that its entries say. `name` is for errors.
    pub fn unseal(&self, manifest: Manifest, name: &str) -> Result<Manifest> {
        let Some(id) = manifest.key().filter(|_| manifest.is_locked()) else { return Ok(manifest) };
        let key = self.keys()?.find(|key| key.id == *id).ok_or_else(|| self.lacks_key(name, Some(id)))?;
        self.pin(&key.id)?;
        manifest.unseal(key, name)
    }

    /// Makes a blob in the cache of what `write` writes, encrypted if the workspace has a key.
    pub fn add_blob(&self, kind: BlobKind, write: impl FnOnce(&mut (dyn Write + Send)) -> Result<()>) -> Result<Blob> {
        self.store.cache.add(kind, |out| self.encrypting(out, write))
    }

    /// As [`Workspace::add_blob`], unless `write` gives up by returning false.
    pub fn try_add_blob(
        &self,
        kind: BlobKind,
        write: impl FnOnce(&mut (dyn Write + Send)) -> Result<bool>,
    ) -> Result<Option<Blob>> {
        self.store.cache.try_add(kind, |out| self.encrypting(out, write))
    }

    fn encrypting<T>(
        &self,
        out: &mut (impl Write + Send),
        write: impl FnOnce(&mut (dyn Write + Send)) -> Result<T>,
    ) -> Result<T> {
        let Some(key) = self.upload_key()? else { return write(out) };
        let mut stream = key.encrypt(out)?;
        let answer = write(&mut stream)?;
        stream.finish()?;
        Ok(answer)
    }

    pub fn contents(&self, blob: &Blob) -> Result<Contents> {
        let file = self.store.open(blob)?;
        if !is_encrypted(&file) {
            return Ok(Contents::clear(file));
        }
        let contents =
            Contents::decrypted(file, self.keys()?)?.ok_or_else(|| self.lacks_key(&blob.to_string(), None))?;
        if let Some(key) = contents.key() {
            self.pin(&key.id)?;
        }
        Ok(contents)
    }
}
