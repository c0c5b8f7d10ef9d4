//! Carrying the rows of local tables from the live database into the state that replaces it.

use super::emptying::{stored, with_rows};
use super::{has, references, sources};
use crate::diff::successors::{self, Successor};
use crate::diff::{Projection, Side, Storage};
use crate::error::{Error, Result};
use crate::merge::referrers::{self, Fates};
use crate::merge::{Lineage, Policy, Renumbering, Sides};
use crate::reals;
use crate::reals::stored::Source;
use crate::sqlite::{Counters, Editor, Keying, Kind, Object, State, Table, quote};
use crate::workspace::Database;

/// What a command knows of how its new state comes from the live database.
#[derive(Default)]
pub(crate) struct Carrying {
    /// The live database after the migrations that the new state has run, if those are more.
    pub migrated: Option<State>,
    pub lineage: Lineage,
    /// The tables whose references the user has said to leave as they are.
    pub left_alone: Vec<String>,
    /// The local tables whose rows the user is replacing with those of the new state.
    pub replaced: Vec<String>,
}

pub(crate) struct Carrier<'a> {
    db: &'a Database<'a>,
    from: Side<'a>,
    to: Side<'a>,
    /// Each table that has rows to carry, with its name in the new state if it has one.
    tables: Vec<(String, Option<String>)>,
    /// Whether a migration has run on the rows, or has put others in their place in the new state.
    is_migrated: bool,
    fates: Fates,
}

impl<'a> Carrier<'a> {
    /// `renumbered` is what a merge has done to make `result`.
    pub fn new(
        db: &'a Database<'a>,
        live: &'a State,
        result: &'a State,
        carrying: &'a Carrying,
        renumbered: &Renumbering,
    ) -> Result<Option<Self>> {
        let source = carrying.migrated.as_ref().unwrap_or(live);
        let (in_source, in_result) = (super::of(db, source)?, super::of(db, result)?);
        if carrying.migrated.is_some() {
            warn_of_losses_to_migrations(db, live, &in_source)?;
        }
        let mut names = with_rows(source, &in_source)?;
        names.retain(|name| !has(&carrying.replaced, name));
        if names.is_empty() {
            return Ok(None);
        }
        let (from, to) = (Side::of(source)?, Side::of(result)?);
        let mut tables = Vec::new();
        for name in &names {
            tables.push((name.clone(), heir(&from, &to, name, &in_result)?));
        }
        let (settings, mut fates) = (&db.workspace.settings, Fates::default());
        if referrers::may_refer(&from, &names, &settings.rules)? {
            let policy = Policy { rules: settings.rules.clone(), ..Policy::default() };
            let base = super::without(source, &names)?;
            let sides = Sides { base: &base, local: source, remote: result };
            fates = referrers::find(&sides, &in_result, &carrying.lineage, renumbered, &policy)?;
            fates.orphans.retain(|orphans| !has(&carrying.left_alone, &orphans.key.child));
        }
        let is_migrated = carrying.migrated.is_some() || !with_rows(result, &names)?.is_empty();
        Ok(Some(Self { db, from, to, tables, is_migrated, fates }))
    }

    /// Whether all the local tables that have rows, which are these, come out as the live database has them.
    pub fn leaves_as_they_are(&self, tables: &[String]) -> bool {
        let is_unchanged = |name: &String| {
            self.tables.iter().any(|(carried, _)| carried == name)
                && self.from.schema.named(name) == self.to.schema.named(name)
        };
        !self.is_migrated && self.fates.is_empty() && tables.iter().all(is_unchanged)
    }

    /// The new state, with the rows in it.
    pub fn carry(&self) -> Result<State> {
        let keeps_its_definition = |(name, _): &(String, _)| self.from.schema.named(name) == self.to.schema.named(name);
        if self.tables.iter().all(keeps_its_definition) && !reals::may_print(self.to.state)? {
            return self.copy_all();
        }
        self.db.application().compute(&[self.from.state, self.to.state], || self.copy_all(), |state| state)
    }

    fn copy_all(&self) -> Result<State> {
        let (result, mut rewritten) = (self.to.state.fork()?, Vec::new());
        let warnings = &self.db.workspace.context.warnings;
        result.conn.run("BEGIN")?;
        for (name, heir) in &self.tables {
            let (Some(old), Some(new)) =
                (self.from.schema.named(name), heir.as_ref().and_then(|heir| self.to.schema.named(heir)))
            else {
                warn_of_loss(self.db, name);
                continue;
            };
            self.carry_table(old, new, &result).map_err(|error| cannot_carry(name, error))?;
            if old != new {
                rewritten.push(new.name.clone());
            }
        }
        result.conn.run("COMMIT")?;
        rewritten.extend(references::follow(&result, &self.fates, warnings)?);
        reals::stored::carry(self.to.state, &result, &[Source::with_the_same_ids(self.from.state)])?;
        let local = super::of(self.db, &result)?;
        for index in self.to.schema.of_kind(Kind::VirtualTable) {
            if matches!(self.to.storage(index)?, Storage::IndexOf(_))
                && has(&local, &index.name)
                && (sources(&self.to.schema, index).iter().any(|source| has(&rewritten, source))
                    || self.from.schema.counterpart(index) != Some(index))
            {
                result.conn.run(&format!("INSERT INTO main.{0} ({0}) VALUES ('rebuild')", quote(&index.name)))?;
            }
        }
        Ok(result)
    }

