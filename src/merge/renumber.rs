//! Deciding which ids change.
//!
//! Two maps come out for each table that gives out ids. One takes the base's ids to the result's,
//! and undoes what earlier merges and VACUUM did. The other takes the local side's ids to the
//! result's, and also moves new rows out of the way of the remote side's.

use std::collections::BTreeMap;

use super::links::Links;
use super::rows::SameRow;
use super::staging::Staged;
use super::{IdMap, Lineage, Prefer, Renumbering, Work, stop};
use crate::diff::{Comparison, Pairing, Projection, Side, keyed_alike};
use crate::error::Result;
use crate::sqlite::{Finder, Keying, Kind, Row, Table, Value, quote};

/// The ids of one table.
struct Ids {
    shape: Table,
    from_base: IdMap,
    from_mine: IdMap,
    /// The highest id that any side has used, once it is known.
    highest: Option<i64>,
}

impl Ids {
    /// An id that no state has.
    fn fresh(&mut self, work: &Work) -> Result<i64> {
        let mut highest = self.highest.unwrap_or(0);
        for side in [work.base(), work.mine(), work.theirs()].into_iter().filter(|_| self.highest.is_none()) {
            highest = highest.max(side.counters()?.get(&self.shape.name).and_then(Value::integer).unwrap_or(0));
            if let Some(table) = version(side, &self.shape)? {
                let (name, id) = side.id_source(&table)?;
                highest = highest.max(side.state.conn.integer(&format!("SELECT max({id}) FROM {}", quote(&name)))?);
            }
        }
        for map in [&self.from_base, &self.from_mine].into_iter().filter(|_| self.highest.is_none()) {
            highest = map.inverse().runs().fold(highest, |highest, (_, run)| highest.max(run.last));
        }
        let fresh = highest
            .checked_add(1)
            .ok_or_else(|| stop(format!("{} has no ids left to renumber into", self.shape.name), super::RECONCILE))?;
        self.highest = Some(fresh);
        Ok(fresh)
    }
}

/// A side's own version of a table, if its ids mean the same.
fn version(side: &Side, shape: &Table) -> Result<Option<Table>> {
    let table = side.readable(&shape.name)?;
    Ok(table.filter(|table| keyed_alike(table, shape) && table.rowid_name.is_some()))
}

/// The ids of `map` that a side's table has.
fn present(side: &Side, shape: &Table, map: &IdMap) -> Result<Vec<i64>> {
    let (Some(table), mut ids) = (version(side, shape)?.filter(|_| !map.is_empty()), Vec::new()) else {
        return Ok(Vec::new());
    };
    let (name, id) = side.id_source(&table)?;
    let mut range =
        side.state.conn.prepare(&format!("SELECT {id} FROM {} WHERE {id} BETWEEN ? AND ? ORDER BY 1", quote(&name)))?;
    for (first, run) in map.runs() {
        range.bind(&[first.into(), run.last.into()])?;
        while range.step()? {
            ids.extend(range.value(0).integer());
        }
    }
    Ok(ids)
}

pub(super) struct Numbers<'l> {
    links: &'l Links,
    tables: BTreeMap<String, Ids>,
}

/// Rewrites the ids in the rows of one table.
pub(super) struct Mapper {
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
        origins
            .any(|name| self.tables.get(name).is_some_and(|ids| !ids.from_base.is_empty() || !ids.from_mine.is_empty()))
    }

    /// Whether the rowids of a table that cannot be read are another table's ids, some of which change.
    pub fn reach(&self, table: &str) -> bool {
        self.links
            .origins(table, "rowid")
            .iter()
            .any(|name| self.tables.get(name).is_some_and(|ids| !ids.from_mine.is_empty()))
    }

    pub fn of_base(&self, mapper: &Mapper, row: Row) -> Row {
        self.rewrite(mapper, row, |ids| &ids.from_base)
    }

    pub fn of_mine(&self, mapper: &Mapper, row: Row) -> Row {
        self.rewrite(mapper, row, |ids| &ids.from_mine)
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
            replacement.into_iter().for_each(|value| row.values[*at] = value);
        }
        row.rowid = lookup(&mapper.own, row.rowid).unwrap_or(row.rowid);
        row
    }

    /// From the local side's ids to the result's. An id that only marked a row as absent is not
    /// passed on, since the table may give it out later.
    pub fn outcome(self, work: &Work) -> Result<Renumbering> {
        let (result, mut outcome) = (Side::of(work.result)?, Renumbering::new());
        for (name, ids) in self.tables {
            let (kept, mut map) = (present(&result, &ids.shape, &ids.from_mine.inverse())?, IdMap::default());
            for id in present(work.mine(), &ids.shape, &ids.from_mine)? {
                let new = ids.from_mine.get(id).filter(|new| kept.binary_search(new).is_ok());
                if new != Some(id) {
                    map.insert(id, new);
                }
            }
            outcome.extend((!map.is_empty()).then_some((name, map)));
        }
        Ok(outcome)
    }
}

