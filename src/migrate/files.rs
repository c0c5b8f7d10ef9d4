//! Finding the files of migrations, and which of them a database has yet to run.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::ledger::Ledger;
use super::names::{files_in, list, number_and_name, unreadable_folder};
use crate::chain::Hash;
use crate::error::{Error, Result};
use crate::reals::Application;
use crate::sqlite::{Conn, Live, Schema};
use crate::util::text;
use crate::workspace::{Database, MAIN, Workspace};

pub(crate) struct Migration {
    pub domain: String,
    pub version: i64,
    pub name: String,
    pub source: Source,
    /// The path, for messages.
    pub file: String,
}

pub(crate) enum Source {
    File(PathBuf),
    /// The file's bytes, from a commit.
    Git(Vec<u8>),
}

impl Migration {
    pub fn sql(&self) -> Result<String> {
        let sql = match &self.source {
            Source::File(path) => text::read(path)
                .map_err(|error| Error::unfit(format!("{error}. {}", error.hint().trim_end_matches('.'))))?
                .ok_or_else(|| Error::unfit("its file is gone, or is a link to nothing"))?,
            Source::Git(bytes) => text::decode(bytes).map_err(Error::unfit)?,
        };
        Ok(if sql.contains('\n') { sql } else { sql.replace('\r', "\n") })
    }
}

/// The checked-out migrations of one database, in the order they run.
pub(crate) struct Migrations {
    files: Vec<Migration>,
    /// What is wrong with the files' names. It stops migrations, and not the command they are part of.
    pub(super) fault: Option<String>,
    pub(super) application: Application,
}

impl Migrations {
    pub fn read(db: &Database) -> Self {
        let application = db.application();
        match Self::find(db) {
            Ok(files) => Self { files, fault: None, application },
            Err(error) => Self {
                files: Vec::new(),
                fault: Some(format!("{error}. {}", error.hint().trim_end_matches('.'))),
                application,
            },
        }
    }

    /// A digest of the workspace's migrations by name, which with a database's state decides what is
    /// pending. `None` if there are none.
    pub fn names(workspace: &Workspace) -> Option<Hash> {
        *workspace.migration_names.get_or_init(|| {
            let names: String = match Self::find_all(workspace) {
                Ok(all) => all.iter().map(|migration| format!("{}\0{}\0", migration.domain, migration.file)).collect(),
                Err(error) => error.to_string(),
            };
            (!names.is_empty()).then(|| Hash::of(names.as_bytes()))
        })
    }

    fn find_all(workspace: &Workspace) -> Result<Vec<Migration>> {
        let mut folders = BTreeMap::new();
        for (name, path) in list(&workspace.dir.join("migrations"))? {
            if path.is_dir() {
                folders.insert(name, workspace.contain(&path)?);
            } else if name.to_lowercase().ends_with(".sql") {
                return Err(Error::failed(
                    format!("{} is in no domain", workspace.display(&path)),
                    "Move it to a folder, such as .stencila/migrations/app/.",
                ));
            }
        }
        for (domain, folder) in &workspace.settings.migrations {
            let path = workspace.contain(Path::new(folder))?;
            if !path.is_dir() {
                return Err(Error::failed(
                    format!("there is no folder {folder}, which db.toml gives for the {domain} migrations"),
                    "Create it, or correct the setting.",
                ));
            }
            folders.insert(domain.clone(), path);
        }
        let mut all = Vec::new();
        for (domain, folder) in folders {
            let first = all.len();
            if let Some(path) = unreadable_folder(&folder)? {
                return Err(Error::failed(
                    format!("the migration {} has neither a migration.sql nor an up.sql", workspace.display(&path)),
                    "Give the file that is to run one of those names.",
                ));
            }
            for (inside, path) in files_in(&folder)? {
                let Some((number, name)) = number_and_name(&inside) else { continue };
                let file = workspace.display(&path);
                let hint = "Name it NUMBER_name.sql, or put it in a domain's folder as NUMBER_name/migration.sql.";
                let version = number.ok_or_else(|| Error::failed(format!("{file} has no number"), hint))?;
                all.push(Migration {
                    domain: domain.clone(),
                    version,
                    name: name.to_owned(),
                    source: Source::File(workspace.contain(&path)?),
                    file,
                });
            }
            all[first..].sort_by_key(|migration| migration.version);
            if let Some([a, b]) = all[first..].array_windows().find(|[a, b]| a.version == b.version) {
                return Err(Error::failed(
                    format!("{} and {} have the same number", a.file, b.file),
                    "Give the later one the next free number.",
                ));
            }
        }
        Ok(all)
    }

    /// The default database has every domain. Any other has those that its `_migrations` names.
    fn find(db: &Database) -> Result<Vec<Migration>> {
        let mut all = Self::find_all(db.workspace)?;
        if db.name != MAIN && !all.is_empty() {
            let read = |live: Live| Schema::read(&live.conn)?.versions(&live.conn);
            let applied = match db.open().and_then(|live| live.map(read).transpose()) {
                // `db reset` replaces such a file, and the manifest tells its domains.
                Err(error) if error.is_corrupt() => None,
                versions => versions?,
            };
            let pushed = db.read_manifest()?.map(|manifest| manifest.schema_version);
            all.retain(|migration| {
                [&applied, &pushed].into_iter().flatten().any(|versions| versions.contains_key(&migration.domain))
            });
        }
        Ok(all)
    }

    pub fn has_a_fault(&self) -> bool {
        self.fault.is_some()
    }

    pub fn is_empty(&self) -> bool {
        self.files.is_empty()
    }

    pub fn pending(&self, conn: &Conn) -> Result<Vec<&Migration>> {
        if self.files.is_empty() {
            return Ok(Vec::new());
        }
        let ledger = Ledger::read(conn)?;
        if ledger.is_foreign {
            return Err(Error::failed(
                "the database has a `_migrations` table of another tool's",
                "Rename that table, or remove the files under .stencila/migrations.",
            ));
        }
        Ok(self
            .files
            .iter()
            .filter(|migration| !ledger.has(&migration.domain, migration.version, &migration.file))
            .collect())
    }

    pub fn all(&self) -> &[Migration] {
        &self.files
    }

    pub fn pending_names(&self, conn: &Conn) -> Result<Vec<String>> {
        Ok(self.pending(conn)?.into_iter().map(|migration| migration.file.clone()).collect())
    }
}
