//! The other workspaces that have, or have had, this one's database files.
//!
//! A commit can add a workspace that names any file, or move one. The keys and local tables that a file has
//! under one workspace therefore hold under every other.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use super::settings::{self, Settings};
use super::{DEFAULT_PATH, DIR, Database, Workspace, paths, tracked};
use crate::clone::{LocalTables, Place};
use crate::error::Result;
use crate::key::KeyId;
use crate::system;

impl Workspace {
    /// Gives each of `databases` the local tables that it has elsewhere, and returns the keys that any has there.
    pub(super) fn take_over_guards(&self, databases: &[Database]) -> Result<BTreeSet<KeyId>> {
        // A database whose path cannot be worked out cannot be pushed either.
        let files: BTreeMap<String, PathBuf> =
            databases.iter().filter_map(|db| db.file_in_clone().ok().zip(db.path().ok())).collect();
        let (mut others, mut keys) = (self.clone_state.keys(), BTreeSet::new());
        others.remove(&self.name_in_clone());
        for other in others.values().filter(|other| other.files.iter().any(|file| files.contains_key(file))) {
            keys.extend(other.pins.keys.iter().cloned());
        }
        for (file, place) in self.places_elsewhere(&files) {
            keys.extend(self.take_over_from(&place, &file)?);
        }
        for root in self.workspaces_around(files.values()) {
            let settings = Settings::read(&root.join(DIR), None)?;
            let (included, excluded) = (tracked::compile(&settings.track)?, tracked::compile(&settings.untrack)?);
            let main = settings.local.path.as_ref().or(settings.tracked.path.as_ref());
            let main = paths::resolve(&root.join(main.map_or(DEFAULT_PATH, String::as_str)));
            for (file, path) in &files {
                let is_tracked = |name: &Path| included.is_match(name) && !excluded.is_match(name);
                if *path == main || path.strip_prefix(&root).is_ok_and(is_tracked) {
                    keys.extend(settings.tracked.key.clone());
                    self.hold_local(file, settings.local_tables.iter().cloned());
                }
            }
        }
        Ok(keys)
    }

    /// Gives `file` the local tables that it had at `place`, and returns the keys that it had there.
    pub(super) fn take_over_from(&self, place: &Place, file: &str) -> Result<BTreeSet<KeyId>> {
        let noted = self.clone_state.local_tables(&system::with_slashes(&place.file));
        let copy = LocalTables::read(&self.top().join(&place.undo).join(LocalTables::COPY))?;
        self.hold_local(file, noted.or(copy).unwrap_or_default().patterns);
        let keys = self.clone_state.keys().remove(&system::with_slashes(&place.dir));
        Ok(keys.map(|keys| keys.pins.keys).unwrap_or_default())
    }

    fn hold_local(&self, file: &str, patterns: impl IntoIterator<Item = String>) {
        let mut tables = self.clone_state.local_tables(file).unwrap_or_default();
        tables.patterns.extend(patterns);
        if !tables.patterns.is_empty() {
            self.clone_state.set_local_tables(file, tables);
        }
    }

    /// Where another workspace last had each of `files`, under that name or an earlier one.
    fn places_elsewhere(&self, files: &BTreeMap<String, PathBuf>) -> Vec<(String, Place)> {
        let mut places = self.clone_state.places();
        places.retain(|place| self.top().join(&place.dir) != self.dir);
        if places.is_empty() {
            return Vec::new();
        }
        let identity =
            |(name, path): (&String, &PathBuf)| Some((Place::identity(&path.metadata().ok()?), name.clone()));
        let by_identity: BTreeMap<_, String> = files.iter().filter_map(identity).collect();
        let mut found = Vec::new();
        for place in places {
            let name = system::with_slashes(&place.file);
            if files.contains_key(&name) {
                found.push((name, place));
            } else if let Some(name) = by_identity.get(&(place.inode, place.created)) {
                found.push((name.clone(), place));
            }
        }
        found
    }

    /// The roots of the other workspaces that any of `files` is inside.
    fn workspaces_around<'f>(&self, files: impl Iterator<Item = &'f PathBuf>) -> Vec<PathBuf> {
        let dirs: BTreeSet<&Path> = files.flat_map(|file| file.ancestors().skip(1)).collect();
        let is_another = |dir: &&Path| {
            dir.starts_with(self.top()) && *dir != self.root && dir.join(DIR).join(settings::TRACKED).exists()
        };
        dirs.into_iter().filter(is_another).map(Path::to_owned).collect()
    }
}
