//! `db pull`.

use std::collections::BTreeMap;

use serde::Serialize;

use super::first_pull::{self, OwnRows};
use super::held_tables;
use super::pull_plan::{FirstBase, Plan, Planner};
use crate::chain::Chain;
use crate::diff::Summary;
use crate::error::Result;
use crate::history::revisions::{self, Revision};
use crate::history::route::Route;
use crate::local::install::{self, Method};
use crate::local::position::{self, Stored};
use crate::local::saved::Records;
use crate::local::tables::{self, memory};
use crate::local::{places, untouched};
use crate::manifest::{Entry, Format, Manifest};
use crate::merge::Policy;
use crate::merge::rules::Notes;
use crate::migrate::{self, Migrations};
use crate::sqlite::Live;
use crate::states::{States, rebuild};
use crate::workspace::Database;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Outcome {
    #[default]
    UpToDate,
    /// There was no database.
    Restored,
    Updated,
    Reset,
    /// A tracked file that has never been pushed.
    NoManifest,
}

/// A push, in brief.
#[derive(Debug, Serialize)]
pub(crate) struct Push {
    pub hash: crate::chain::Hash,
    pub message: Option<String>,
}

impl Push {
    fn of(entry: &Entry) -> Self {
        Self { hash: entry.hash, message: entry.message.clone() }
    }
}

#[derive(Debug, Default, Serialize)]
pub(crate) struct Report {
    pub outcome: Outcome,
    /// The database's size in bytes, if it was made anew.
    pub size: Option<u64>,
    pub came_in: Vec<Push>,
    /// The pushes of the branch that was left, whose rows went with it.
    pub left: Vec<Push>,
    /// What happened to the live database.
    pub changed: Summary,
    /// The unpushed edits that there were.
    pub kept: Summary,
    pub conflicts: BTreeMap<String, u64>,
    pub renumbered: BTreeMap<String, String>,
    #[serde(flatten)]
    pub rules: Notes,
    pub migrations: migrate::Report,
    /// Whether a reset found nothing to change, and so left nothing to undo.
    pub was_as_pushed: bool,
    /// Where a corrupt file was put.
    pub set_aside: Option<String>,
    /// Where the file was, if its workspace, its path or its name has been changed in git.
    pub moved_from: Option<String>,
    /// Whether pushes of this clone's went to another remote than the present one.
    pub remote_changed: bool,
}

pub(crate) fn pull(db: &Database, policy: &Policy, own_rows: &OwnRows) -> Result<Report> {
    let manifest = db.manifest()?;
    let moved_from = places::move_in(db, &manifest)?;
    memory::remember(db)?;
    let report = bring_up_to_date(db, &manifest, policy, own_rows)?;
    if report.outcome != Outcome::UpToDate && manifest.key().is_none() && db.workspace.is_encrypted() {
        db.workspace.context.warnings.add(format!(
            "{} has no key, though this clone has seen one. Unless it is from before the key, somebody has pushed in the clear.",
            db.manifest_name()
        ));
    }
    let remote_changed = places::pushed_elsewhere(db, &manifest)?;
    places::note(db, &manifest, false);
    Ok(Report { moved_from, remote_changed, ..report })
}

/// Tells a git host which blobs the pulls of many databases are likely to want, so that one call
/// fetches them all. A wrong guess costs only time, so nothing here fails.
pub(crate) fn announce(databases: &[Database]) {
    let Some(workspace) = databases.get(1).map(|db| db.workspace).filter(|workspace| workspace.uses_a_git_host())
    else {
        return;
    };
    let mut wanted = Vec::new();
    for db in databases {
        let Ok(Some(manifest)) = db.read_locked_manifest() else { continue };
        let has_file = db.path().is_ok_and(|path| path.exists());
        let had = position::last_manifest(db).filter(|_| has_file).map(|last| last.chain().needs()).unwrap_or_default();
        wanted.extend(manifest.chain().needs().into_iter().filter(|blob| !had.contains(blob)));
    }
    wanted.retain(|blob| !matches!(workspace.store.local(blob), Ok(Some(_))));
    if !wanted.is_empty()
        && let Ok(remote) = workspace.store.remote()
    {
        remote.expect(&wanted);
    }
}

fn bring_up_to_date(db: &Database, manifest: &Manifest, policy: &Policy, own_rows: &OwnRows) -> Result<Report> {
    let (target, migration_names) = (manifest.chain(), Migrations::names(db.workspace));
    let warn_of_unused_base = || {
        if matches!(own_rows, OwnRows::KeepEditsSince(_)) {
            let warning =
                "`--base` was not used, since the database has been synced. After a wrong one, run `db undo` first.";
            db.workspace.context.warnings.add(warning.to_owned());
        }
    };
    if untouched::is_closed_at(db, &target, migration_names) {
        warn_of_unused_base();
        return Ok(Report::default());
    }
    let migrations = Migrations::read(db);
    let Some(live) = db.open()? else { return restore(db, manifest, &migrations) };
    let stored = Stored::read(&live.conn)?;
    let (base, first_base) = match (position::base(db, &stored, manifest)?, own_rows) {
        (Some(base), _) => {
            warn_of_unused_base();
            (Some(base), None)
        }
        (None, OwnRows::Stop) => (None, None),
        (None, OwnRows::Keep) => (None, Some(FirstBase::Empty)),
        (None, OwnRows::KeepEditsSince(revision)) => match revisions::revision(db, revision)? {
            Revision::Pushed(chain) => (Some(chain), Some(FirstBase::Pushed)),
            Revision::InGit(file) => (None, Some(FirstBase::Committed(Box::new(file.state(db)?)))),
        },
    };
    if base.as_ref() == Some(&target) && first_base.is_none() {
        if stored.chain.as_ref() != Some(&target) {
            position::record(db, &live, manifest)?;
        }
        let migrated = super::migrate::in_place(db, &live, &migrations, migrate::IMPLICIT)?;
        let has_none_pending = migrated.applied.is_empty() && migrated.stopped.is_none();
        if has_none_pending
            && migration_names.is_some()
            && live.view().is_ok_and(|_view| untouched::is_at(db, &live, &target))
        {
            untouched::note_migrations(db, &target, migration_names);
        }
        return Ok(Report { migrations: migrated, ..Report::default() });
    }
    advance(db, &live, base.as_ref(), first_base, manifest, policy, &migrations)
}

