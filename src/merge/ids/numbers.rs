//! The ids that change, and the rewriting of rows by them.
//!
//! Two maps come out for each table that gives out ids. One takes the base's ids to the result's,
//! and undoes what earlier merges and VACUUM did. The other takes the local side's ids to the
//! result's, and also moves new rows out of the way of the remote side's.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::clash::clash;
use super::presence::{Presence, present, version};
use super::rekeying::Rekeying;
use super::{IdMap, Links, Renumbering};
use crate::diff::Side;
use crate::error::Result;
use crate::merge::rules::ids::{ids_in, with_ids};
use crate::merge::rules::{Finding, Rule, queries};
use crate::merge::staging::Staged;
use crate::merge::work::{Work, misfit};
use crate::sqlite::{Row, State, Table, Value, quote};

/// The ids of one table.
pub(crate) struct Ids {
    pub shape: Table,
    pub from_base: IdMap,
    pub from_local: IdMap,
    /// The new local rows that are in `from_local` only because their ids mean other rows elsewhere.
    pub displaced: IdMap,
    /// The highest id that any side has used, once it is known.
    highest: Option<i64>,
}

impl Ids {
    /// Whether a row of the local side gets another id.
    pub fn moves(&self, id: i64) -> bool {
        self.from_local.get(id).is_some_and(|new| new != id)
    }

    /// An id that no state has.
    pub fn fresh(&mut self, work: &Work) -> Result<i64> {
        let mut highest = self.highest.unwrap_or(0);
        let states = [work.base(), work.local(), work.remote()].into_iter().zip(&work.counters);
        for (side, counters) in states.filter(|_| self.highest.is_none()) {
            highest = highest.max(counters.get(&self.shape.name).and_then(Value::integer).unwrap_or(0));
            if let Some(table) = version(side, &self.shape)? {
                let (name, id) = side.id_source(&table)?;
                highest = highest.max(side.state.conn.integer(&format!("SELECT max({id}) FROM {}", quote(&name)))?);
            }
        }
        for map in [&self.from_base, &self.from_local].into_iter().filter(|_| self.highest.is_none()) {
            highest = map.inverse().runs().fold(highest, |highest, (_, run)| highest.max(run.last));
        }
        let fresh = highest
            .checked_add(1)
            .ok_or_else(|| misfit(format!("{} has no ids left to renumber into", self.shape.name)))?;
        self.highest = Some(fresh);
        Ok(fresh)
    }
}

pub(crate) struct Numbers<'l> {
    pub links: &'l Links,
    /// The result with its merged tables.
    pub result: &'l Side<'l>,
    pub base: &'l State,
    pub local: &'l State,
    pub tables: BTreeMap<String, Ids>,
    /// The keys that change and are not ids. They apply after the ids have, and in this order.
    pub(super) rekeyings: Vec<Rekeying>,
}

/// Rewrites the ids and keys in the rows of one table.
pub(crate) struct Mapper {
    shape: Table,
    columns: Vec<Holder>,
    /// Each rekeying that reaches the table, and the columns that hold its key.
    keys: Vec<(usize, Vec<usize>)>,
    own: String,
}

/// A column that holds ids.
struct Holder {
    at: usize,
    /// The tables that they are from.
    origins: Vec<String>,
    when: Option<String>,
}

/// Whether a row of a state meets a reference's condition. It does not where the state lacks a
/// column that the condition names.
pub(crate) fn meets(state: &State, shape: &Table, row: &Row, when: &str) -> Result<bool> {
    let query =
        format!("SELECT 1 FROM main.{} AS c WHERE {} AND ({when}\n)", quote(&shape.name), shape.key_condition());
    match queries::first_row(&state.conn, &query, &shape.key_of(&row.values)) {
        Err(error) if error.is_about_content() && !error.is_corrupt() => Ok(false),
        outcome => Ok(outcome?.is_some()),
    }
}

