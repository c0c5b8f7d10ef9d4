//! The keys that this clone has seen, kept where no checkout can change them.

use super::{Database, Workspace, files, settings};
use crate::clone::{Pins, Place, WorkspaceKeys};
use crate::error::Result;
use crate::key::{KeyId, Secret};
use crate::system;
use crate::util::parallel::lock;

impl Database<'_> {
    /// For a file that is being moved here from `place`: it keeps its keys and its local tables.
    pub fn take_guards_from(&self, place: &Place) -> Result<()> {
        let (workspace, file) = (self.workspace, self.file_in_clone()?);
        if let Some(tables) = workspace.clone_state.local_tables(&system::with_slashes(&place.file)) {
            workspace.clone_state.set_local_tables(&file, tables);
        }
        for id in workspace.take_over_from(place, &file)? {
            workspace.pin(&id)?;
        }
        workspace.clone_state.save()
    }
}

impl Workspace {
    /// This workspace's name in the clone's state.
    pub(super) fn name_in_clone(&self) -> String {
        self.git().map(|git| git.relative(&self.dir)).unwrap_or_default()
    }

    fn saved_keys(&self) -> Option<WorkspaceKeys> {
        self.clone_state.keys().remove(&self.name_in_clone())
    }

    /// Reads the pins, and adds the key that the settings name and those that `databases` have elsewhere.
    pub(super) fn load_pins(&self, databases: &[Database]) -> Result<()> {
        let mut saved = self.saved_keys().unwrap_or_default();
        let pins = &mut saved.pins;
        pins.keys.extend(self.take_over_guards(databases)?.difference(&pins.retired).cloned());
        if let Some(named) = &self.settings.tracked.key
            && (pins.keys.is_empty() || !pins.retired.contains(named))
        {
            pins.retired.remove(named);
            pins.keys.insert(named.clone());
        }
        if !pins.keys.is_empty() {
            saved.files.extend(databases.iter().filter_map(|db| db.file_in_clone().ok()));
            self.save_keys(saved.clone())?;
        }
        *lock(&self.keyring.pins) = saved.pins;
        Ok(())
    }

    /// Returns the pins as they then are.
    fn change_pins(&self, change: impl FnOnce(&mut Pins)) -> Result<Pins> {
        let mut pins = lock(&self.keyring.pins);
        let mut changed = pins.clone();
        change(&mut changed);
        self.save_keys(WorkspaceKeys { pins: changed.clone(), ..self.saved_keys().unwrap_or_default() })?;
        *pins = changed.clone();
        Ok(changed)
    }

    /// What a key has opened may be in the database now, and must not be uploaded under any other.
    pub(super) fn pin(&self, id: &KeyId) -> Result<()> {
        let is_known = |pins: &Pins| pins.keys.contains(id) || pins.retired.contains(id);
        if !is_known(&lock(&self.keyring.pins)) {
            self.change_pins(|pins| _ = pins.keys.insert(id.clone()))?;
        }
        Ok(())
    }

    /// Pins the newest key of `secret` in the place of those that it has replaced.
    pub(super) fn move_on_to(&self, secret: &Secret) -> Result<Pins> {
        self.change_pins(|pins| {
            pins.keys.retain(|id| !secret.has(id));
            pins.retired.extend(secret.keys().iter().map(|key| key.id.clone()));
            pins.retired.remove(&secret.newest().id);
            pins.keys.insert(secret.newest().id.clone());
        })
    }

    /// The user's own word on what this clone uploads under: this secret, or none.
    pub fn repin(&self, secret: Option<&Secret>) -> Result<()> {
        self.change_pins(|pins| {
            pins.retired.append(&mut pins.keys);
            if let Some(secret) = secret {
                pins.retired.extend(secret.keys().iter().map(|key| key.id.clone()));
                pins.retired.remove(&secret.newest().id);
                pins.keys.insert(secret.newest().id.clone());
            }
        })
        .map(drop)
    }

    /// Only `db key off` leaves a workspace with an entry that has no key.
    pub(super) fn has_turned_keys_off(&self) -> bool {
        self.saved_keys().is_some_and(|saved| saved.pins.keys.is_empty())
    }

    fn save_keys(&self, keys: WorkspaceKeys) -> Result<()> {
        let is_encrypted = !keys.pins.keys.is_empty();
        self.clone_state.set_keys(&self.name_in_clone(), keys)?;
        self.bar_older_versions(is_encrypted)
    }

    /// An older `db` knows no pins, but refuses a setting that it does not know.
    fn bar_older_versions(&self, is_encrypted: bool) -> Result<()> {
        let path = self.dir.join(settings::LOCAL);
        if !is_encrypted && !path.exists() || self.history().is_err() || !system::is_writable(&self.dir) {
            return Ok(());
        }
        let edit = |settings: &mut toml_edit::DocumentMut| {
            if !is_encrypted {
                settings.remove("encrypted");
            } else if !settings.contains_key("encrypted") {
                let comment =
                    " # If your `db` does not know this setting, it would upload in the clear. Install a newer one.";
                settings["encrypted"] = toml_edit::Item::Value(toml_edit::Value::from(true).decorated(" ", comment));
            }
        };
        files::edit_settings(&path, edit).map(drop)
    }
}