/// Builds the database where there is none, caching no head: a CI job never needs one.
pub(super) fn restore(db: &Database, manifest: &Manifest, migrations: &Migrations) -> Result<Report> {
    first_pull::refuse_to_drop_a_log(db)?;
    held_tables::let_go_of_all(db)?;
    let (path, chain) = (db.path()?, manifest.chain());
    let (staged, position) =
        (install::stage(db, &path)?, Stored::at(Some(&chain), Records::new(db).names()?.into_iter().next()));
    let state = rebuild::into_file(db.workspace, &chain, staged.as_file(), true)?;
    let shared = tables::shared(db, &state)?;
    let (migrated, report) = migrations.apply(&shared, migrate::IMPLICIT)?;
    let mut is_as_pushed = report.applied.is_empty() && shared.hidden.is_empty();
    if let Some(digits) = install::digits_for_indexes(db, &migrated, &migrated)? {
        is_as_pushed &= !install::fit_indexes(db, &migrated, digits, None)?;
    }
    let size = Some(migrated.image.len());
    drop(shared);
    if is_as_pushed {
        position.write(&state.conn)?;
        // Nothing of ours may still have the file open when SQLite starts to lock it.
        drop((migrated, state));
        if let Some(mark) = install::create(db, staged, &path)? {
            untouched::note_mark(db, mark, &chain);
        }
    } else {
        install::create_from(db, &migrated, &position)?;
    }
    position::keep_manifest(db, manifest);
    let came_in = manifest.entries().map(Push::of).collect();
    Ok(Report { outcome: Outcome::Restored, size, came_in, migrations: report, ..Report::default() })
}

fn advance(
    db: &Database,
    live: &Live,
    base: Option<&Chain>,
    first_base: Option<FirstBase>,
    manifest: &Manifest,
    policy: &Policy,
    migrations: &Migrations,
) -> Result<Report> {
    let (states, target) = (States::new(db), manifest.chain());
    held_tables::let_go_of_empty(db, live, &states, base)?;
    let graph = position::graph(db, Some(manifest), base)?;
    let planner = Planner { db, live, states: &states, graph: &graph, manifest, policy, first_base };
    planner.prepare(base)?;
    // Only a merge needs to know how the two states are related. Git may be unable to say, as in a
    // partial clone that is offline.
    let route = base.map(|base| Route::find(&graph, base, &target)).transpose();

    let (mut seen, mut is_as_the_target) = (None, false);
    let ((plan, migrated), changed, mut pushed) = install::rewrite(db, live, "pull", |locked| {
        seen = live.sighting();
        let (mut rewrite, plan) = planner.plan(base, locked.shared)?;
        if let Some((_, remote)) = rewrite.pushed.last() {
            let remote = tables::shared(db, remote)?;
            let has_held_rows = remote.warn_of_held(db)? || locked.shared.warn_of_held(db)?;
            is_as_the_target = remote.hidden.is_empty() && !has_held_rows;
        }
        let migrated;
        (rewrite.result, migrated) = migrations.apply(&rewrite.result, migrate::IMPLICIT)?;
        rewrite.carrying = Some(planner.carrying(base, locked, &rewrite.result, migrations)?);
        rewrite.position = Some(Stored::at(Some(&target), None));
        rewrite.is_always_recorded = planner.first_base.is_some();
        if base.is_none_or(|base| base.shared(&target) == 0)
            && let Some((_, pushed)) = rewrite.pushed.last()
        {
            let brings_a_repair = states.vet_incoming(locked.shared, pushed, &mut rewrite.result)?;
            // This clone's next layer is small only if its pages lie as the snapshot's do.
            if brings_a_repair || manifest.format == Format::Two {
                rewrite.method = Method::Pages;
            }
        }
        Ok((rewrite, (plan, migrated)))
    })?;
    position::keep_manifest(db, manifest);
    if !matches!(plan, Plan::Extend)
        && let Some((chain, remote)) = pushed.pop()
    {
        // The pull is done, and a head that is not cached now is rebuilt when next needed.
        let _ = states.keep(&chain, remote);
    }
    let mut report = Report { outcome: Outcome::Updated, changed, migrations: migrated, ..Report::default() };
    match plan {
        Plan::Merge(merged) => {
            (report.kept, report.conflicts) = (merged.kept, merged.conflicts);
            (report.renumbered, report.rules) = (merged.renumbered, merged.rules);
        }
        _ if is_as_the_target && report.migrations.applied.is_empty() => untouched::note(db, live, seen, &target),
        _ => {}
    }
    if let Ok(Some(route)) = route {
        report.came_in = route.came_in().map(|node| Push::of(&node.entry)).collect();
        report.left = route.left().iter().map(|node| Push::of(&node.entry)).collect();
    }
    Ok(report)
}