    fn carry_table(&self, old: &Object, new: &Object, result: &State) -> Result<()> {
        if old == new {
            for part in stored(&self.from.schema, &old.name) {
                result.conn.run(&format!("DELETE FROM main.{}", quote(&part.name)))?;
                self.copy_rows(&part.name, &part.name, result)?;
            }
            return Ok(());
        }
        if new.kind == Kind::VirtualTable && matches!(self.to.storage(new)?, Storage::IndexOf(_)) {
            return Ok(());
        }
        if new.kind == Kind::Table {
            result.conn.run(&format!("DELETE FROM main.{}", quote(&new.name)))?;
        }
        result.conn.enforce_checks(true)?;
        self.copy_rows(&old.name, &new.name, result)?;
        result.conn.enforce_checks(false)
    }

    fn copy_rows(&self, old: &str, new: &str, result: &State) -> Result<()> {
        let (Some(before), Some(after)) = (self.from.readable(old)?, self.to.readable(new)?) else {
            return Err(Error::unfit("its rows cannot be read back"));
        };
        let renamed = self.with_new_column_names(&before, &after)?;
        // A column that is left out gets its default from SQLite, which may be a time.
        let mut written = after.clone();
        if before.sql != after.sql {
            written = only_columns_of(&after, &renamed);
        }
        let projection = Projection::new(&renamed, &written)?;
        let mut editor = Editor::new(&result.conn, &written, result.image.scratch())?;
        self.from.scan(&before, |row| {
            let row = projection.apply(row);
            editor.insert(
                &row.values,
                (before.keying != Keying::Clustered && after.rowid_name.is_some()).then_some(row.rowid),
            )
        })?;
        editor.finish()?;
        match self.from.counters()?.get(old).filter(|_| after.is_autoincrement()) {
            Some(counter) => Counters::set(&result.conn, new, Some(counter)),
            None => Ok(()),
        }
    }

    /// `before`, with the name that each renamed column has in `after`.
    fn with_new_column_names(&self, before: &Table, after: &Table) -> Result<Table> {
        let mut renamed = before.clone();
        for column in before.declared().iter().filter(|column| after.column(&column.name).is_none()) {
            let count = format!("SELECT count(t.{}) FROM main.{} AS t", quote(&column.name), quote(&before.name));
            match successors::find(column, before, after) {
                Successor::Certain(new) => {
                    if let Some(at) = before.column(&column.name) {
                        renamed.columns[at].name.clone_from(&new.name);
                    }
                }
                _ if self.from.state.conn.integer(&count)? == 0 => {}
                Successor::Possible(new) => return Err(renamed_or_not(&before.name, &column.name, &new.name)),
                Successor::None => self.db.workspace.context.warnings.add(format!(
                    "the local table {} has lost its column {}, with its values. `db undo` brings them back.",
                    before.name, column.name
                )),
            }
        }
        Ok(renamed)
    }
}

fn warn_of_loss(db: &Database, table: &str) {
    let warning = format!("the local table {table} is gone, and its rows with it. `db undo` brings them back.");
    db.workspace.context.warnings.add(warning);
}

/// `after` are the local tables once the migrations have run. A new one may be an old one renamed.
fn warn_of_losses_to_migrations(db: &Database, live: &State, after: &[String]) -> Result<()> {
    let mut before = super::of(db, live)?;
    if after.iter().all(|table| has(&before, table)) {
        before.retain(|table| !has(after, table));
        for table in with_rows(live, &before)? {
            warn_of_loss(db, &table);
        }
    }
    Ok(())
}

fn renamed_or_not(table: &str, old: &str, new: &str) -> Error {
    let message =
        format!("the local table {table} now has {new} in place of {old}, and nothing shows whether that was renamed");
    let [table, old, new] = [table, old, new].map(quote);
    Error::stopped(
        message,
        format!(
            "Run `ALTER TABLE {table} RENAME COLUMN {old} TO {new}` on the database if it was, or `ALTER TABLE {table} DROP COLUMN {old}` if not. Then run the command again."
        ),
    )
}

/// `table` without the columns that `source` lacks, other than those of its key.
fn only_columns_of(table: &Table, source: &Table) -> Table {
    let mut narrowed = table.clone();
    narrowed.columns.retain(|column| column.key_place > 0 || source.column(&column.name).is_some());
    for part in &mut narrowed.key {
        let name = &table.columns[part.column].name;
        part.column = narrowed.columns.iter().position(|column| column.name == *name).unwrap_or(0);
    }
    narrowed
}

/// A table's name in the new state: its own, or that of the one new local table that has its columns.
fn heir(from: &Side, to: &Side, name: &str, local_tables: &[String]) -> Result<Option<String>> {
    if has(local_tables, name) {
        return Ok(Some(name.to_owned()));
    }
    let (columns, mut heirs) = (from.table(name)?.map(|table| table.columns), Vec::new());
    for made in local_tables.iter().filter(|made| from.schema.named(made).is_none()) {
        if columns.is_some() && to.table(made)?.map(|table| table.columns) == columns {
            heirs.push(made.clone());
        }
    }
    Ok(heirs.pop().filter(|_| heirs.is_empty()))
}

fn cannot_carry(table: &str, error: Error) -> Error {
    if !error.is_about_content() || error.is_corrupt() {
        return error;
    }
    Error::stopped(
        format!("the rows of the local table {table} cannot be carried into the new state: {}", error.reason()),
        format!(
            "Run the application's own migration on this database, or empty the table with `DELETE FROM {}`. Then run the command again.",
            quote(table)
        ),
    )
}
