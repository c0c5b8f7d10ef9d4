//! `db export` and `db import`, and writing a state to a file of its own.

use std::fs::File;
use std::io::{BufWriter, Read, Write};
use std::path::Path;

use serde::Serialize;

use super::replace;
use super::states::States;
use crate::diff::{Comparison, Summary};
use crate::dump;
use crate::error::{Error, OnFile, Result};
use crate::sqlite::{Image, Live, Spool, State, kv, script, sidecars, soundness};
use crate::util::durable;
use crate::workspace::{Database, paths};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Format {
    Sql,
    D1 { skip_header: bool },
    Sqlite,
    Libsql,
}

/// Refuses an output path that is one of the workspace's own files or, unless `overwrite`, another
/// database, whose rows nothing could bring back.
pub(crate) fn check_output(db: &Database, path: &Path, overwrite: bool) -> Result<()> {
    let (workspace, resolved) = (db.workspace, paths::resolve(path));
    let is_database =
        |other: &Database| other.path().is_ok_and(|file| file == resolved || sidecars(&file).contains(&resolved));
    let why = match () {
        () if workspace.databases()?.iter().any(is_database) || resolved.starts_with(&workspace.dir) => {
            "belongs to the workspace"
        }
        () if path.ends_with("-") => "is no file name, and a database cannot be printed",
        () if path.exists() && !path.is_file() => "is not an ordinary file",
        () if sidecars(path).iter().any(|sidecar| sidecar.exists()) => "is a database that is open, or was not closed",
        () if !overwrite
            && File::open(path).is_ok_and(|mut file| read_start(&mut file).is_ok_and(|start| start == MAGIC)) =>
        {
            return Err(Error::failed(
                format!("{} is a database that exists", workspace.display(path)),
                "Pass `--force` to replace it.",
            ));
        }
        () => return Ok(()),
    };
    Err(Error::failed(format!("{} {why}", workspace.display(path)), "Choose another path for the output."))
}

const MAGIC: &[u8] = b"SQLite format 3\0";

fn read_start(file: &mut File) -> std::io::Result<Vec<u8>> {
    let mut start = Vec::new();
    file.take(MAGIC.len() as u64).read_to_end(&mut start).map(|_| start)
}

/// Writes a dump to `out`, for the two formats that are SQL.
pub(crate) fn write_dump(state: &State, format: Format, out: &mut dyn Write) -> Result<()> {
    let outcome = match format {
        Format::D1 { skip_header } => dump::d1::write(state, skip_header, out),
        _ => dump::sql::write(state, None, out),
    };
    outcome.map_err(|error| match error.is_about_content() && !error.is_corrupt() {
        true => Error::failed(
            format!("this database cannot be written as SQL: {}", error.reason()),
            "Use `--format sqlite`.",
        ),
        false => error,
    })
}

/// Writes a state to `path`, whole or not at all, and returns the file's size.
pub(crate) fn export(db: &Database, state: &State, format: Format, path: &Path) -> Result<u64> {
    let progress = &db.workspace.context.progress;
    if let Format::Sql | Format::D1 { .. } = format {
        durable::sweep(durable::parent(path));
        let staged = durable::stage(durable::parent(path))?;
        let mut out = BufWriter::with_capacity(1 << 16, staged.as_file());
        write_dump(state, format, &mut out)?;
        out.into_inner().map_err(|failure| failure.into_error()).on("write", path)?;
        durable::publish(staged, path)?;
    } else {
        let mut copy = state.fork()?;
        kv::remove(&copy.conn)?;
        if format == Format::Libsql {
            copy = for_turso(copy)?;
        }
        let image = copy.image.fork();
        image.set_wal(format == Format::Libsql)?;
        image.save_as(path, &progress.start("Writing", image.len()))?;
    }
    Ok(path.metadata().on("inspect", path)?.len())
}

