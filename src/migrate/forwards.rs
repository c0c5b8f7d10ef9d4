//! Running a side's migrations on the states of a merge that lack them.

use std::collections::HashSet;
use std::rc::Rc;

use super::Three;
use super::crossing::{Crossing, changed_tables};
use super::run::{Run, changes_rows};
use crate::chain::PushId;
use crate::diff::{Comparison, Pairing, Side, keyed_alike};
use crate::error::{Cause, Error, Result};
use crate::merge::{Lineage, Migrated, Sides};
use crate::sqlite::{Chance, Finder, Row, State, tokens};
use crate::util::text;

/// The three states of a merge, all past the same migrations.
pub(super) struct Aligned {
    pub states: Three<State>,
    pub lineage: Lineage,
}

impl Aligned {
    pub fn sides(&self) -> Sides<'_> {
        Sides { base: &self.states.base, local: &self.states.local, remote: &self.states.remote }
    }
}

/// `crossings` are those that the base lacks. Every run sees the same clock and random numbers, so
/// that a migration's work does not look like a side's.
pub(super) fn align(sides: &Sides, mut lineage: Lineage, crossings: &[&Crossing], chance: &Chance) -> Result<Aligned> {
    let mut states = Three { base: sides.base.fork()?, local: sides.local.fork()?, remote: sides.remote.fork()? };
    let mut done = Vec::new();
    for crossing in crossings {
        if pass(crossing, &mut states, chance)? {
            done.push(*crossing);
        }
    }
    if done.is_empty() {
        return Ok(Aligned { states, lineage });
    }
    check_order(sides.base, &states.base, &done, chance)?;
    for (births, before, after) in [
        (&mut lineage.base, sides.base, &states.base),
        (&mut lineage.local, sides.local, &states.local),
        (&mut lineage.remote, sides.remote, &states.remote),
    ] {
        births.add_new_ids(&Comparison::new(before, after)?.new_ids(None)?, PushId::THIS);
    }
    let again =
        if may_vary(&done, &states.base)? { Some(run_all(sides.base, &done, &Chance::another()?)?) } else { None };
    if let Some(again) = &again
        && done.iter().any(|crossing| crossing.has_run.local && crossing.has_run.remote)
    {
        check_no_seed_is_doubled(sides.base, &states, again)?;
    }
    let local_ran_them = done.iter().all(|crossing| !crossing.has_run.remote);
    lineage.migrated = Some(Rc::new(Migrated { before: sides.base.fork()?, again, local_ran_them }));
    Ok(Aligned { states, lineage })
}

/// Runs one migration on the base and on the side that lacks it. Says whether it did: where it cannot
/// be run, rows go by their columns' names if that is sure to be right, and the merge stops if not.
fn pass(crossing: &Crossing, states: &mut Three<State>, chance: &Chance) -> Result<bool> {
    let (name, side) = match crossing.has_run {
        Three { local: true, remote: true, .. } => ("", None),
        Three { local: true, .. } => ("remote", Some(&mut states.remote)),
        _ => ("local", Some(&mut states.local)),
    };
    let edits = side.as_deref().map(|side| Comparison::new(&states.base, side)).transpose()?;
    let edited = edits.as_ref().map(changed_tables).transpose()?.unwrap_or_default();
    let Some(migration) = &crossing.migration else {
        return if edited.is_empty() { Ok(false) } else { Err(crossing.not_found(name)) };
    };
    let runs = migration
        .run(&states.base, Some(chance))
        .and_then(|on_base| Ok((on_base, side.as_deref().map(|side| migration.run(side, Some(chance))).transpose()?)));
    let (on_base, on_side) = match runs {
        Err(error) if error.is_about_content() && !error.is_corrupt() => {
            if !may_write_to(&migration.sql().unwrap_or_default(), &edited) && migration.sql().is_ok()
                || edited.is_empty()
            {
                return Ok(false);
            }
            let hint = format!("Change the {name} side so that {} runs on it, then try again.", migration.file);
            return Err(crossing.stop(name, &format!("which fails: {}", error.reason()), &hint));
        }
        outcome => outcome?,
    };
    if let (Some(edits), Some(run)) = (&edits, &on_side)
        && let Some(what) = lost_edit(edits, run)?
    {
        let other = if name == "local" { "remote" } else { "local" };
        let why =
            format!("the {name} side wrote to {what}, which the {other} side dropped in migration {}", crossing.label);
        return Err(Cause::Misfit(why).into());
    }
    drop(edits);
    if let (Some(side), Some(run)) = (side, on_side) {
        *side = run.state;
    }
    states.base = on_base.state;
    Ok(true)
}

/// Going by its text alone, whether a script both writes rows and mentions one of these tables.
fn may_write_to(sql: &str, tables: &[String]) -> bool {
    let mut statements = sql.split(';');
    statements.any(changes_rows) && tokens::scan(sql).any(|token| tables.contains(&token.name().to_ascii_lowercase()))
}

/// An edit to a table or column that the migration drops without having made anything of it.
fn lost_edit(edits: &Comparison, run: &Run) -> Result<Option<String>> {
    let after = Side::of(&run.state)?;
    for name in edits.tables() {
        let table = name.to_ascii_lowercase();
        let owner = edits.new.schema.shadow_owner(name).map(|owner| owner.name.to_ascii_lowercase());
        let is_read = |column: &str| run.read.contains(&(table.clone(), column.to_ascii_lowercase()));
        let is_renamed = |name: &str| matches!(run.alterations.table(name), Some(Some(_)));
        if owner.as_ref().is_some_and(|owner| is_renamed(owner) || run.tables.contains(owner)) {
            continue;
        }
        let heir = match after.table(&table)? {
            None => run.alterations.table(&table).flatten().map(|name| after.table(name)).transpose()?.flatten(),
            heir => heir,
        };
        let keeps = |column: &str| {
            let is_renamed = matches!(run.alterations.column(&table, column), Some(Some(_)));
            is_renamed || is_read(column) || heir.as_ref().is_some_and(|heir| heir.column(column).is_some())
        };
        let lives_on = heir.is_some() || run.read.iter().any(|(read, _)| *read == table);
        if let Some(what) = edits.write_to_dropped(name, lives_on.then_some(keeps))? {
            return Ok(Some(what));
        }
    }
    Ok(None)
}

