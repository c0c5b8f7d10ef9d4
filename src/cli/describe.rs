//! Phrases that several commands share.

use std::collections::BTreeMap;

use super::each::Printer;
use super::ui::Ui;
use crate::diff::{Counts, Summary, Writer};
use crate::merge::rules::Notes;
use crate::merge::{IdMap, Run};
use crate::migrate;
use crate::sync::git_chores::Chores;
use crate::sync::{Published, Reason};
use crate::util::text;
use crate::workspace::Workspace;

/// `notes +1 ~2, tags -3`.
pub(super) fn tables(tables: &BTreeMap<String, Counts>, most: usize) -> String {
    text::some_of(&tables.iter().map(|(name, counts)| format!("{name} {counts}")).collect::<Vec<_>>(), most)
}

pub(super) fn rows(tables: &BTreeMap<String, Counts>) -> String {
    text::count(tables.values().fold(0, |sum, counts| counts.total().saturating_add(sum)), "row")
}

/// A summary on one line.
pub(super) fn summary(summary: &Summary) -> String {
    let schema = text::some_of(&summary.schema.iter().map(ToString::to_string).collect::<Vec<_>>(), 4);
    let parts: Vec<String> = [schema, tables(&summary.tables, 8)].into_iter().filter(|part| !part.is_empty()).collect();
    match (parts.is_empty(), summary.counters.is_empty()) {
        (false, _) => parts.join("; "),
        (true, false) => format!("the AUTOINCREMENT counter of {}", text::some_of(&summary.counters, 4)),
        (true, true) => "nothing".to_owned(),
    }
}

/// `3 inserted, 1 deleted`.
pub(super) fn counts(counts: &Counts) -> String {
    let parts = [(counts.inserted, "inserted"), (counts.updated, "updated"), (counts.deleted, "deleted")];
    parts
        .iter()
        .filter(|(count, _)| *count > 0)
        .map(|(count, how)| format!("{count} {how}"))
        .collect::<Vec<_>>()
        .join(", ")
}

/// A summary, one line for each thing that changed.
pub(super) fn summary_lines(summary: &Summary) -> Vec<String> {
    let width = summary.tables.keys().map(|name| name.chars().count()).max().unwrap_or(0);
    let schema = summary.schema.iter().map(|change| format!("  {change}"));
    let rows = summary.tables.iter().map(|(name, changed)| format!("  {name:width$}  {}", counts(changed)));
    let counters = summary.counters.iter().filter(|name| !summary.tables.contains_key(*name));
    schema.chain(rows).chain(counters.map(|name| format!("  the AUTOINCREMENT counter of {name}"))).collect()
}

/// `changeset 1a2b3c (1.2 KiB): 3 rows (notes +1 ~2)`, and why, for a snapshot.
pub(super) fn published(to: &mut Printer, verb: &str, pushed: &Published) {
    let what = format!("{verb} {} ({})", pushed.blob, text::size(pushed.blob.size));
    let changed = format!("{} ({})", rows(&pushed.tables), tables(&pushed.tables, 8));
    match &pushed.reason {
        None if pushed.tables.is_empty() => to.say(format!("{what}: no rows, only counters or an index.")),
        None => to.say(format!("{what}: {changed}.")),
        Some(reason) => {
            let form = if pushed.is_layer { "only the pages that changed" } else { "a whole copy" };
            to.say(format!("{what}, {form}, because {reason}."));
            if let Some(size) = pushed.size_in_format_2 {
                to.hint(format!("Format 2 would have sent {} instead. `db upgrade` switches to it.", text::size(size)));
            }
            if !pushed.tables.is_empty() {
                to.say(format!("It changes {changed}."));
            }
        }
    }
    for (table, writer) in &pushed.writers {
        match writer {
            Writer::Extension => {
                to.ui.detail(format!("{table}: recorded by the Session extension, and proved by SQLite's applier."))
            }
            Writer::Own { because } => to.ui.detail(format!("{table}: written by db itself, because {because}.")),
        }
    }
    if let Some(Reason::MadeLocal { .. }) = pushed.reason {
        to.warn("every clone keeps its own rows, but earlier pushes still hold those that were pushed. docs/privacy.md says how to remove them.");
    }
    for change in &pushed.destructive {
        to.warn(format!("destructive schema change: this {change}, which held data"));
    }
}

