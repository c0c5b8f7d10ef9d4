//! `db pull`.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::chain::Chain;
use crate::diff::{Comparison, Summary};
use crate::error::{Cause, Error, Result};
use crate::history::route::Route;
use crate::local::install::{self, Rewrite};
use crate::local::position::{self, Stored};
use crate::local::saved::Records;
use crate::local::{conflicts, places, untouched};
use crate::manifest::{Entry, Manifest};
use crate::merge::rules::Notes;
use crate::merge::{Policy, Sides, spell};
use crate::migrate::{self, Migrations, Three, align};
use crate::sqlite::{Kind, Live, State};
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
    /// Where a corrupt file was put.
    pub set_aside: Option<String>,
    /// Where the file was, if its workspace, its path or its name has been changed in git.
    pub moved_from: Option<String>,
    /// Whether pushes of this clone's went to another remote than the present one.
    pub remote_changed: bool,
}

pub(crate) fn pull(db: &Database, policy: &Policy) -> Result<Report> {
    let manifest = db.manifest()?;
    let moved_from = places::move_in(db, &manifest)?;
    let report = bring_up_to_date(db, &manifest, policy)?;
    let remote_changed = places::pushed_elsewhere(db, &manifest)?;
    places::note(db, &manifest, false);
    Ok(Report { moved_from, remote_changed, ..report })
}

fn bring_up_to_date(db: &Database, manifest: &Manifest, policy: &Policy) -> Result<Report> {
    let (target, migrations) = (manifest.chain(), Migrations::read(db));
    if migrations.is_empty() && untouched::is_closed_at(db, &target) {
        return Ok(Report { migrations: migrations.nothing_to_run(), ..Report::default() });
    }
    let Some(live) = db.open()? else { return restore(db, manifest, &migrations) };
    let stored = Stored::read(&live.conn)?;
    let base = position::base(db, &stored, manifest)?;
    if base.as_ref() == Some(&target) {
        if stored.chain.as_ref() != Some(&target) {
            position::record(db, &live, manifest)?;
        }
        return Ok(Report {
            migrations: super::migrate::in_place(db, &live, &migrations, migrate::IMPLICIT)?,
            ..Report::default()
        });
    }
    advance(db, &live, base.as_ref(), manifest, policy, &migrations)
}

