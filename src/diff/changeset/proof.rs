//! Proving a changeset: replaying it on a fork of the old state must give the new one.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Read;
use std::sync::Mutex;

use super::encoder::{Writer, Written};
use crate::diff::Comparison;
use crate::error::{Error, Result};
use crate::sqlite::{Image, SharedReader, Spool, State, replay, session};
use crate::util::{parallel, text};

/// SQLite's applier retries every update that meets another row's UNIQUE value, in rounds. Past
/// this many, its time and memory grow out of all proportion.
const MOST_WAITS: u64 = 64;

pub(super) struct Proof<'a> {
    pub bytes: &'a Mutex<Spool>,
    pub old: &'a Image,
    pub new: &'a Image,
    pub tables: &'a BTreeMap<String, Written>,
}

/// Tables that the extension wrote and cannot be trusted with after all, each with the reason.
type Refused = BTreeMap<String, String>;

/// What our own reader made of the changeset.
struct Replayed {
    state: State,
    /// How many rows of each table had to wait for a UNIQUE value.
    waits: BTreeMap<String, u64>,
}

impl Proof<'_> {
    /// Proves the changeset with our own reader, which is what `db pull` uses. The tables that the
    /// extension wrote are also proved with SQLite's applier, so that a mistake of ours cannot vouch
    /// for itself.
    pub fn run(&self) -> Result<Refused> {
        let recorded = self.tables.iter().filter(|(_, table)| table.writer == Writer::Extension);
        let recorded: BTreeSet<String> = recorded.map(|(name, _)| name.clone()).collect();
        if recorded.is_empty() {
            return self.by_our_reader().map(|_| Refused::new());
        }
        let (ours, applier) = if recorded.iter().all(|name| self.tables[name].unique_updates <= MOST_WAITS) {
            let (ours, applier) = parallel::both(|| self.by_our_reader(), || self.by_the_applier(&recorded));
            (ours?, applier?)
        } else {
            let ours = self.by_our_reader()?;
            let tangled = ours.waits.iter().filter(|(name, waits)| **waits > MOST_WAITS && recorded.contains(*name));
            let why = "too many rows take each other's UNIQUE values for SQLite's applier";
            let refused: Refused = tangled.map(|(name, _)| (name.clone(), why.to_owned())).collect();
            if !refused.is_empty() {
                return Ok(refused);
            }
            (ours, self.by_the_applier(&recorded)?)
        };
        // Our reader's result has been found equal to the new state. The applier's has nearly the
        // same pages as that result, so comparing those two costs little.
        let (applied, mut refused) = applier;
        let comparison = Comparison::new(&applied, &ours.state)?;
        for name in recorded {
            if !refused.contains_key(&name) && comparison.has_changed_rows(&name)? {
                refused.insert(name, "SQLite's applier gives other rows".to_owned());
            }
        }
        Ok(refused)
    }

    /// Fails unless the result equals the new state.
    fn by_our_reader(&self) -> Result<Replayed> {
        let (replayed, new) = (State::open(self.old.fork())?, State::open(self.new.clone())?);
        let waits = replay::counting_waits(&replayed.conn, SharedReader::at(self.bytes, 0), self.old.scratch())?;
        let comparison = Comparison::new(&replayed, &new)?;
        let left = comparison.summary()?;
        if !left.is_empty() {
            let names: Vec<&String> = left.tables.keys().chain(&left.counters).collect();
            return Err(Error::unfit(format!("replaying it does not reproduce {}", text::some_of(&names, 3))));
        }
        comparison.check_same_index_entries(&self.tables.keys().map(String::as_str).collect::<Vec<_>>())?;
        drop(comparison);
        Ok(Replayed { state: replayed, waits })
    }

    /// Returns the result, which has only the `recorded` tables' changes.
    fn by_the_applier(&self, recorded: &BTreeSet<String>) -> Result<(State, Refused)> {
        let (applied, mut refused) = (State::open(self.old.fork())?, Refused::new());
        for name in recorded {
            let range = &self.tables[name].bytes;
            let changes = SharedReader::at(self.bytes, range.start).take(range.end - range.start);
            match session::apply_strictly(&applied.conn, changes) {
                Err(error) if error.is_about_content() => {
                    refused.insert(name.clone(), format!("SQLite's applier refuses it: {}", error.reason()));
                }
                outcome => outcome?,
            }
        }
        Ok((applied, refused))
    }
}
