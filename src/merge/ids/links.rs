//! Which columns hold the ids of which tables.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::repeated_keys;
use crate::error::Result;
use crate::merge::feeds::Feed;
use crate::merge::rules::{Rule, side_tables};
use crate::merge::work::Work;
use crate::sqlite::{ForeignKey, Kind, Table, tokens};

/// A table and one of its columns, in lower case. A rowid with no column is `rowid`.
type Place = (String, String);

#[derive(Default)]
pub(crate) struct Links {
    pub foreign_keys: Vec<ForeignKey>,
    points_at: HashMap<Place, Vec<Place>>,
    /// The columns that point somewhere only in rows that meet a condition.
    conditional: HashMap<Place, Vec<(String, Place)>>,
    /// Where in `foreign_keys` each table is the child, and where the parent.
    as_child: HashMap<String, Vec<usize>>,
    as_parent: HashMap<String, Vec<usize>>,
    /// The tables that each table refers to, and those that refer to it.
    parents: HashMap<String, BTreeSet<String>>,
    children: HashMap<String, BTreeSet<String>>,
    /// The name that each table's rowid goes by.
    id_names: HashMap<String, String>,
    /// The tables in which `docid` is another name for the rowid.
    with_a_docid: HashSet<String>,
}

impl Links {
    pub fn read(work: &Work, feeds: &[Feed]) -> Result<Self> {
        let mut links = Self::default();
        for object in work.blueprint.schema.of_kind(Kind::Table) {
            links.foreign_keys.extend(work.blueprint.foreign_keys(&object.name)?);
            let id = work.blueprint.table(&object.name)?.and_then(|table| table.rowid_name);
            links.id_names.extend(id.map(|id| (object.name.to_ascii_lowercase(), id.to_ascii_lowercase())));
        }
        for object in work.blueprint.schema.of_kind(Kind::VirtualTable) {
            links.id_names.insert(object.name.to_ascii_lowercase(), side_tables::id_name(object));
            if ["fts3", "fts4"].contains(&tokens::module(&object.sql).0.as_str()) {
                links.with_a_docid.insert(object.name.to_ascii_lowercase());
            }
        }
        for finding in work.rules.all() {
            if let Rule::Reference(reference) = &finding.rule
                && let Some(parent) = work.blueprint.table(&reference.table)?
                && (parent.key.len() < 2 || parent.column(&reference.column).is_none())
            {
                let (_, column) = links.place(&finding.table, &reference.column);
                links.foreign_keys.push(ForeignKey::undeclared(
                    &finding.table,
                    &column,
                    &parent,
                    reference.when.clone(),
                ));
            }
        }
        links.add_repeated_keys(work)?;
        for (at, key) in links.foreign_keys.clone().into_iter().enumerate() {
            links.as_child.entry(key.child.clone()).or_default().push(at);
            links.as_parent.entry(key.parent.clone()).or_default().push(at);
            for (column, target) in key.columns.into_iter().zip(key.parent_columns) {
                links.add((key.child.clone(), column), (key.parent.clone(), target), key.when.clone());
            }
        }
        // A virtual table cannot declare a foreign key. A trigger that fills it from `new.id` says as much.
        for feed in feeds {
            for (column, source) in feed
                .columns
                .iter()
                .zip(&feed.values)
                .filter_map(|(column, value)| Some((column, Feed::copied_column(value)?)))
            {
                let (from, to) = (links.place(&feed.index, column), links.place(&feed.source, &source));
                links.add(from, to, None);
            }
        }
        Ok(links)
    }

    fn add_repeated_keys(&mut self, work: &Work) -> Result<()> {
        let mut touched = Vec::new();
        for object in work.blueprint.schema.of_kind(Kind::Table).filter(|table| work.is_touched(&table.name)) {
            touched.extend(work.blueprint.table(&object.name)?);
        }
        let may_be_renumbered = |table: &&Table| table.key.len() > 1 && work.is_touched_remotely(&table.name);
        let parents: Vec<Table> = touched.iter().filter(may_be_renumbered).cloned().collect();
        for child in touched.iter().filter(|_| !parents.is_empty()) {
            let is_its_own = |key: &&ForeignKey| key.child.eq_ignore_ascii_case(&child.name);
            let known: Vec<&ForeignKey> = self.foreign_keys.iter().filter(is_its_own).collect();
            let found = repeated_keys::find(work, child, &parents, &known)?;
            self.foreign_keys.extend(found);
        }
        Ok(())
    }

