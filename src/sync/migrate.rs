//! `db migrate`, and the migrations that `init`, `pull` and `reset` run by themselves.
//!
//! Each runs on a fork, which is kept only if it succeeds, breaks no foreign key and destroys
//! nothing unasked. What was kept is installed like any other rewrite.

use std::collections::{BTreeMap, HashSet};
use std::fs;
use std::path::{Path, PathBuf};

use serde::Serialize;

use super::install::{self, Rewrite};
use super::position::Stored;
use super::status;
use crate::diff::{Alterations, Comparison};
use crate::error::{Error, OnFile, Result, if_present};
use crate::sqlite::{Conn, Header, Kind, Live, State, Value, script, tokens};
use crate::util::progress::unmetered;
use crate::util::text;
use crate::workspace::{Database, MAIN};

const LEDGER: &str = "CREATE TABLE IF NOT EXISTS _migrations (
    domain TEXT NOT NULL,
    version INTEGER NOT NULL,
    name TEXT NOT NULL,
    applied_at TEXT,
    PRIMARY KEY (domain, version)
)";

#[derive(Debug, Clone, Copy)]
pub(crate) struct Options {
    pub allow_destructive: bool,
    pub dry_run: bool,
}

pub(super) const IMPLICIT: Options = Options { allow_destructive: false, dry_run: false };

#[derive(Debug, Default, Serialize)]
pub(crate) struct Report {
    /// The files that ran or, in a dry run, would.
    pub applied: Vec<String>,
    /// What those destroyed.
    pub destructive: Vec<String>,
    pub stopped: Option<Stop>,
}

/// Why the rest did not run.
#[derive(Debug, Serialize)]
pub(crate) struct Stop {
    pub file: String,
    pub reason: String,
    /// Whether `--allow-destructive` is all that it needs.
    pub destructive: bool,
}

impl Stop {
    pub fn error(&self) -> Error {
        match self.destructive {
            _ if self.file.is_empty() => {
                Error::failed(format!("no migration was run: {}", self.reason), "Then run `db migrate`.")
            }
            true => Error::stopped(
                format!("migration {} was not run: it {}", self.file, self.reason),
                "If that is intended, run `db migrate --allow-destructive`.",
            ),
            false => Error::failed(
                format!("migration {} failed and was rolled back: {}", self.file, self.reason),
                "Correct the file, then run `db migrate`.",
            ),
        }
    }
}

struct Migration {
    domain: String,
    version: i64,
    name: String,
    path: PathBuf,
    /// The path, for messages.
    file: String,
}

/// The checked-out migrations of one database, in the order they run.
pub(super) struct Migrations {
    files: Vec<Migration>,
    /// What is wrong with the files' names. It stops migrations, and not the command they are part of.
    fault: Option<String>,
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

