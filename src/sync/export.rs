//! `db export`, and writing a state to a file of its own.

use std::io::{BufWriter, Write};
use std::path::Path;

use serde::Serialize;

use crate::diff::Comparison;
use crate::diff::tails::Cleared;
use crate::dump;
use crate::dump::load::load;
use crate::error::{Error, OnFile, Result};
use crate::sqlite::{Spool, State, kv, scrub, sidecars};
use crate::util::durable;
use crate::util::sniff::FileKind;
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
    let why = if workspace.databases()?.iter().any(is_database) || resolved.starts_with(&workspace.dir) {
        "belongs to the workspace"
    } else if path.ends_with("-") {
        "is no file name, and a database cannot be printed"
    } else if path.exists() && !path.is_file() {
        "is not an ordinary file"
    } else if sidecars(path).iter().any(|sidecar| sidecar.exists()) {
        "is a database that is open, or was not closed"
    } else if !overwrite && FileKind::of_file(path) == FileKind::Sqlite {
        return Err(Error::failed(
            format!("{} is a database that exists", workspace.display(path)),
            "Pass `--force` to replace it.",
        ));
    } else {
        return Ok(());
    };
    Err(Error::failed(format!("{} {why}", workspace.display(path)), "Choose another path for the output."))
}

/// Writes a dump to `out`, for the two formats that are SQL.
pub(crate) fn write_dump(state: &State, format: Format, out: &mut dyn Write) -> Result<()> {
    let state = &cleared(state)?;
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
        let staged = durable::stage_for(durable::parent(path), db.audience())?;
        let mut out = BufWriter::with_capacity(1 << 16, staged.as_file());
        write_dump(state, format, &mut out)?;
        out.into_inner().map_err(|failure| failure.into_error()).on("write", path)?;
        durable::publish(staged, path)?;
    } else {
        let mut copy = cleared(state)?.fork()?;
        kv::remove(&copy.conn)?;
        if format == Format::Libsql {
            copy = for_turso(db, copy)?;
        }
        let copy = State::open(scrub::whole(&copy.image)?)?;
        copy.export(path, format == Format::Libsql, db.audience(), &progress.start("Writing", copy.image.len()))?;
    }
    Ok(path.metadata().on("inspect", path)?.len())
}

fn cleared(state: &State) -> Result<Cleared<'_>> {
    let mut cleared = Cleared::new(state);
    cleared.clear_all()?;
    Ok(cleared)
}

/// Turso imports only UTF-8, with pages of 4096 bytes and no auto-vacuum.
fn for_turso(db: &Database, state: State) -> Result<State> {
    let conforms = state.image.page_size() == Some(4096) && state.conn.integer("PRAGMA auto_vacuum")? == 0;
    let converted = match state.schema()?.header.encoding.as_str() {
        "UTF-8" if conforms => return Ok(state),
        "UTF-8" => state.repacked(4096, false),
        _ => {
            let mut script = Spool::new(state.image.scratch());
            dump::sql::write(&state, Some("UTF-8"), &mut script).and_then(|()| {
                let reload = || Ok(load(script.reader()?, state.image.scratch())?.0);
                db.application().compute(&[&state], reload, |state| state)
            })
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
