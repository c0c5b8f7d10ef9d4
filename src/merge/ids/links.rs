//! Which columns hold the ids of which tables.

use std::collections::HashMap;

use crate::diff::Side;
use crate::error::Result;
use crate::merge::feeds::Feed;
use crate::merge::work::Work;
use crate::sqlite::{Kind, Table, quote, tokens};

/// Names are in lower case.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct ForeignKey {
    pub child: String,
    pub columns: Vec<String>,
    pub parent: String,
    pub parent_columns: Vec<String>,
}

pub(crate) fn foreign_keys(side: &Side, child: &str) -> Result<Vec<ForeignKey>> {
    let rows = side.state.conn.rows(&format!("PRAGMA main.foreign_key_list({})", quote(child)), &[])?;
    let mut keys = Vec::new();
    for parts in rows.chunk_by(|a, b| a[0] == b[0]) {
        let names = |at: usize| parts.iter().map(|part| part[at].name().to_ascii_lowercase()).collect::<Vec<_>>();
        let (parent, mut parent_columns) = (names(2).remove(0), names(4));
        if parts[0][4].is_null()
            && let Some(table) = side.table(&parent)?
        {
            parent_columns = table.key_names().iter().map(|name| name.to_ascii_lowercase()).collect();
        }
        // SQLite itself enforces nothing through a key of the wrong length.
        if parent_columns.len() == parts.len() {
            keys.push(ForeignKey { child: child.to_ascii_lowercase(), columns: names(3), parent, parent_columns });
        }
    }
    Ok(keys)
}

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

    pub fn is_referred_to(&self, table: &str) -> bool {
        self.points_at.values().flatten().any(|(to, _)| to.eq_ignore_ascii_case(table))
    }
}
