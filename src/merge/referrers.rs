//! What becomes of the rows that local tables refer to, when the shared rows are replaced.
//!
//! A local table is in no merge. Its references are found, and its parents are traced, by the
//! same means as in one.

use super::feeds::Feed;
use super::ids::{Links, counterparts, strangers};
use super::rules::search::{Search, is_named_as_a_reference};
use super::rules::{Rule, Rulebook, Stated};
use super::schema::renames;
use super::work::Work;
use super::{Conflicts, IdMap, Lineage, Policy, Renumbering, Sides, inference, schema};
use crate::diff::{Comparison, Side};
use crate::error::Result;
use crate::sqlite::{ForeignKey, Value, quote, quote_all};

/// A column of a local table that holds ids which have changed.
pub(crate) struct Moved {
    pub table: String,
    pub column: String,
    pub when: Option<String>,
    pub ids: IdMap,
}

/// Rows of a local table whose parent is gone.
pub(crate) struct Orphans {
    pub key: ForeignKey,
    /// What they hold in the key's columns.
    pub values: Vec<Value>,
    /// Whether another row has that id now.
    pub has_a_stranger: bool,
}

#[derive(Default)]
pub(crate) struct Fates {
    pub moved: Vec<Moved>,
    pub orphans: Vec<Orphans>,
}

impl Fates {
    pub fn is_empty(&self) -> bool {
        self.moved.is_empty() && self.orphans.is_empty()
    }
}

/// Whether any of these tables declares a reference, has one stated, or has a column that is named like one.
pub(crate) fn may_refer(side: &Side, tables: &[String], stated: &Stated) -> Result<bool> {
    let (sides, rules) = ([side], Rulebook::new(stated, side)?);
    let search = Search::new(side, &sides);
    for name in tables {
        let Some(table) = side.table(name)? else { continue };
        if !side.foreign_keys(name)?.is_empty()
            || rules.of(name).iter().any(|found| matches!(found.rule, Rule::Reference(_)))
        {
            return Ok(true);
        }
        for column in table.declared() {
            let is_another_id = column.key_place == 0 && is_named_as_a_reference(&column.name);
            if is_another_id || search.named_parent(&table, &column.name)?.is_some() {
                return Ok(true);
            }
        }
    }
    Ok(false)
}

/// The local side is the live database, the base is that without the rows of the `local_tables`, and
/// the remote side is what takes its place. `renumbered` is what a merge has done to make that.
pub(crate) fn find(
    sides: &Sides,
    local_tables: &[String],
    lineage: &Lineage,
    renumbered: &Renumbering,
    policy: &Policy,
) -> Result<Fates> {
    match renames::follow(sides, lineage)? {
        Some(([base, local, remote], lineage)) => {
            let sides = Sides { base: &base, local: &local, remote: &remote };
            find_named_alike(&sides, local_tables, &lineage, renumbered, policy)
        }
        None => find_named_alike(sides, local_tables, lineage, renumbered, policy),
    }
}

fn find_named_alike(
    sides: &Sides,
    local_tables: &[String],
    lineage: &Lineage,
    renumbered: &Renumbering,
    policy: &Policy,
) -> Result<Fates> {
    let changes = [Comparison::new(sides.base, sides.local)?, Comparison::new(sides.base, sides.remote)?];
    let objects = changes[1].new.schema.objects.clone();
    let blueprint = schema::blueprint(&objects, sides.remote)?;
    let mut work = Work::new(changes, &objects, &blueprint, sides.remote, policy)?;
    work.counterparts = counterparts::find(work.base(), work.local(), work.remote(), lineage)?;
    for (table, ids) in renumbered {
        let by_history = &mut work.counterparts.entry(table.clone()).or_default().base_to_remote;
        let mut all = ids.clone();
        all.add_all(by_history);
        *by_history = all;
    }
    let feeds = Feed::all(&work.blueprint.schema, &objects);
    inference::infer(&mut work, &feeds)?;
    let links = Links::read(&work, &feeds)?;
    work.rules.take_doubts();
    strangers::find(&mut work, &links)?;
    Conflicts::new(sides.base.image.scratch()).stop_on(work.rules.take_doubts())?;

    let is_local = |table: &str| local_tables.iter().any(|local| local.eq_ignore_ascii_case(table));
    let mut fates = Fates::default();
    for key in links.foreign_keys.iter().filter(|key| is_local(&key.child)) {
        if work
            .local()
            .table(&key.child)?
            .is_some_and(|child| key.columns.iter().all(|name| child.column(name).is_some()))
        {
            trace(&work, &links, key, is_local(&key.parent), &mut fates)?;
        }
    }
    Ok(fates)
}

