//! Telling a renamed column from one that was dropped beside another that was added.

use std::collections::BTreeMap;

use super::renames::SAMPLE;
use super::successors::{self, Successor};
use super::{Comparison, default_value};
use crate::error::Result;
use crate::sqlite::{Finder, Keying, Row, Table, Value};

/// The first rows of a table that are still there, as they were and as they are.
struct Sample(Vec<(Row, Row)>);

impl Sample {
    fn values(&self, old: usize) -> impl Iterator<Item = &Value> {
        self.0.iter().map(move |(row, _)| &row.values[old]).filter(|value| !value.is_null())
    }

    /// Whether a column now has most of the values that another had.
    fn agrees(&self, old: usize, new: usize) -> bool {
        let kept = self
            .0
            .iter()
            .filter(|(before, after)| !before.values[old].is_null() && before.values[old] == after.values[new]);
        2 * kept.count() > self.values(old).count()
    }

    /// Whether a column's values could not be another's by chance, as zeros could.
    fn is_telling(&self, old: usize, default: Option<&Value>) -> bool {
        let Some(first) = self.values(old).next() else { return false };
        let is_plain = Some(first) == default || matches!(first, Value::Integer(0 | 1)) || *first == "".into();
        !is_plain || self.values(old).any(|value| value != first)
    }
}

impl Comparison<'_> {
    /// The new name of each renamed column, by its old one in lower case. `None` if the columns
    /// changed places, and no row shows whether their names went with them.
    pub fn renamed_columns(&self, before: &Table, after: &Table) -> Result<Option<BTreeMap<String, String>>> {
        let mut renamed = BTreeMap::new();
        let is_in_place = |at: usize| {
            after.columns.get(at).is_some_and(|now| now.name.eq_ignore_ascii_case(&before.columns[at].name))
        };
        if before.keying != after.keying
            || before.key.len() != after.key.len()
            || (0..before.columns.len()).all(is_in_place)
        {
            return Ok(Some(renamed));
        }
        let sample = self.sample(before, after)?;
        let is_made = |new: &usize| before.column(&after.columns[*new].name).is_none();
        for old in
            (usize::from(before.keying == Keying::Keyless)..before.columns.len()).filter(|old| !is_in_place(*old))
        {
            let heir = match after.column(&before.columns[old].name) {
                // Its name is still there, so only the column in its place can be it.
                Some(_) if old >= after.columns.len() => None,
                Some(namesake) if sample.values(old).next().is_none() => {
                    let is_a_swap = before.column(&after.columns[old].name) == Some(namesake);
                    if is_a_swap && before.root == after.root {
                        return Ok(None);
                    }
                    None
                }
                Some(namesake) => Some(old).filter(|new| sample.agrees(old, *new) && !sample.agrees(old, namesake)),
                None => {
                    heir(&sample, before, after, old, &(0..after.columns.len()).filter(is_made).collect::<Vec<_>>())?
                }
            };
            if let Some(name) =
                heir.map(|new| &after.columns[new].name).filter(|name| renamed.values().all(|taken| taken != *name))
            {
                renamed.insert(before.columns[old].name.to_ascii_lowercase(), name.clone());
            }
        }
        Ok(Some(renamed))
    }

    fn sample(&self, before: &Table, after: &Table) -> Result<Sample> {
        let mut pairs = Vec::new();
        // A table that only the application can read gives no evidence.
        if let (Ok(mut rows), Ok(mut heirs)) =
            (self.old.state.conn.prepare(&before.select()), Finder::new(&self.new.state.conn, after))
        {
            for _ in 0..SAMPLE {
                let Some(row) = before.row(&mut rows)? else { break };
                pairs.extend(heirs.like(&before.key_of(&row.values))?.map(|heir| (row, heir)));
            }
        }
        Ok(Sample(pairs))
    }
}

/// Which of the `made` columns is the one that was at `old`, and whose name is gone.
fn heir(sample: &Sample, before: &Table, after: &Table, old: usize, made: &[usize]) -> Result<Option<usize>> {
    let mut heirs = Vec::new();
    for &new in made {
        if sample.agrees(old, new) && sample.is_telling(old, default_value(after, new)?.as_ref()) {
            heirs.push(new);
        }
    }
    match heirs[..] {
        [only] => return Ok(Some(only)),
        [_, _, ..] => return Ok(heirs.contains(&old).then_some(old)),
        [] => {}
    }
    let Successor::Certain(successor) = successors::find(&before.columns[old], before, after) else { return Ok(None) };
    let is_not_last = |new: usize| after.columns[new + 1..].iter().any(|later| before.column(&later.name).is_some());
    let is_not_refuted = |new: usize| sample.values(old).next().is_none() || sample.agrees(old, new);
    // A table that was made anew can have any column in any place.
    Ok(after
        .column(&successor.name)
        .filter(|&new| before.root == after.root && is_not_last(new) && is_not_refuted(new)))
}
