//! The migrations that some of a merge's three states have run, and others have not.

use std::collections::BTreeMap;

use super::Migrations;
use super::files::Migration;
use super::ledger::{Ledger, OTHER_LEDGERS};
use super::locate::locate;
use crate::chain::PushId;
use crate::diff::Comparison;
use crate::error::{Error, Result};
use crate::history::graph::Graph;
use crate::merge::Sides;

/// One thing for each state of a merge.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Three<T> {
    pub base: T,
    pub local: T,
    pub remote: T,
}

pub(super) struct Crossing {
    /// As `app@3`.
    pub label: String,
    /// `None` if its file is nowhere to be found.
    pub migration: Option<Migration>,
    pub has_run: Three<bool>,
}

/// In the order that they run. `tips` are the pushes that the states are, where they are pushed ones.
pub(super) fn find(graph: &Graph, sides: &Sides, tips: Three<Option<PushId>>) -> Result<Vec<Crossing>> {
    let ledgers =
        [Ledger::read(&sides.local.conn)?, Ledger::read(&sides.remote.conn)?, Ledger::read(&sides.base.conn)?];
    let [local, remote, base] = &ledgers;
    let mut names: BTreeMap<(String, i64), String> = BTreeMap::new();
    for (key, name) in ledgers.iter().flat_map(|ledger| &ledger.applied) {
        names.entry(key.clone()).or_insert(name.clone());
    }
    // Other tools' lists have only names, which the work tree's files turn into numbers.
    let checked_out = Migrations::read(graph.db);
    for migration in checked_out.all() {
        names.entry((migration.domain.clone(), migration.version)).or_insert(migration.name.clone());
    }

    let mut crossings = Vec::new();
    for (key, name) in names {
        let (domain, version) = (key.0.as_str(), key.1);
        let label = format!("{domain}@{version}");
        if let (Some(one), Some(other), None) =
            (local.applied.get(&key), remote.applied.get(&key), base.applied.get(&key))
            && one != other
        {
            return Err(Error::stopped(
                format!("cannot merge: the two sides ran different migrations as {label}: {one} and {other}"),
                "Give the local one the next free number, both in its file's name and in its row of `_migrations`. Then try again.",
            ));
        }
        let is_it = |migration: &&Migration| (migration.domain.as_str(), migration.version) == (domain, version);
        let file = checked_out.all().iter().find(is_it).map_or("", |migration| &migration.file);
        let has = |ledger: &Ledger| ledger.has(domain, version, file);
        let has_run = Three { base: has(base), local: has(local), remote: has(remote) };
        if has_run.local == has_run.base && has_run.remote == has_run.base {
            continue;
        }
        let holders = [(has_run.remote, tips.remote), (has_run.local, tips.local), (has_run.base, tips.base)];
        let tip = holders.into_iter().find_map(|(has_run, tip)| tip.filter(|_| has_run));
        crossings.push(Crossing { label, migration: locate(graph, tip, domain, version, &name)?, has_run });
    }
    Ok(crossings)
}

impl Crossing {
    /// The stop for rows of the `side` that cannot be taken through this migration, because of `why`.
    pub fn stop(&self, side: &str, why: &str, hint: &str) -> Error {
        Error::stopped(
            format!("cannot merge: the {side} side's rows would have to pass through migration {}, {why}", self.label),
            hint,
        )
    }

    pub fn not_found(&self, side: &str) -> Error {
        self.stop(
            side,
            "whose file is neither in the work tree nor in git",
            "Put its file in the migrations' folder, an empty one if it changes no values. Or bring both sides to the same migrations first.",
        )
    }
}

/// The tables in which a comparison has changed rows, in lower case and without the lists of migrations.
pub(super) fn changed_tables(changes: &Comparison) -> Result<Vec<String>> {
    let mut tables = Vec::new();
    for name in changes.tables() {
        let is_a_ledger = name == "_migrations" || OTHER_LEDGERS.iter().any(|(table, _)| *table == name);
        if !is_a_ledger && changes.has_changed_rows(name)? {
            let owner = changes.new.schema.shadow_owner(name);
            tables.push(owner.map_or(name, |owner| &owner.name).to_ascii_lowercase());
        }
    }
    Ok(tables)
}
