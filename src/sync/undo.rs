//! `db undo`: a merge whose base is what the last command left, and whose remote side is what it found.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::chain::PushId;
use crate::diff::Summary;
use crate::error::{Error, Result};
use crate::history::graph::Graph;
use crate::history::route::Route;
use crate::local::conflicts;
use crate::local::install::{self, Method, Rewrite};
use crate::local::position::{self, Stored};
use crate::local::saved::{KEPT, KEPT_FOR, Record, Records};
use crate::merge::rules::Notes;
use crate::merge::{Arrivals, Births, Lineage, Policy, Prefer, Sides, Span, spell, unspell};
use crate::migrate::{Three, align};
use crate::states::States;
use crate::workspace::Database;

#[derive(Debug, Serialize)]
pub(crate) struct Report {
    /// The command that was taken back, and when it ran.
    pub command: String,
    pub time: String,
    pub changed: Summary,
    /// Cells that were edited since, and keep their newer values.
    pub conflicts: BTreeMap<String, u64>,
    pub renumbered: BTreeMap<String, String>,
    #[serde(flatten)]
    pub rules: Notes,
    /// Whether there was a push since, which makes what was undone an unpushed change.
    pub pushed_since: bool,
}

/// Those of `databases` that the latest command changed; the first, if there is nothing to undo.
pub(crate) fn last_changed(mut databases: Vec<Database>) -> Result<Vec<Database>> {
    let times = databases.iter().map(last_command_began).collect::<Result<Vec<_>>>()?;
    Ok(match times.iter().max().cloned().flatten() {
        None => databases.drain(..).take(1).collect(),
        latest => databases.into_iter().zip(times).filter(|(_, time)| *time == latest).map(|(db, _)| db).collect(),
    })
}

/// To pass over a database that cannot be read would be to take back an earlier command in another.
fn last_command_began(db: &Database) -> Result<Option<String>> {
    if Records::new(db).names()?.is_empty() {
        return Ok(None);
    }
    let Some(live) = db.open()? else { return Ok(None) };
    Ok(Stored::read(&live.conn)?.undo.and_then(|name| Some(name.split_once('-')?.0.to_owned())))
}

pub(crate) fn undo(db: &Database, policy: &Policy) -> Result<Report> {
    let (live, records, states) = (db.live()?, Records::new(db), States::new(db));
    let Some(record) = Stored::read(&live.conn)?.undo.map(|name| records.read(&name)).transpose()?.flatten() else {
        let corrupt = db.undo_dir().join("corrupt");
        let hint = match corrupt.exists() {
            true => format!("The corrupt files that `db reset` replaced are in {}.", db.workspace.display(&corrupt)),
            false => format!(
                "Undo keeps the last {KEPT} commands and all of the last {} days. `db restore` reaches any pushed state.",
                KEPT_FOR.as_hours() / 24
            ),
        };
        return Err(Error::failed("there is nothing to undo", hint));
    };
    let (before, after) = (records.load(&record.before, &states)?, records.load(&record.after, &states)?);
    let graph = position::graph(db, db.read_manifest().ok().flatten().as_ref(), record.position_before.as_ref())?;
    let (births_after, births_before) = births(&graph, &states, &record)?;
    let policy = Policy { prefer: Some(Prefer::Local), cautious: true, ..policy.clone() };

    let (mut report, changed, _) = install::rewrite(db, &live, "undo", |locked| {
        let live = locked.whole;
        let now = Stored::read(&live.conn)?.chain;
        let pushed_since = now != record.position_after;
        let (merged, conflicts) = conflicts::recording(db, "undo", &policy, |conflicts| {
            let (base, before_births) = (births_after.clone(), births_before.clone());
            if pushed_since {
                // The present ids are published, so the rows that come back are fitted to them.
                conflicts.start_reversed();
                let lineage = Lineage { remote: base.clone(), base, local: before_births, ..Lineage::default() };
                let policy = Policy { prefer: Some(Prefer::Remote), ..policy.clone() };
                let sides = Sides { base: &after, local: &before, remote: live };
                return align::merge(&graph, &sides, Three::default(), lineage, &policy, conflicts);
            }
            let lineage =
                Lineage { local: base.clone(), base, remote: before_births, local_is_unpushed: true, migrated: None };
            let sides = Sides { base: &after, local: live, remote: &before };
            align::merge(&graph, &sides, Three::default(), lineage, &policy, conflicts)
        })?;
        let position =
            Stored::at(if pushed_since { &now } else { &record.position_before }.as_ref(), record.previous.clone());
        let (command, time) = (record.command.clone(), record.time.clone());
        let report = Report {
            command,
            time,
            changed: Summary::default(),
            conflicts,
            renumbered: spell(&if pushed_since { Default::default() } else { merged.ids }),
            rules: merged.notes,
            pushed_since,
        };
        Ok((Rewrite { position: Some(position), method: Method::Unrecorded, ..Rewrite::to(merged.state) }, report))
    })?;
    report.changed = changed;
    Ok(report)
}

/// The births of the states after and before a command: those of its two positions, and one birth for
/// both ids of each row that it renumbered.
fn births(graph: &Graph, states: &States, record: &Record) -> Result<(Births, Births)> {
    let lineage = match (&record.position_after, &record.position_before) {
        (Some(after), Some(before)) if after != before => Route::find(graph, after, before)?.lineage(states)?,
        _ => Lineage::default(),
    };
    let (mut after, mut before) = (lineage.base, lineage.remote);
    for (table, map) in unspell(&record.renumbered)? {
        for (first, run) in map.runs() {
            let span = Span::born(first, run.last, PushId::UNPUSHED);
            before.add(&table, &Arrivals::of(vec![span]));
            if let Some(to) = run.to {
                after.add(&table, &Arrivals::of(vec![span.moved_to(to)]));
            }
        }
    }
    Ok((after, before))
}
