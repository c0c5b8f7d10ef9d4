//! `db status`.

use serde::Serialize;

use crate::chain::{Chain, Hash};
use crate::diff::{Comparison, Summary};
use crate::error::Result;
use crate::local::position::{self, Stored};
use crate::local::tables::{self, memory};
use crate::local::untouched;
use crate::migrate::Migrations;
use crate::sqlite::{Live, State};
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
    /// The local tables that the pushed state still has rows in.
    pub newly_local: Vec<String>,
    /// Where there is no database and no manifest, the SQLite files that may have been meant.
    pub other_databases: Vec<String>,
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
        newly_local: Vec::new(),
        other_databases: db.stand_ins(),
    };
    memory::remember(db)?;
    let migration_names = Migrations::names(db.workspace);
    if target.as_ref().is_some_and(|target| untouched::is_closed_at(db, target, migration_names)) {
        let size = db.path()?.metadata().map(|about| about.len()).ok();
        return Ok(Report { size, position: Position::Current, unpushed: Some(Summary::default()), ..report });
    }
    let migrations = Migrations::read(db);
    let Some(live) = db.open()? else { return Ok(report) };
    let view = live.view()?;
    report.size = Some(view.state.image.len());
    report.pending_migrations = migrations.pending_names(&view.state.conn)?;
    let stored = Stored::read(&view.state.conn)?;
    let base = manifest.map(|manifest| position::base(db, &stored, &manifest)).transpose()?.flatten();
    (report.position, report.behind) = match (&base, &target) {
        (_, None) => (Position::NoManifest, 0),
        (None, _) => (Position::Unknown, 0),
        (Some(base), Some(target)) if base == target => (Position::Current, 0),
        (Some(base), Some(target)) if base.is_prefix_of(target) => (Position::Behind, target.len() - base.len()),
        _ => (Position::Elsewhere, 0),
    };
    let Some(base) = base else { return Ok(report) };
    let mut unpushed = Summary::default();
    if !untouched::is_at(db, &live, &base) {
        let seen = live.sighting();
        let found = compare(db, &base, &view.state)?;
        drop(view);
        if found.has_nothing_to_push && stored.chain.as_ref() == Some(&base) {
            untouched::note(db, &live, seen, &base);
        }
        (unpushed, report.newly_local) = (found.unpushed, found.newly_local);
    }
    if unpushed.is_empty() && report.pending_migrations.is_empty() && !migrations.has_a_fault() {
        untouched::note_migrations(db, &base, migration_names);
    }
    Ok(Report { unpushed: Some(unpushed), ..report })
}

struct Found {
    unpushed: Summary,
    newly_local: Vec<String>,
    has_nothing_to_push: bool,
}

fn compare(db: &Database, base: &Chain, whole: &State) -> Result<Found> {
    let (states, live) = (States::new(db), &tables::shared(db, whole)?);
    let head = states.head(base, live)?;
    let shared_head = tables::shared(db, &head)?;
    let comparison = Comparison::new(&shared_head, live)?;
    let mut unpushed = comparison.outline()?;
    if unpushed.is_empty() && comparison.new.schema.has_virtual() {
        // An index that was only rebuilt or optimised is still something to push.
        unpushed = comparison.summary()?;
    }
    let is_as_pushed = unpushed.is_empty() && shared_head.hidden.is_empty();
    let has_held_rows = live.warn_of_held(db)? || shared_head.warn_of_held(db)?;
    let newly_local = tables::with_rows(&head, &tables::listed(db, &head)?)?;
    if is_as_pushed {
        states.realign(base, head, live)?;
    }
    Ok(Found { unpushed, newly_local, has_nothing_to_push: is_as_pushed && !has_held_rows })
}

/// The state against which a view's differences are unpushed: the manifest's head if the database
/// was never synced, and nothing if there is no manifest.
pub(crate) fn base_state(db: &Database, states: &States, live: &Live, view: &State) -> Result<State> {
    let Some(manifest) = db.read_manifest()? else {
        return view.emptied();
    };
    match position::base(db, &Stored::read(&view.conn)?, &manifest)? {
        Some(base) if untouched::is_at(db, live, &base) => view.plain(),
        Some(base) => states.head(&base, view),
        None => states.get(&manifest.chain()),
    }
}

/// Whether `db pull` has anything to bring in, going by the position alone.
pub(crate) fn needs_pull(db: &Database) -> Result<bool> {
    let Some(manifest) = db.read_manifest()? else { return Ok(false) };
    if untouched::is_closed_at(db, &manifest.chain(), None) {
        return Ok(false);
    }
    let Some(live) = db.open()? else { return Ok(true) };
    Ok(position::base(db, &Stored::read(&live.conn)?, &manifest)? != Some(manifest.chain()))
}
