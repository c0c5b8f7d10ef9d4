//! Cells that describe the latest of something, as `last_poster_id` does, and so go with the later side.

use super::Prefer;
use super::rules::{columns, names};
use crate::sqlite::{Row, Table};

/// The side that a cell goes with, and the column of times that says so.
pub(super) fn by_a_time<'t>(
    shape: &'t Table,
    at: usize,
    base: &Row,
    [local, remote]: [&Row; 2],
) -> Option<(Prefer, &'t str)> {
    let goes_with = |time: &usize| {
        let name = &shape.columns[*time].name;
        let is_later = |row: &&Row| columns::is_time(&row.values[*time]) && row.values[*time] != base.values[*time];
        let is_a_copy = [local, remote].iter().all(|row| row.values[at] == row.values[*time]);
        let has_the_same_subject = subject(name).is_some() && subject(name) == subject(&shape.columns[at].name);
        *time != at
            && columns::is_time_of_last_change(name)
            && [local, remote].iter().all(is_later)
            && (is_a_copy || has_the_same_subject)
    };
    let time = (0..shape.columns.len()).find(goes_with)?;
    let order = columns::order(&local.values[time], &remote.values[time]).filter(|order| order.is_ne())?;
    Some((if order.is_gt() { Prefer::Local } else { Prefer::Remote }, &shape.columns[time].name))
}

/// Whether a column is named as `latest_topic_id` is.
pub(super) fn is_named(column: &str) -> bool {
    subject(column).is_some()
}

/// The start of the word after `last`, which is the same in `last_posted_at` and `last_poster_id`.
fn subject(column: &str) -> Option<String> {
    let words = names::words(column);
    let word = words.get(words.iter().position(|word| word == "last" || word == "latest")? + 1)?;
    Some(word.chars().take(4).collect())
}
