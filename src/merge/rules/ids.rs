//! Ids in values, and whether the data bears out that a column holds them.

use std::collections::BTreeSet;

use super::{Finding, Rule, names};
use crate::diff::Side;
use crate::error::Result;
use crate::sqlite::{Keying, Table, Value, quote};

/// How many of a table's latest rows stand for all of them.
pub(crate) const SAMPLE: usize = 500;

/// The ids in a number, in a number held as text, or in a list such as `1,2` or `[1, 2]`.
pub(crate) fn ids_in(value: &Value) -> Vec<i64> {
    match value {
        Value::Integer(id) => vec![*id],
        Value::Real(id) if id.fract() == 0.0 => vec![*id as i64],
        Value::Text(text) => {
            let text = str::from_utf8(text).unwrap_or_default();
            let parts = text.split(is_separator).filter(|part| !part.is_empty());
            parts.map(str::parse).collect::<Result<_, _>>().unwrap_or_default()
        }
        _ => Vec::new(),
    }
}

fn is_separator(letter: char) -> bool {
    " ,;[]\"".contains(letter)
}

/// The same value, of the same type and layout, with other ids.
pub(crate) fn with_ids(value: &Value, new: impl Fn(i64) -> i64) -> Value {
    match value {
        Value::Integer(id) => Value::Integer(new(*id)),
        Value::Real(id) => Value::Real(new(*id as i64) as f64),
        Value::Text(text) => {
            let mut rewritten = String::new();
            for piece in String::from_utf8_lossy(text).split_inclusive(is_separator) {
                let digits = piece.trim_end_matches(is_separator);
                match digits.parse() {
                    Ok(id) if new(id) != id => rewritten += &format!("{}{}", new(id), &piece[digits.len()..]),
                    _ => rewritten += piece,
                }
            }
            rewritten.as_str().into()
        }
        _ => value.clone(),
    }
}

/// A query for the latest rows of a table, under the table's own name.
pub(crate) fn latest_rows(table: &Table) -> String {
    let order =
        table.rowid_name.as_ref().filter(|_| !table.is_virtual()).map(|id| format!("ORDER BY {} DESC", quote(id)));
    format!("(SELECT * FROM main.{0} {1} LIMIT {SAMPLE}) AS {0}", quote(&table.name), order.unwrap_or_default())
}

/// A column's values in the latest rows of a state; none if the state lacks the column.
pub(crate) fn latest_values(side: &Side, table: &str, column: &str) -> Result<Vec<Value>> {
    let Some(table) = side.readable(table)?.filter(|table| table.column(column).is_some()) else {
        return Ok(Vec::new());
    };
    Ok(side.state.conn.rows(&format!("SELECT {} FROM {}", quote(column), latest_rows(&table)), &[])?.concat())
}

/// The numbers among those values that could be ids.
pub(crate) fn latest_ids(side: &Side, table: &str, column: &str) -> Result<BTreeSet<i64>> {
    Ok(latest_values(side, table, column)?.iter().flat_map(ids_in).filter(|id| *id > 0).collect())
}

/// How many values were looked at, and how many of them were ids of the table in question.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Tally {
    pub seen: usize,
    pub found: usize,
}

impl Tally {
    pub fn is_all(&self) -> bool {
        self.found == self.seen
    }

    /// A few rows may outlive what they referred to.
    pub fn is_most(&self) -> bool {
        5 * self.found >= 4 * self.seen
    }

    pub fn add(&mut self, side: &Side, values: &[Value], parent: &str) -> Result<()> {
        let Some(parent) = side.table(parent)? else { return Ok(()) };
        let sql = format!("SELECT 1 FROM main.{} WHERE {} = ?", quote(&parent.name), parent.rowid_sql()?);
        let mut lookup = side.state.conn.prepare(&sql)?;
        // These all stand for "none".
        let is_blank = |value: &&Value| {
            value.is_null()
                || value.integer().is_some_and(|id| id <= 0)
                || ["", "[]"].iter().any(|blank| **value == (*blank).into())
        };
        for value in values.iter().filter(|value| !is_blank(value)) {
            let ids = ids_in(value);
            self.seen += ids.len().max(1);
            for id in ids {
                self.found += usize::from(lookup.first([&id.into()])?.is_some());
            }
        }
        Ok(())
    }

    pub fn of_ids(side: &Side, ids: &BTreeSet<i64>, parent: &str) -> Result<Self> {
        let mut tally = Self::default();
        tally.add(side, &ids.iter().copied().map(Value::Integer).collect::<Vec<_>>(), parent)?;
        Ok(tally)
    }

    /// Of a column's latest values in each state.
    pub fn of_column(sides: &[&Side], child: &str, column: &str, parent: &str) -> Result<Self> {
        let mut tally = Self::default();
        for side in sides {
            tally.add(side, &latest_values(side, child, column)?, parent)?;
        }
        Ok(tally)
    }
}

/// Whether a plain INTEGER PRIMARY KEY is named as a serial number is.
pub(crate) fn is_named_as_serial(table: &Table) -> bool {
    let key = table.key_names()[0];
    let is_own_name_and_id = |stem: &str| names::is_same_noun(stem, &names::words(&table.name).concat());
    table.keying == Keying::Rowid
        && (names::id_stem(key).is_some() || key.to_lowercase().strip_suffix("id").is_some_and(is_own_name_and_id))
}

pub(crate) fn serial_key(table: &Table) -> Finding {
    Finding::inferred(&table.name, Rule::Renumber(true), "its key is named as an id, and counts upwards")
}

/// Whether each side's new ids go on from the base's, as those do that SQLite gives out. Ids from
/// elsewhere, such as a web service's, jump, and two sides that copy them skip the same ones.
pub(crate) fn count_upwards(base: Option<&Side>, sides: &[&Side], table: &Table) -> Result<bool> {
    /// Rows may have been made and deleted again.
    const SLACK: i64 = 50;
    let (name, id) = (quote(&table.name), table.rowid_sql()?);
    let (mut highest, mut base_has_gaps) = (0, false);
    if let Some(base) = base
        && has_same_key(base, table)?
    {
        highest = base.state.conn.integer(&format!("SELECT max({id}) FROM main.{name}"))?;
        let latest = format!("SELECT count(*) FROM main.{name} WHERE {id} > {highest} - {SAMPLE}");
        base_has_gaps = base.state.conn.integer(&latest)? < highest.min(SAMPLE as i64);
    }
    let mut first_ids = Vec::new();
    for side in sides {
        if !has_same_key(side, table)? {
            continue;
        }
        let new_rows = format!("FROM main.{name} WHERE {id} > {highest}");
        if side.state.conn.integer(&format!("SELECT max({id}) - {highest} > 4 * count(*) + {SLACK} {new_rows}"))? == 1 {
            return Ok(false);
        }
        first_ids.push(side.state.conn.integer(&format!("SELECT min({id}) {new_rows}"))?);
    }
    let skip_the_same =
        matches!(first_ids[..], [local, remote] if local == remote && local > highest.saturating_add(1));
    Ok(!(base_has_gaps && skip_the_same))
}

fn has_same_key(side: &Side, table: &Table) -> Result<bool> {
    Ok(side.table(&table.name)?.is_some_and(|own| own.rowid_name == table.rowid_name))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_keeps_its_layout() {
        let list = Value::from("[1, \"2\",20]");
        assert_eq!(ids_in(&list), [1, 2, 20]);
        assert_eq!(with_ids(&list, |id| if id == 2 { 30 } else { id }), "[1, \"30\",20]".into());
        assert!(ids_in(&"room 2".into()).is_empty());
    }
}