pub(super) fn private_looking(to: &mut Printer, tables: &[String]) {
    if !tables.is_empty() {
        let list = toml_edit::Array::from_iter(tables);
        to.warn(format!(
            "going by the name, {} may hold sessions, tokens or one machine's own state, which whoever can pull then gets. \
             To keep those rows in each clone, put `local_tables = {list}` in .stencila/db.toml.",
            text::some_of(tables, 5)
        ));
    }
}

pub(super) fn renumbered(to: &mut Printer, tables: &BTreeMap<String, String>) {
    let show = |(first, run): (i64, Run)| match run.last - first {
        0 => Some(format!("{first} → {}", run.to?)),
        more => Some(format!("{first}..{} → {}..{}", run.last, run.to?, run.to? + more)),
    };
    let mut parts = Vec::new();
    for (table, runs) in tables {
        let moves: Vec<String> = runs.parse::<IdMap>().unwrap_or_default().runs().filter_map(show).collect();
        if !moves.is_empty() {
            parts.push(format!("{table}: {}", text::some_of(&moves, 4)));
        }
    }
    if parts.len() > MOST_LINES {
        let more = parts.drain(MOST_LINES..).count();
        parts.push(format!("and in {} more", text::count(more, "table")));
    }
    if !parts.is_empty() {
        to.say(format!("Both sides had used the same ids, so the merge renumbered ids in {}.", parts.join("; ")));
    }
}

/// So many tables or rules are named in a merge's report.
const MOST_LINES: usize = 6;

pub(super) fn rules(to: &mut Printer, notes: &Notes) {
    for finding in notes.inferred.iter().take(MOST_LINES) {
        to.say(format!(
            "Inferred for {}: {}, since {}.",
            finding.table,
            finding.rule,
            finding.evidence.as_deref().unwrap_or_default()
        ));
    }
    if notes.inferred.len() > MOST_LINES {
        to.say(format!(
            "Inferred {} more. `db rules` shows a database's rules.",
            text::count(notes.inferred.len() - MOST_LINES, "rule")
        ));
    }
    for rule in &notes.unusable_rules {
        to.warn(format!("a rule in the settings was not used: {rule}"));
    }
}

/// `winner` completes "… kept".
pub(super) fn conflicts(to: &mut Printer, tables: &BTreeMap<String, u64>, winner: &str) {
    if !tables.is_empty() {
        let (count, names) = (
            text::count(tables.values().sum::<u64>(), "conflict"),
            text::some_of(&tables.keys().collect::<Vec<_>>(), 5),
        );
        to.warn(format!("{count} in {names}: {winner} were kept. `db conflicts` shows both."));
    }
}

/// Reports the migrations that a command ran by itself, and returns the exit status they call for.
pub(super) fn implicit_migrations(to: &mut Printer, report: &migrate::Report) -> u8 {
    if !report.applied.is_empty() {
        to.say(format!(
            "Ran {}: {}.",
            text::count(report.applied.len(), "migration"),
            text::some_of(&report.applied, 4)
        ));
    }
    match report.stopped.as_ref().map(|stop| (stop.destructive, stop.error())) {
        Some((true, error)) => to.warn(format!("{error}. {}", error.hint())),
        Some((false, error)) => return to.error(&error),
        None => {}
    }
    0
}

/// Warns of what in git would keep a push from others, or store the database twice.
pub(super) fn obstacles_in_git(ui: &mut Ui, workspace: &Workspace, chores: &Chores) {
    for warning in chores.warnings(workspace) {
        ui.warn(warning);
    }
}
