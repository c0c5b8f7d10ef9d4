//! The ids that change, and the rewriting of rows by them.
//!
//! Two maps come out for each table that gives out ids. One takes the base's ids to the result's,
//! and undoes what earlier merges and VACUUM did. The other takes the local side's ids to the
//! result's, and also moves new rows out of the way of the remote side's.

use std::collections::BTreeMap;

use super::clash::clash;
use super::presence::{Presence, present, version};
use super::{IdMap, Links, Renumbering};
use crate::diff::Side;
use crate::error::Result;
use crate::merge::work::{Work, misfit};
use crate::sqlite::{Row, Table, Value, quote};

/// The ids of one table.
pub(crate) struct Ids {
    pub shape: Table,
    pub from_base: IdMap,
    pub from_local: IdMap,
    /// The highest id that any side has used, once it is known.
    highest: Option<i64>,
}

impl Ids {
    /// An id that no state has.
    pub fn fresh(&mut self, work: &Work) -> Result<i64> {
        let mut highest = self.highest.unwrap_or(0);
        for side in [work.base(), work.local(), work.remote()].into_iter().filter(|_| self.highest.is_none()) {
            highest = highest.max(side.counters()?.get(&self.shape.name).and_then(Value::integer).unwrap_or(0));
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
    pub tables: BTreeMap<String, Ids>,
}

/// Rewrites the ids in the rows of one table.
pub(crate) struct Mapper {
    /// For each column that holds ids, the tables that they are from.
    columns: Vec<(usize, Vec<String>)>,
    own: String,
}

impl Numbers<'_> {
    pub fn mapper(&self, shape: &Table) -> Mapper {
        let origins = shape.columns.iter().map(|column| self.links.origins(&shape.name, &column.name));
        Mapper {
            columns: origins.enumerate().filter(|(_, origins)| !origins.is_empty()).collect(),
            own: shape.name.to_ascii_lowercase(),
        }
    }

    /// Whether any id that the table holds changes.
    pub fn affect(&self, mapper: &Mapper) -> bool {
        let mut origins = mapper.columns.iter().flat_map(|(_, origins)| origins).chain([&mapper.own]);
        origins.any(|name| {
            self.tables.get(name).is_some_and(|ids| !ids.from_base.is_empty() || !ids.from_local.is_empty())
        })
    }

    /// Whether a column holds ids, some of which change.
    pub fn reach(&self, table: &str, column: &str) -> bool {
        self.links
            .origins(table, column)
            .iter()
            .any(|name| self.tables.get(name).is_some_and(|ids| !ids.from_local.is_empty()))
    }

    pub fn of_base(&self, mapper: &Mapper, row: Row) -> Row {
        self.rewrite(mapper, row, |ids| &ids.from_base)
    }

    pub fn of_local(&self, mapper: &Mapper, row: Row) -> Row {
        self.rewrite(mapper, row, |ids| &ids.from_local)
    }

    fn rewrite(&self, mapper: &Mapper, mut row: Row, map: impl Fn(&Ids) -> &IdMap) -> Row {
        let lookup = |table: &String, id: i64| map(self.tables.get(table)?).get(id);
        for (at, origins) in &mapper.columns {
            let new = |id: i64| origins.iter().find_map(|table| lookup(table, id));
            // A foreign key matches a number whatever its type, and keeps that type here.
            let replacement = match &row.values[*at] {
                Value::Integer(id) => new(*id).map(Value::Integer),
                Value::Real(id) if id.fract() == 0.0 => new(*id as i64).map(|id| Value::Real(id as f64)),
                Value::Text(text) => str::from_utf8(text)
                    .ok()
                    .and_then(|text| new(text.trim().parse().ok()?))
                    .map(|id| id.to_string().as_str().into()),
                _ => None,
            };
            if let Some(value) = replacement {
                row.values[*at] = value;
            }
        }
        row.rowid = lookup(&mapper.own, row.rowid).unwrap_or(row.rowid);
        row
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
            let ids = Ids { shape, from_base: IdMap::default(), from_local: IdMap::default(), highest: None };
            self.tables.entry(ids.shape.name.to_ascii_lowercase()).or_insert(ids);
        }
    }

    /// Gives an id an unused one, in one of a table's two maps.
    pub fn move_aside(&mut self, work: &Work, name: &str, id: i64, map: impl Fn(&mut Ids) -> &mut IdMap) -> Result<()> {
        let Some(ids) = self.tables.get_mut(name) else { return Ok(()) };
        let fresh = ids.fresh(work)?;
        map(ids).insert(id, Some(fresh));
        Ok(())
    }
}
