//! A comparison in brief: schema changes, and how many rows changed where.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::Comparison;
use crate::error::Result;
use crate::sqlite::{Object, Row, Table, Value};

/// How many rows changed, and how.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Counts {
    pub inserted: u64,
    pub updated: u64,
    pub deleted: u64,
}

impl Counts {
    pub fn add(&mut self, old: Option<&Row>, new: Option<&Row>) {
        match (old, new) {
            (None, _) => self.inserted += 1,
            (_, None) => self.deleted += 1,
            _ => self.updated += 1,
        }
    }

    pub fn total(&self) -> u64 {
        self.inserted.saturating_add(self.updated).saturating_add(self.deleted)
    }
}

/// As `+2 ~1 -3`, without the zeros.
impl fmt::Display for Counts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts = [('+', self.inserted), ('~', self.updated), ('-', self.deleted)];
        let parts: Vec<String> =
            parts.iter().filter(|(_, count)| *count > 0).map(|(sign, count)| format!("{sign}{count}")).collect();
        f.write_str(&parts.join(" "))
    }
}

impl FromStr for Counts {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let count =
            |sign| text.split(' ').find_map(|part| part.strip_prefix(sign)).map_or(Ok(0), str::parse).map_err(drop);
        Ok(Self { inserted: count('+')?, updated: count('~')?, deleted: count('-')? })
    }
}

/// An object or header value that was added, removed or changed.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub(crate) struct SchemaChange {
    /// `table`, `index`, `view`, `trigger` or `pragma`.
    pub kind: &'static str,
    pub name: String,
    pub old: Option<String>,
    pub new: Option<String>,
}

impl fmt::Display for SchemaChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.old, &self.new) {
            (Some(old), Some(new)) if self.kind == "pragma" => write!(f, "{} changed from {old} to {new}", self.name),
            (None, _) => write!(f, "{} {} added", self.kind, self.name),
            (_, None) => write!(f, "{} {} dropped", self.kind, self.name),
            _ => write!(f, "{} {} changed", self.kind, self.name),
        }
    }
}

#[derive(Debug, Clone, Default, Serialize)]
pub(crate) struct Summary {
    pub schema: Vec<SchemaChange>,
    pub tables: BTreeMap<String, Counts>,
    /// The tables whose AUTOINCREMENT counters differ.
    pub counters: Vec<String>,
    /// The first few changed keys of each table.
    #[serde(skip)]
    pub examples: BTreeMap<String, Vec<Vec<Value>>>,
}

impl Summary {
    pub fn is_empty(&self) -> bool {
        self.schema.is_empty() && self.tables.is_empty() && self.counters.is_empty()
    }
}

impl Comparison<'_> {
    pub fn schema_changes(&self) -> Vec<SchemaChange> {
        let (old, new) = (&self.old.schema, &self.new.schema);
        let change = |object: &Object, old: Option<&Object>, new: Option<&Object>| SchemaChange {
            kind: object.kind.keyword(),
            name: object.name.clone(),
            old: old.map(|old| old.sql.clone()),
            new: new.map(|new| new.sql.clone()),
        };
        let mut changes = Vec::new();
        for object in new.objects.iter().filter(|object| old.counterpart(object) != Some(object)) {
            changes.push(change(object, old.counterpart(object), Some(object)));
        }
        changes.extend(
            old.objects
                .iter()
                .filter(|object| new.counterpart(object).is_none())
                .map(|gone| change(gone, Some(gone), None)),
        );
        // It comes with the first AUTOINCREMENT table, and is news only when it comes alone.
        if old.has_counters != new.has_counters && changes.is_empty() {
            let sql = |there: bool| there.then(|| "CREATE TABLE sqlite_sequence(name,seq)".to_owned());
            let name = "sqlite_sequence".to_owned();
            changes.push(SchemaChange { kind: "table", name, old: sql(old.has_counters), new: sql(new.has_counters) });
        }
        for ((name, old), (_, new)) in
            old.header.fields().into_iter().zip(new.header.fields()).filter(|(old, new)| old != new)
        {
            changes.push(SchemaChange {
                kind: "pragma",
                name: name.to_owned(),
                old: Some(old.to_string()),
                new: Some(new.to_string()),
            });
        }
        changes
    }

    /// The changes to every table that is stored, a virtual table's shadow tables among them.
    pub fn summary(&self) -> Result<Summary> {
        let shapes = self.tables().into_iter().filter_map(|name| self.shape(name).transpose());
        self.summarise(shapes.map(|shape| shape.map(|shape| (shape.name.clone(), shape))).collect::<Result<_>>()?)
    }

    /// The changes as people know the tables.
    pub fn outline(&self) -> Result<Summary> {
        self.summarise(self.visible_tables()?)
    }

    /// The row counts of [`Comparison::outline`], given those of a changeset.
    pub fn outline_of(&self, stored: BTreeMap<String, Counts>) -> Result<BTreeMap<String, Counts>> {
        if self.new.schema.has_virtual() { Ok(self.outline()?.tables) } else { Ok(stored) }
    }

    /// The changes to these tables, each under the name that it comes with.
    pub fn summarise(&self, tables: Vec<(String, Table)>) -> Result<Summary> {
        let mut summary = Summary { schema: self.schema_changes(), ..Summary::default() };
        for (label, shape) in tables {
            let (mut counts, mut examples) = (summary.tables.get(&label).copied().unwrap_or_default(), Vec::new());
            self.visible_rows(&shape, &mut |old, new| {
                counts.add(old.as_ref(), new.as_ref());
                if examples.len() < 3 {
                    examples.extend(new.or(old).map(|row| shape.key_of(&row.values)));
                }
                Ok(())
            })?;
            if !examples.is_empty() {
                summary.tables.insert(label.clone(), counts);
                summary.examples.insert(label, examples);
            }
        }
        summary.counters = self.changed_counters()?;
        Ok(summary)
    }

    /// The tables whose AUTOINCREMENT counters differ.
    pub fn changed_counters(&self) -> Result<Vec<String>> {
        Ok(self.old.counters()?.differing(&self.new.counters()?).into_iter().map(str::to_owned).collect())
    }
}