    fn add(&mut self, from: Place, to: Place, when: Option<String>) {
        self.parents.entry(from.0.clone()).or_default().insert(to.0.clone());
        self.children.entry(to.0.clone()).or_default().insert(from.0.clone());
        match when {
            Some(when) => self.conditional.entry(from).or_default().push((when, to)),
            None => self.points_at.entry(from).or_default().push(to),
        }
    }

    fn place(&self, table: &str, column: &str) -> Place {
        let (table, column) = (table.to_ascii_lowercase(), column.to_ascii_lowercase());
        let is_the_rowid = ["rowid", "_rowid_", "oid"].contains(&column.as_str())
            || column == "docid" && self.with_a_docid.contains(&table);
        let id = self.id_names.get(&table).filter(|_| is_the_rowid);
        (table, id.cloned().unwrap_or(column))
    }

    /// The tables whose own ids a column holds, through any number of references.
    pub fn origins(&self, table: &str, column: &str) -> Vec<String> {
        let (mut origins, mut seen) = (Vec::new(), vec![(table.to_ascii_lowercase(), column.to_ascii_lowercase())]);
        let mut next = 0;
        while let Some(place) = seen.get(next).cloned() {
            next += 1;
            let targets: Vec<&Place> =
                self.points_at.get(&place).into_iter().flatten().filter(|target| **target != place).collect();
            if targets.is_empty() && self.id_names.get(&place.0) == Some(&place.1) {
                origins.push(place.0);
            }
            for target in targets {
                if !seen.contains(target) {
                    seen.push(target.clone());
                }
            }
        }
        origins
    }

    /// Each condition under which a column holds ids, with the tables that they are then from.
    pub fn conditional_origins(&self, table: &str, column: &str) -> Vec<(String, Vec<String>)> {
        let targets = self.conditional.get(&(table.to_ascii_lowercase(), column.to_ascii_lowercase()));
        targets.into_iter().flatten().map(|(when, (parent, key))| (when.clone(), self.origins(parent, key))).collect()
    }

    /// The tables whose ids a column holds in any row.
    pub fn possible_origins(&self, table: &str, column: &str) -> Vec<String> {
        let conditional = self.conditional_origins(table, column).into_iter().flat_map(|(_, origins)| origins);
        self.origins(table, column).into_iter().chain(conditional).collect()
    }

    pub fn is_a_reference(&self, table: &str, column: &str) -> bool {
        let place = (table.to_ascii_lowercase(), column.to_ascii_lowercase());
        self.points_at.contains_key(&place) || self.conditional.contains_key(&place)
    }

    pub fn keys_of(&self, child: &str) -> impl Iterator<Item = &ForeignKey> + use<'_> {
        self.as_child.get(&child.to_ascii_lowercase()).into_iter().flatten().map(|at| &self.foreign_keys[*at])
    }

    pub fn keys_to(&self, parent: &str) -> impl Iterator<Item = &ForeignKey> + use<'_> {
        self.as_parent.get(&parent.to_ascii_lowercase()).into_iter().flatten().map(|at| &self.foreign_keys[*at])
    }

    /// These tables and those that they refer to, in lower case, each after its parents unless they form a circle.
    pub fn parents_first(&self, tables: impl Iterator<Item = String>) -> Vec<String> {
        let (mut order, mut seen) = (Vec::new(), HashSet::new());
        let mut pending: Vec<(String, bool)> = tables.map(|table| (table.to_ascii_lowercase(), false)).collect();
        pending.reverse();
        while let Some((table, has_its_parents)) = pending.pop() {
            if has_its_parents {
                order.push(table);
            } else if seen.insert(table.clone()) {
                let parents = self.parents.get(&table).into_iter().flatten().map(|parent| (parent.clone(), false));
                pending.push((table, true));
                pending.extend(parents);
            }
        }
        order
    }

    /// Whether a table gives out its own ids, as opposed to taking them from another.
    pub fn owns_ids(&self, table: &Table) -> bool {
        table.rowid_name.as_ref().is_some_and(|id| self.origins(&table.name, id) == [table.name.to_ascii_lowercase()])
    }

    /// Whether any column of `table` refers to another.
    pub fn has_references(&self, table: &str) -> bool {
        self.parents.contains_key(&table.to_ascii_lowercase())
    }

    /// The tables with a column that refers to `table`.
    pub fn referring_to(&self, table: &str) -> Vec<String> {
        self.children.get(&table.to_ascii_lowercase()).into_iter().flatten().cloned().collect()
    }

    pub fn is_referred_to(&self, table: &str) -> bool {
        self.children.contains_key(&table.to_ascii_lowercase())
    }

    /// What a table's rowid is called.
    pub fn id_name(&self, table: &str) -> &str {
        self.id_names.get(&table.to_ascii_lowercase()).map_or("rowid", String::as_str)
    }
}
