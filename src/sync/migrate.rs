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
use crate::diff::Comparison;
use crate::error::{Error, OnFile, Result, if_present};
use crate::sqlite::{Conn, Header, Kind, Live, State, Value, quote, script, tokens};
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
pub(super) struct Migrations(Vec<Migration>);

impl Migrations {
    /// The default database has every domain. Any other has those that its `_migrations` names.
    pub fn read(db: &Database) -> Result<Self> {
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
        Ok(Self(all))
    }

    fn pending(&self, conn: &Conn) -> Result<Vec<&Migration>> {
        if self.0.is_empty() {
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
        Ok(self.0.iter().filter(|migration| !has_run(migration)).collect())
    }

    pub fn pending_names(&self, conn: &Conn) -> Result<Vec<String>> {
        Ok(self.pending(conn)?.into_iter().map(|migration| migration.file.clone()).collect())
    }

    /// A fork of `state` with the pending migrations run, up to the first that cannot be.
    pub fn apply(&self, state: &State, options: Options) -> Result<(State, Report)> {
        let (mut current, mut report) = (state.fork()?, Report::default());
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
        let (mut work, mut renames) = (before.fork()?, Renames::default());
        script::confine(&mut work.conn)?;
        script::run(&work.conn, sql.as_bytes(), |statement| renames.note(&String::from_utf8_lossy(&statement.sql)))?;
        let after = State::open(work.image.clone())?;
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
            let broken = |state: &State, name: &str| {
                let sql = "SELECT count(*), min(parent) FROM pragma_foreign_key_check(?)";
                state
                    .conn
                    .rows(sql, &[name.into()])
                    .ok()
                    .and_then(|rows| Some((rows.first()?[0].integer()?, rows.first()?[1].name())))
            };
            if let Some((count @ 1.., parent)) = broken(&after, &table.name) {
                let earlier = [table.name.clone(), renames.origin(&table.name)]
                    .iter()
                    .find_map(|name| broken(before, name))
                    .map_or(0, |found| found.0);
                if count > earlier {
                    return Err(Error::unfit(format!(
                        "it leaves {} of {} with a foreign key to nothing in {parent}",
                        text::count(count - earlier, "row"),
                        quote(&table.name)
                    )));
                }
            }
        }
        let destroyed = comparison.destructive_changes(&|table, column| renames.later_name(table, column))?;
        drop(comparison);
        Ok((after, destroyed))
    }
}

/// The `ALTER TABLE … RENAME` statements of a migration, which destroy nothing.
#[derive(Default)]
struct Renames {
    /// Each table's name before the migration, and now. All in lower case.
    tables: Vec<(String, String)>,
    /// The table's name before the migration, and the column's before and now.
    columns: Vec<(String, String, String)>,
}

impl Renames {
    fn note(&mut self, sql: &str) {
        let words: Vec<String> = tokens::scan(sql)
            .take(12)
            .filter(|token| !token.is(";") && !token.is("column"))
            .map(|token| token.name().to_ascii_lowercase())
            .collect();
        let words: Vec<&str> = words.iter().map(String::as_str).collect();
        let (["alter", "table", _, ".", rest @ ..] | ["alter", "table", rest @ ..]) = &words[..] else { return };
        match *rest {
            [table, "rename", "to", new] => {
                let origin = self.origin(table);
                self.tables.retain(|(before, _)| *before != origin);
                self.tables.push((origin, new.to_owned()));
            }
            [table, "rename", old, "to", new] => {
                let origin = self.origin(table);
                match self.columns.iter_mut().find(|(table, _, now)| *table == origin && now == old) {
                    Some((_, _, now)) => *now = new.to_owned(),
                    None => self.columns.push((origin, old.to_owned(), new.to_owned())),
                }
            }
            _ => {}
        }
    }

    fn origin(&self, table: &str) -> String {
        self.tables
            .iter()
            .find(|(_, now)| now.eq_ignore_ascii_case(table))
            .map_or_else(|| table.to_ascii_lowercase(), |(before, _)| before.clone())
    }

    fn later_name(&self, table: &str, column: Option<&str>) -> Option<String> {
        match column {
            None => {
                self.tables.iter().find(|(before, _)| before.eq_ignore_ascii_case(table)).map(|(_, now)| now.clone())
            }
            Some(column) => self
                .columns
                .iter()
                .find(|(own, before, _)| own.eq_ignore_ascii_case(table) && before.eq_ignore_ascii_case(column))
                .map(|(.., now)| now.clone()),
        }
    }
}

pub(crate) fn migrate(db: &Database, options: Options) -> Result<Report> {
    let migrations = Migrations::read(db)?;
    if migrations.0.is_empty() {
        return Ok(Report::default());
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
        return Ok(Report::default());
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
