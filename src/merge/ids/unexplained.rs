//! Values that may be ids of renumbered rows, in columns that no rule explains.

use std::collections::BTreeSet;

use super::embedded::Embedded;
use super::numbers::Ids;
use super::{Numbers, meets};
use crate::diff::Pairing;
use crate::error::Result;
use crate::merge::rules::ids::{Tally, ids_in, latest_ids};
use crate::merge::rules::search::{Search, is_named_as_a_reference};
use crate::merge::rules::{Reference, Rule, columns, names, references, sequences};
use crate::merge::staging::Staged;
use crate::merge::work::Work;
use crate::sqlite::{Row, Table, quote};

/// Below this, a number equals some new id too easily for that to mean anything.
const TELLING_ID: i64 = 32;
/// So many older values that are all ids make a small number telling too.
const TELLING_RUN: usize = 3;
/// So many of a column's highest values are held against the ids that moved.
const MOST_VALUES: usize = 1000;
/// So many tables are offered as the one that a column refers to.
const MOST_OFFERED: usize = 5;

/// What the local side wrote to one column.
#[derive(Default, Clone)]
struct Written {
    ids: BTreeSet<i64>,
    embedded: Embedded,
}

/// Raises a doubt for each such column.
pub(super) fn check(work: &Work, numbers: &Numbers, staged: &mut [Staged]) -> Result<()> {
    let has_moves = |ids: &&Ids| {
        ids.shape.id_column().is_some()
            && !ids.shape.is_virtual()
            && ids.from_local.runs().any(|(first, run)| run.to != Some(first))
    };
    let moved: Vec<&Ids> = numbers
        .tables
        .values()
        .filter(has_moves)
        .filter(|ids| ids.shape.declared().len() == ids.shape.columns.len())
        .collect();
    let sides = [work.local(), work.remote()];
    let search = Search::new(&work.blueprint, &sides);
    for table in staged.iter_mut().filter(|table| !table.opaque) {
        check_namesakes(work, numbers, table)?;
        if moved.is_empty() {
            continue;
        }
        let written = written(work, numbers, table)?;
        for (column, written) in table.shape.columns.iter().zip(&written) {
            written.embedded.check(work, &search, &table.shape, &column.name, &moved)?;
            let has_been_moved_up =
                numbers.rekeyings.iter().any(|rekeying| rekeying.numbers(&table.shape, &column.name));
            if !(has_been_moved_up && sequences::is_an_inner_id(&column.name)) {
                check_column(work, &search, &table.shape, &column.name, written, &moved)?;
            }
        }
    }
    Ok(())
}

fn written(work: &Work, numbers: &Numbers, staged: &mut Staged) -> Result<Vec<Written>> {
    let (shape, mut open) = (&staged.shape, Vec::new());
    for (at, column) in shape.columns.iter().enumerate() {
        let conditions = numbers.links.conditional_origins(&shape.name, &column.name);
        let is_explained = shape.id_column() == Some(at)
            || conditions.is_empty() && numbers.links.is_a_reference(&shape.name, &column.name);
        if !is_explained && !work.rules.settles_reference(&shape.name, &column.name) {
            open.push((at, conditions));
        }
    }
    let (mut all, mapper) = (vec![Written::default(); shape.columns.len()], numbers.mapper(shape));
    for change in staged.changes.pairs()? {
        let (old, Some(row)) = change? else { continue };
        'columns: for (at, conditions) in
            open.iter().filter(|(at, _)| old.as_ref().is_none_or(|old| old.values[*at] != row.values[*at]))
        {
            for (when, _) in conditions {
                if meets(work.local().state, shape, &row, when)? {
                    continue 'columns;
                }
            }
            let written = &mut all[*at];
            written.ids.extend(ids_in(&row.values[*at]));
            while written.ids.len() > MOST_VALUES {
                written.ids.pop_first();
            }
            written
                .embedded
                .add(&row.values[*at], || Ok(changed_ids(&row, numbers.of_local(&mapper, row.clone())?)))?;
        }
    }
    Ok(all)
}

/// The ids of a row that renumbering changes.
fn changed_ids(before: &Row, after: Row) -> Vec<i64> {
    let changed = before.values.iter().zip(after.values).filter(|(old, new)| *old != new);
    changed.flat_map(|(old, _)| ids_in(old)).collect()
}

