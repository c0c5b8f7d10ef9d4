//! The three-way merge of rows and schemas that pull, undo and the git driver share.
//!
//! The result starts as a fork of the remote side, whose ids never change. It is given the merged
//! schema; then the local side's changes, renumbered where they must be, are merged into it row by
//! row, and what they touched is checked. None of the three states is written to, so a stop changes
//! nothing. docs/merging.md follows one merge through.

mod cells;
mod choices;
mod conflict;
mod feeds;
mod ids;
mod inference;
mod input;
mod latest;
mod mending;
pub(crate) mod referrers;
mod rows;
pub(crate) mod rules;
#[cfg(test)]
mod scenarios;
mod schema;
mod staging;
mod totals;
mod unknown;
mod virtual_tables;
mod work;

pub(crate) use choices::Choice;
pub(crate) use conflict::{Conflict, ConflictKind, Conflicts, Prefer, Stop};
pub(crate) use ids::{Arrivals, Births, IdMap, Origins, Renumbering, Run, Span, renumber_hint, spell, unspell};
pub(crate) use input::{Lineage, Mending, Migrated, Policy, Sides};

use std::collections::HashMap;

use self::ids::Links;
use self::ids::counterparts::{self, Counterparts};
use self::rules::Notes;
use self::schema::{constraints, fills, renames, reshape};
use self::work::{Work, broken, choose, stop};
use crate::diff::{Comparison, Side};
use crate::error::{Complaint, Result};
use crate::reals::deletions;
use crate::reals::indexes::Indexes;
use crate::reals::stored::{self, Source};
use crate::sqlite::{Counters, Digits, Header, Kind, Object, State, Value};

pub(crate) struct Outcome {
    pub state: State,
    /// From the ids of the local side to those of the result.
    pub ids: Renumbering,
    pub origins: Origins,
    pub notes: Notes,
}

/// An [`Outcome`] without what history needs to know of it.
struct Merged {
    state: State,
    ids: Renumbering,
    notes: Notes,
}

pub(crate) fn merge(sides: &Sides, lineage: &Lineage, policy: &Policy, conflicts: &mut Conflicts) -> Result<Outcome> {
    // A fork has the current digits.
    if policy.extensions.is_empty() && Digits::current() == Digits::Seventeen {
        return merge_extended(sides, lineage, policy, conflicts);
    }
    let extended = Sides {
        base: &sides.base.fork_with(&policy.extensions)?,
        local: &sides.local.fork_with(&policy.extensions)?,
        remote: &sides.remote.fork_with(&policy.extensions)?,
    };
    merge_extended(&extended, lineage, policy, conflicts)
}

/// For states that have loaded the policy's extensions.
fn merge_extended(sides: &Sides, lineage: &Lineage, policy: &Policy, conflicts: &mut Conflicts) -> Result<Outcome> {
    match renames::follow(sides, lineage)? {
        Some(([base, local, remote], lineage)) => {
            merge_named_alike(&Sides { base: &base, local: &local, remote: &remote }, &lineage, policy, conflicts)
        }
        None => merge_named_alike(sides, lineage, policy, conflicts),
    }
}

/// For states in which each table and column has one name.
fn merge_named_alike(sides: &Sides, lineage: &Lineage, policy: &Policy, conflicts: &mut Conflicts) -> Result<Outcome> {
    let (local, remote) = (Side::of(sides.local)?, Side::of(sides.remote)?);
    let counterparts = counterparts::find(&Side::of(sides.base)?, &local, &remote, lineage)?;
    let Merged { state, ids, notes } =
        either_way_round(sides, &counterparts, lineage.migrated.as_deref(), policy, conflicts)?;
    let joined = ids::joined(&local, &remote, lineage, &ids)?;
    let origins = Origins { local: lineage.local.clone(), remote: lineage.remote.clone(), joined };
    Ok(Outcome { state, ids, origins, notes })
}

