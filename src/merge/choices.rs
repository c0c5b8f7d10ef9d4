//! The sides that the user has chosen for particular conflicts, and the refusal of a choice that fits none.

use std::io::BufRead;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use serde_json::Value as Json;

use super::work::Work;
use super::{Conflict, Conflicts, Prefer};
use crate::error::{Error, Result};
use crate::sqlite::{Kind, Value};
use crate::util::text;

/// A side that the user has chosen for `TABLE`, `TABLE.COLUMN`, `TABLE:KEY` or `TABLE.COLUMN:KEY`.
#[derive(Debug, Clone)]
pub(crate) struct Choice {
    pub side: Prefer,
    pub what: String,
    /// Its copies share this, so one that fits a conflict in any database of a command counts in all.
    has_fitted: Arc<AtomicBool>,
}

impl Choice {
    pub fn new(side: Prefer, what: String) -> Self {
        Self { side, what, has_fitted: Arc::default() }
    }

    pub fn has_fitted(&self) -> bool {
        self.has_fitted.load(Relaxed)
    }

    /// Whether it is for `place`, which is `TABLE` or `TABLE.COLUMN`, and for just this key or for none.
    /// If so, it has fitted.
    pub fn fit(&self, place: &str, key: Option<&str>) -> bool {
        let named = match key {
            Some(key) => self.what.strip_suffix(key).and_then(|rest| rest.strip_suffix(':')),
            None => Some(self.what.as_str()),
        };
        let fits = named.is_some_and(|named| named.eq_ignore_ascii_case(place));
        self.has_fitted.fetch_or(fits, Relaxed);
        fits
    }

    /// Whether it is for `place`, with any key or none.
    fn is_within(&self, place: &str) -> bool {
        let parts = self.what.split_at_checked(place.len());
        parts.is_some_and(|(start, rest)| {
            start.eq_ignore_ascii_case(place) && (rest.is_empty() || rest.starts_with(':'))
        })
    }

    fn refusal(&self, why: &str, hint: String) -> Error {
        let flag = if self.side == Prefer::Local { "--keep-local" } else { "--keep-remote" };
        Error::usage(format!("`{flag} {}` {why}, so nothing was merged", text::shell_word(&self.what)), hint)
    }
}

/// A key as a choice has it.
pub(super) fn spell_key(key: &[Value]) -> String {
    let bare = |value: &Value| if let Value::Text(_) = value { value.name() } else { value.shortened(usize::MAX) };
    key.iter().map(bare).collect::<Vec<_>>().join(",")
}

/// Fails on a choice that has fitted no conflict, since the value that it was meant to keep may be lost.
///
/// One that names a real table or column is let through if there is no conflict that it could have been
/// meant for: none at all or, where it may be for another step of a rebase, none in its table.
pub(super) fn check(work: &Work, conflicts: &mut Conflicts) -> Result<()> {
    let unfitted: Vec<&Choice> = work.policy.choices.iter().filter(|choice| !choice.has_fitted()).collect();
    if unfitted.is_empty() {
        return Ok(());
    }
    let places = places(work)?;
    for choice in unfitted {
        let table = places.iter().find(|(_, place)| choice.is_within(place)).map(|(table, _)| table);
        let may_be_meant = |other: &String| !work.policy.is_a_rebase_step || table == Some(other);
        if table.is_some() && !conflicts.tables.keys().any(may_be_meant) {
            continue;
        }
        if let Some(nearest) = nearest_conflict(choice, conflicts)? {
            let hint = format!("Did you mean `{}`? `db conflicts` lists them all.", text::shell_word(&nearest));
            return Err(choice.refusal("matches no conflict", hint));
        }
        let nearest = places.iter().map(|(_, place)| place).min_by_key(|place| distance(choice, place));
        let hint = nearest.map(|place| format!("Did you mean `{}`? ", text::shell_word(place))).unwrap_or_default();
        return Err(
            choice.refusal("names no table or column", hint + "This merge has no conflicts, and needs no choice.")
        );
    }
    Ok(())
}

/// Each `TABLE` and `TABLE.COLUMN` of the merged schema, after its table.
fn places(work: &Work) -> Result<Vec<(String, String)>> {
    let mut places = Vec::new();
    for object in &work.blueprint.schema.objects {
        if matches!(object.kind, Kind::Table | Kind::VirtualTable) {
            let name = &object.name;
            places.push((name.clone(), name.clone()));
            for column in work.blueprint.readable(name)?.iter().flat_map(|table| &table.columns) {
                places.push((name.clone(), format!("{name}.{}", column.name)));
            }
        }
    }
    Ok(places)
}

/// The choice most like this one that would fit a conflict.
fn nearest_conflict(choice: &Choice, conflicts: &mut Conflicts) -> Result<Option<String>> {
    let mut nearest: Option<(usize, String)> = None;
    for line in conflicts.lines.reader()?.lines() {
        let Conflict { table, column, key, .. } = serde_json::from_str(&line?).map_err(std::io::Error::from)?;
        let key = key.iter().map(spell_listed).collect::<Vec<_>>().join(",");
        for what in [format!("{table}.{column}:{key}"), format!("{table}:{key}"), format!("{table}.{column}"), table] {
            let distance = distance(choice, &what);
            if nearest.as_ref().is_none_or(|(least, _)| distance < *least) {
                nearest = Some((distance, what));
            }
        }
    }
    Ok(nearest.map(|(_, what)| what))
}

/// As [`spell_key`], for one part of a listed conflict's key.
fn spell_listed(part: &Json) -> String {
    match (part, part["blob"].as_str()) {
        (_, Some(hex)) => format!("x'{hex}'"),
        (Json::String(text), _) => text.clone(),
        (Json::Null, _) => "NULL".to_owned(),
        _ => part.to_string(),
    }
}

fn distance(choice: &Choice, what: &str) -> usize {
    strsim::osa_distance(&choice.what.to_lowercase(), &what.to_lowercase())
}
