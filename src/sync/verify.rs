//! `db verify`, which uses no cached head and compares every row through SQLite.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::diff::{Comparison, Side, Summary, damage};
use crate::error::Result;
use crate::local::position::{self, Stored};
use crate::local::tables;
use crate::sqlite::{Kind, State, Value, soundness};
use crate::states::rebuild;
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
    let head = rebuild::afresh(db.workspace, &manifest.chain())?;
    // Rows come from a connection to the file itself, and so owe nothing to our reading of pages.
    let view = live.view()?;
    second.conn.run("BEGIN")?;
    let direct = State { conn: second.conn, image: view.state.image.clone(), extensions: Vec::new() };

    let (side, mut corruption) = (Side::of(&direct)?, Vec::new());
    for table in side.schema.of_kind(Kind::Table) {
        // Our SQLite cannot judge index entries that the application's computed.
        let check = if side.computed_indexes(&table.name)?.is_empty() { "integrity_check" } else { "quick_check" };
        corruption.extend(soundness::problem(&direct, check, &table.name)?);
    }
    if corruption.is_empty() {
        corruption.extend(damage::in_whole(&view.state.image)?.map(|damage| damage.to_string()));
    }
    if let Some(damage) = damage::in_whole(&head.image)? {
        db.workspace.context.warnings.add(format!(
            "in what was pushed, {damage}. `db reset` would bring that here. Run `REINDEX` in the application's SQLite, \
             then `db snapshot --force`."
        ));
    }
    let differences = match shared_differences(db, &Comparison::of_every_row(&head, &direct)?) {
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

/// The changes to every table that is stored, other than those that hold local rows.
fn shared_differences(db: &Database, comparison: &Comparison) -> Result<Summary> {
    let (schema, mut shapes) = (&comparison.new.schema, Vec::new());
    let local = tables::of(db, comparison.new.state)?;
    let is_shared = |name: &str| !tables::has(&local, schema.shadow_owner(name).map_or(name, |owner| &owner.name));
    for name in comparison.tables().into_iter().filter(|name| is_shared(name)) {
        // A push clears these in the database too, unless it dies or finds the database locked.
        if schema.shadow_owner(name).is_some() && comparison.differs_only_in_tails(name)? {
            continue;
        }
        shapes.extend(comparison.shape(name)?.map(|shape| (shape.name.clone(), shape)));
    }
    let mut summary = comparison.summarise(shapes)?;
    summary.counters.retain(|name| is_shared(name));
    Ok(summary)
}
