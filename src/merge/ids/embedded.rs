//! Ids inside text, as in JSON or in `/node/7`. No rule rewrites those, so one that moves stops the merge.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value as Json;

use super::numbers::Ids;
use crate::error::Result;
use crate::merge::rules::ids::{Tally, latest_values};
use crate::merge::rules::search::Search;
use crate::merge::rules::{Rule, generic_ids, names};
use crate::merge::work::Work;
use crate::sqlite::{Table, Value};

/// So many keys and addresses of a column are kept, and so many numbers for each.
const MOST: usize = 1000;

/// What the local side wrote to one column.
#[derive(Default, Clone)]
pub(super) struct Embedded {
    /// The numbers in JSON, under each key that is named as an id.
    in_json: BTreeMap<String, BTreeSet<i64>>,
    /// A key such as `pk`, with a value that its own row holds as an id which changes.
    repeated: Option<(String, i64)>,
    /// The numbers that end an address, by what comes before them.
    in_addresses: BTreeMap<String, BTreeSet<i64>>,
}

impl Embedded {
    /// `changed_ids` gives those ids of the value's row that change.
    pub fn add(&mut self, value: &Value, changed_ids: impl Fn() -> Result<Vec<i64>>) -> Result<()> {
        if let Some((start, id)) = address(value) {
            keep(&mut self.in_addresses, start, id);
        }
        let Value::Text(text) = value else { return Ok(()) };
        let mut found = Vec::new();
        if matches!(text.first(), Some(b'{' | b'['))
            && let Ok(json) = serde_json::from_slice(text)
        {
            ids_in_json("", &json, &mut found);
        }
        if self.repeated.is_none() && found.iter().any(|(key, _)| names_no_table(key)) {
            let changed = changed_ids()?;
            self.repeated = found.iter().find(|(key, id)| names_no_table(key) && changed.contains(id)).cloned();
        }
        for (key, id) in found {
            keep(&mut self.in_json, &key, id);
        }
        Ok(())
    }

    pub fn check(&self, work: &Work, search: &Search, shape: &Table, column: &str, moved: &[&Ids]) -> Result<()> {
        let doubt = |row: String, place: String| {
            let answers = vec![(Rule::NotAReference(column.to_owned()), "that means something else")];
            work.rules.doubt(&shape.name, format!("{row} gets a new id, and {place}"), answers);
        };
        let under = |key: &str, id: i64| format!("JSON in {}.{column} has {id} under \"{key}\"", shape.name);
        if let Some((key, id)) = &self.repeated {
            doubt(format!("a row with the id {id}"), under(key, *id));
        }
        for (key, values) in self.in_json.iter().filter(|(key, _)| !names_no_table(key)) {
            let named = search.table_called(&names::id_stem(key).unwrap_or_default(), &shape.name)?;
            for ids in moved {
                let Some(&id) = values.iter().find(|id| ids.moves(**id)) else { continue };
                let is_meant = match &named {
                    Some(table) => *table == ids.shape.name,
                    // Any setting can be 1.
                    None => id > 1 && are_all_ids(work, values, ids)?,
                };
                if is_meant {
                    doubt(format!("row {id} of {}", ids.shape.name), under(key, id));
                }
            }
        }
        for (start, values) in &self.in_addresses {
            for ids in moved {
                let Some(&id) = values.iter().find(|id| ids.moves(**id)) else { continue };
                if are_all_ids(work, values, ids)? && is_a_pattern(work, shape, column, start, id)? {
                    doubt(
                        format!("row {id} of {}", ids.shape.name),
                        format!("{}.{column} holds `{start}{id}`", shape.name),
                    );
                }
            }
        }
        Ok(())
    }
}

/// Keeps the highest numbers, since new rows have those.
fn keep(all: &mut BTreeMap<String, BTreeSet<i64>>, name: &str, id: i64) {
    if all.len() < MOST || all.contains_key(name) {
        let ids = all.entry(name.to_owned()).or_default();
        ids.insert(id);
        if ids.len() > MOST {
            ids.pop_first();
        }
    }
}

fn names_no_table(key: &str) -> bool {
    names::id_stem(key).is_some_and(|stem| stem.is_empty()) || generic_ids::is_generic(key)
}

fn ids_in_json(key: &str, json: &Json, found: &mut Vec<(String, i64)>) {
    match json {
        Json::Object(fields) => fields.iter().for_each(|(key, value)| ids_in_json(key, value, found)),
        Json::Array(items) => items.iter().for_each(|item| ids_in_json(key, item, found)),
        _ => {
            let id = json.as_i64().or_else(|| json.as_str()?.parse().ok());
            found.extend(id.filter(|_| names::id_stem(key).is_some()).map(|id| (key.to_owned(), id)));
        }
    }
}

/// The two parts of a text like `/node/7` or `post:7`.
fn address(value: &Value) -> Option<(&str, i64)> {
    let Value::Text(text) = value else { return None };
    let text = str::from_utf8(text).ok().filter(|text| text.len() < 200 && !text.contains(' '))?;
    let (start, number) = text.split_at(text.rfind(['/', ':'])? + 1);
    let ends_in_a_word = start[..start.len() - 1].ends_with(char::is_alphabetic);
    Some((start, number.parse().ok().filter(|_| ends_in_a_word)?))
}

fn are_all_ids(work: &Work, values: &BTreeSet<i64>, ids: &Ids) -> Result<bool> {
    Ok(Tally::of_ids(work.local(), values, &ids.shape.name)?.is_all())
}

/// Whether the remote side has addresses that start alike, and the base had none with this number yet.
fn is_a_pattern(work: &Work, shape: &Table, column: &str, start: &str, id: i64) -> Result<bool> {
    let (older, others) =
        (latest_values(work.base(), &shape.name, column)?, latest_values(work.remote(), &shape.name, column)?);
    Ok(others.iter().filter_map(address).any(|(other, _)| other == start)
        && !older.iter().any(|value| address(value) == Some((start, id))))
}
