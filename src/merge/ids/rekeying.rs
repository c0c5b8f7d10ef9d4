//! Keys that change and are not ids: a number within a parent, or a random key that gives way to
//! the other side's for the same row.

use std::cell::Cell;
use std::collections::{HashMap, HashSet};

use super::Links;
use crate::diff::Pairing;
use crate::merge::rules::{Finding, Rule, Rulebook, Sequence, names};
use crate::sqlite::{Row, Table, Value};

/// Keys are looked up by their fingerprints.
pub(crate) struct Rekeying {
    /// The table's own columns, then each set of columns that refers to them. Names are in lower case.
    places: Vec<(String, Vec<String>)>,
    finding: Finding,
    /// Whether the columns are the table's primary key.
    is_the_key: bool,
    /// Whether the key is so long that any cell which holds it must mean that row.
    pub is_unmistakable: bool,
    /// The new keys of the local side's new rows.
    pub moved: HashMap<Vec<u8>, Vec<Value>>,
    /// The remote side's keys for rows of the base.
    pub carried: HashMap<Vec<u8>, Vec<Value>>,
    /// The keys of the base that the remote side may or may not have given to other rows.
    pub doubtful: HashSet<Vec<u8>>,
    was_used: Cell<bool>,
    met_a_doubt: Cell<bool>,
}

impl Rekeying {
    pub fn new(links: &Links, table: &Table, columns: &[String], finding: Finding) -> Self {
        let columns: Vec<String> = columns.iter().map(|name| name.to_ascii_lowercase()).collect();
        let is_the_key = table.key_names().iter().any(|name| columns.last() == Some(&name.to_ascii_lowercase()));
        let (mut places, mut next) = (vec![(table.name.to_ascii_lowercase(), columns)], 0);
        while let Some((parent, columns)) = places.get(next).cloned() {
            next += 1;
            for key in links.keys_to(&parent) {
                let in_child = |name: &String| {
                    Some(key.columns[key.parent_columns.iter().position(|other| other == name)?].clone())
                };
                let place =
                    columns.iter().map(in_child).collect::<Option<Vec<_>>>().map(|own| (key.child.clone(), own));
                places.extend(place.filter(|place| !places.contains(place)));
            }
        }
        Self {
            places,
            finding,
            is_the_key,
            is_unmistakable: false,
            moved: HashMap::new(),
            carried: HashMap::new(),
            doubtful: HashSet::new(),
            was_used: Cell::new(false),
            met_a_doubt: Cell::new(false),
        }
    }

    pub fn is_of(&self, table: &Table, columns: &[String]) -> bool {
        let (own, own_columns) = &self.places[0];
        own.eq_ignore_ascii_case(&table.name)
            && own_columns.iter().cloned().eq(columns.iter().map(|name| name.to_ascii_lowercase()))
    }

    /// Whether this is the last column of the key, which in a sequence is the number.
    pub fn numbers(&self, table: &Table, column: &str) -> bool {
        let (own, columns) = &self.places[0];
        own.eq_ignore_ascii_case(&table.name) && columns.last().is_some_and(|last| last.eq_ignore_ascii_case(column))
    }

    /// Each set of a table's columns that holds this key.
    pub fn places_in(&self, shape: &Table) -> Vec<Vec<usize>> {
        if self.is_unmistakable {
            return (0..shape.columns.len()).map(|at| vec![at]).collect();
        }
        let own = self.places.iter().filter(|(table, _)| table.eq_ignore_ascii_case(&shape.name));
        let declared: Vec<Vec<usize>> =
            own.filter_map(|(_, columns)| columns.iter().map(|name| shape.column(name)).collect()).collect();
        if declared.is_empty() { self.named_place(shape).into_iter().collect() } else { declared }
    }

    /// Columns such as `study_id` and `trial_number`, for `study_id` and `number` of `trials`.
    fn named_place(&self, shape: &Table) -> Option<Vec<usize>> {
        let (table, columns) = &self.places[0];
        let (number, within) = columns.split_last()?;
        let noun = names::words(table).pop()?;
        let is_the_number = |name: &str| matches!(&names::words(name)[..], [first, rest @ ..] if names::is_same_noun(first, &noun) && rest == names::words(number));
        let last = shape.columns.iter().position(|column| is_the_number(&column.name));
        within.iter().map(|name| shape.column(name)).chain([last]).collect()
    }

    /// The columns of another table that have just the names of this key's, and are not known to hold it.
    pub fn namesakes_in(&self, shape: &Table) -> Option<Vec<usize>> {
        self.places[0]
            .1
            .iter()
            .map(|name| shape.column(name))
            .collect::<Option<_>>()
            .filter(|_| self.is_the_key && self.places_in(shape).is_empty())
    }

    pub fn table(&self) -> &str {
        &self.finding.table
    }

    pub fn apply(&self, shape: &Table, row: &mut Row, places: &[usize], is_local: bool) {
        let key = Pairing::fingerprint(&places.iter().map(|at| row.values[*at].clone()).collect::<Vec<_>>());
        // A row with a key of its own is found by that, and its number is then a cell like any other.
        let is_carried = self.is_the_key || !shape.name.eq_ignore_ascii_case(self.table());
        let moved = self.moved.get(&key).filter(|_| is_local);
        if let Some(new) = moved.or(self.carried.get(&key).filter(|_| is_carried)) {
            for (at, value) in places.iter().zip(new) {
                row.values[*at] = value.clone();
            }
            self.was_used.set(true);
        }
        if self.doubtful.contains(&key) {
            self.met_a_doubt.set(true);
        }
    }

    pub fn note(&self, rules: &Rulebook) {
        if self.was_used.get() {
            rules.applied(&self.finding);
        }
        if self.met_a_doubt.get() {
            rules.doubt(
                self.table(),
                format!(
                    "the remote side may have moved a row of {} to another number, and the local side uses the old one",
                    self.table()
                ),
                vec![
                    (self.finding.rule.clone(), "rows move up to make room"),
                    (Rule::Sequence(Sequence::default()), "they never do"),
                ],
            );
        }
    }
}
