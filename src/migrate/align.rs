//! Bringing the three states of a merge to the same migrations, so that rows from before one are
//! renamed and converted as it says.

use std::collections::BTreeMap;

use super::Migrations;
use crate::diff::Comparison;
use crate::error::Result;
use crate::merge::{self, Conflicts, Lineage, Outcome, Policy, Sides};
use crate::migrate;
use crate::sqlite::State;
use crate::workspace::Database;

/// Merges, after running on each state the migrations that a side has run since the base.
///
/// That is done only if they are harmless to run again: they give the same values every time, and
/// put no rows where ids would differ. If not, rows are carried over by column name, and what the
/// migrations make of the base tells the merge which rows are their work.
pub(crate) fn merge(
    db: &Database,
    sides: &Sides,
    mut lineage: Lineage,
    policy: &Policy,
    conflicts: &mut Conflicts,
) -> Result<Outcome> {
    let versions = |state: &State| state.schema()?.versions(&state.conn);
    let (base, local, remote) = (versions(sides.base)?, versions(sides.local)?, versions(sides.remote)?);
    let has = |versions: &BTreeMap<String, i64>, domain: &str, version: i64| {
        versions.get(domain).is_some_and(|latest| *latest >= version)
    };
    let since_base = |keep: &dyn Fn(bool, bool) -> bool| {
        let all = Migrations::read(db);
        all.only(|domain, version| {
            !has(&base, domain, version) && keep(has(&local, domain, version), has(&remote, domain, version))
        })
    };
    let run = |migrations: &Migrations, state: &State, options| {
        migrations
            .apply(state, options)
            .map(|(state, report)| (report.stopped.is_none() && !migrations.is_empty()).then_some(state))
    };

    let either = since_base(&|local, remote| local || remote);
    if !either.may_vary()
        && let Some(base) = run(&either, sides.base, migrate::IMPLICIT)?
        && !adds_rows(sides.base, &base)?
        && let (Some(local), Some(remote)) =
            (run(&either, sides.local, migrate::IMPLICIT)?, run(&either, sides.remote, migrate::IMPLICIT)?)
    {
        return merge::merge(&Sides { base: &base, local: &local, remote: &remote }, &lineage, policy, conflicts);
    }
    let both = since_base(&|local, remote| local && remote);
    let trial = migrate::Options { allow_destructive: true, ..migrate::IMPLICIT };
    lineage.migrated = run(&both, sides.base, trial)?.map(|state| (state, both.may_vary()));
    merge::merge(sides, &lineage, policy, conflicts)
}

/// Whether rows were added to a table that was already there.
fn adds_rows(before: &State, after: &State) -> Result<bool> {
    let comparison = Comparison::new(before, after)?;
    let was_there = |name: &str| name != "_migrations" && comparison.old.schema.named(name).is_some();
    Ok(comparison.outline()?.tables.iter().any(|(name, counts)| counts.inserted > 0 && was_there(name)))
}