pub(super) fn decide<'l>(
    work: &Work,
    links: &'l Links,
    lineage: &Lineage,
    staged: &mut [Staged],
) -> Result<Numbers<'l>> {
    let mut numbers = Numbers { links, tables: BTreeMap::new() };
    let since_ancestor =
        lineage.ancestor.as_ref().map(|ancestor| Comparison::new(ancestor, work.base().state)).transpose()?;
    let inherited = since_ancestor.iter().flat_map(|changes| changes.tables());
    let recorded = [&lineage.base_to_theirs, &lineage.mine_to_base]
        .into_iter()
        .flat_map(|tables| tables.keys().map(String::as_str));
    for name in inherited.chain(recorded).filter(|name| work.blueprint.schema.shadow_owner(name).is_none()) {
        if let Some(shape) = Side::of(work.result)?.readable(name)? {
            numbers.add(work.blueprint.table(name)?.unwrap_or(shape));
        }
    }
    staged.iter().filter(|table| !table.opaque).for_each(|table| numbers.add(table.shape.clone()));

    let mut to_base = Renumbering::new();
    for (name, ids) in &mut numbers.tables {
        let edited = staged.iter().any(|table| table.shape.name == ids.shape.name);
        let [mut base_to_theirs, mut mine_to_base] =
            [&lineage.base_to_theirs, &lineage.mine_to_base].map(|maps| maps.get(name).cloned().unwrap_or_default());
        if edited
            && ids.shape.keying == Keying::Keyless
            && !ids.shape.is_virtual()
            && work.base_to_theirs.has_changed_rows(&ids.shape.name)?
        {
            base_to_theirs.add_all(&vacuumed(&work.base_to_theirs, &ids.shape)?);
            mine_to_base.add_all(&vacuumed(&work.base_to_mine, &ids.shape)?.inverse());
        }
        translate_base(work, ids, &base_to_theirs)?;
        to_base.insert(name.clone(), mine_to_base);
    }
    if let Some(changes) = &since_ancestor {
        while numbers.set_apart_strangers(work, changes)? {}
    }
    for (name, ids) in &mut numbers.tables {
        translate_mine(work, ids, &to_base[name], lineage.mine_to_theirs.get(name))?;
    }
    // Renumbering a parent can make two children that looked the same differ.
    loop {
        let mut moved = false;
        for table in staged.iter_mut() {
            moved |= numbers.avoid_collisions(work, table)?;
        }
        if !moved {
            return Ok(numbers);
        }
    }
}

/// The rows of a keyless table that VACUUM gave lower rowids, found by their content.
fn vacuumed(changes: &Comparison, shape: &Table) -> Result<IdMap> {
    let (mut pairing, mut moves) = (Pairing::default(), IdMap::default());
    changes.rows(shape, &mut |old, new| {
        for (row, is_new) in [(old, false), (new, true)] {
            let Some(row) = row else { continue };
            pairing.add(
                Pairing::fingerprint(&row.values[1..shape.columns.len()]),
                is_new,
                &Row { rowid: row.rowid, values: Vec::new() },
            )?;
        }
        Ok(())
    })?;
    pairing.finish(&mut |old, new| {
        old.zip(new)
            .filter(|(old, new)| new.rowid < old.rowid)
            .into_iter()
            .for_each(|(old, new)| moves.insert(old.rowid, Some(new.rowid)));
        Ok(())
    })?;
    Ok(moves)
}

