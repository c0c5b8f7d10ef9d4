//! `db import`.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use serde::Serialize;

use super::replace;
use crate::diff::Summary;
use crate::dump::load::load;
use crate::error::{Complaint, Error, OnFile, Result};
use crate::sqlite::{Live, soundness};
use crate::states::States;
use crate::util::sniff::{FileKind, read_start};
use crate::workspace::{Database, paths};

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
    let refuse = |error: Error| {
        let hint = match error.complaint() {
            Complaint::NeedsApplication => {
                "Load the dump with the application's own SQLite, and import that database file."
            }
            _ => "Nothing was changed. Correct the file, then run the command again.",
        };
        Error::failed(format!("cannot import {shown}: {}", error.reason()), hint)
    };
    let mut file = File::open(path).on("read", path)?;
    let start = read_start(&mut file).on("read", path)?;
    let is_database = FileKind::of(&start) == FileKind::Sqlite;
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
        loaded.map_err(|error| if error.is_about_content() { refuse(error) } else { error })?;
    if content.image.len() == 0 || !is_database && content.schema()?.objects.is_empty() {
        return Err(refuse(Error::unfit("it makes no tables")));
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