fn run_all(state: &State, crossings: &[&Crossing], chance: &Chance) -> Result<State> {
    let mut state = state.fork()?;
    for migration in crossings.iter().filter_map(|crossing| crossing.migration.as_ref()) {
        state = migration.run(&state, Some(chance))?.state;
    }
    Ok(state)
}

/// A side that has run a later migration gets an earlier one after it. Stops if that order gives the
/// base's rows other values than the right order does.
fn check_order(base: &State, in_order: &State, done: &[&Crossing], chance: &Chance) -> Result<()> {
    let has_run: [fn(&Crossing) -> bool; 2] = [|crossing| crossing.has_run.local, |crossing| crossing.has_run.remote];
    for has_run in has_run {
        if done.is_sorted_by_key(|crossing| !has_run(crossing)) {
            continue;
        }
        let mut order = done.to_vec();
        order.sort_by_key(|crossing| !has_run(crossing));
        let out_of_order = run_all(base, &order, chance)?;
        let (comparison, original) = (Comparison::new(in_order, &out_of_order)?, Side::of(base)?);
        for name in changed_tables(&comparison)? {
            let (Some(shape), Some(before)) = (comparison.shape(&name)?, original.table(&name)?) else { continue };
            let (mut old_rows, mut differs) = (Finder::new(&base.conn, &before)?, false);
            comparison.rows(&shape, &mut |one, other| {
                if let Some(row) = one.or(other).filter(|_| keyed_alike(&before, &shape)) {
                    differs |= old_rows.like(&shape.key_of(&row.values))?.is_some();
                }
                Ok(())
            })?;
            if differs {
                let labels: Vec<&String> = done.iter().map(|crossing| &crossing.label).collect();
                return Err(Error::stopped(
                    format!(
                        "cannot merge: each side ran some of the migrations {}, and the rows of {name} depend on their order",
                        text::some_of(&labels, 4)
                    ),
                    "Take the local side's migration back with `db undo` or `git revert`, merge, then run it again.",
                ));
            }
        }
    }
    Ok(())
}

/// Whether the migrations, or the defaults and triggers that they set off, mention the time or chance.
fn may_vary(done: &[&Crossing], migrated: &State) -> Result<bool> {
    const CONSTANTS: [&str; 4] = ["'now'", "current_timestamp", "current_time", "current_date"];
    const FUNCTIONS: [&str; 8] =
        ["random", "randomblob", "unixepoch", "julianday", "datetime", "date", "time", "strftime"];
    let varies = |sql: &str| {
        let words: Vec<_> = tokens::scan(sql).collect();
        words.iter().any(|word| CONSTANTS.iter().any(|constant| word.is(constant)))
            || words
                .array_windows()
                .any(|[word, next]| next.is("(") && FUNCTIONS.iter().any(|function| word.is(function)))
    };
    let mut texts: Vec<String> = migrated.schema()?.objects.into_iter().map(|object| object.sql).collect();
    for migration in done.iter().filter_map(|crossing| crossing.migration.as_ref()) {
        texts.push(migration.sql()?);
    }
    Ok(texts.iter().any(|sql| varies(sql)))
}

/// A row that a migration makes under a random key has another key on each side that ran it, and
/// nothing says that the two are one. Stops if both sides still have such a row.
fn check_no_seed_is_doubled(before: &State, states: &Three<State>, again: &State) -> Result<()> {
    let two_runs = Comparison::new(&states.base, again)?;
    let edits = [Comparison::new(before, &states.local)?, Comparison::new(before, &states.remote)?];
    for name in changed_tables(&two_runs)? {
        let Some(shape) = two_runs.shape(&name)?.filter(|shape| shape.id_column().is_none()) else { continue };
        let (mut first_run, mut second_run) = (Vec::new(), Vec::new());
        two_runs.rows(&shape, &mut |one, other| {
            match (one, other) {
                (Some(row), None) => first_run.push(row),
                (None, Some(row)) => second_run.push(row),
                _ => {}
            }
            Ok(())
        })?;
        let in_both = |at: &usize| {
            first_run.iter().any(|one| second_run.iter().any(|other| one.values[*at] == other.values[*at]))
        };
        let steady: Vec<usize> = (0..shape.columns.len()).filter(in_both).collect();
        let content =
            |row: &Row| Pairing::fingerprint(&steady.iter().map(|&at| row.values[at].clone()).collect::<Vec<_>>());
        let mut on_both_sides: HashSet<Vec<u8>> = first_run.iter().map(content).collect();
        for changes in &edits {
            let mut on_this_side = HashSet::new();
            changes.rows(&shape, &mut |old, new| {
                on_this_side.extend(
                    new.filter(|_| old.is_none()).map(|row| content(&row)).filter(|row| on_both_sides.contains(row)),
                );
                Ok(())
            })?;
            on_both_sides = on_this_side;
        }
        if !on_both_sides.is_empty() {
            return Err(Error::stopped(
                format!(
                    "cannot merge: both sides ran a migration that adds rows to {name} under random keys, so each row would be there twice"
                ),
                "Delete the local side's copies of those rows, then try again.",
            ));
        }
    }
    Ok(())
}