fn check_column(
    work: &Work,
    search: &Search,
    shape: &Table,
    column: &str,
    written: &Written,
    moved: &[&Ids],
) -> Result<()> {
    let (is_named, has_kinds) = (is_named_as_a_reference(column), references::has_kinds(shape, column));
    let Some(&highest) = written.ids.last() else { return Ok(()) };
    let named_parent = search.named_parent(shape, column)?;
    let mut fitting = Vec::new();
    for ids in moved.iter().filter(|ids| named_parent.as_ref().is_none_or(|parent| *parent == ids.shape.name)) {
        let parent = &ids.shape.name;
        let found = match is_named {
            true => written.ids.iter().rev().copied().find(|id| ids.moves(*id)),
            false => Some(highest).filter(|id| ids.moves(*id)),
        };
        let Some(id) = found else { continue };
        let may_be_its_id = match is_named {
            true => named_parent.is_some() || has_kinds || holds_only_ids(work, shape, column, parent)?,
            false => points_at_the_last_row(work, shape, column, &ids.shape, id)?,
        };
        if may_be_its_id {
            fitting.push((parent, id));
        }
        if fitting.len() == MOST_OFFERED {
            break;
        }
    }
    let Some((parent, id)) = fitting.first() else { return Ok(()) };
    let case = match has_kinds || holds_anything(column) {
        true => "it is that table's id, adding a `when` for each kind of row",
        false => "it is that table's id",
    };
    let reference =
        |table: &str| Rule::Reference(Reference { column: column.to_owned(), table: table.to_owned(), when: None });
    let mut answers: Vec<_> = fitting.iter().map(|(table, _)| (reference(table), case)).collect();
    answers.push((Rule::NotAReference(column.to_owned()), "it is no id of a table here"));
    let question = format!("row {id} of {parent} gets a new id, and {}.{column} holds {id}", shape.name);
    work.rules.doubt(&shape.name, question, answers);
    Ok(())
}

/// The base counts too: a value that was there before the row of that id is not its id.
fn holds_only_ids(work: &Work, shape: &Table, column: &str, parent: &str) -> Result<bool> {
    Ok(Tally::of_column(&[work.base(), work.local(), work.remote()], &shape.name, column, parent)?.is_all())
}

/// Whether a column is named as the value of a setting or a property, which may be an id in some rows.
fn holds_anything(column: &str) -> bool {
    names::ends_in(column, "value val")
}

/// With no name to go by, a column must hold the id of the very last row that was made, and not by chance.
fn points_at_the_last_row(work: &Work, shape: &Table, column: &str, parent: &Table, id: i64) -> Result<bool> {
    let last = format!("SELECT max({}) FROM main.{}", parent.rowid_sql()?, quote(&parent.name));
    if parent.name == shape.name || work.local().state.conn.integer(&last)? != id {
        return Ok(false);
    }
    let older = latest_ids(work.base(), &shape.name, column)?;
    let remote_last = work.remote().state.conn.integer(&last).unwrap_or(0);
    let does_so_on_both_sides =
        !older.contains(&id) && latest_ids(work.remote(), &shape.name, column)?.contains(&remote_last);
    if does_so_on_both_sides && holds_anything(column) && is_text(shape, column) {
        return Ok(true);
    }
    let is_a_plain_number = sequences::is_named(column) || columns::is_named_as_a_total(column, None);
    let is_telling = id >= TELLING_ID || does_so_on_both_sides && older.len() >= TELLING_RUN && !is_a_plain_number;
    Ok(is_telling && holds_only_ids(work, shape, column, &parent.name)?)
}

fn is_text(shape: &Table, column: &str) -> bool {
    let declared =
        shape.column(column).map(|at| shape.columns[at].declared_type.to_ascii_lowercase()).unwrap_or_default();
    declared.is_empty() || ["char", "text", "clob"].iter().any(|kind| declared.contains(kind))
}

/// Another table may repeat a key that moved, column for column, without declaring a reference.
fn check_namesakes(work: &Work, numbers: &Numbers, staged: &mut Staged) -> Result<()> {
    for rekeying in &numbers.rekeyings {
        let (shape, mapper) = (&staged.shape, numbers.mapper(&staged.shape));
        let Some(places) = rekeying.namesakes_in(shape) else { continue };
        let column = &shape.columns[places[places.len() - 1]].name;
        if work.rules.settles_reference(&shape.name, column) {
            continue;
        }
        for change in staged.changes.pairs()? {
            let (None, Some(row)) = change? else { continue };
            let row = numbers.of_local(&mapper, row)?;
            let key = Pairing::fingerprint(&places.iter().map(|at| row.values[*at].clone()).collect::<Vec<_>>());
            if rekeying.moved.contains_key(&key) || rekeying.carried.contains_key(&key) {
                let question = format!(
                    "a row of {} gets another {column}, and a row of {} has the old one",
                    rekeying.table(),
                    shape.name
                );
                work.rules.doubt(
                    &shape.name,
                    question,
                    vec![(Rule::NotAReference(column.clone()), "the two have nothing to do with each other")],
                );
                break;
            }
        }
    }
    Ok(())
}