impl Numbers<'_> {
    pub fn mapper(&self, shape: &Table) -> Mapper {
        let mut columns = Vec::new();
        for (at, column) in shape.columns.iter().enumerate() {
            columns.push(Holder { at, origins: self.links.origins(&shape.name, &column.name), when: None });
            for (when, origins) in self.links.conditional_origins(&shape.name, &column.name) {
                columns.push(Holder { at, origins, when: Some(when) });
            }
        }
        columns.retain(|holder| !holder.origins.is_empty());
        let mut keys = Vec::new();
        for (number, rekeying) in self.rekeyings.iter().enumerate() {
            keys.extend(rekeying.places_in(shape).into_iter().map(|places| (number, places)));
        }
        Mapper { shape: shape.clone(), columns, keys, own: shape.name.to_ascii_lowercase() }
    }

    /// Whether any id or key that the table holds changes.
    pub fn affect(&self, mapper: &Mapper) -> bool {
        let mut origins = mapper.columns.iter().flat_map(|holder| &holder.origins).chain([&mapper.own]);
        let has_changes = |ids: &Ids| !ids.from_base.is_empty() || !ids.from_local.is_empty();
        !mapper.keys.is_empty() || origins.any(|name| self.tables.get(name).is_some_and(has_changes))
    }

    /// Whether a column holds ids, some of which change.
    pub fn reach(&self, table: &str, column: &str) -> bool {
        self.links.possible_origins(table, column).iter().any(|name| self.moves_rows_of(name))
    }

    /// Whether a row of the local side gets one of these as its new id or number.
    pub fn moves_a_row_into(&self, range: &RangeInclusive<i64>) -> bool {
        let runs = self.tables.values().flat_map(|ids| ids.from_local.runs());
        let ids = runs.filter_map(|(first, run)| run.to.filter(|to| *to != first));
        let keys = self.rekeyings.iter().flat_map(|rekeying| rekeying.moved.values());
        ids.chain(keys.filter_map(|key| key.last()?.integer())).any(|number| range.contains(&number))
    }

    fn moves_rows_of(&self, table: &str) -> bool {
        let ids = self.tables.get(&table.to_ascii_lowercase());
        ids.is_some_and(|ids| ids.from_local.runs().any(|(first, run)| run.to != Some(first)))
    }

    pub fn of_base(&self, mapper: &Mapper, row: Row) -> Result<Row> {
        self.rewrite(mapper, row, false)
    }

    pub fn of_local(&self, mapper: &Mapper, row: Row) -> Result<Row> {
        self.rewrite(mapper, row, true)
    }

    fn rewrite(&self, mapper: &Mapper, mut row: Row, is_local: bool) -> Result<Row> {
        let lookup = |table: &String, id: i64| {
            let ids = self.tables.get(table)?;
            if is_local { &ids.from_local } else { &ids.from_base }.get(id)
        };
        // A condition finds the row by its key, so nothing is replaced until all have been asked.
        let mut replacements = Vec::new();
        for Holder { at, origins, when } in &mapper.columns {
            let new = |id: i64| origins.iter().find_map(|table| lookup(table, id)).unwrap_or(id);
            if ids_in(&row.values[*at]).into_iter().all(|id| new(id) == id) {
                continue;
            }
            let state = if is_local { self.local } else { self.base };
            if when.as_ref().map_or(Ok(true), |when| meets(state, &mapper.shape, &row, when))? {
                replacements.push((*at, with_ids(&row.values[*at], new)));
            }
        }
        for (at, value) in replacements {
            row.values[at] = value;
        }
        row.rowid = lookup(&mapper.own, row.rowid).unwrap_or(row.rowid);
        for (number, places) in &mapper.keys {
            self.rekeyings[*number].apply(&mapper.shape, &mut row, places, is_local);
        }
        Ok(row)
    }

    /// Notes the inferred rules that have moved an id or a key, and the doubtful moves that rows met.
    pub fn note_rules(&self, work: &Work, staged: &[Staged]) {
        for table in staged {
            for finding in work.rules.of(&table.shape.name) {
                match &finding.rule {
                    Rule::Renumber(true) if self.moves_rows_of(&finding.table) => work.rules.applied(finding),
                    Rule::Reference(reference) if self.moves_rows_of(&reference.table) => work.rules.applied(finding),
                    _ => {}
                }
            }
        }
        for rekeying in &self.rekeyings {
            rekeying.note(&work.rules);
        }
    }

    /// From the local side's ids to the result's. An id that only marked a row as absent is not
    /// passed on, since the table may give it out later.
    pub fn outcome(&self, work: &Work) -> Result<Renumbering> {
        let (result, mut outcome) = (Side::of(work.result)?, Renumbering::new());
        for (name, ids) in self.tables.iter().filter(|(_, ids)| !ids.from_local.is_empty()) {
            let (mut in_result, mut on_remote) =
                (Presence::new(&result, &ids.shape)?, Presence::new(work.remote(), &ids.shape)?);
            let keeps_its_ids = ids.shape.id_column().is_some() && !work.is_serial(&ids.shape);
            let mut map = IdMap::default();
            for id in present(work.local(), &ids.shape, &ids.from_local)? {
                let new = ids.from_local.get(id).unwrap_or(id);
                if !in_result.has(new)? {
                    map.insert(id, None);
                } else if new != id && keeps_its_ids && !on_remote.has(new)? {
                    return Err(clash(&ids.shape, id));
                } else if new != id {
                    map.insert(id, Some(new));
                }
            }
            if !map.is_empty() {
                outcome.insert(name.clone(), map);
            }
        }
        Ok(outcome)
    }
}

impl<'l> Numbers<'l> {
    /// Takes a table into account, if it gives out ids that count.
    pub fn add(&mut self, shape: Table) {
        if self.links.owns_ids(&shape) && (shape.id_column().is_some() || shape.keeps_rowids) {
            let ids = Ids {
                shape,
                from_base: IdMap::default(),
                from_local: IdMap::default(),
                displaced: IdMap::default(),
                highest: None,
            };
            self.tables.entry(ids.shape.name.to_ascii_lowercase()).or_insert(ids);
        }
    }

    /// The rekeying of some columns of a table, which is made if there is none.
    pub(super) fn rekeying(&mut self, table: &Table, columns: &[String], finding: &Finding) -> &mut Rekeying {
        let at = self.rekeyings.iter().position(|known| known.is_of(table, columns)).unwrap_or_else(|| {
            self.rekeyings.push(Rekeying::new(self.links, table, columns, finding.clone()));
            self.rekeyings.len() - 1
        });
        &mut self.rekeyings[at]
    }

    /// Gives an id an unused one, in one of a table's two maps.
    pub fn move_aside(&mut self, work: &Work, name: &str, id: i64, map: impl Fn(&mut Ids) -> &mut IdMap) -> Result<()> {
        let Some(ids) = self.tables.get_mut(name) else { return Ok(()) };
        let fresh = ids.fresh(work)?;
        map(ids).insert(id, Some(fresh));
        Ok(())
    }
}
