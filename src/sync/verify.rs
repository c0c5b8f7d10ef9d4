//! `db verify`, which uses no cached head and compares every row through SQLite.

use std::collections::BTreeMap;

use serde::Serialize;

use super::position::{self, Stored};
use super::publish;
use super::states::States;
use crate::diff::{Comparison, Summary};
use crate::error::Result;
use crate::sqlite::{State, Value};
use crate::workspace::Database;

#[derive(Debug, Serialize)]
pub(crate) struct Report {
    pub matches: bool,
    /// How many blobs the head was rebuilt from.
    pub blobs: usize,
    /// From the manifest's head to the live database.
    pub differences: Summary,
    /// The first few differing keys of each table.
    pub examples: BTreeMap<String, Vec<String>>,
    /// What SQLite's integrity check found in the live database.
    pub corruption: Vec<String>,
    /// Whether the database is based on the manifest's head.
    pub current: bool,
}

pub(crate) fn verify(db: &Database) -> Result<Report> {
    let (manifest, live, second) = (db.manifest()?, db.live()?, db.live()?);
    let head = States::new(db).rebuild(&manifest.chain())?;
    // Rows come from a connection to the file itself, and so owe nothing to our reading of pages.
    let view = live.view()?;
    second.conn.run("BEGIN")?;
    let direct = State { conn: second.conn, image: view.state.image.clone() };

    let corruption = publish::problems(&direct, "integrity_check")?;
    let differences = match Comparison::of_every_row(&head, &direct)?.summary() {
        Err(error) if error.is_corrupt() && !corruption.is_empty() => Summary::default(),
        summary => summary?,
    };
    let examples = differences
        .examples
        .iter()
        .map(|(table, keys)| (table.clone(), keys.iter().map(|key| Value::key_text(key)).collect()));
    Ok(Report {
        matches: differences.is_empty() && corruption.is_empty(),
        blobs: manifest.chain().len(),
        examples: examples.collect(),
        current: position::base(db, &Stored::read(&direct.conn)?, &manifest)? == Some(manifest.chain()),
        differences,
        corruption,
    })
}
