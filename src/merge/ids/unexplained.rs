//! Values that may be ids of renumbered rows, in columns that no rule explains.

use std::collections::BTreeSet;

use serde_json::Value as Json;

use super::numbers::Ids;
use super::{Numbers, meets};
use crate::diff::Pairing;
use crate::error::Result;
use crate::merge::rules::ids::{Tally, ids_in};
use crate::merge::rules::search::{Search, is_named_as_a_reference};
use crate::merge::rules::{Reference, Rule, names, references};
use crate::merge::staging::Staged;
use crate::merge::work::Work;
use crate::sqlite::{Table, Value, quote};

/// Below this, a number equals some new id too easily for that to mean anything.
const TELLING_ID: i64 = 32;
/// So many of a column's highest values are held against the ids that moved.
const MOST_VALUES: usize = 1000;

/// What the local side wrote to one column.
#[derive(Default, Clone)]
struct Written {
    ids: BTreeSet<i64>,
    /// The keys in JSON that are named as ids, with their values.
    in_json: BTreeSet<(String, i64)>,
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
        for (at, written) in written.iter().enumerate() {
            check_column(work, &search, &table.shape, at, written, &moved)?;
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
    let mut all = vec![Written::default(); shape.columns.len()];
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
            if let Value::Text(text) = &row.values[*at]
                && matches!(text.first(), Some(b'{' | b'['))
                && written.in_json.len() < MOST_VALUES
                && let Ok(json) = serde_json::from_slice(text)
            {
                ids_in_json("", &json, &mut written.in_json);
            }
        }
    }
    Ok(all)
}

fn ids_in_json(key: &str, json: &Json, found: &mut BTreeSet<(String, i64)>) {
    match json {
        Json::Object(fields) => fields.iter().for_each(|(key, value)| ids_in_json(key, value, found)),
        Json::Array(items) => items.iter().for_each(|item| ids_in_json(key, item, found)),
        _ => {
            let id = json.as_i64().or_else(|| json.as_str()?.parse().ok());
            found.extend(id.filter(|_| names::id_stem(key).is_some()).map(|id| (key.to_owned(), id)));
        }
    }
}

fn check_column(
    work: &Work,
    search: &Search,
    shape: &Table,
    at: usize,
    written: &Written,
    moved: &[&Ids],
) -> Result<()> {
    let column = &shape.columns[at].name;
    let moves = |ids: &Ids, id: i64| ids.from_local.get(id).is_some_and(|new| new != id);
    for (key, id) in &written.in_json {
        let parent = search.table_called(&names::id_stem(key).unwrap_or_default(), &shape.name)?;
        if let Some(ids) = moved.iter().find(|ids| parent.as_ref() == Some(&ids.shape.name) && moves(ids, *id)) {
            let question = format!(
                "row {id} of {} gets a new id, and JSON in {}.{column} has {id} under \"{key}\"",
                ids.shape.name, shape.name
            );
            work.rules.doubt(
                &shape.name,
                question,
                vec![(Rule::NotAReference(column.clone()), "that means something else")],
            );
        }
    }
    let (is_named, Some(&highest)) = (is_named_as_a_reference(column), written.ids.last()) else { return Ok(()) };
    if !is_named && highest < TELLING_ID {
        return Ok(());
    }
    let named_parent = search.named_parent(shape, column)?;
    for ids in moved.iter().filter(|ids| named_parent.as_ref().is_none_or(|parent| *parent == ids.shape.name)) {
        let parent = &ids.shape.name;
        let Some(id) =
            written.ids.iter().rev().take(if is_named { MOST_VALUES } else { 1 }).find(|id| moves(ids, **id))
        else {
            continue;
        };
        // With no name to go by, the column must point at the very last row that was made.
        let last = format!("SELECT max({}) FROM main.{}", ids.shape.rowid_sql()?, quote(parent));
        if !is_named && (*parent == shape.name || work.local().state.conn.integer(&last)? != highest) {
            continue;
        }
        if named_parent.is_some()
            || Tally::of_column(search.sides, &shape.name, column, parent)?.is_all()
            || references::has_kinds(shape, column)
        {
            let reference = Reference { column: column.clone(), table: parent.clone(), when: None };
            let mut answers = vec![(Rule::NotAReference(column.clone()), "it is no id of a table here")];
            let case = if references::has_kinds(shape, column) {
                "it is that row's, adding a `when` for each kind of row"
            } else {
                "it is that row's"
            };
            answers.insert(0, (Rule::Reference(reference), case));
            work.rules.doubt(
                &shape.name,
                format!("row {id} of {parent} gets a new id, and {}.{column} holds {id}", shape.name),
                answers,
            );
            break;
        }
    }
    Ok(())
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