fn translate_base(work: &Work, ids: &mut Ids, known: &IdMap) -> Result<()> {
    let (moved, mut absent): (Vec<i64>, Vec<i64>) =
        present(work.base(), &ids.shape, known)?.into_iter().partition(|id| known.get(*id).is_some());
    moved.into_iter().for_each(|id| ids.from_base.insert(id, known.get(id)));
    // A row whose id went to another row is no longer there.
    absent.extend(
        present(work.base(), &ids.shape, &ids.from_base.inverse())?.into_iter().filter(|id| !known.contains(*id)),
    );
    for id in absent {
        let unused = ids.fresh(work)?;
        ids.from_base.insert(id, Some(unused));
    }
    Ok(())
}

fn translate_mine(work: &Work, ids: &mut Ids, to_base: &IdMap, to_theirs: Option<&IdMap>) -> Result<()> {
    let (shape, from_base) = (ids.shape.clone(), ids.from_base.clone());
    let (in_base, mut claimed) = (present(work.base(), &shape, &to_base.inverse())?, IdMap::default());
    for id in present(work.mine(), &shape, to_base)? {
        if let Some(base_id) = to_base.get(id).filter(|base_id| in_base.binary_search(base_id).is_ok()) {
            ids.from_mine.insert(id, Some(from_base.get(base_id).unwrap_or(base_id)));
            claimed.insert(base_id, Some(id));
        }
    }
    // The other rows that the base has keep its numbering, unless that belongs to one of the above.
    for id in present(work.mine(), &shape, &from_base)?.into_iter().filter(|id| !claimed.contains(*id)) {
        ids.from_mine.insert(id, from_base.get(id));
    }
    if let Some(to_theirs) = to_theirs {
        let in_base = present(work.base(), &shape, to_theirs)?;
        for id in present(work.mine(), &shape, to_theirs)?.into_iter().filter(|id| in_base.binary_search(id).is_err()) {
            to_theirs.get(id).into_iter().for_each(|new| ids.from_mine.insert(id, Some(new)));
        }
    }
    // A new row makes way for any that has just been given its id.
    for taken in [claimed, from_base.inverse(), ids.from_mine.inverse()] {
        for id in present(work.mine(), &shape, &taken)? {
            if !ids.from_mine.contains(id) {
                let fresh = ids.fresh(work)?;
                ids.from_mine.insert(id, Some(fresh));
            }
        }
    }
    Ok(())
}

