//! Finding the rows of the base that the remote side has under other numbers, as after an earlier
//! commit of the same rebase.

use std::collections::HashMap;

use super::Numbers;
use crate::diff::Pairing;
use crate::error::Result;
use crate::merge::rules::{Finding, Sequence};
use crate::merge::work::Work;
use crate::sqlite::{Finder, Row, Table, Value};

/// Where a sequence's columns are in a table.
pub(super) struct Places {
    within: Vec<usize>,
    pub number: usize,
    /// The group's columns, then the number's.
    pub names: Vec<String>,
    pub is_in_the_key: bool,
}

impl Places {
    pub fn new(shape: &Table, sequence: &Sequence) -> Option<Self> {
        let number = shape.column(&sequence.column).filter(|at| shape.id_column() != Some(*at))?;
        Some(Self {
            within: sequence.within.iter().map(|name| shape.column(name)).collect::<Option<_>>()?,
            number,
            names: sequence.within.iter().chain([&sequence.column]).cloned().collect(),
            is_in_the_key: shape.key.iter().any(|part| part.column == number),
        })
    }

    pub fn group(&self, row: &Row) -> Vec<Value> {
        self.within.iter().map(|at| row.values[*at].clone()).collect()
    }

    /// The fingerprint of a row's group, and its number if it has one.
    pub fn of(&self, row: &Row) -> Option<(Vec<u8>, i64)> {
        Some((Pairing::fingerprint(&self.group(row)), row.values[self.number].integer()?))
    }

    /// The values of the sequence's columns, for a group and a number.
    pub fn key(group: &[Value], number: i64) -> Vec<Value> {
        [group, &[number.into()]].concat()
    }
}

pub(super) fn find(
    work: &Work,
    numbers: &mut Numbers,
    shape: &Table,
    places: &Places,
    finding: &Finding,
) -> Result<()> {
    let is_referred_to = numbers
        .links
        .keys_to(&shape.name)
        .any(|key| key.parent_columns.contains(&shape.columns[places.number].name.to_ascii_lowercase()));
    if !places.is_in_the_key && !is_referred_to {
        return Ok(());
    }
    // For each group in which the remote side changed a row: those rows before, and all changed rows after.
    let (mapper, mut groups) = (numbers.mapper(shape), HashMap::<Vec<u8>, [Vec<Row>; 2]>::new());
    work.base_to_remote.rows(shape, &mut |old, _| {
        if let Some(row) = old.map(|row| numbers.of_base(&mapper, row)).transpose()?
            && let Some((group, _)) = places.of(&row)
        {
            groups.entry(group).or_default()[0].push(row);
        }
        Ok(())
    })?;
    let Some(table) = numbers.result.table(&shape.name)?.filter(|_| !groups.is_empty()) else { return Ok(()) };
    work.base_to_remote.rows(shape, &mut |_, new| {
        if let Some(row) = new
            && let Some([_, after]) = places.of(&row).and_then(|(group, _)| groups.get_mut(&group))
        {
            after.push(row);
        }
        Ok(())
    })?;
    let mut remote = Finder::new(&work.result.conn, &table)?;
    for [before, after] in groups.values() {
        let mut moves = Vec::new();
        if places.is_in_the_key {
            moves = by_content(shape, places, before, after, finding.evidence.is_none());
        }
        for row in before.iter().filter(|_| !places.is_in_the_key) {
            let (old, now) = (row.values[places.number].integer(), remote.like(&shape.key_of(&row.values))?);
            moves.extend(
                old.zip(now.and_then(|now| now.values[places.number].integer()))
                    .filter(|(old, new)| old != new)
                    .map(|(old, new)| (old, Some(new))),
            );
        }
        let group = places.group(&before[0]);
        for (old, new) in moves {
            let (rekeying, key) =
                (numbers.rekeying(shape, &places.names, finding), Pairing::fingerprint(&Places::key(&group, old)));
            match new {
                Some(new) => drop(rekeying.carried.insert(key, Places::key(&group, new))),
                None => drop(rekeying.doubtful.insert(key)),
            }
        }
    }
    Ok(())
}

/// So many rows after a changed one are held against it. A merge moves rows up by what the other side added.
const MOST_COMPARED: usize = 2000;

/// Each old number with the new one of the row that is more like it than the row now under that
/// number. There is no new one where that is too unsure, unless the sequence `is_stated`.
fn by_content(
    shape: &Table,
    places: &Places,
    before: &[Row],
    after: &[Row],
    is_stated: bool,
) -> Vec<(i64, Option<i64>)> {
    let content: Vec<usize> = (0..shape.columns.len()).filter(|at| shape.columns[*at].key_place == 0).collect();
    let likeness = |one: &Row, other: &Row| content.iter().filter(|at| one.values[**at] == other.values[**at]).count();
    let number = |row: &Row| row.values[places.number].integer().unwrap_or(0);
    let by_number: std::collections::BTreeMap<i64, &Row> = after.iter().map(|row| (number(row), row)).collect();
    let (mut moves, mut claimed) = (Vec::new(), std::collections::HashSet::new());
    for row in before {
        let in_place = by_number.get(&number(row)).map_or(0, |now| likeness(row, now));
        let near = by_number
            .range(number(row)..)
            .take(MOST_COMPARED)
            .chain(by_number.range(..number(row)).rev().take(MOST_COMPARED));
        let others = near.filter(|(at, _)| !claimed.contains(*at)).map(|(at, other)| (likeness(row, other), *at));
        let Some((best, at)) =
            others.min_by_key(|(likeness, _)| std::cmp::Reverse(*likeness)).filter(|(best, _)| *best > in_place)
        else {
            continue;
        };
        let is_exact = best == content.len();
        // A row that was deleted did not become the next one that is a little like it.
        if !is_exact && !by_number.contains_key(&number(row)) {
            continue;
        }
        let is_sure = is_stated || is_exact && 2 * in_place <= content.len();
        if is_sure {
            claimed.insert(at);
        }
        moves.push((number(row), is_sure.then_some(at)));
    }
    // A row whose number another has taken, and that has none of its own, is set apart.
    let mut unused = before.iter().chain(after).map(number).max().unwrap_or(0);
    let has_moved: std::collections::HashSet<i64> = moves.iter().map(|(old, _)| *old).collect();
    for old in before.iter().map(number).filter(|old| claimed.contains(old) && !has_moved.contains(old)) {
        unused = unused.saturating_add(1);
        moves.push((old, Some(unused)));
    }
    moves
}
