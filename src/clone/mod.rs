//! What a clone remembers and cannot derive, as one value in one file.
//!
//! The file is in git's own directory, where no checkout changes it and all work trees find it. A
//! command loads it once, under the workspace's lock. Other workspaces share the file but not that
//! lock, so saving writes only the entries that this command changed.

mod earlier;
mod state;
mod unfinished_sync;

pub(crate) use state::{LocalTables, LostBase, Pins, Place, WorkspaceKeys};
pub(crate) use unfinished_sync::{ManifestMerge, Move, Stage, Stop, UnfinishedSync, Verdict};

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use self::state::{State, VERSION};
use crate::error::{Error, OnFile, Result, if_present};
use crate::git::Git;
use crate::system;
use crate::util::parallel::lock;
use crate::util::{durable, lock_file};

/// The folder in git's directory that holds the state, and the temporary files of `db sync`.
pub(crate) const FOLDER: &str = "db";

pub(crate) struct CloneState {
    file: PathBuf,
    /// What the names of this work tree's entries start with.
    work_tree: String,
    /// Where format 2 kept the same facts.
    earlier: earlier::Files,
    values: Mutex<Values>,
}

struct Values {
    /// As the file had it when this command last read or wrote it.
    saved: State,
    current: State,
}

impl CloneState {
    pub fn of_repository(git: &Git) -> Result<Self> {
        let work_tree = system::with_slashes(git.dir.strip_prefix(&git.common_dir).unwrap_or(&git.dir));
        Self::load(git.common_dir.join(FOLDER).join("state.json"), work_tree, earlier::Files::of_repository(git))
    }

    /// For a workspace outside git. `dir` is its `.stencila`.
    pub fn of_folder(dir: &Path) -> Result<Self> {
        Self::load(dir.join("undo/state.json"), String::new(), earlier::Files::of_folder(dir))
    }

    fn load(file: PathBuf, work_tree: String, earlier: earlier::Files) -> Result<Self> {
        let saved = read(&file)?;
        let state = Self { file, work_tree, earlier, values: Mutex::new(Values { current: saved.clone(), saved }) };
        state.migrate()?;
        Ok(state)
    }

    /// Takes in what an earlier release has written here.
    fn migrate(&self) -> Result<()> {
        for (dir, pins) in self.earlier.read_pins()? {
            // We write that file first, so where the two differ it is the newer.
            self.change(|state| state.keys.entry(dir).or_default().pins = pins);
        }
        if let Some(places) = self.earlier.read_places()? {
            for (name, place) in places {
                self.set_place(&name, place);
            }
            if self.is_writable() {
                self.save()?;
                self.earlier.remove_places()?;
            }
        }
        Ok(())
    }

    fn view<T>(&self, look: impl FnOnce(&State) -> T) -> T {
        look(&lock(&self.values).current)
    }

    fn change<T>(&self, change: impl FnOnce(&mut State) -> T) {
        change(&mut lock(&self.values).current);
    }

    fn in_work_tree(&self, name: &str) -> String {
        format!("{}:{name}", self.work_tree)
    }

    /// A user who may not write here cannot commit or push from here either.
    fn is_writable(&self) -> bool {
        self.file.ancestors().skip(1).find(|dir| dir.exists()).is_some_and(system::is_writable)
    }

    /// Makes this command's changes durable.
    pub fn save(&self) -> Result<()> {
        let mut values = lock(&self.values);
        if values.current == values.saved || !self.is_writable() {
            return Ok(());
        }
        let dir = durable::parent(&self.file);
        let lock_path = self.file.with_extension("lock");
        durable::create_dirs(dir)?;
        let turn = lock_file::open(&lock_path)?;
        turn.lock().on("lock", &lock_path)?;

        let mut merged = read(&self.file)?;
        merged.apply(&values.saved, &values.current);
        if values.current.keys != values.saved.keys {
            let mut pins = self.earlier.read_pins()?;
            state::apply(&mut pins, &values.saved.pins(), &values.current.pins());
            self.earlier.write_pins(&pins)?;
        }
        durable::sweep(dir);
        durable::write(&self.file, &serde_json::to_vec(&merged).map_err(std::io::Error::from)?, dir)?;
        values.saved = values.current.clone();
        Ok(())
    }

    /// The keys that each workspace has seen, by the path of its `.stencila` in the repository.
    pub fn keys(&self) -> BTreeMap<String, WorkspaceKeys> {
        self.view(|state| state.keys.clone())
    }

    pub fn set_keys(&self, dir: &str, keys: WorkspaceKeys) -> Result<()> {
        self.change(|state| state.keys.insert(dir.to_owned(), keys));
        self.save()
    }

    /// `file` is the database's path from the top of the work tree.
    pub fn local_tables(&self, file: &str) -> Option<LocalTables> {
        self.view(|state| state.local_tables.get(&self.in_work_tree(file)).cloned())
    }

    pub fn set_local_tables(&self, file: &str, tables: LocalTables) {
        self.change(|state| state.local_tables.insert(self.in_work_tree(file), tables));
    }

    /// What format 2 kept in git's directory of the local tables of the database with this manifest.
    pub fn earlier_local_tables(&self, manifest: &str) -> Result<Option<LocalTables>> {
        self.earlier.read_local_tables(manifest)
    }

    /// `database` is the name that its manifest gives it.
    pub fn place(&self, database: &str) -> Option<Place> {
        self.view(|state| state.places.get(&self.in_work_tree(database)).cloned())
    }

    pub fn places(&self) -> Vec<Place> {
        let prefix = self.in_work_tree("");
        self.view(|state| {
            state.places.iter().filter(|(name, _)| name.starts_with(&prefix)).map(|(_, place)| place.clone()).collect()
        })
    }

    pub fn set_place(&self, database: &str, place: Place) {
        self.change(|state| state.places.insert(self.in_work_tree(database), place));
    }

    pub fn unfinished_sync(&self) -> UnfinishedSync {
        self.view(|state| state.syncs.get(&self.work_tree).cloned().unwrap_or_default())
    }

    pub fn change_unfinished_sync(&self, change: impl FnOnce(&mut UnfinishedSync)) -> Result<()> {
        self.change(|state| {
            change(state.syncs.entry(self.work_tree.clone()).or_default());
            state.syncs.retain(|_, unfinished| *unfinished != UnfinishedSync::default());
        });
        self.save()
    }

    /// The base that the merge driver found for the manifest at `path`, when it merged these two sides.
    pub fn lost_base(&self, path: &str, sides: &str) -> Result<Option<String>> {
        match self.view(|state| state.lost_bases.get(&self.in_work_tree(path)).cloned()) {
            Some(found) if found.sides == sides => Ok(found.text),
            _ => self.earlier.read_lost_base(sides),
        }
    }

    pub fn set_lost_base(&self, path: &str, base: LostBase) -> Result<()> {
        self.change(|state| state.lost_bases.insert(self.in_work_tree(path), base));
        self.save()
    }
}

fn read(file: &Path) -> Result<State> {
    let Some(bytes) = if_present(fs::read(file)).on("read", file)? else { return Ok(State::default()) };
    let damaged = |_| {
        Error::failed(
            format!("{} is damaged", file.display()),
            "Delete it. `db` then takes this clone's keys and local tables from their second copies.",
        )
    };
    if State::version_of(&bytes).map_err(damaged)? > VERSION {
        return Err(Error::failed(
            format!("{} was written by a newer version of `db`", file.display()),
            "Install that version.",
        ));
    }
    serde_json::from_slice(&bytes).map_err(damaged)
}
