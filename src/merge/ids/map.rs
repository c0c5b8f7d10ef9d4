//! Mappings from old ids to new ones.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use crate::error::{Error, Result};

/// Held as runs, since ids are renumbered in runs.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct IdMap(BTreeMap<i64, Run>);

/// The ids from its key up to `last`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Run {
    pub last: i64,
    /// The new id of the first; `None` if these rows have no counterpart.
    pub to: Option<i64>,
}

impl Run {
    fn at(&self, first: i64, id: i64) -> Option<i64> {
        self.to.map(|to| to.wrapping_add(id.wrapping_sub(first)))
    }
}

/// One map for each table, by its name in lower case.
pub(crate) type Renumbering = BTreeMap<String, IdMap>;

impl IdMap {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn runs(&self) -> impl Iterator<Item = (i64, Run)> {
        self.0.iter().map(|(first, run)| (*first, *run))
    }

    /// `None` if the id is not in the map; `Some(None)` if its row has no counterpart.
    pub fn entry(&self, id: i64) -> Option<Option<i64>> {
        self.0.range(..=id).next_back().filter(|(_, run)| id <= run.last).map(|(first, run)| run.at(*first, id))
    }

    pub fn get(&self, id: i64) -> Option<i64> {
        self.entry(id).flatten()
    }

    pub fn contains(&self, id: i64) -> bool {
        self.entry(id).is_some()
    }

    pub fn insert(&mut self, id: i64, to: Option<i64>) {
        self.insert_run(id, Run { last: id, to });
    }

    /// Adds the ids of a range that the map does not have, with no counterparts. So used, it is a set.
    pub fn cover(&mut self, first: i64, last: i64) {
        self.add_run(first, Run { last, to: None });
    }

    /// Adds the parts of a run that the map does not have.
    pub fn add_run(&mut self, first: i64, run: Run) {
        for (first, run) in self.gaps(first, run) {
            self.insert_run(first, run);
        }
    }

    /// A range in pieces, each either within one run or outside all. The latter have no `to`.
    pub fn pieces(&self, first: i64, last: i64) -> Vec<(i64, Run)> {
        let start = self.0.range(..=first).next_back().map_or(first, |(start, _)| *start);
        let mut pieces = self.gaps(first, Run { last, to: None });
        for (start, run) in self.0.range(start..=last).filter(|(_, run)| run.last >= first) {
            let from = first.max(*start);
            pieces.push((from, Run { last: run.last.min(last), to: run.at(*start, from) }));
        }
        pieces.sort_by_key(|(first, _)| *first);
        pieces
    }

    /// The ids that this map has and `other` does not.
    pub fn without(&self, other: &Self) -> Self {
        Self(self.runs().flat_map(|(first, run)| other.gaps(first, run)).collect())
    }

    /// Adds a run, unless it overlaps one that is there.
    fn insert_run(&mut self, mut first: i64, mut run: Run) {
        let before = self.0.range(..=run.last).next_back().map(|(first, run)| (*first, *run));
        if before.is_some_and(|(_, before)| before.last >= first) {
            return;
        }
        if let Some(next) = run
            .last
            .checked_add(1)
            .filter(|next| self.0.get(next).is_some_and(|after| after.to == run.at(first, *next)))
        {
            run.last = self.0.remove(&next).map_or(run.last, |after| after.last);
        }
        if let Some((start, before)) =
            before.filter(|(start, before)| before.last + 1 == first && before.at(*start, first) == run.to)
        {
            (first, run.to) = (start, before.to);
        }
        self.0.insert(first, run);
    }

    /// Adds what `other` says of the ids that this map does not have.
    pub fn add_all(&mut self, other: &Self) {
        for (first, run) in other.runs() {
            self.add_run(first, run);
        }
    }

    pub fn inverse(&self) -> Self {
        let mut inverse = Self::default();
        for (first, run) in self.runs() {
            if let Some((start, last)) = run.to.zip(run.at(first, run.last)).filter(|(start, last)| start <= last) {
                inverse.insert_run(start, Run { last, to: Some(first) });
            }
        }
        inverse
    }