/// Merges the local side into the remote one or, if only that can be written here, the reverse.
fn either_way_round(
    sides: &Sides,
    counterparts: &Counterparts,
    migrated: Option<&Migrated>,
    policy: &Policy,
    conflicts: &mut Conflicts,
) -> Result<Merged> {
    let error = match attempt(sides, counterparts, migrated, policy, conflicts) {
        Err(error) if error.is_about_content() && !error.is_corrupt() => error,
        outcome => return outcome,
    };
    let reason = error.reason();
    if error.complaint() != Complaint::NeedsApplication {
        // An error of SQLite's about the data is the user's to resolve, as every other stop is.
        return Err(broken(reason));
    }
    // Only the application can write that table. If the remote side left it alone, its changes can
    // go into the local side instead, provided that none of its ids has to change.
    if counterparts.is_empty() {
        conflicts.start_reversed();
        let reversed = Sides { base: sides.base, local: sides.remote, remote: sides.local };
        let prefer = match policy.prefer {
            Some(Prefer::Local) => Some(Prefer::Remote),
            None | Some(Prefer::Remote) => Some(Prefer::Local),
            abort => abort,
        };
        match attempt(
            &reversed,
            counterparts,
            migrated,
            &Policy { prefer, cautious: policy.cautious || policy.prefer.is_none(), ..policy.clone() },
            conflicts,
        ) {
            Ok(merged) if merged.ids.is_empty() => return Ok(merged),
            Err(error) if !error.is_about_content() => return Err(error),
            _ => {}
        }
    }
    Err(stop(
        format!("it would have to write a table that needs the application's own SQLite ({reason})"),
        "If an extension has what it needs, name that in `extensions` in .stencila/db.local.toml. If not, save the local changes with `db diff --sql`, take the remote side with `db reset`, then run them through the application.",
    ))
}

fn attempt(
    sides: &Sides,
    counterparts: &Counterparts,
    migrated: Option<&Migrated>,
    policy: &Policy,
    conflicts: &mut Conflicts,
) -> Result<Merged> {
    let (base_to_local, base_to_remote) =
        (Comparison::new(sides.base, sides.local)?, Comparison::new(sides.base, sides.remote)?);
    for (changes, other) in [(&base_to_local, sides.remote), (&base_to_remote, sides.local)] {
        if counterparts.is_empty() && changes.is_same()? {
            return Ok(Merged { state: other.fork_with(&[])?, ids: Renumbering::new(), notes: Notes::default() });
        }
    }
    base_to_local.check_index_entries_can_be_made()?;
    let objects = schema::merge(&base_to_local.old.schema, &base_to_local.new.schema, &base_to_remote.new.schema)?;
    let (blueprint, result) = (schema::blueprint(&objects, sides.remote)?, sides.remote.fork()?);
    let mut work = Work::new([base_to_local, base_to_remote], &objects, &blueprint, &result, policy)?;
    work.counterparts = counterparts.clone();
    work.migrated = migrated;
    let feeds = feeds::Feed::all(&work.blueprint.schema, &objects);
    fills::find(&mut work)?;
    inference::infer(&mut work, &feeds)?;
    let links = Links::read(&work, &feeds)?;
    ids::strangers::find(&mut work, &links)?;
    let ids = carry_out(&work, &objects, &feeds, &links, conflicts)?;
    if matches!(policy.mending, Some(Mending::Script(_))) {
        deletions::mend(sides.remote, &result)?;
    }
    // The remote side's SQLite may have put rows in a partial index that ours has not looked for there.
    Indexes::of(&result)?.only_partial().rebuild_for(Digits::current(), Some(sides.remote))?;
    let state = result.plain()?;
    if !policy.is_for_a_base {
        constraints::check_stated(&work, &state)?;
    }
    Ok(Merged { state, ids, notes: work.rules.notes() })
}

fn carry_out(
    work: &Work,
    objects: &[Object],
    feeds: &[feeds::Feed],
    links: &Links,
    conflicts: &mut Conflicts,
) -> Result<Renumbering> {
    let (conn, mending) = (&work.result.conn, work.policy.mending.as_ref());
    schema::check_nothing_stranded(work)?;
    stop_on_doubts(work, conflicts)?;
    let indexes = virtual_tables::Plan::new(work, links, feeds)?;
    let mut staged = staging::stage(work, |table| indexes.handles(work, table))?;
    indexes.stage(work, &mut staged)?;

    conn.run("BEGIN")?;
    let is_to_be_mended =
        |name: &str| mending.is_some() && staged.iter().any(|table| table.shape.name == name && !table.opaque);
    let relaxed = reshape::before_rows(work, objects, &indexes, is_to_be_mended)?;
    let reshaped = Side::of(work.result)?;
    let numbers = ids::decide(work, &reshaped, links, &mut staged)?;
    stop_on_doubts(work, conflicts)?;
    for table in children_first(links, &mut staged) {
        rows::merge(work, table, &numbers, conflicts)?;
    }
    merge_header(work, conflicts)?;
    numbers.note_rules(work, &staged);
    totals::check_unseen(work, &numbers, &staged)?;
    stop_on_doubts(work, conflicts)?;
    choices::check(work, conflicts)?;
    if !matches!(mending, Some(Mending::Draft(_))) {
        conflicts.stop_if_asked(work.policy.prefer, !work.policy.choices.is_empty())?;
    }
    if let Some(mending) = mending {
        mending::run(work, mending)?;
    }
    reshape::after_rows(work, objects, &relaxed)?;
    carry_stored_values(work, objects, &numbers)?;
    indexes.finish(work, feeds, &mut staged, &numbers)?;
    virtual_tables::refill_fed(work, feeds, &staged)?;
    if !work.policy.is_for_a_base {
        constraints::check(work, links, &mut staged)?;
    }
    merge_counters(work, &staged)?;
    conn.run("COMMIT")?;
    numbers.outcome(work)
}

