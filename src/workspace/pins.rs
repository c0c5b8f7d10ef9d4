//! The keys that this clone has seen, kept where no checkout can change them.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::PathBuf;

use super::keyring::Pins;
use super::{Workspace, files, settings};
use crate::error::{Error, OnFile, Result, if_present};
use crate::util::durable;

/// By the path of each workspace's `.stencila` in the repository.
type AllPins = BTreeMap<String, Pins>;

impl Workspace {
    /// The file, and this workspace's name in it.
    fn pins_place(&self) -> (PathBuf, String) {
        match self.git() {
            Some(git) => (git.common_dir.join("db-keys.json"), git.relative(&self.dir)),
            None => (self.dir.join("undo/keys.json"), String::new()),
        }
    }

    fn read_all_pins(&self) -> Result<AllPins> {
        let (path, _) = self.pins_place();
        let Some(bytes) = if_present(fs::read(&path)).on("read", &path)? else { return Ok(AllPins::new()) };
        serde_json::from_slice(&bytes).map_err(|_| {
            Error::failed(
                format!("{} is damaged", path.display()),
                "Delete it, then run `db key use` in each workspace that has a key.",
            )
        })
    }

    pub(super) fn read_pins(&self) -> Result<Pins> {
        let mut all = self.read_all_pins()?;
        if let Some(own) = all.remove(&self.pins_place().1) {
            return Ok(own);
        }
        // A workspace that is gone may have been moved here.
        let is_gone = |dir: &str| self.git().is_some_and(|git| !git.top.join(dir).join(settings::TRACKED).exists());
        let keys = all.into_iter().filter(|(dir, _)| is_gone(dir)).flat_map(|(_, pins)| pins.keys).collect();
        Ok(Pins { keys, retired: BTreeSet::new() })
    }

    pub(super) fn write_pins(&self, pins: &Pins) -> Result<()> {
        let ((path, name), mut all) = (self.pins_place(), self.read_all_pins()?);
        if all.insert(name, pins.clone()).as_ref() != Some(pins) {
            durable::write(&path, &serde_json::to_vec(&all).map_err(std::io::Error::from)?, durable::parent(&path))?;
        }
        self.bar_older_versions(!pins.keys.is_empty())
    }

    /// An older `db` knows no pins, but refuses a setting that it does not know.
    fn bar_older_versions(&self, is_encrypted: bool) -> Result<()> {
        let path = self.dir.join(settings::LOCAL);
        if !is_encrypted && !path.exists() || self.history().is_err() {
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