/// Builds the database where there is none, caching no head: a CI job never needs one.
pub(super) fn restore(db: &Database, manifest: &Manifest, migrations: &Migrations) -> Result<Report> {
    let (path, chain) = (db.path()?, manifest.chain());
    let (staged, position) =
        (install::stage(&path)?, Stored::at(Some(&chain), Records::new(db).names().into_iter().next()));
    let state = rebuild::into_file(db.workspace, &chain, staged.as_file(), true)?;
    let (migrated, report) = migrations.apply(&state, migrate::IMPLICIT)?;
    let size = Some(migrated.image.len());
    if report.applied.is_empty() {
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
    manifest: &Manifest,
    policy: &Policy,
    migrations: &Migrations,
) -> Result<Report> {
    let (states, target) = (States::new(db), manifest.chain());
    if let Some(base) = base {
        states.prepare(base).map_err(no_base)?;
    }
    states.prepare(&target)?;
    let graph = position::graph(db, Some(manifest), base)?;
    // Only a merge needs to know how the two states are related. Git may be unable to say, as in a
    // partial clone that is offline.
    let route = base.map(|base| Route::find(&graph, base, &target)).transpose();

    let (mut report, changed, mut pushed) = install::rewrite(db, live, "pull", |local| {
        let mut report = Report { outcome: Outcome::Updated, ..Report::default() };
        let mut rewrite = match base {
            None => {
                let remote = states.get(&target)?;
                refuse_if_it_holds_more(db, &remote, local)?;
                Rewrite { result: remote.fork()?, pushed: vec![(target.clone(), remote)], ..Rewrite::to(local.fork()?) }
            }
            Some(chain) => {
                let base = states.head(chain, local).map_err(no_base)?;
                if Comparison::new(&base, local)?.is_same()? {
                    if chain.is_prefix_of(&target) {
                        states.realign(chain, &base, local)?;
                    }
                    let remote = states.get(&target)?;
                    let result = remote.fork()?;
                    Rewrite {
                        pushed: vec![(target.clone(), remote)],
                        clean_at: Some(chain.clone()),
                        ..Rewrite::to(result)
                    }
                } else {
                    let route = Route::find(&graph, chain, &target)?;
                    check_same_database(db, &route, manifest)?;
                    let lineage = route.lineage(&states)?;
                    let remote = states.get(&target)?;
                    let sides = Sides { base: &base, local, remote: &remote };
                    let (merged, tables) = conflicts::recording(db, "pull", policy, |conflicts| {
                        align::merge(
                            &graph,
                            &sides,
                            Three { base: Some(route.from()), local: None, remote: Some(route.to()) },
                            lineage,
                            policy,
                            conflicts,
                        )
                    })?;
                    report.kept = Comparison::new(&base, local)?.outline()?;
                    report.conflicts = tables;
                    report.rules = merged.notes;
                    report.renumbered = spell(&merged.ids);
                    Rewrite {
                        pushed: vec![(chain.clone(), base), (target.clone(), remote)],
                        renumbered: merged.ids,
                        ..Rewrite::to(merged.state)
                    }
                }
            }
        };
        (rewrite.result, report.migrations) = migrations.apply(&rewrite.result, migrate::IMPLICIT)?;
        rewrite.position = Some(Stored::at(Some(&target), None));
        Ok((rewrite, report))
    })?;
    position::keep_manifest(db, manifest);
    if let Some((chain, remote)) = pushed.pop() {
        // The pull is done, and a head that is not cached now is rebuilt when next needed.
        let _ = states.keep(&chain, remote);
    }
    report.changed = changed;
    if let Ok(Some(route)) = route {
        report.came_in = route.came_in().map(|node| Push::of(&node.entry)).collect();
        report.left = route.left().iter().map(|node| Push::of(&node.entry)).collect();
    }
    Ok(report)
}

/// Unpushed edits never pass to another database that has taken the place of theirs.
fn check_same_database(db: &Database, route: &Route, manifest: &Manifest) -> Result<()> {
    let name = position::last_manifest(db).and_then(|last| last.database);
    if route.is_connected() || name.is_none() || manifest.database.is_none() || name == manifest.database {
        return Ok(());
    }
    Err(Error::stopped(
        format!("{} is now the manifest of another database, and this one has unpushed edits", db.manifest_name()),
        "Check out the manifest that they belong to, and push them there. Or keep them with `db export`, then run `db pull --force`.",
    ))
}

fn no_base(error: Error) -> Error {
    match error.cause() {
        Cause::BlobMissing { .. } => Error::failed(
            format!("cannot tell which edits are unpushed: {error}"),
            "Check the remote with `db remote`. If that blob is gone for good, `db reset` moves on, and `db undo` can take that back.",
        ),
        _ => error,
    }
}

/// A database with no position may be replaced only if the head has all that it has.
fn refuse_if_it_holds_more(db: &Database, head: &State, live: &State) -> Result<()> {
    let comparison = Comparison::new(head, live)?;
    let (head, live) = (&comparison.old, &comparison.new);
    let mut extra = None;
    for object in &live.schema.objects {
        let Some(other) = head.schema.counterpart(object).filter(|other| other.kind == object.kind) else {
            extra.get_or_insert(format!("{} {}", object.kind.keyword(), object.name));
            continue;
        };
        if object.kind != Kind::Table && other != object {
            extra.get_or_insert(format!("its own {} {}", object.kind.keyword(), object.name));
        }
    }
    for (label, table) in comparison.visible_tables()?.into_iter().filter(|(label, _)| !label.ends_with(" (index)")) {
        let (Some(own), Some(remote)) = (live.readable(&table.name)?, head.readable(&table.name)?) else { continue };
        if let Some(column) = own.declared().iter().find(|column| remote.column(&column.name).is_none()) {
            extra.get_or_insert(format!("column {label}.{}", column.name));
        }
        comparison.visible_rows(&own, &mut |old, new| {
            // The same migration, run here at another time, is nothing new.
            if new.is_some()
                && old.is_none_or(|old| own.name != "_migrations" && new.is_some_and(|new| new.values != old.values))
            {
                extra.get_or_insert(format!("rows in {label}"));
            }
            Ok(())
        })?;
    }
    let Some(extra) = extra else { return Ok(()) };
    Err(Error::stopped(
        format!(
            "{} has never been synced with this manifest, and has {extra} that the manifest lacks",
            db.workspace.display(&db.path()?)
        ),
        "Run `db pull --force` to replace it, which `db undo` can take back; or `db snapshot --force` to push it in the manifest's place.",
    ))
}
