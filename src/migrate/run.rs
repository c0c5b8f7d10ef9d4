//! Running migrations.
//!
//! Each runs on a fork, which is kept only if it succeeds, breaks no foreign key and destroys
//! nothing unasked.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use serde::Serialize;

use super::files::{Migration, Migrations};
use crate::diff::{Alterations, Comparison};
use crate::error::{Complaint, Error, Result, unless_unfit};
use crate::reals;
use crate::sqlite::script::{self, Access};
use crate::sqlite::{Chance, Kind, State, Value, tokens};
use crate::util::parallel::lock;
use crate::util::progress::unmetered;
use crate::util::text;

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

pub(crate) const IMPLICIT: Options = Options { allow_destructive: false, dry_run: false };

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
    /// The way on, if nothing is wrong with the migration and `db` cannot be sure of its result.
    #[serde(skip)]
    hint: Option<String>,
}

impl Stop {
    pub fn error(&self) -> Error {
        if let Some(hint) = &self.hint {
            return Error::stopped(format!("migration {} was not run: {}", self.file, self.reason), hint);
        }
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

impl Migrations {
    pub fn nothing_to_run(&self) -> Report {
        Report {
            stopped: self.fault.clone().map(|reason| Stop {
                file: String::new(),
                reason,
                destructive: false,
                hint: None,
            }),
            ..Report::default()
        }
    }

    /// A fork of `state` with the pending migrations run, up to the first that cannot be.
    pub fn apply(&self, state: &State, options: Options) -> Result<(State, Report)> {
        let (mut current, mut report) = (state.fork()?, self.nothing_to_run());
        for migration in self.pending(&state.conn)? {
            let stop =
                |reason: String, destructive| Stop { file: migration.file.clone(), reason, destructive, hint: None };
            match self.run(migration, &current) {
                Ok(Run { destroyed, .. }) if !destroyed.is_empty() && !options.allow_destructive => {
                    report.stopped = Some(stop(destroyed.join(" and "), true))
                }
                Ok(Run { state: next, destroyed, .. }) => {
                    report.applied.push(migration.file.clone());
                    report.destructive.extend(destroyed.into_iter().map(|what| format!("{} {what}", migration.file)));
                    // Each fork holds a file open and slows reads a little.
                    current = if report.applied.len() % 64 == 0 { next.detached(&unmetered())? } else { next };
                    continue;
                }
                Err(error) if error.is_about_content() && !error.is_corrupt() => {
                    report.stopped = Some(stop(error.reason(), false))
                }
                Err(error) if error.exit_code() == 3 => {
                    report.stopped = Some(Stop { hint: Some(error.hint().to_owned()), ..stop(error.reason(), false) })
                }
                Err(error) => return Err(error),
            }
            break;
        }
        Ok((current, report))
    }

    /// A fork of `state` with those pending migrations run that `ahead` has run; `None` if there are none.
    pub fn catch_up(&self, state: &State, ahead: &State) -> Result<Option<State>> {
        let (still_pending, mut current) = (self.pending_names(&ahead.conn)?, None);
        for migration in
            self.pending(&state.conn)?.into_iter().filter(|migration| !still_pending.contains(&migration.file))
        {
            let run = self.run(migration, current.as_ref().unwrap_or(state)).map_err(|error| {
                match error.is_about_content() {
                    true => Error::stopped(
                        format!("migration {} cannot run on this clone's rows: {}", migration.file, error.reason()),
                        "Change or delete the local rows that it fails on, then run the command again.",
                    ),
                    false => error,
                }
            })?;
            current = Some(run.state);
        }
        Ok(current)
    }

    /// Runs one as the application's SQLite would.
    fn run(&self, migration: &Migration, before: &State) -> Result<Run> {
        self.application.compute(&[before], || migration.run(before, None), |run| &run.state)
    }
}

/// One run of one migration.
pub(super) struct Run {
    pub state: State,
    /// What it destroyed, in words.
    pub destroyed: Vec<String>,
    pub alterations: Alterations,
    /// The columns that it may have made values from, each with its table's name from before the run.
    pub read: BTreeSet<(String, String)>,
    /// Whether it inserts, updates or deletes any rows, as opposed to only changing the schema.
    pub writes_rows: bool,
    /// The tables that it reads or writes to that end, by their names from before the run.
    pub tables: BTreeSet<String>,
}

impl Migration {
    /// Runs it on a fork of `before`, with the real clock and random numbers unless `chance` is given.
    pub(super) fn run(&self, before: &State, chance: Option<&Chance>) -> Result<Run> {
        let (sql, accesses) = (self.sql()?, Arc::new(Mutex::new(Vec::new())));
        let (mut work, mut alterations) = (before.fork()?, Alterations::default());
        let (mut read, mut tables, mut writes_rows) = (BTreeSet::new(), BTreeSet::new(), false);
        script::confine_and_watch(&mut work.conn, Some(accesses.clone()))?;
        let fixed = chance.map(|chance| chance.fix(&work.conn)).transpose()?;
        script::run(&work.conn, sql.as_bytes(), |statement| {
            let sql = String::from_utf8_lossy(&statement.sql);
            let accesses = std::mem::take(&mut *lock(&accesses));
            if changes_rows(&sql) {
                writes_rows = true;
                for access in accesses {
                    let (Access::Read { table, .. } | Access::Write { table }) = &access;
                    let Some(table) = alterations.origin(table) else { continue };
                    if let Access::Read { column, .. } = access {
                        read.insert((table.clone(), column));
                    }
                    tables.insert(table);
                }
            }
            alterations.note(&sql);
            if let Some(fixed) = &fixed {
                fixed.next_statement();
            }
        })?;
        drop(fixed);
        let after = State::open(work.image.clone()).and_then(|after| after.schema().map(|_| after));
        let after =
            after.map_err(|error| Error::unfit(format!("it leaves a schema that is not valid: {}", error.reason())))?;
        drop(work);
        reals::deletions::mend(before, &after)?;
        after.conn.run(LEDGER)?;
        let now = after.conn.value("SELECT strftime('%Y-%m-%dT%H:%M:%SZ')", &[])?;
        let row = [self.domain.as_str().into(), Value::Integer(self.version), self.name.as_str().into(), now];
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
        Ok(Run { state: after, destroyed, alterations, read, writes_rows, tables })
    }
}

/// Whether a statement is one that writes rows.
pub(super) fn changes_rows(statement: &str) -> bool {
    let words: Vec<_> = tokens::scan(statement).collect();
    let starts = |word: &str| words.first().is_some_and(|first| first.is(word));
    let copies_a_query =
        words.iter().take(3).any(|word| word.is("table")) && words.iter().any(|word| word.is("select"));
    ["insert", "replace", "update", "delete", "with"].into_iter().any(starts) || starts("create") && copies_a_query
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
        Ok((count, parent)) => match unless_unfit(broken(before))?.map_or(0, |(earlier, _)| count - earlier) {
            more @ 1.. => Err(Error::unfit(format!(
                "it leaves {} of {} with a foreign key to nothing in {parent} (nothing cascades in a migration)",
                text::count(more, "row"),
                after.1
            ))),
            _ => Ok(()),
        },
        Err(error) if error.complaint() == Complaint::ForeignKeyMismatch && unless_unfit(broken(before))?.is_some() => {
            Err(error)
        }
        Err(error) if error.is_about_content() && !error.is_corrupt() => Ok(()),
        Err(error) => Err(error),
    }
}