/// An id, also if it is held as text.
pub(crate) fn id_in(value: &Value) -> Option<i64> {
    if let Value::Text(_) = value { value.name().parse().ok() } else { value.integer() }
}

fn trace(work: &Work, links: &Links, key: &ForeignKey, has_a_local_parent: bool, fates: &mut Fates) -> Result<()> {
    let origins: Vec<Option<String>> =
        key.parent_columns.iter().map(|name| links.origins(&key.parent, name).pop()).collect();
    let maps: Vec<Option<&IdMap>> =
        origins.iter().map(|origin| Some(&work.counterparts.get(origin.as_ref()?)?.base_to_remote)).collect();
    if !work.is_touched_remotely(&key.parent) && maps.iter().all(Option::is_none) {
        return Ok(());
    }
    let sql = format!(
        "SELECT DISTINCT {} FROM main.{} AS c WHERE ({}\n)",
        quote_all(&key.columns),
        quote(&key.child),
        key.when.as_deref().unwrap_or("1")
    );
    let (mut held, mut moves) = (work.local().state.conn.prepare(&sql)?, vec![IdMap::default(); maps.len()]);
    while let Some(values) = held.next_row()? {
        let (mut now, mut is_displaced) = (values.clone(), false);
        for (at, map) in maps.iter().enumerate() {
            let Some((map, id)) = map.zip(id_in(&values[at])) else { continue };
            match map.entry(id) {
                Some(Some(new)) => {
                    moves[at].insert(id, Some(new));
                    now[at] = new.into();
                }
                Some(None) => is_displaced = true,
                None => {}
            }
        }
        if has_a_local_parent || values.iter().any(Value::is_null) {
            continue;
        }
        let (was_there, is_there) = (has_parent(work.local(), key, &values)?, has_parent(work.remote(), key, &now)?);
        let has_a_stranger = is_there && (is_displaced || !was_there && origins.iter().any(Option::is_some));
        if has_a_stranger || was_there && !is_there {
            fates.orphans.push(Orphans { key: key.clone(), values, has_a_stranger });
        }
    }
    for (column, ids) in key.columns.iter().zip(moves).filter(|(_, ids)| !ids.is_empty()) {
        let is_it = |known: &&mut Moved| (&known.table, &known.column, &known.when) == (&key.child, column, &key.when);
        match fates.moved.iter_mut().find(is_it) {
            Some(known) => known.ids.add_all(&ids),
            None => fates.moved.push(Moved {
                table: key.child.clone(),
                column: column.clone(),
                when: key.when.clone(),
                ids,
            }),
        }
    }
    Ok(())
}

fn has_parent(side: &Side, key: &ForeignKey, values: &[Value]) -> Result<bool> {
    if side.schema.named(&key.parent).is_none() {
        return Ok(false);
    }
    let terms: Vec<String> = key.parent_columns.iter().map(|name| format!("p.{} = ?", quote(name))).collect();
    let sql = format!("SELECT 1 FROM main.{} AS p WHERE {}", quote(&key.parent), terms.join(" AND "));
    Ok(!side.state.conn.value(&sql, values)?.is_null())
}
