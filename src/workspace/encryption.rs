//! Which key opens a blob or a manifest, and which one uploads are encrypted to.

use std::io::Write;
use std::sync::Arc;

use super::refusal::Refusal;
use super::{Workspace, settings};
use crate::chain::{Blob, BlobKind};
use crate::clone::Pins;
use crate::error::{Error, Result};
use crate::key::{Key, KeyId, Secret};
use crate::manifest::{Format, Manifest};
use crate::store::{Contents, is_encrypted};
use crate::util::parallel::lock;

const SUPPLY_HINT: &str =
    "Ask a colleague for what `db key show` prints. Give that to `db key use`, or set DB_KEY to it.";

impl Workspace {
    /// Reads the pins, and adds the key that the settings name.
    pub(super) fn load_pins(&self) -> Result<()> {
        let mut pins = self.read_pins();
        let named = self.settings.tracked.key.as_ref();
        if let Some(id) = named.filter(|id| pins.keys.is_empty() || !pins.retired.contains(id)) {
            pins.retired.remove(id);
            pins.keys.insert(id.clone());
        }
        self.keep_pins(&mut lock(&self.keyring.pins), pins)
    }

    fn keep_pins(&self, held: &mut Pins, pins: Pins) -> Result<()> {
        if !pins.keys.is_empty() {
            self.write_pins(&pins)?;
        }
        self.store.set_has_a_key(!pins.keys.is_empty() || self.settings.local.encrypted == Some(true));
        *held = pins;
        Ok(())
    }

    /// What a key has opened may be in the database now, and must not be uploaded under any other.
    fn pin(&self, id: &KeyId) -> Result<()> {
        let mut held = lock(&self.keyring.pins);
        if !held.keys.contains(id) && !held.retired.contains(id) {
            let mut pins = held.clone();
            pins.keys.insert(id.clone());
            self.keep_pins(&mut held, pins)?;
        }
        Ok(())
    }

    /// The user's own word on what this clone uploads under: this secret, or none.
    pub fn repin(&self, secret: Option<&Secret>) -> Result<()> {
        let mut pins = lock(&self.keyring.pins);
        let earlier = std::mem::take(&mut pins.keys);
        pins.retired.extend(earlier);
        if let Some(secret) = secret {
            pins.retired.retain(|id| !secret.has(id));
            pins.keys.insert(secret.newest().id.clone());
        }
        self.write_pins(&pins)
    }

    pub fn is_encrypted(&self) -> bool {
        !lock(&self.keyring.pins).keys.is_empty() || self.settings.local.encrypted == Some(true)
    }

    /// What pushes write. Only format 2 has encryption.
    pub fn format(&self) -> Format {
        if self.is_encrypted() { Format::Two } else { self.settings.format }
    }

    fn secrets(&self) -> Result<&[Secret]> {
        match self.keyring.secrets.get_or_init(|| self.find_secrets().map_err(|error| Refusal::of(&error))) {
            Ok(secrets) => Ok(secrets),
            Err(refusal) => Err(refusal.error()),
        }
    }

    fn keys(&self) -> Result<impl Iterator<Item = &Arc<Key>>> {
        Ok(self.secrets()?.iter().flat_map(Secret::keys))
    }

    /// The secret whose newest key uploads are encrypted to; `None` if they are not encrypted.
    pub fn secret(&self) -> Result<Option<&Secret>> {
        let pinned = lock(&self.keyring.pins).keys.clone();
        if pinned.is_empty() && self.is_encrypted() {
            return Err(Error::failed(
                format!(
                    ".stencila/{} says that this workspace is encrypted, and nothing says with which key",
                    settings::LOCAL
                ),
                "Run `db key use`. To upload in the clear, run `db key off`.",
            ));
        }
        if pinned.is_empty() {
            return Ok(None);
        }
        let secrets = self.secrets()?;
        let fitting = secrets.iter().filter(|secret| pinned.iter().all(|id| secret.has(id)));
        if let Some(secret) = fitting.max_by_key(|secret| secret.keys().len()) {
            return Ok(Some(secret));
        }
        match pinned.iter().find(|id| !secrets.iter().any(|secret| secret.has(id))) {
            Some(id) => Err(self.lacks_key("this workspace", Some(id))),
            None => Err(Error::stopped(
                "this clone has seen two keys here, and neither has replaced the other",
                "Find out who changed `key` in .stencila/db.toml. Then give the right secret to `db key use`.",
            )),
        }
    }

    pub fn upload_key(&self) -> Result<Option<&Key>> {
        Ok(self.secret()?.map(|secret| &**secret.newest()))
    }

    fn lacks_key(&self, what: &str, id: Option<&KeyId>) -> Error {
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
