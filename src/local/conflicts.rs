//! The last merge's conflicts, kept for `db conflicts`.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::error::{Error, OnFile, Result, if_present};
use crate::merge::{Conflict, Conflicts, Policy, Prefer, Stop};
use crate::util::durable;
use crate::workspace::Database;

/// The first line of the file.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Heading {
    pub command: String,
    pub time: String,
    /// The side whose values were kept; `None` if the merge stopped.
    pub kept: Option<Prefer>,
    /// Why it stopped.
    #[serde(default)]
    pub stops: Vec<Stop>,
}

fn path(db: &Database) -> PathBuf {
    db.undo_dir().join("conflicts.jsonl")
}

/// Runs a merge and stores its conflicts, also if it stops. Returns how many each table had.
pub(crate) fn recording<T>(
    db: &Database,
    command: &str,
    policy: &Policy,
    merge: impl FnOnce(&mut Conflicts) -> Result<T>,
) -> Result<(T, BTreeMap<String, u64>)> {
    let mut conflicts = Conflicts::new(&db.workspace.scratch());
    let outcome = merge(&mut conflicts);
    let stop = outcome.as_ref().err().filter(|error| error.exit_code() == 3).map(Stop::of);
    if conflicts.tables.is_empty() && stop.is_none() {
        durable::remove(&path(db))?;
    } else {
        let kept = outcome.is_ok().then(|| policy.prefer.unwrap_or(Prefer::Remote));
        let stops = stop.into_iter().chain(conflicts.further_stops).collect();
        write(db, &Heading::now(command, kept, stops), &mut conflicts.lines.reader()?)?;
    }
    outcome.map(|merged| (merged, conflicts.tables))
}

/// Lists the error with which a command stopped, as the user was told it. What [`recording`] stored
/// for that same stop stays.
pub(crate) fn note_stop(db: &Database, command: &str, error: &Error) {
    let note = || -> Result<()> {
        let (mut heading, mut cells) = (Heading::now(command, None, vec![Stop::of(error)]), None);
        if let Some(file) = if_present(File::open(path(db)))? {
            let (mut rest, mut first) = (BufReader::new(file), String::new());
            rest.read_line(&mut first)?;
            if let Ok(Heading { stops, .. }) = serde_json::from_str(&first)
                && stops.first().is_some_and(|stop| stop.message == error.to_string())
            {
                heading.stops.extend(stops.into_iter().skip(1));
                cells = Some(rest);
            }
        }
        match &mut cells {
            Some(cells) => write(db, &heading, cells),
            None => write(db, &heading, &mut std::io::empty()),
        }
    };
    if error.exit_code() == 3 {
        // The error itself has all that this would say.
        let _ = note();
    }
}

impl Heading {
    fn now(command: &str, kept: Option<Prefer>, stops: Vec<Stop>) -> Self {
        Self { command: command.to_owned(), time: format!("{:.0}", jiff::Timestamp::now()), kept, stops }
    }
}

fn write(db: &Database, heading: &Heading, cells: &mut impl std::io::Read) -> Result<()> {
    let mut staged = durable::stage(&db.undo_dir())?;
    writeln!(staged, "{}", serde_json::json!(heading))
        .and_then(|()| std::io::copy(cells, &mut staged))
        .on("write", &path(db))?;
    durable::publish(staged, &path(db))
}

pub(crate) fn read(db: &Database) -> Result<Option<(Heading, impl Iterator<Item = Result<Conflict>> + use<>)>> {
    fn parse<T: serde::de::DeserializeOwned>(line: std::io::Result<String>) -> Result<T> {
        serde_json::from_str(&line?).map_err(|why| {
            Error::failed(format!("the list of conflicts is damaged: {why}"), "Run `db undo` to get the values back.")
        })
    }
    let Some(file) = if_present(File::open(path(db))).on("read", &path(db))? else { return Ok(None) };
    let mut lines = BufReader::new(file).lines();
    Ok(lines.next().map(parse).transpose()?.map(|heading| (heading, lines.map(parse))))
}