    fn pending(&self, conn: &Conn) -> Result<Vec<&Migration>> {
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

    fn nothing_to_run(&self) -> Report {
        Report {
            stopped: self.fault.clone().map(|reason| Stop { file: String::new(), reason, destructive: false }),
            ..Report::default()
        }
    }

    pub fn pending_names(&self, conn: &Conn) -> Result<Vec<String>> {
        Ok(self.pending(conn)?.into_iter().map(|migration| migration.file.clone()).collect())
    }

    /// A fork of `state` with the pending migrations run, up to the first that cannot be.
    pub fn apply(&self, state: &State, options: Options) -> Result<(State, Report)> {
        let (mut current, mut report) = (state.fork()?, self.nothing_to_run());
        for migration in self.pending(&state.conn)? {
            let stop = |reason: String, destructive| Some(Stop { file: migration.file.clone(), reason, destructive });
            match migration.run(&current) {
                Ok((_, destroyed)) if !destroyed.is_empty() && !options.allow_destructive => {
                    report.stopped = stop(destroyed.join(" and "), true)
                }
                Ok((next, destroyed)) => {
                    report.applied.push(migration.file.clone());
                    report.destructive.extend(destroyed.into_iter().map(|what| format!("{} {what}", migration.file)));
                    // Each fork holds a file open and slows reads a little.
                    current = if report.applied.len() % 64 == 0 { next.detached(&unmetered())? } else { next };
                    continue;
                }
                Err(error) if error.is_about_content() && !error.is_corrupt() => {
                    report.stopped = stop(error.reason(), false)
                }
                Err(error) => return Err(error),
            }
            break;
        }
        Ok((current, report))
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

impl Migration {
    /// The state after this migration, and what it destroyed.
    fn run(&self, before: &State) -> Result<(State, Vec<String>)> {
        let sql = text::read(&self.path)
            .map_err(|error| Error::unfit(format!("{error}. {}", error.hint().trim_end_matches('.'))))?
            .unwrap_or_default();
        let sql = if sql.contains('\n') { sql } else { sql.replace('\r', "\n") };
        let (mut work, mut alterations) = (before.fork()?, Alterations::default());
        script::confine(&mut work.conn)?;
        script::run(&work.conn, sql.as_bytes(), |statement| {
            alterations.note(&String::from_utf8_lossy(&statement.sql))
        })?;
        let after = State::open(work.image.clone()).and_then(|after| after.schema().map(|_| after));
        let after =
            after.map_err(|error| Error::unfit(format!("it leaves a schema that is not valid: {}", error.reason())))?;
        drop(work);
        after.conn.run(LEDGER)?;
        let now = format!("{:.0}", jiff::Timestamp::now());
        let row =
            [self.domain.as_str().into(), Value::Integer(self.version), self.name.as_str().into(), now.as_str().into()];
        after
            .conn
            .prepare("INSERT OR REPLACE INTO _migrations (domain, version, name, applied_at) VALUES (?, ?, ?, ?)")?
            .run(&row)?;

        let comparison = Comparison::new(before, &after)?;
        for table in comparison.new.schema.of_kind(Kind::Table) {
            let earlier_name =
                alterations.origin(&table.name).filter(|name| comparison.old.schema.named(name).is_some());
            check_foreign_keys((before, earlier_name.as_ref().unwrap_or(&table.name)), (&after, &table.name))?;
        }
        let destroyed = comparison.destructive_changes(Some(&alterations))?;
        drop(comparison);
        Ok((after, destroyed))
    }
}

/// Fails if a table's foreign keys are more broken than they were.
fn check_foreign_keys(before: (&State, &str), after: (&State, &str)) -> Result<()> {
    let broken = |(state, table): (&State, &str)| -> Result<(i64, String)> {
        if state.schema()?.named(table).is_none() {
            return Ok((0, String::new()));
        }
        let row =
            state.conn.rows("SELECT count(*), min(parent) FROM pragma_foreign_key_check(?)", &[table.into()])?.concat();
        Ok((row[0].integer().unwrap_or(0), row[1].name()))
    };
    match broken(after) {
        Ok((0, _)) => Ok(()),
        Ok((count, parent)) => match broken(before).map_or(0, |(earlier, _)| count - earlier) {
            more @ 1.. => Err(Error::unfit(format!(
                "it leaves {} of {} with a foreign key to nothing in {parent} (nothing cascades in a migration)",
                text::count(more, "row"),
                after.1
            ))),
            _ => Ok(()),
        },
        Err(error) if error.reason().contains("foreign key mismatch") && broken(before).is_ok() => Err(error),
        Err(error) if error.is_about_content() => Ok(()),
        Err(error) => Err(error),
    }
}

pub(crate) fn migrate(db: &Database, options: Options) -> Result<Report> {
    let migrations = Migrations::read(db);
    if migrations.is_empty() {
        return Ok(migrations.nothing_to_run());
    }
    if db.path()?.exists() || db.manifest_path.exists() {
        return in_place(db, &db.live()?, &migrations, options);
    }
    let (state, report) = migrations.apply(&State::empty(&db.workspace.scratch(), &Header::default())?, options)?;
    if !options.dry_run && !report.applied.is_empty() {
        install::create_from(db, &state, &Stored::default())?;
    }
    Ok(report)
}

pub(super) fn in_place(db: &Database, live: &Live, migrations: &Migrations, options: Options) -> Result<Report> {
    if migrations.pending(&live.conn)?.is_empty() {
        return Ok(migrations.nothing_to_run());
    }
    if options.dry_run {
        return Ok(migrations.apply(&live.view()?.state, Options { allow_destructive: true, ..options })?.1);
    }
    let states = super::states::States::new(db);
    let plan = |before: &State| {
        let (result, report) = migrations.apply(before, options)?;
        Ok((Rewrite { pushed: status::pushed_reference(&states, before)?, ..Rewrite::to(result) }, report))
    };
    install::rewrite(db, live, "migrate", plan).map(|(report, ..)| report)
}