/// Turso imports only UTF-8, with pages of 4096 bytes and no auto-vacuum.
fn for_turso(state: State) -> Result<State> {
    let conforms = state.image.page_size() == Some(4096) && state.conn.integer("PRAGMA auto_vacuum")? == 0;
    let converted = match state.schema()?.header.encoding.as_str() {
        "UTF-8" if conforms => return Ok(state),
        "UTF-8" => state.repacked(4096, false),
        _ => {
            let mut script = Spool::new(state.image.scratch());
            dump::sql::write(&state, Some("UTF-8"), &mut script)
                .and_then(|()| load(script.reader()?, state.image.scratch()).map(|(state, _)| state))
        }
    };
    let cannot = |why: &str| {
        Error::failed(
            format!("this database cannot be converted for libSQL: {why}"),
            "Convert it with the application's own SQLite.",
        )
    };
    let converted = converted.map_err(|error| {
        if error.is_about_content() && !error.is_corrupt() { cannot(&error.reason()) } else { error }
    })?;
    match Comparison::new(&state, &converted)?.summary()?.tables.keys().next() {
        Some(table) => Err(cannot(&format!("the rows of {table} would change"))),
        None => Ok(converted),
    }
}

/// Runs a dump in an empty database. Also returns the first line that is not UTF-8.
fn load(dump: impl Read, scratch: &Path) -> Result<(State, Option<usize>)> {
    let (mut state, mut not_utf8) = (State::open(Image::blank(scratch)?)?, None);
    script::confine(&mut state.conn)?;
    script::run(&state.conn, dump, |statement| {
        not_utf8 = not_utf8.or(str::from_utf8(&statement.sql).err().map(|_| statement.line))
    })?;
    // A dump may write to the schema directly, so it is read afresh.
    let loaded = State::open(state.image.clone()).and_then(|loaded| loaded.schema().map(|_| loaded));
    Ok((
        loaded.map_err(|error| Error::unfit(format!("it leaves a schema that is not valid: {}", error.reason())))?,
        not_utf8,
    ))
}

#[derive(Debug, Serialize)]
pub(crate) struct Imported {
    /// `sqlite` or `sql`.
    pub format: &'static str,
    pub changed: Summary,
    /// The first statement of a dump with bytes that are not UTF-8, which were stored as they are.
    pub not_utf8_at_line: Option<usize>,
}

pub(crate) fn import(db: &Database, path: &Path) -> Result<Imported> {
    let (workspace, shown) = (db.workspace, db.workspace.display(path));
    if paths::resolve(path) == db.path()? {
        return Err(Error::failed(format!("{shown} is the live database itself"), "Run `db push` to record it."));
    }
    let refuse = |why: &str| {
        let hint = match why.contains("no such collation") || why.contains("no such function") {
            true => "Load the dump with the application's own SQLite, and import that database file.",
            false => "Nothing was changed. Correct the file, then run the command again.",
        };
        Error::failed(format!("cannot import {shown}: {why}"), hint)
    };
    let mut file = File::open(path).on("read", path)?;
    let start = read_start(&mut file).on("read", path)?;
    let is_database = start == MAGIC;
    let meter = workspace.context.progress.start("Reading", file.metadata().on("read", path)?.len());
    let loaded = if is_database {
        drop(file);
        let copy = Live::open(path, &workspace.scratch(), workspace.settings.lock_timeout)
            .and_then(|source| source.view()?.state.detached(&meter));
        copy.and_then(|copy| soundness::check_all(&copy).map(|()| (copy, None)))
    } else {
        load(start.chain(Metered(file, &*meter)), &workspace.scratch())
    };
    drop(meter);
    let (content, not_utf8_at_line) =
        loaded.map_err(|error| if error.is_about_content() { refuse(&error.reason()) } else { error })?;
    if content.image.len() == 0 || !is_database && content.schema()?.objects.is_empty() {
        return Err(refuse("it makes no tables"));
    }
    let changed = replace::replace(db, &States::new(db), "import", &content, None)?;
    Ok(Imported { format: if is_database { "sqlite" } else { "sql" }, changed, not_utf8_at_line })
}

struct Metered<'m>(File, &'m (dyn Fn(u64) + Send + Sync));

impl Read for Metered<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.0.read(buffer).inspect(|length| (self.1)(*length as u64))
    }
}
