//! One database of a workspace, and the files that go with it.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use super::{DEFAULT_PATH, MAIN, Workspace, nearby, paths, tracked};
use crate::chain::Hash;
use crate::error::{Error, Result};
use crate::manifest::{self, Manifest};
use crate::sqlite::Live;
use crate::system;
use crate::util::{durable, text};

#[derive(Clone)]
pub(crate) struct Database<'w> {
    pub workspace: &'w Workspace,
    pub name: String,
    pub manifest_path: PathBuf,
    /// What [`Database::path`] found. Each look takes several system calls, and there may be thousands of databases.
    path: OnceLock<PathBuf>,
}

pub(super) fn not_a_manifest(path: &Path) -> Error {
    Error::failed(
        format!("{} is not a workspace's manifest", path.display()),
        "Check the `db` lines of .gitattributes.",
    )
}

impl Workspace {
    pub fn database(&self, name: &str) -> Database<'_> {
        let manifest_path = self.dir.join(if name == MAIN { "db.json".to_owned() } else { format!("db/{name}.json") });
        Database { workspace: self, name: name.to_owned(), manifest_path, path: OnceLock::new() }
    }

    /// The database whose manifest is at `path`.
    pub fn database_of(&self, path: &Path) -> Option<Database<'_>> {
        match system::with_slashes(path.strip_prefix(&self.dir).ok()?).as_str() {
            "db.json" => Some(self.database(MAIN)),
            other => Some(self.database(other.strip_prefix("db/")?.strip_suffix(".json")?)),
        }
    }

    /// As [`Workspace::database_of`], for a path that must be a manifest's.
    pub fn database_at(&self, path: &Path) -> Result<Database<'_>> {
        self.database_of(path).ok_or_else(|| not_a_manifest(path))
    }

    /// The databases whose manifests git has left unmerged.
    pub fn unmerged_databases(&self) -> Vec<Database<'_>> {
        let paths: BTreeSet<&PathBuf> = self.unmerged.iter().collect();
        paths.into_iter().filter_map(|path| self.database_of(path)).collect()
    }

    /// Every database: the default one if it is in use or alone, then the tracked ones by name.
    pub fn databases(&self) -> Result<Vec<Database<'_>>> {
        let (main, mut names) = (self.database(MAIN), tracked::names(self)?);
        let main_path = main.path().ok();
        names.retain(|name| Some(self.root.join(name)) != main_path);
        let in_use = names.is_empty() || main.manifest_path.exists() || main_path.is_some_and(|path| path.exists());
        Ok(in_use.then_some(main).into_iter().chain(names.iter().map(|name| self.database(name))).collect())
    }

    /// The databases that `--db` names, by name, path or file stem; all of them if it names none.
    pub fn select(&self, wanted: &[String]) -> Result<Vec<Database<'_>>> {
        if wanted.is_empty() {
            return self.databases();
        }
        let (all, mut chosen) = (self.databases()?, BTreeSet::new());
        for word in wanted {
            let path = paths::resolve(&self.context.cwd.join(word));
            let exact = all
                .iter()
                .find(|db| db.name == *word)
                .or_else(|| all.iter().find(|db| db.path().is_ok_and(|own| own == path)));
            let is_short_for = |file: &Path| [file.file_stem(), file.file_name()].contains(&Some(word.as_ref()));
            let mut found: Vec<&str> = match exact {
                Some(db) => vec![&db.name],
                None => all.iter().map(|db| &*db.name).filter(|name| is_short_for(name.as_ref())).collect(),
            };
            if found.is_empty() && self.database(MAIN).path().is_ok_and(|file| is_short_for(&file)) {
                found.push(MAIN);
            }
            match found[..] {
                [name] => chosen.insert(name),
                [] if word == MAIN => chosen.insert(MAIN),
                [] => {
                    let names = text::some_of(&all.iter().map(|db| &db.name).collect::<Vec<_>>(), 5);
                    return Err(Error::usage(
                        format!("there is no database named {word}"),
                        format!("Name one of {names}, or add it with `db track`."),
                    ));
                }
                _ => {
                    return Err(Error::usage(
                        format!("{word} could be {}", text::some_of(&found, 5)),
                        "Give the whole name.",
                    ));
                }
            };
        }
        Ok(chosen.into_iter().map(|name| self.database(name)).collect())
    }

    /// The one database that a command is to work on.
    pub fn select_one(&self, wanted: &[String]) -> Result<Database<'_>> {
        let mut chosen = self.select(wanted)?;
        if chosen.len() == 1 || wanted.is_empty() && chosen[0].name == MAIN {
            return Ok(chosen.swap_remove(0));
        }
        Err(Error::usage(
            "this command works on one database at a time",
            format!("Choose one, as in `--db {}`.", chosen[0].name),
        ))
    }
}

