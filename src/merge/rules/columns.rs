//! Times, extents and totals, as far as a column's name and its triggers show them.

use std::cmp::Ordering;

use super::names;
use super::rule::{ColumnRule, Finding, Rule};
use super::triggers::{Effect, Keepers};
use crate::sqlite::{Table, Value};

/// The rule for a column that keeps a highest or lowest value, given some of its values.
pub(crate) fn extreme(
    table: &Table,
    column: &str,
    keepers: &Keepers,
    values: &[&Value],
) -> Option<(ColumnRule, Finding)> {
    let found = |rule: ColumnRule, evidence: String| {
        Some((rule, Finding::inferred(&table.name, Rule::Column(column.to_owned(), rule), evidence)))
    };
    for (effect, rule) in
        [(Effect::Stamps, ColumnRule::Max), (Effect::Raises, ColumnRule::Max), (Effect::Lowers, ColumnRule::Min)]
    {
        if let Some(keeper) = keepers.all_with(&table.name, column, effect) {
            return found(rule, format!("the trigger {} keeps it", keeper.trigger));
        }
    }
    let are_times = values.iter().all(|value| is_time(value));
    if are_times && is_time_of_last_change(column) {
        return found(ColumnRule::Max, "it is named as a time of last change, and holds times".to_owned());
    }
    if are_times && is_time_of_creation(column) {
        return found(ColumnRule::Min, "it is named as a time of creation, and holds times".to_owned());
    }
    let spelled = |name: &str| names::words(name).concat();
    for corners in [["minx", "miny", "maxx", "maxy"], ["xmin", "ymin", "xmax", "ymax"]] {
        let has_all = corners.iter().all(|corner| table.columns.iter().any(|other| spelled(&other.name) == *corner));
        if has_all
            && names::has_any(&table.name, "extent content statistic")
            && corners.contains(&spelled(column).as_str())
        {
            let rule = if spelled(column).contains("min") { ColumnRule::Min } else { ColumnRule::Max };
            return found(rule, "it is one corner of an extent".to_owned());
        }
    }
    None
}

pub(crate) fn is_time_of_last_change(column: &str) -> bool {
    let is_planned = names::has_any(column, "next due expire expiry deadline day start end finish arrival departure");
    let is_last = names::has_any(column, "last latest");
    !is_planned
        && (is_last
            || names::has_any(column, "updated modified changed edited touched mtime mod modtime lastmod modification"))
        || [
            "updatetime",
            "updatedate",
            "modifytime",
            "changetime",
            "changedate",
            "edittime",
            "writedate",
            "currentsigninat",
        ]
        .contains(&names::words(column).concat().as_str())
}

pub(crate) fn is_time_of_creation(column: &str) -> bool {
    names::has_any(column, "created creation inserted added joined ctime applied installed")
        || ["createtime", "createdate"].contains(&names::words(column).concat().as_str())
}

/// Text that starts as `2026-03-04`, or a number as large as a Unix time.
pub(crate) fn is_time(value: &Value) -> bool {
    match value {
        Value::Text(text) => text.get(..10).is_some_and(|date| {
            date.iter()
                .zip(b"0000-00-00")
                .all(|(byte, shape)| if *shape == b'0' { byte.is_ascii_digit() } else { byte == shape })
        }),
        _ => number(value).is_some_and(|number| number > 1e8),
    }
}

pub(crate) fn number(value: &Value) -> Option<f64> {
    match value {
        Value::Integer(number) => Some(*number as f64),
        Value::Real(number) => Some(*number),
        _ => None,
    }
}

/// The order of two numbers, or of two texts. Times are compared as times.
pub(crate) fn order(one: &Value, other: &Value) -> Option<Ordering> {
    match (one, other) {
        (Value::Integer(one), Value::Integer(other)) => Some(one.cmp(other)),
        (Value::Text(_), Value::Text(_)) if is_time(one) && is_time(other) => {
            let [one, other] = [one, other].map(|time| time.name().replacen(' ', "T", 1));
            match (one.parse::<jiff::Timestamp>(), other.parse::<jiff::Timestamp>()) {
                (Ok(one), Ok(other)) => Some(one.cmp(&other)),
                _ => Some(one.cmp(&other)),
            }
        }
        (Value::Text(one), Value::Text(other)) => Some(one.cmp(other)),
        _ => number(one)?.partial_cmp(&number(other)?),
    }
}

/// Whether a column is named as a total, or after the table whose rows it may count.
pub(crate) fn is_named_as_a_total(column: &str, child: Option<&str>) -> bool {
    let is_a_compound = |word: &String| {
        ["total", "amount", "balance"].iter().any(|ending| word.ends_with(ending))
            || word.ends_with("count") && !word.ends_with("account") && !word.ends_with("discount")
            || word.starts_with("num") && !word.starts_with("number") && !word.starts_with("numer")
    };
    names::id_stem(column).is_none()
        && (names::has_any(column, "cnt n sum stock inventory quantity qty hand remaining available score")
            || names::words(column)
                .iter()
                .any(|word| is_a_compound(word) || names::has_any(word, "count total balance"))
            || child.is_some_and(|child| names::mentions(column, child)))
}

/// Whether a column is named as the last or the next number that the application gives out.
pub(crate) fn gives_out_numbers(table: &str, column: &str) -> bool {
    const COUNTERS: &str = "max next last highest seq sequence counter nextval";
    let is_a_bare_value = names::words(column).len() == 1 && names::ends_in(column, "value val current");
    is_a_bare_value && names::has_any(table, "sequence counter")
        || names::has_any(column, COUNTERS)
            && (names::ends_in(column, COUNTERS)
                || names::ends_in(column, "id pk index number num no val value position"))
}

/// Whether a column counts its row's edits, so that the application can refuse a stale one.
pub(crate) fn counts_edits(column: &str) -> bool {
    ["lockversion", "rowversion", "optlock", "zopt"].contains(&names::words(column).concat().as_str())
}

/// The rule for a column that gets a random value at every edit, so that either side's will do.
pub(crate) fn change_token(table: &Table, column: &str) -> Option<(ColumnRule, Finding)> {
    let is_named = ["concurrencystamp", "concurrencytoken"].contains(&names::words(column).concat().as_str());
    let rule = Rule::Column(column.to_owned(), ColumnRule::Remote);
    is_named.then(|| {
        (ColumnRule::Remote, Finding::inferred(&table.name, rule, "it is named as a token that every edit changes"))
    })
}

/// Whether a column is named as a count of events that leave no rows.
pub(crate) fn counts_events(column: &str) -> bool {
    let is_a_count = names::has_any(column, "count cnt num total") || column.ends_with('s');
    is_a_count && names::has_any(column, "view visit hit click download login sign play like vote upvote use")
}

/// Whether a column holds one of a few states, so that adding its values makes no sense.
pub(crate) fn is_a_state(table: &Table, at: usize) -> bool {
    let column = &table.columns[at];
    column.declared_type.to_ascii_lowercase().contains("bool")
        || names::has_any(&column.name, "is has status state type kind flag active enabled done id lft rgt rght")
}
