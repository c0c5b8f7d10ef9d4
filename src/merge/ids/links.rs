//! Which columns hold the ids of which tables.

use std::collections::HashMap;

use super::{ForeignKey, foreign_keys};
use crate::error::Result;
use crate::merge::feeds::Feed;
use crate::merge::work::Work;
use crate::sqlite::{Kind, Table, tokens};

/// A table and one of its columns, in lower case. A rowid with no column is `rowid`.
type Place = (String, String);

pub(crate) struct Links {
    pub foreign_keys: Vec<ForeignKey>,
    points_at: HashMap<Place, Vec<Place>>,
    /// The name that each table's rowid goes by.
    id_names: HashMap<String, String>,
}

impl Links {
    pub fn read(work: &Work, feeds: &[Feed]) -> Result<Self> {
        let mut links = Self { foreign_keys: Vec::new(), points_at: HashMap::new(), id_names: HashMap::new() };
        for object in work.blueprint.schema.of_kind(Kind::Table) {
            links.foreign_keys.extend(foreign_keys(&work.blueprint, &object.name)?);
            let id = work.blueprint.table(&object.name)?.and_then(|table| table.rowid_name);
            links.id_names.extend(id.map(|id| (object.name.to_ascii_lowercase(), id.to_ascii_lowercase())));
        }
        for object in work.blueprint.schema.of_kind(Kind::VirtualTable) {
            let id = match tokens::module(&object.sql) {
                (module, columns) if module.starts_with("rtree") => {
                    columns.first().and_then(|first| tokens::scan(first).next()).map(|id| id.name())
                }
                _ => None,
            };
            links.id_names.insert(
                object.name.to_ascii_lowercase(),
                id.unwrap_or_else(|| "rowid".to_owned()).to_ascii_lowercase(),
            );
        }
        for key in &links.foreign_keys {
            for (column, target) in key.columns.iter().zip(&key.parent_columns) {
                links
                    .points_at
                    .entry((key.child.clone(), column.clone()))
                    .or_default()
                    .push((key.parent.clone(), target.clone()));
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
                links.points_at.entry(from).or_default().push(to);
            }
        }
        Ok(links)
    }

    fn place(&self, table: &str, column: &str) -> Place {
        let (table, column) = (table.to_ascii_lowercase(), column.to_ascii_lowercase());
        let id = self.id_names.get(&table).filter(|_| ["rowid", "_rowid_", "oid", "docid"].contains(&column.as_str()));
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

    /// Whether a table gives out its own ids, as opposed to taking them from another.
    pub fn owns_ids(&self, table: &Table) -> bool {
        table.rowid_name.as_ref().is_some_and(|id| self.origins(&table.name, id) == [table.name.to_ascii_lowercase()])
    }

    /// Whether any column of `table` refers to another.
    pub fn has_references(&self, table: &str) -> bool {
        self.points_at.keys().any(|(from, _)| from.eq_ignore_ascii_case(table))
    }

    /// The tables with a column that refers to `table`.
    pub fn referring_to(&self, table: &str) -> Vec<String> {
        let refers = |targets: &[Place]| targets.iter().any(|(to, _)| to.eq_ignore_ascii_case(table));
        self.points_at.iter().filter(|(_, targets)| refers(targets)).map(|((from, _), _)| from.clone()).collect()
    }

    pub fn is_referred_to(&self, table: &str) -> bool {
        self.points_at.values().flatten().any(|(to, _)| to.eq_ignore_ascii_case(table))
    }
}