impl Numbers<'_> {
    fn add(&mut self, shape: Table) {
        if self.links.owns_ids(&shape) && (shape.id_column().is_some() || shape.keeps_rowids) {
            let ids = Ids { shape, from_base: IdMap::default(), from_mine: IdMap::default(), highest: None };
            self.tables.insert(ids.shape.name.to_ascii_lowercase(), ids);
        }
    }

    /// Gives unused ids to the base's rows that the remote side never had, where it has other rows
    /// under theirs. Whatever the local side did to them then meets no row, and not the wrong one.
    fn set_apart_strangers(&mut self, work: &Work, since_ancestor: &Comparison) -> Result<bool> {
        let mut any = false;
        for name in since_ancestor.tables().into_iter().map(str::to_ascii_lowercase) {
            let Some(shape) =
                self.tables.get(&name).map(|ids| ids.shape.clone()).filter(|shape| shape.id_column().is_some())
            else {
                continue;
            };
            let Some(theirs) = version(work.theirs(), &shape)? else { continue };
            let (mapper, projection) = (self.mapper(&shape), Projection::new(&theirs, &shape)?);
            let (mut rows, mut strangers) = (Finder::new(&work.theirs().state.conn, &theirs)?, Vec::new());
            since_ancestor.rows(&shape, &mut |old, new| {
                let (None, Some(row)) = (old, new.filter(|row| !self.tables[&name].from_base.contains(row.rowid)))
                else {
                    return Ok(());
                };
                let (id, width) = (row.rowid, shape.columns.len());
                let other = rows.by_rowid(id)?.map(|other| projection.apply(other));
                strangers.extend(
                    other
                        .filter(|other| other.values[..width] != self.of_base(&mapper, row).values[..width])
                        .map(|_| id),
                );
                Ok(())
            })?;
            any |= !strangers.is_empty();
            for id in strangers {
                self.move_aside(work, &name, id, |ids| &mut ids.from_base)?;
            }
        }
        Ok(any)
    }

    fn move_aside(&mut self, work: &Work, name: &str, id: i64, map: impl Fn(&mut Ids) -> &mut IdMap) -> Result<()> {
        let Some(ids) = self.tables.get_mut(name) else { return Ok(()) };
        let fresh = ids.fresh(work)?;
        map(ids).insert(id, Some(fresh));
        Ok(())
    }

    /// Renumbers the new rows whose ids the remote side gave to different rows.
    fn avoid_collisions(&mut self, work: &Work, staged: &mut Staged) -> Result<bool> {
        let (shape, name) = (&staged.shape, staged.shape.name.to_ascii_lowercase());
        let Some(table) = Side::of(work.result)?.readable(&name)?.filter(|_| self.tables.contains_key(&name)) else {
            return Ok(false);
        };
        let (mapper, same) = (self.mapper(shape), SameRow::new(work, shape)?);
        let mut theirs = Finder::new(&work.result.conn, &table)?;
        let base_table = version(work.base(), shape)?;
        let mut base = base_table.as_ref().map(|table| Finder::new(&work.base().state.conn, table)).transpose()?;
        let mut moved = false;
        for change in staged.changes.pairs()? {
            let (old, Some(row)) = change? else { continue };
            let id = row.rowid;
            if old.as_ref().is_some_and(|old| old.rowid == id) || self.tables[&name].from_mine.contains(id) {
                continue;
            }
            let (row, other) = (self.of_mine(&mapper, row), theirs.by_rowid(id)?);
            if shape.keying == Keying::Indexed {
                // A hidden rowid gives way without asking, and joins the same key's if there is one.
                if let Some(twin) = theirs
                    .find(&row.values)?
                    .filter(|twin| old.is_none() && twin.rowid != id && !shape.has_null_key(&row.values))
                {
                    self.tables.entry(name.clone()).and_modify(|ids| ids.from_mine.insert(id, Some(twin.rowid)));
                    moved = true;
                    continue;
                }
                let before = base.as_mut().map(|base| base.by_rowid(id)).transpose()?.flatten();
                let before = before.zip(base_table.as_ref()).map(|(row, table)| table.key_of(&row.values));
                if other.is_none_or(|other| {
                    shape.same_key(&other.values, &row.values) || before == Some(shape.key_of(&other.values))
                }) {
                    continue;
                }
            } else {
                // The rows of a keyless table have only their order, so the later ones move too.
                let keeps_order = moved && shape.keying == Keying::Keyless && !shape.is_virtual();
                let collides = other.map_or(keeps_order, |other| !same.holds(&other.values, &row.values));
                if !collides || !self.may_renumber(work, shape, id)? {
                    continue;
                }
            }
            self.move_aside(work, &name, id, |ids| &mut ids.from_mine)?;
            moved = true;
        }
        Ok(moved)
    }

    /// A plain INTEGER PRIMARY KEY may be a year or a code. If the user has chosen a side, the two
    /// rows are in conflict, unless that would hand one row's children to the other.
    fn may_renumber(&self, work: &Work, shape: &Table, id: i64) -> Result<bool> {
        let (options, name) = (work.options, &shape.name);
        let allowed = options.renumber || options.renumber_tables.iter().any(|table| table.eq_ignore_ascii_case(name));
        if allowed || shape.keying == Keying::Keyless || shape.is_autoincrement() {
            return Ok(true);
        }
        if matches!(options.prefer, Some(Prefer::Local | Prefer::Remote))
            && !self.links.is_referred_to(name)
            && work.blueprint.schema.named(name).is_some_and(|table| table.kind == Kind::Table)
        {
            return Ok(false);
        }
        Err(stop(
            format!("both sides inserted a different row with {} {id} into {name}", shape.key_names()[0]),
            &format!(
                "If that number means nothing in itself, add `--renumber`, or put `renumber = [{name:?}]` in .stencila/db.toml."
            ),
        ))
    }
}
