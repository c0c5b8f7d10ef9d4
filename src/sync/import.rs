//! `db import`.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use serde::Serialize;

use super::replace;
use crate::diff::Summary;
use crate::dump::csv;
use crate::dump::input::Input;
use crate::dump::load::load;
use crate::error::{Cause, Complaint, Error, OnFile, Result, is_there};
use crate::local::install::{self, Locked, Rewrite};
use crate::local::saved;
use crate::sqlite::{Header, Spool, State};
use crate::states::States;
use crate::util::progress::Meter;
use crate::util::sniff::FileKind;
use crate::util::text;
use crate::workspace::{Database, Workspace, paths};

#[derive(Debug, Serialize)]
pub(crate) struct Imported {
    /// `sqlite`, `sql` or `csv`.
    pub format: &'static str,
    pub changed: Summary,
    /// The first statement of a dump with bytes that are not UTF-8, which were stored as they are.
    pub not_utf8_at_line: Option<usize>,
}

/// Without a path, it reads standard input. With a table, it reads CSV.
pub(crate) fn import(db: &Database, path: Option<&Path>, table: Option<&str>) -> Result<Imported> {
    let workspace = db.workspace;
    let shown = path.map_or("standard input".to_owned(), |path| workspace.display(path));
    if path.map(paths::resolve) == Some(db.path()?) {
        return Err(Error::failed(format!("{shown} is the live database itself"), "Run `db push` to record it."));
    }
    let refuse = |error: Error| refusal(&shown, error);
    let input = open(workspace, path).map_err(refuse)?;
    if let Some(table) = table {
        let rows = csv::Rows::read(input.bytes, &workspace.scratch()).map_err(refuse)?;
        if rows.empty_records > 0 {
            workspace
                .context
                .warnings
                .add(format!("left out {} with no value at all", text::count(rows.empty_records, "row")));
        }
        let changed = add_rows(db, rows, table, &refuse)?;
        return Ok(Imported { format: "csv", changed, not_utf8_at_line: None });
    }
    let format = if input.kind == FileKind::Sqlite { "sqlite" } else { "sql" };
    // Opening the database notes which SQLite last wrote it.
    db.open()?;
    let (content, not_utf8_at_line) = read(db, input, path).map_err(refuse)?;
    let changed = replace::replace(db, &States::new(db), "import", &content, None)?;
    Ok(Imported { format, changed, not_utf8_at_line })
}

fn add_rows(db: &Database, mut rows: csv::Rows, table: &str, refuse: &dyn Fn(Error) -> Error) -> Result<Summary> {
    if table.eq_ignore_ascii_case("_sync") {
        return Err(Error::usage("`db` keeps its own notes in the table _sync", "Choose another name."));
    }
    let states = States::new(db);
    let mut added_to = |before: &State| {
        db.application().compute(&[before], || rows.added_to(before, table), |state| state).map_err(refuse)
    };
    if !is_there(&db.path()?)? && !is_there(&db.manifest_path)? {
        let empty = State::empty(&db.workspace.scratch(), &Header::default())?;
        return replace::replace(db, &states, "import", &added_to(&empty)?, None);
    }
    let plan = |locked: &Locked| {
        let result = added_to(locked.whole)?;
        Ok((Rewrite { pushed: saved::pushed_reference(&states, locked.whole)?, ..Rewrite::to(result) }, ()))
    };
    install::rewrite(db, &db.live()?, "import", plan).map(|((), changed, _)| changed)
}

fn open(workspace: &Workspace, path: Option<&Path>) -> Result<Input<'static>> {
    let most = workspace.settings.max_database_size;
    let Some(path) = path else { return Input::open(io::stdin(), most) };
    let file = File::open(path).on("read", path)?;
    let meter = workspace.context.progress.start("Reading", file.metadata().on("read", path)?.len());
    Input::open(Metered(file, meter), most)
}

/// Also returns the first line of a dump that is not UTF-8.
fn read(db: &Database, mut input: Input, path: Option<&Path>) -> Result<(State, Option<usize>)> {
    let workspace = db.workspace;
    if input.kind != FileKind::Sqlite {
        let (content, not_utf8_at_line) = load_as_the_application(db, input.bytes)?;
        if content.image.len() == 0 || content.schema()?.objects.is_empty() {
            return Err(Error::unfit("it makes no tables"));
        }
        return Ok((content, not_utf8_at_line));
    }
    let content = match path.filter(|path| path.is_file() && !input.is_packed) {
        // It is read in place, since a log beside it may hold its last transactions.
        Some(path) => {
            drop(input);
            workspace.copy_of_file(path)?
        }
        None => workspace.copy_of_written(|to| {
            io::copy(&mut input.bytes, &mut File::create(to).on("create", to)?)?;
            Ok(())
        })?,
    };
    Ok((content, None))
}

fn load_as_the_application(db: &Database, mut dump: impl Read) -> Result<(State, Option<usize>)> {
    let (application, scratch) = (db.application(), db.workspace.scratch());
    if application.digits(&[])?.is_some() {
        return application.compute(&[], || load(&mut dump, &scratch), |(state, _)| state);
    }
    // It has to be run both ways.
    let mut copy = Spool::new(&scratch);
    io::copy(&mut dump, &mut copy)?;
    application.compute(&[], || load(copy.reader()?, &scratch), |(state, _)| state)
}

/// Names the input in an error that is its fault.
fn refusal(shown: &str, error: Error) -> Error {
    let hint = match error.cause() {
        _ if error.complaint() == Complaint::NeedsApplication => {
            "Load the dump with the application's own SQLite, and import that database file."
        }
        Cause::Failed { hint, .. } => hint,
        Cause::Io(source) if source.raw_os_error().is_some() => error.hint(),
        Cause::Io(_) => "Nothing was changed. Get a good copy of the file, then run the command again.",
        _ if error.is_about_content() => "Nothing was changed. Correct the file, then run the command again.",
        _ => return error,
    };
    Error::failed(format!("cannot import {shown}: {}", error.reason()), hint)
}

struct Metered(File, Meter);

impl Read for Metered {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|length| (self.1)(*length as u64))
    }
}
