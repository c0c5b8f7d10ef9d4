//! `db status`.

use serde::Serialize;

use crate::chain::{Chain, Hash};
use crate::diff::{Comparison, Summary};
use crate::error::Result;
use crate::local::position::{self, Stored};
use crate::migrate::Migrations;
use crate::sqlite::State;
use crate::states::States;
use crate::workspace::Database;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Position {
    /// Based on the manifest's head.
    Current,
    Behind,
    /// Based on a state that the manifest does not list: another branch, or before a snapshot.
    Elsewhere,
    /// Never synced.
    Unknown,
    NoManifest,
    NoDatabase,
}

#[derive(Debug, Serialize)]
pub(crate) struct Report {
    pub path: String,
    pub size: Option<u64>,
    pub position: Position,
    /// How many changesets there are to pull, when `behind`.
    pub behind: usize,
    pub head: Option<Hash>,
    pub changesets: usize,
    /// `None` where there is nothing to compare with.
    pub unpushed: Option<Summary>,
    pub pending_migrations: Vec<String>,
}

pub(crate) fn status(db: &Database) -> Result<Report> {
    let manifest = db.read_manifest()?;
    let target = manifest.as_ref().map(|manifest| manifest.chain());
    let mut report = Report {
        path: db.workspace.display(&db.path()?),
        size: None,
        position: Position::NoDatabase,
        behind: 0,
        head: target.as_ref().map(Chain::head),
        changesets: target.as_ref().map_or(0, |chain| chain.changesets.len()),
        unpushed: None,
        pending_migrations: Vec::new(),
    };
    let Some(live) = db.open()? else { return Ok(report) };
    let view = live.view()?;
    report.size = Some(view.state.image.len());
    report.pending_migrations = Migrations::read(db).pending_names(&view.state.conn)?;
    let stored = Stored::read(&view.state.conn)?;
    let base = manifest.map(|manifest| position::base(db, &stored, &manifest)).transpose()?.flatten();
    (report.position, report.behind) = match (&base, &target) {
        (_, None) => (Position::NoManifest, 0),
        (None, _) => (Position::Unknown, 0),
        (Some(base), Some(target)) if base == target => (Position::Current, 0),
        (Some(base), Some(target)) if base.is_prefix_of(target) => (Position::Behind, target.len() - base.len()),
        _ => (Position::Elsewhere, 0),
    };
    if let Some(base) = base {
        let states = States::new(db);
        let head = states.head(&base, &view.state)?;
        let comparison = Comparison::new(&head, &view.state)?;
        let mut unpushed = comparison.outline()?;
        if unpushed.is_empty() && comparison.new.schema.has_virtual() {
            // An index that was only rebuilt or optimised is still something to push.
            unpushed = comparison.summary()?;
        }
        if unpushed.is_empty() {
            states.realign(&base, &head, &view.state)?;
        }
        report.unpushed = Some(unpushed);
    }
    Ok(report)
}

/// The state against which the live database's differences are unpushed: the manifest's head if
/// it was never synced, and nothing if there is no manifest.
pub(crate) fn base_state(db: &Database, states: &States, live: &State) -> Result<State> {
    let Some(manifest) = db.read_manifest()? else {
        return live.emptied();
    };
    match position::base(db, &Stored::read(&live.conn)?, &manifest)? {
        Some(base) => states.head(&base, live),
        None => states.get(&manifest.chain()),
    }
}

/// Whether `db pull` has anything to bring in, going by the position alone.
pub(crate) fn needs_pull(db: &Database) -> Result<bool> {
    let Some(manifest) = db.read_manifest()? else { return Ok(false) };
    let Some(live) = db.open()? else { return Ok(true) };
    Ok(position::base(db, &Stored::read(&live.conn)?, &manifest)? != Some(manifest.chain()))
}
