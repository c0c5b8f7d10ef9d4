//! `db blame`.

use super::log::{self, Push};
use crate::chain::{Chain, Hash};
use crate::diff::Side;
use crate::error::{Cause, Error, Result};
use crate::sqlite::{Finder, Row, Value};
use crate::states::States;
use crate::util::text;
use crate::workspace::Database;

/// A row, by column name.
pub(crate) type Cells = Vec<(String, Value)>;

pub(crate) struct Change {
    pub push: Push,
    pub old: Option<Cells>,
    pub new: Option<Cells>,
}

pub(crate) struct Report {
    /// Newest first.
    pub changes: Vec<Change>,
    /// How many pushes could not be examined, because their blobs are gone.
    pub unavailable: usize,
}

struct Reader<'a> {
    states: States<'a>,
    table: &'a str,
    key: &'a [String],
    /// The last row read, and the state it is from.
    last: Option<(Hash, Option<Cells>)>,
    table_found: bool,
    /// The key's columns, from a version of the table whose key has another length.
    other_key: Option<Vec<String>>,
}

pub(crate) fn blame(db: &Database, table: &str, key: &[String]) -> Result<Report> {
    let mut reader = Reader { states: States::new(db), table, key, last: None, table_found: false, other_key: None };
    let (mut report, mut gone) = (Report { changes: Vec::new(), unavailable: 0 }, None);
    for push in log::pushes(db)? {
        let is_changeset = !push.chain().changesets.is_empty();
        if is_changeset
            && push
                .entry
                .changes
                .as_ref()
                .is_some_and(|changes| !changes.keys().any(|name| name.eq_ignore_ascii_case(table)))
        {
            continue;
        }
        let old = push.parent().map_or(Ok(None), |parent| reader.row(&parent));
        match old.and_then(|old| Ok((old, reader.row(&push.chain())?))) {
            Err(error) if matches!(error.cause(), Cause::BlobMissing { .. }) => {
                report.unavailable += 1;
                gone = Some(error);
            }
            Err(error) => return Err(error),
            Ok((old, new)) if old != new => report.changes.push(Change { push, old, new }),
            Ok(_) => {}
        }
    }
    report.changes.reverse();
    match (reader.table_found, reader.other_key, gone) {
        _ if !report.changes.is_empty() => Ok(report),
        (.., Some(error)) => Err(error),
        (false, Some(names), _) => Err(Error::usage(
            format!("the key of {table} has {}: {}", text::count(names.len(), "column"), names.join(", ")),
            "Give one value for each.",
        )),
        (false, ..) => Err(Error::failed(
            format!("no pushed state has a table {table}"),
            "`db log` shows the tables that each push changed.",
        )),
        (true, ..) => Err(Error::failed(
            format!("no pushed state has a row {} in {table}", key.join(", ")),
            "Check the key. `db diff` shows rows that are not pushed yet.",
        )),
    }
}

/// What a word on the command line may stand for, the likeliest first.
fn readings(word: &str) -> Vec<Value> {
    let digits = word.strip_prefix("x'").and_then(|rest| rest.strip_suffix('\'')).unwrap_or(word);
    let byte = |at: usize| u8::from_str_radix(digits.get(at..at + 2)?, 16).ok();
    let blob = (0..digits.len()).step_by(2).map(byte).collect::<Option<Vec<u8>>>().map(Value::Blob);
    let number = word.parse().map(Value::Integer).ok().or_else(|| word.parse().map(Value::Real).ok());
    [Some(word.into()), number, blob].into_iter().flatten().collect()
}

impl Reader<'_> {
    fn row(&mut self, chain: &Chain) -> Result<Option<Cells>> {
        if let Some((_, row)) = self.last.as_ref().filter(|(digest, _)| *digest == chain.digest()) {
            return Ok(row.clone());
        }
        let state = self.states.get(chain)?;
        let Some(table) = Side::of(&state)?.readable(self.table)? else { return Ok(None) };
        if table.key.len() != self.key.len() {
            self.other_key = Some(table.key_names().into_iter().map(str::to_owned).collect());
            return Ok(None);
        }
        self.table_found = true;
        let mut keys = vec![Vec::new()];
        for word in self.key {
            let extended = readings(word)
                .into_iter()
                .flat_map(|value| keys.iter().map(move |key| [&key[..], std::slice::from_ref(&value)].concat()));
            keys = extended.take(1000).collect();
        }
        let mut row = None;
        if let Ok(mut finder) = Finder::new(&state.conn, &table) {
            // A text column would take the number 007 for '7'.
            let fits = |key: &[Value], row: &Row| {
                key.iter()
                    .zip(table.key_of(&row.values))
                    .all(|(typed, found)| matches!(typed, Value::Text(_)) || !matches!(found, Value::Text(_)))
            };
            row = keys
                .iter()
                .find_map(|key| finder.like(key).map(|found| found.filter(|row| fits(key, row))).transpose())
                .transpose()?;
        } else {
            // The key's index needs the application's own collation.
            Side::of(&state)?.scan(&table, |found| {
                row = row.take().or(keys.contains(&table.key_of(&found.values)).then_some(found));
                Ok(())
            })?;
        }
        let cells = row.map(|row| table.columns.iter().map(|column| column.name.clone()).zip(row.values).collect());
        self.last = Some((chain.digest(), cells.clone()));
        Ok(cells)
    }
}