    /// This map followed by `next`.
    pub fn then(&self, next: &Self) -> Self {
        let mut both = Self::default();
        for (first, run) in self.runs() {
            let mut id = first;
            loop {
                // The piece from `id` on that `next` treats alike.
                let piece = run.at(first, id).map_or(Run { last: run.last, to: None }, |middle| {
                    let inside = next.0.range(..=middle).next_back().filter(|(_, run)| middle <= run.last);
                    let end = inside
                        .map(|(_, run)| run.last)
                        .or_else(|| next.0.range(middle..).next().map(|(start, _)| start - 1));
                    let last = end.map_or(run.last, |end| id.saturating_add(end.saturating_sub(middle)).min(run.last));
                    Run { last, to: next.entry(middle).unwrap_or(Some(middle)) }
                });
                both.insert_run(id, piece);
                if piece.last == run.last {
                    break;
                }
                id = piece.last + 1;
            }
        }
        // The ids that this map left alone, and did not give to other rows.
        let mut taken = self.inverse();
        taken.add_all(self);
        for (first, run) in next.without(&taken).runs() {
            both.insert_run(first, run);
        }
        both
    }

    /// The parts of a run that this map does not cover.
    fn gaps(&self, first: i64, run: Run) -> Vec<(i64, Run)> {
        let start = self.0.range(..=first).next_back().map_or(first, |(start, _)| *start);
        let (mut gaps, mut from) = (Vec::new(), Some(first));
        for (covered, cover) in self.0.range(start..=run.last).filter(|(_, cover)| cover.last >= first) {
            gaps.extend(
                from.filter(|from| from < covered)
                    .map(|from| (from, Run { last: covered - 1, to: run.at(first, from) })),
            );
            from = cover.last.checked_add(1);
        }
        gaps.extend(
            from.filter(|from| *from <= run.last).map(|from| (from, Run { last: run.last, to: run.at(first, from) })),
        );
        gaps
    }
}

/// As `2>7 10..12>8 20>none`.
impl fmt::Display for IdMap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let run = |(first, run): (i64, Run)| {
            let ids = if first == run.last { first.to_string() } else { format!("{first}..{}", run.last) };
            format!("{ids}>{}", run.to.map_or("none".to_owned(), |to| to.to_string()))
        };
        f.write_str(&self.runs().map(run).collect::<Vec<_>>().join(" "))
    }
}

impl FromStr for IdMap {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let (mut map, number) = (Self::default(), |text: &str| text.parse::<i64>().map_err(drop));
        for run in text.split_whitespace() {
            let (ids, to) = run.split_once('>').ok_or(())?;
            let (first, last) = ids.split_once("..").unwrap_or((ids, ids));
            let (first, last, to) = (number(first)?, number(last)?, (to != "none").then(|| number(to)).transpose()?);
            let length = last.checked_sub(first).filter(|length| *length >= 0).ok_or(())?;
            to.unwrap_or(0).checked_add(length).ok_or(())?;
            map.insert_run(first, Run { last, to });
        }
        Ok(map)
    }
}

/// A renumbering as manifests, undo records and reports write it.
pub(crate) fn spell(ids: &Renumbering) -> BTreeMap<String, String> {
    ids.iter().map(|(table, map)| (table.clone(), map.to_string())).collect()
}

pub(crate) fn unspell(ids: &BTreeMap<String, String>) -> Result<Renumbering> {
    let invalid = |table| {
        Error::failed(format!("the recorded renumbering of {table} is not valid"), "Restore the manifest from git.")
    };
    ids.iter().map(|(table, map)| Ok((table.clone(), map.parse().map_err(|()| invalid(table))?))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn map(text: &str) -> IdMap {
        text.parse().unwrap()
    }

    #[test]
    fn neighbours_join_into_runs() {
        assert_eq!(map("4>12 2>10 3>11 6>none 7>none 8>20").to_string(), "2..4>10 6..7>none 8>20");
        assert_eq!(map("2..4>10 6>none").inverse().to_string(), "10..12>2");
    }

    #[test]
    fn composes_piece_by_piece() {
        assert_eq!(map("2..5>10").then(&map("11..12>20 7>30 3>40")).to_string(), "2>10 3..4>20 5>13 7>30");
    }

    #[test]
    fn refuses_runs_that_overflow() {
        for text in ["5..2>1", "1..5>9223372036854775807", "x>1", "1"] {
            assert!(text.parse::<IdMap>().is_err(), "{text}");
        }
    }
}
