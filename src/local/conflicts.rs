//! The last merge's conflicts, kept for `db conflicts`.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::error::{Error, OnFile, Result, if_present};
use crate::merge::{Conflict, Conflicts, Policy, Prefer};
use crate::util::durable;
use crate::workspace::Database;

/// The first line of the file.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Heading {
    pub command: String,
    pub time: String,
    /// The side whose values were kept; `None` if the merge stopped.
    pub kept: Option<Prefer>,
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
    if conflicts.tables.is_empty() {
        durable::remove(&path(db))?;
    } else {
        let kept = outcome.is_ok().then(|| policy.prefer.unwrap_or(Prefer::Remote));
        let heading = Heading { command: command.to_owned(), time: format!("{:.0}", jiff::Timestamp::now()), kept };
        let mut staged = durable::stage(&db.undo_dir())?;
        writeln!(staged, "{}", serde_json::json!(heading))
            .and_then(|()| conflicts.lines.copy_to(&mut staged))
            .on("write", &path(db))?;
        durable::publish(staged, &path(db))?;
    }
    outcome.map(|merged| (merged, conflicts.tables))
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
