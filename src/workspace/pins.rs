//! The keys that this clone has seen, kept where no checkout can change them.

use std::collections::BTreeSet;

use super::{Workspace, files, settings};
use crate::clone::{Pins, WorkspaceKeys};
use crate::error::Result;
use crate::system;

impl Workspace {
    /// This workspace's name in the clone's state.
    fn name_in_clone(&self) -> String {
        self.git().map(|git| git.relative(&self.dir)).unwrap_or_default()
    }

    fn database_files(&self) -> BTreeSet<String> {
        // A database whose path cannot be worked out cannot be pushed either.
        self.databases().iter().flatten().filter_map(|db| db.file_in_clone().ok()).collect()
    }

    /// This workspace's keys, and those under which another workspace has had any of its files.
    pub(super) fn read_pins(&self) -> Pins {
        let mut others = self.clone_state.keys();
        let own = others.remove(&self.name_in_clone());
        let is_new = own.is_none();
        let mut pins = own.map(|own| own.pins).unwrap_or_default();
        if others.is_empty() {
            return pins;
        }
        let files = self.database_files();
        for (dir, other) in others {
            // A workspace that is gone may have been moved here.
            let is_gone = self.git().is_some_and(|git| !git.top.join(&dir).join(settings::TRACKED).exists());
            if is_new && is_gone || !other.files.is_disjoint(&files) {
                pins.keys.extend(other.pins.keys.difference(&pins.retired).cloned());
            }
        }
        pins
    }

    pub(super) fn write_pins(&self, pins: &Pins) -> Result<()> {
        let name = self.name_in_clone();
        let mut files = self.clone_state.keys().remove(&name).map(|known| known.files).unwrap_or_default();
        files.extend(self.database_files());
        self.clone_state.set_keys(&name, WorkspaceKeys { pins: pins.clone(), files })?;
        self.bar_older_versions(!pins.keys.is_empty())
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
