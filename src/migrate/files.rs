//! Finding the files of migrations, and which of them a database has yet to run.

use std::collections::{BTreeMap, HashSet};
use std::fs;
use std::path::{Path, PathBuf};

use crate::error::{Error, OnFile, Result, if_present};
use crate::sqlite::{Conn, tokens};
use crate::util::text;
use crate::workspace::{Database, MAIN};

pub(crate) struct Migration {
    pub domain: String,
    pub version: i64,
    pub name: String,
    pub path: PathBuf,
    /// The path, for messages.
    pub file: String,
}

/// The checked-out migrations of one database, in the order they run.
pub(crate) struct Migrations {
    files: Vec<Migration>,
    /// What is wrong with the files' names. It stops migrations, and not the command they are part of.
    pub(super) fault: Option<String>,
}

impl Migrations {
    pub fn read(db: &Database) -> Self {
        match Self::find(db) {
            Ok(files) => Self { files, fault: None },
            Err(error) => {
                Self { files: Vec::new(), fault: Some(format!("{error}. {}", error.hint().trim_end_matches('.'))) }
            }
        }
    }

    /// The default database has every domain. Any other has those that its `_migrations` names.
    fn find(db: &Database) -> Result<Vec<Migration>> {
        let workspace = db.workspace;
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
            for (file_name, path) in list(&folder)? {
                let stem = file_name
                    .get(..file_name.len().saturating_sub(4))
                    .filter(|stem| file_name[stem.len()..].eq_ignore_ascii_case(".sql"));
                let Some(stem) = stem.filter(|stem| !stem.ends_with(".down")) else { continue };
                let (number, name) = stem.split_once(['_', '-']).unwrap_or((stem, ""));
                let file = workspace.display(&path);
                let version = number
                    .parse()
                    .map_err(|_| Error::failed(format!("{file} has no number"), "Name it NUMBER_name.sql."))?;
                all.push(Migration {
                    domain: domain.clone(),
                    version,
                    name: name.to_owned(),
                    path: workspace.contain(&path)?,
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
        if db.name != MAIN && !all.is_empty() {
            let applied = db
                .open()
                .ok()
                .flatten()
                .map(|live| crate::sqlite::Schema::read(&live.conn)?.versions(&live.conn))
                .transpose()
                .ok()
                .flatten();
            let pushed = db.read_manifest()?.map(|manifest| manifest.schema_version);
            all.retain(|migration| {
                [&applied, &pushed].into_iter().flatten().any(|versions| versions.contains_key(&migration.domain))
            });
        }
        Ok(all)
    }

    pub fn only(mut self, wanted: impl Fn(&str, i64) -> bool) -> Self {
        self.files.retain(|migration| wanted(&migration.domain, migration.version));
        self
    }

    pub fn is_empty(&self) -> bool {
        self.files.is_empty()
    }

    /// Whether any of them mentions the time or chance, and so may give other values each run.
    pub fn may_vary(&self) -> bool {
        const VARYING: [&str; 12] = [
            "random",
            "randomblob",
            "'now'",
            "current_timestamp",
            "current_time",
            "current_date",
            "unixepoch",
            "julianday",
            "datetime",
            "date",
            "time",
            "strftime",
        ];
        let varies = |sql: String| {
            let words: Vec<_> = tokens::scan(&sql).collect();
            let is_called = |at: usize| {
                words[at].is("'now'")
                    || words[at].text.contains('_')
                    || words.get(at + 1).is_some_and(|next| next.is("("))
            };
            (0..words.len()).any(|at| VARYING.iter().any(|word| words[at].is(word)) && is_called(at))
        };
        self.files.iter().any(|migration| text::read(&migration.path).ok().flatten().is_some_and(varies))
    }

    pub fn pending(&self, conn: &Conn) -> Result<Vec<&Migration>> {
        if self.files.is_empty() {
            return Ok(Vec::new());
        }
        let schema = crate::sqlite::Schema::read(conn)?;
        let rows =
            |table: &str, sql: &str| if schema.named(table).is_some() { conn.rows(sql, &[]) } else { Ok(Vec::new()) };
        let ledger = rows("_migrations", "SELECT m.domain, m.version, m.name, m.applied_at FROM _migrations AS m")
            .map_err(|error| match error.is_about_content() {
                true => Error::failed(
                    "the database has a `_migrations` table of another tool's",
                    "Rename that table, or remove the files under .stencila/migrations.",
                ),
                false => error,
            })?;
        let done: HashSet<_> = ledger.iter().map(|row| (row[0].name(), row[1].integer())).collect();
        // Wrangler keeps a list of its own, of file names.
        let by_wrangler: HashSet<_> = rows("d1_migrations", "SELECT name FROM d1_migrations")
            .unwrap_or_default()
            .iter()
            .map(|row| row[0].name())
            .collect();
        let has_run = |migration: &&Migration| {
            done.contains(&(migration.domain.clone(), Some(migration.version)))
                || migration.file.rsplit('/').next().is_some_and(|name| by_wrangler.contains(name))
        };
        Ok(self.files.iter().filter(|migration| !has_run(migration)).collect())
    }

    pub fn pending_names(&self, conn: &Conn) -> Result<Vec<String>> {
        Ok(self.pending(conn)?.into_iter().map(|migration| migration.file.clone()).collect())
    }
}

/// A directory's entries, without the hidden ones.
fn list(dir: &Path) -> Result<Vec<(String, PathBuf)>> {
    let entries = if_present(fs::read_dir(dir)).on("list", dir)?.into_iter().flatten().flatten();
    let mut entries: Vec<_> =
        entries.map(|entry| (entry.file_name().to_string_lossy().into_owned(), entry.path())).collect();
    entries.retain(|(name, _)| !name.starts_with('.'));
    entries.sort();
    Ok(entries)
}
