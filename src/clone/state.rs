//! The value that a clone remembers.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::Metadata;
use std::path::PathBuf;
use std::time::UNIX_EPOCH;

use serde::{Deserialize, Serialize};

use super::UnfinishedSync;
use crate::key::KeyId;
use crate::system;

/// A release refuses a file with a higher version, since it might pass over a guard in it.
pub(super) const VERSION: u32 = 1;

/// Except in `keys`, an entry belongs to one work tree, and its name starts with that work tree's.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct State {
    version: u32,
    pub keys: BTreeMap<String, WorkspaceKeys>,
    pub local_tables: BTreeMap<String, LocalTables>,
    pub places: BTreeMap<String, Place>,
    pub lost_bases: BTreeMap<String, LostBase>,
    pub syncs: BTreeMap<String, UnfinishedSync>,
}

impl State {
    pub fn version_of(bytes: &[u8]) -> serde_json::Result<u32> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        serde_json::from_slice::<Versioned>(bytes).map(|file| file.version)
    }

    /// Makes the changes that turned `before` into `after`.
    pub fn apply(&mut self, before: &Self, after: &Self) {
        self.version = VERSION;
        apply(&mut self.keys, &before.keys, &after.keys);
        apply(&mut self.local_tables, &before.local_tables, &after.local_tables);
        apply(&mut self.places, &before.places, &after.places);
        apply(&mut self.lost_bases, &before.lost_bases, &after.lost_bases);
        apply(&mut self.syncs, &before.syncs, &after.syncs);
    }

    pub fn pins(&self) -> BTreeMap<String, Pins> {
        self.keys.iter().map(|(dir, keys)| (dir.clone(), keys.pins.clone())).collect()
    }
}

/// Makes in `target` the changes that turned `before` into `after`.
pub(super) fn apply<T: Clone + PartialEq>(
    target: &mut BTreeMap<String, T>,
    before: &BTreeMap<String, T>,
    after: &BTreeMap<String, T>,
) {
    target.retain(|name, _| after.contains_key(name) || !before.contains_key(name));
    for (name, value) in after {
        if before.get(name) != Some(value) {
            target.insert(name.clone(), value.clone());
        }
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct WorkspaceKeys {
    pub pins: Pins,
    /// The database files that the workspace has named, from the top of the work tree. The keys hold
    /// for these files under any workspace.
    pub files: BTreeSet<String>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Pins {
    /// Uploads are encrypted to the newest key of a secret that has all of these.
    pub keys: BTreeSet<KeyId>,
    /// Those that the user has moved on from. They still open the past.
    pub retired: BTreeSet<KeyId>,
}

/// Which tables of a database file have been local.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct LocalTables {
    /// Every pattern that `db.toml` has had here.
    pub patterns: BTreeSet<String>,
    /// The patterns whose tables were empty when a pull found them unlisted. Those tables are pulled
    /// like any other, but their rows are not pushed.
    #[serde(default)]
    pub unused: BTreeSet<String>,
    /// The tables that the user has said to share, in lower case.
    pub shared: BTreeSet<String>,
}

/// Where a database is. Paths are from the top of the work tree, which can then be moved as a whole.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Place {
    pub file: PathBuf,
    pub manifest: PathBuf,
    pub undo: PathBuf,
    /// The workspace's `.stencila`.
    pub dir: PathBuf,
    pub name: String,
    /// Whether `db.local.toml` chose the file, which no commit can change.
    pub is_own_choice: bool,
    /// A renamed file keeps this, and a copy does not.
    pub inode: u64,
    /// When the file was made, in nanoseconds, if the system tells. An inode is given out again, and this is not.
    #[serde(default)]
    pub created: Option<u64>,
    /// The remote that the last push went to.
    pub remote: Option<String>,
}

impl Place {
    /// A file's `inode` and `created`.
    pub fn identity(about: &Metadata) -> (u64, Option<u64>) {
        let created = about.created().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
        (system::file_number(about), created.and_then(|since| since.as_nanos().try_into().ok()))
    }
}

/// What the merge driver found of the base of a moved manifest, for `db merge` to use.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct LostBase {
    /// The last pushes of the two sides.
    pub sides: String,
    /// `None` if the driver could not tell.
    pub text: Option<String>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn saving_keeps_what_another_command_has_changed_meanwhile() {
        let map = |entries: &[(&str, u8)]| entries.iter().map(|(name, value)| (name.to_string(), *value)).collect();
        let mut on_disk = map(&[("ours", 1), ("theirs", 2), ("dropped", 1), ("their new", 1)]);
        let loaded = map(&[("ours", 1), ("theirs", 1), ("dropped", 1)]);
        apply(&mut on_disk, &loaded, &map(&[("ours", 2), ("theirs", 1), ("our new", 1)]));
        assert_eq!(on_disk, map(&[("ours", 2), ("theirs", 2), ("our new", 1), ("their new", 1)]));
    }
}
