//! The files in which the release of format 2 kept a clone's state.
//!
//! Its list of keys is still written. That release then goes on encrypting in this clone, and the keys
//! outlive the loss of either file.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use super::state::{LocalTables, Pins, Place};
use crate::chain::Hash;
use crate::error::{Error, OnFile, Result, if_present};
use crate::git::Git;
use crate::util::{durable, text};

pub(super) struct Files {
    pins: PathBuf,
    places: PathBuf,
    /// The work tree's git directory, if there is one.
    git_dir: Option<PathBuf>,
}

impl Files {
    pub fn of_repository(git: &Git) -> Self {
        let (pins, places) = (git.common_dir.join("db-keys.json"), git.dir.join("db-places"));
        Self { pins, places, git_dir: Some(git.dir.clone()) }
    }

    pub fn of_folder(dir: &Path) -> Self {
        Self { pins: dir.join("undo/keys.json"), places: dir.join("undo/places"), git_dir: None }
    }

    /// By the path of each workspace's `.stencila` in the repository.
    pub fn read_pins(&self) -> Result<BTreeMap<String, Pins>> {
        let Some(bytes) = if_present(fs::read(&self.pins)).on("read", &self.pins)? else { return Ok(BTreeMap::new()) };
        serde_json::from_slice(&bytes).map_err(|_| {
            Error::failed(
                format!("{} is damaged", self.pins.display()),
                "Delete it, then run `db key use` in each workspace that has a key.",
            )
        })
    }

    pub fn write_pins(&self, pins: &BTreeMap<String, Pins>) -> Result<()> {
        let bytes = serde_json::to_vec(pins).map_err(std::io::Error::from)?;
        durable::write(&self.pins, &bytes, durable::parent(&self.pins))
    }

    /// By the name of each database. `None` if that release has written none since they were last taken in.
    pub fn read_places(&self) -> Result<Option<Vec<(String, Place)>>> {
        let Some(entries) = if_present(fs::read_dir(&self.places)).on("read", &self.places)? else { return Ok(None) };
        let mut places = Vec::new();
        for entry in entries {
            let entry = entry.on("read", &self.places)?;
            let bytes = if_present(fs::read(entry.path())).on("read", &entry.path())?.unwrap_or_default();
            // These files were not flushed, so a power cut may have emptied one. The next push or pull notes it again.
            if let Ok(place) = serde_json::from_slice(&bytes) {
                places.push((entry.file_name().to_string_lossy().into_owned(), place));
            }
        }
        Ok(Some(places))
    }

    pub fn remove_places(&self) -> Result<()> {
        if_present(fs::remove_dir_all(&self.places)).map(drop).on("delete", &self.places)
    }

    pub fn read_local_tables(&self, manifest: &str) -> Result<Option<LocalTables>> {
        let Some(git_dir) = &self.git_dir else { return Ok(None) };
        LocalTables::read(&git_dir.join("db-local-tables").join(Hash::of(manifest.as_bytes()).to_string()))
    }

    pub fn read_lost_base(&self, sides: &str) -> Result<Option<String>> {
        let Some(git_dir) = &self.git_dir else { return Ok(None) };
        text::read(&git_dir.join("db-lost-bases").join(sides))
    }
}

impl LocalTables {
    /// The name of the second copy, among a database's undo records.
    pub const COPY: &str = "local-tables.json";

    /// Reads a file that holds this value alone.
    pub fn read(path: &Path) -> Result<Option<Self>> {
        let Some(bytes) = if_present(fs::read(path)).on("read", path)? else { return Ok(None) };
        serde_json::from_slice(&bytes).map(Some).map_err(|_| {
            Error::failed(
                format!("{} is damaged", path.display()),
                "Check `local_tables` in .stencila/db.toml, then delete that file.",
            )
        })
    }
}