impl Database<'_> {
    /// The database file, with links followed.
    pub fn path(&self) -> Result<PathBuf> {
        if let Some(known) = self.path.get() {
            return Ok(known.clone());
        }
        let path = self.resolve_path()?;
        Ok(self.path.get_or_init(|| path).clone())
    }

    /// The file's name in the clone's state, which is the same under every workspace.
    pub fn file_in_clone(&self) -> Result<String> {
        Ok(system::with_slashes(&paths::relative(&self.path()?, self.workspace.top())))
    }

    fn resolve_path(&self) -> Result<PathBuf> {
        let (workspace, settings) = (self.workspace, &self.workspace.settings);
        match (&settings.local.path, &settings.tracked.path) {
            _ if self.name != MAIN => workspace.database_path(Path::new(&self.name)),
            (Some(own), _) => Ok(paths::resolve(&workspace.root.join(own))),
            (None, path) => workspace.database_path(Path::new(path.as_deref().unwrap_or(DEFAULT_PATH))),
        }
    }

    /// The name as a single file name.
    fn slug(&self) -> String {
        match self.name.as_str() {
            MAIN => MAIN.to_owned(),
            name => {
                let readable: String =
                    name.chars().map(|c| if c.is_ascii_alphanumeric() { c } else { '-' }).take(80).collect();
                format!("{readable}-{}", Hash::of(name.as_bytes()).short())
            }
        }
    }

    /// What this clone remembers of the database, and cannot derive.
    pub fn undo_dir(&self) -> PathBuf {
        self.workspace.dir.join("undo").join(self.slug())
    }

    pub fn states_dir(&self) -> PathBuf {
        self.workspace.cache_dir().join("states").join(self.slug())
    }

    pub fn manifest_name(&self) -> String {
        self.workspace.display(&self.manifest_path)
    }

    /// Whether git has left the manifest unmerged, with or without conflict markers.
    pub fn is_unmerged(&self) -> bool {
        self.workspace.unmerged.contains(&self.manifest_path)
    }

    pub fn read_manifest(&self) -> Result<Option<Manifest>> {
        self.read_locked_manifest()?.map(|manifest| self.workspace.unseal(manifest, &self.manifest_name())).transpose()
    }

    /// The manifest as far as it can be read without a key, which is enough to tell its blobs.
    pub fn read_locked_manifest(&self) -> Result<Option<Manifest>> {
        if self.is_unmerged() {
            return Err(manifest::unresolved(&self.manifest_name()));
        }
        text::read(&self.manifest_path)?.map(|text| Manifest::parse(&text, &self.manifest_name())).transpose()
    }

    pub fn manifest(&self) -> Result<Manifest> {
        let hint = "Run `db push` to create it, or `git pull` to get a colleague's.";
        self.read_manifest()?
            .ok_or_else(|| Error::failed(format!("there is no manifest at {}", self.manifest_name()), hint))
    }

    /// Git does not wait for our lock, so it may have changed the manifest since it was read.
    pub fn check_manifest_is(&self, expected: Option<&Manifest>) -> Result<()> {
        if let Some(refusal) = &self.workspace.index_refusal {
            return Err(refusal.error());
        }
        if self.read_locked_manifest()?.map(|now| now.chain()) == expected.map(Manifest::chain) {
            return Ok(());
        }
        Err(Error::failed(
            format!("{} changed during the push, and was left as it is now", self.manifest_name()),
            "Run `db pull`, then push again.",
        ))
    }

    pub fn write_manifest(&self, manifest: &Manifest) -> Result<()> {
        let dir = self.workspace.contain(durable::parent(&self.manifest_path))?;
        durable::write(
            &dir.join(self.manifest_path.file_name().unwrap_or_default()),
            manifest.to_text().as_bytes(),
            &self.workspace.dir,
        )
    }

    /// The live database, if its file exists.
    pub fn open(&self) -> Result<Option<Live>> {
        let path = self.path()?;
        if !path.exists() {
            return Ok(None);
        }
        let live = Live::open(&path, &self.workspace.scratch(), self.workspace.settings.lock_timeout)?;
        self.note_writer(&live)?;
        Ok(Some(live))
    }

    pub fn live(&self) -> Result<Live> {
        if let Some(live) = self.open()? {
            return Ok(live);
        }
        let hint = if self.manifest_path.exists() {
            "Run `db pull` to restore it.".to_owned()
        } else {
            nearby::hint(&self.stand_ins()).unwrap_or_else(|| {
                "Create it with your application, or name an existing one with `db init --path FILE`.".to_owned()
            })
        };
        Err(Error::failed(format!("there is no database at {}", self.workspace.display(&self.path()?)), hint))
    }

    /// For a default database that has neither a file nor a manifest, the files that may have been meant.
    pub fn stand_ins(&self) -> Vec<String> {
        let is_absent = || !self.manifest_path.exists() && self.path().is_ok_and(|path| !path.exists());
        if self.name == MAIN && is_absent() { nearby::sqlite_files(self.workspace) } else { Vec::new() }
    }
}
