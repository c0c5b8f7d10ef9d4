//! May this data go to this remote, and under which key?
//!
//! Tracked files are other people's input. They can add protection, and only this clone's user can take it away.

use super::{Database, Workspace, settings};
use crate::chain::Blob;
use crate::clone::Pins;
use crate::error::{Error, Result};
use crate::key::Secret;
use crate::key::lineage::{self, Unclear};
use crate::store::{EMBEDDED, Location, Permit};
use crate::util::parallel::lock;

/// Whether the database has never been pushed, or the remote lacks the snapshot that its manifest starts from.
fn is_new_to_the_remote(db: &Database, lacking: &[Blob]) -> Result<bool> {
    if db.is_unmerged() {
        return Ok(false);
    }
    Ok(db.read_locked_manifest()?.is_none_or(|manifest| lacking.contains(&manifest.chain().whole())))
}

impl Workspace {
    /// Decides which of the blobs `lacking` may go to `remote`, and fails if none may. Every upload needs its answer.
    /// `databases` are those that the blobs may belong to.
    pub fn permit_upload(&self, remote: &Location, lacking: &[Blob], databases: &[Database]) -> Result<Permit> {
        if self.sends_unencrypted || lacking.is_empty() {
            return Ok(Permit::Anything);
        }
        if self.must_encrypt()? {
            return Ok(Permit::OnlyEncrypted);
        }
        if !self.has_turned_keys_off() {
            for db in databases {
                if is_new_to_the_remote(db, lacking)? {
                    self.check_filter(db, remote)?;
                }
            }
        }
        Ok(Permit::Anything)
    }

    /// Fails where there is reason to encrypt, and no key to do it with.
    fn must_encrypt(&self) -> Result<bool> {
        if self.is_encrypted() {
            return Ok(true);
        }
        match self.source_of_a_secret() {
            Some(source) if !self.has_turned_keys_off() => Err(Error::stopped(
                format!(
                    "{source} gives a secret, and .stencila/db.toml names no key, so this upload would be in the clear"
                ),
                format!(
                    "Find out who took `key` out of db.toml. If this workspace is not to be encrypted, unset {source} or run `db key off`."
                ),
            )),
            _ => Ok(false),
        }
    }

    /// The secret whose newest key new blobs are encrypted to; `None` if the clone has seen no key here.
    pub fn secret(&self) -> Result<Option<Secret>> {
        let pins = lock(&self.keyring.pins).clone();
        if !pins.keys.is_empty() {
            return self.choose_secret(&pins).map(Some);
        }
        if self.is_encrypted() {
            return Err(Error::failed(
                format!(
                    ".stencila/{} says that this workspace is encrypted, and nothing says with which key",
                    settings::LOCAL
                ),
                "Run `db key use`. To upload in the clear, run `db key off`.",
            ));
        }
        Ok(None)
    }

    fn choose_secret(&self, pins: &Pins) -> Result<Secret> {
        let mut chosen = lock(&self.keyring.chosen);
        if let Some((for_pins, secret)) = &*chosen
            && for_pins == pins
        {
            return Ok(secret.clone());
        }
        let named = self.settings.tracked.key.as_ref();
        let secret =
            lineage::choose(self.secrets()?, &pins.keys, named, &pins.retired).map_err(|why| self.unclear(why))?;
        // From here on the clone keeps to this key, also on a branch that names an earlier one.
        let pins = self.move_on_to(&secret)?;
        *chosen = Some((pins, secret.clone()));
        Ok(secret)
    }

    pub(super) fn unclear(&self, why: Unclear) -> Error {
        match why {
            Unclear::Lacking(id) => self.lacks_key("this workspace", Some(&id)),
            Unclear::Unrelated => Error::stopped(
                "this clone has seen two keys here, and neither has replaced the other",
                "Find out who changed `key` in .stencila/db.toml. Then give the right secret to `db key use`, as `db key show` printed it.",
            ),
            Unclear::MayBeReplaced { chosen, other } => Error::stopped(
                format!(
                    "the secret has the key {other} ahead of this workspace's {chosen}, and nothing records whether it replaced that one"
                ),
                "If it did, merge the commit that names it into this branch. If it is another project's, put it after this workspace's.",
            ),
        }
    }

    /// A filter such as git-crypt's keeps a file from some who can read the repository, and who could then read the remote.
    fn check_filter(&self, db: &Database, remote: &Location) -> Result<()> {
        let (Some(git), file) = (self.history()?, db.path()?) else { return Ok(()) };
        let is_in_this_clone = matches!(remote, Location::Directory(dir) if *dir == git.common_dir.join(EMBEDDED));
        if is_in_this_clone || !file.starts_with(&git.top) {
            return Ok(());
        }
        let Some(filter) = git.filter_of(&git.relative(&file), None)?.filter(|filter| filter != "lfs") else {
            return Ok(());
        };
        let has_the_repositorys_readers = match remote {
            Location::GitHost(_) => true,
            Location::Directory(dir) => dir.starts_with(&git.top),
            Location::Network(_) => false,
        };
        let cause = format!("git's filter {filter} may hide {}", self.display(&file));
        // The user has chosen who reads any other remote, so there only a filter that says what it is stops the upload.
        if has_the_repositorys_readers || filter.to_lowercase().contains("crypt") {
            return Err(Error::stopped(
                format!("{cause}, and its rows would go to {remote} in the clear"),
                "Run `db key new` to encrypt them, or `db key off` if they need no hiding. Then run the command again.",
            ));
        }
        self.context
            .warnings
            .add(format!("{cause}. Whoever can read {remote} can read its rows; `db key new` encrypts them."));
        Ok(())
    }
}