/// Gives the rows that have been written the stored generated values that they have on their own side.
fn carry_stored_values(work: &Work, objects: &[Object], numbers: &ids::Numbers) -> Result<()> {
    if !objects.iter().any(|object| stored::are_declared_in(&object.sql)) {
        return Ok(());
    }
    let back: Renumbering = numbers.outcome(work)?.into_iter().map(|(table, ids)| (table, ids.inverse())).collect();
    let local_id = |table: &str, id| back.get(&table.to_ascii_lowercase()).and_then(|ids| ids.get(id)).unwrap_or(id);
    let (local, remote) = (work.local().state, work.remote().state);
    work.result.conn.run("COMMIT")?;
    stored::carry(
        remote,
        work.result,
        &[Source { state: local, id_of: &local_id }, Source::with_the_same_ids(remote)],
    )?;
    work.result.conn.run("BEGIN")
}

/// A total may be of its children's totals, so those are settled before it.
fn children_first<'s>(links: &Links, staged: &'s mut [staging::Staged]) -> Vec<&'s mut staging::Staged> {
    let order = links.parents_first(staged.iter().rev().map(|table| table.shape.name.clone()));
    let places: HashMap<String, usize> = order.into_iter().rev().zip(0..).collect();
    let mut tables: Vec<_> = staged.iter_mut().collect();
    tables.sort_by_cached_key(|table| places.get(&table.shape.name.to_ascii_lowercase()).copied());
    tables
}

/// Whoever mends a result answers for it, and a base needs no answers.
fn stop_on_doubts(work: &Work, conflicts: &mut Conflicts) -> Result<()> {
    let doubts = work.rules.take_doubts();
    if work.policy.is_for_a_base || work.policy.mending.is_some() { Ok(()) } else { conflicts.stop_on(doubts) }
}

fn merge_header(work: &Work, conflicts: &mut Conflicts) -> Result<()> {
    let [base, local, remote] = [work.base(), work.local(), work.remote()].map(|side| &side.schema.header);
    if choose(&base.encoding, &local.encoding, &remote.encoding) != Some(&remote.encoding) {
        return Err(stop(
            "the local side changed the database's text encoding",
            "Change the encoding after merging instead.",
        ));
    }
    let mut pick = |name: &str, read: fn(&Header) -> i64| -> Result<i64> {
        let (base, local, remote) = (read(base), read(local), read(remote));
        if let Some(value) = choose(base, local, remote) {
            return Ok(value);
        }
        let cells = [base, local, remote].map(Value::Integer);
        let chosen = work.policy.choice("(header)", name, &[]);
        conflicts.record(ConflictKind::Updated, "(header)", &[], name, cells.each_ref().map(Some), chosen)?;
        Ok(if chosen.map(|side| conflicts.oriented(side)).or(work.policy.prefer) == Some(Prefer::Local) {
            local
        } else {
            remote
        })
    };
    let mut header = remote.clone();
    header.user_version = pick("user_version", |header| header.user_version)?;
    header.application_id = pick("application_id", |header| header.application_id)?;
    if header != *remote { header.write(&work.result.conn) } else { Ok(()) }
}

/// No id that either side has given out may be given out again.
fn merge_counters(work: &Work, staged: &[staging::Staged]) -> Result<()> {
    let result = Side::of(work.result)?;
    let ([_, local, remote], merged) = (&work.counters, result.counters()?);
    for object in result.schema.of_kind(Kind::Table).filter(|_| result.schema.has_counters) {
        let name = &object.name;
        let counter = |counters: &Counters| counters.get(name).and_then(Value::integer);
        let mut wanted = counter(local).max(counter(remote));
        if let Some(table) = staged.iter().find(|table| table.shape.name == *name && table.shape.is_autoincrement()) {
            wanted = wanted.max(table.highest_written);
        }
        if wanted != counter(&merged) && result.table(name)?.is_some_and(|table| table.is_autoincrement()) {
            Counters::set(&work.result.conn, name, wanted.map(Value::Integer).as_ref())?;
        }
    }
    Ok(())
}
