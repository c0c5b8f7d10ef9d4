//! Which b-trees a table has, and where in its rows the values of each index entry are.

use std::collections::BTreeMap;

use super::formula::Formula;
use crate::error::{Error, Result};
use crate::sqlite::inspection::{Order, SortColumn};
use crate::sqlite::{Column, Conn, Value, quote};

/// A table or an index, as `sqlite_schema` has it.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Declared {
    pub name: String,
    pub root: u32,
    pub sql: String,
}

/// A table with its indexes. SQLite's own tables and `_sync` count too.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Family {
    pub table: Declared,
    pub indexes: Vec<Declared>,
}

impl Family {
    /// By the table's name in lower case.
    pub fn all(conn: &Conn) -> Result<BTreeMap<String, Self>> {
        let schema = Declared { name: "sqlite_schema".to_owned(), root: 1, sql: String::new() };
        let mut families = BTreeMap::from([(schema.name.clone(), Self { table: schema, indexes: Vec::new() })]);
        let sql = "SELECT type = 'index', name, tbl_name, rootpage, sql FROM main.sqlite_schema
            WHERE rootpage > 0 ORDER BY 1, rowid";
        for row in conn.rows(sql, &[])? {
            let name = row[1].name();
            let misplaced = || Error::corrupt(format!("the schema's row for {name} is malformed"));
            let root = row[3].integer().and_then(|root| u32::try_from(root).ok()).ok_or_else(misplaced)?;
            let declared = Declared { name: name.clone(), root, sql: row[4].name() };
            if row[0].integer() == Some(1) {
                families.get_mut(&row[2].name().to_ascii_lowercase()).ok_or_else(misplaced)?.indexes.push(declared);
            } else {
                families.insert(name.to_ascii_lowercase(), Self { table: declared, indexes: Vec::new() });
            }
        }
        Ok(families)
    }

    pub fn roots(&self) -> impl Iterator<Item = u32> {
        std::iter::once(&self.table).chain(&self.indexes).map(|declared| declared.root)
    }
}

/// Where one value of an index entry comes from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Source {
    Rowid,
    /// The value at this place in the row's record.
    Stored(usize),
    /// An expression, or a generated column that is not stored.
    Computed,
}

pub(super) struct TableLayout {
    pub name: String,
    pub root: u32,
    pub order: Order,
    /// Those of all its columns.
    pub names: Vec<String>,
    /// The column at each place of a record.
    pub stored: Vec<Column>,
    /// The place that is left NULL, since its column is the rowid.
    pub id_place: Option<usize>,
    pub indexes: Vec<IndexLayout>,
}

pub(super) struct IndexLayout {
    pub name: String,
    pub root: u32,
    pub order: Order,
    /// One for each value of an entry, the row's key included.
    pub sources: Vec<Source>,
    /// For an index that is partial or has a computed value.
    pub formula: Option<Formula>,
}

impl IndexLayout {
    pub fn is_partial(&self) -> bool {
        self.formula.as_ref().is_some_and(|formula| formula.condition.is_some())
    }
}

/// One row of `PRAGMA index_xinfo`.
struct Part {
    /// The column's number, or a negative one for the rowid or an expression.
    column: i64,
    sort: SortColumn,
    is_in_key: bool,
}

const ROWID: i64 = -1;
/// What `PRAGMA table_xinfo` says of a generated column that is not stored.
const VIRTUAL: i64 = 2;

fn parts_of(conn: &Conn, index: &str) -> Result<Vec<Part>> {
    let part = |row: &Vec<Value>| Part {
        column: row[1].integer().unwrap_or(ROWID),
        sort: SortColumn {
            is_binary: row[4].name().eq_ignore_ascii_case("BINARY"),
            descending: row[3].integer() == Some(1),
        },
        is_in_key: row[5].integer() == Some(1),
    };
    Ok(conn.rows(&format!("PRAGMA main.index_xinfo({})", quote(index)), &[])?.iter().map(part).collect())
}

impl TableLayout {
    pub fn read(conn: &Conn, family: &Family) -> Result<Self> {
        let name = &family.table.name;
        let declared = conn.rows(&format!("PRAGMA main.table_xinfo({})", quote(name)), &[])?;
        let is_virtual = |number: usize| declared[number][6].integer() == Some(VIRTUAL);
        let mut indexes = Vec::new();
        for row in conn.rows(&format!("PRAGMA main.index_list({})", quote(name)), &[])? {
            let (name, is_unique, is_primary_key) = (row[1].name(), row[2].integer() == Some(1), row[3].name() == "pk");
            indexes.push((parts_of(conn, &name)?, name, is_unique, is_primary_key));
        }

        // The number of the column at each place of a record.
        let mut numbers: Vec<usize> = (0..declared.len()).filter(|number| !is_virtual(*number)).collect();
        let (mut order, mut id_place) = (Order::Rowid, None);
        match indexes.iter().position(|(.., is_primary_key)| *is_primary_key) {
            None => id_place = numbers.iter().position(|number| declared[*number][5].integer() == Some(1)),
            Some(at) if indexes[at].0.iter().all(|part| part.column != ROWID) => {
                // The key of a WITHOUT ROWID table is the table itself.
                let (parts, ..) = indexes.remove(at);
                numbers = parts.iter().map(|part| part.column as usize).collect();
                let columns = parts.iter().filter(|part| part.is_in_key).map(|part| part.sort).collect();
                order = Order::Values { columns, unique: 0 };
            }
            Some(_) => {}
        }
        let column = |number: &usize| Column {
            name: declared[*number][1].name(),
            declared_type: declared[*number][2].name(),
            default: (!declared[*number][4].is_null()).then(|| declared[*number][4].name()),
            key_place: 0,
        };
        let stored = numbers.iter().map(column).collect();
        let names = declared.iter().map(|row| row[1].name()).collect();
        let mut table =
            Self { name: name.clone(), root: family.table.root, order, names, stored, id_place, indexes: Vec::new() };

        for (parts, name, is_unique, _) in indexes {
            let index = family.indexes.iter().find(|index| index.name.eq_ignore_ascii_case(&name));
            let index = index.ok_or_else(|| Error::corrupt(format!("the schema has no row for {name}")))?;
            let source = |part: &Part| match numbers.iter().position(|number| *number as i64 == part.column) {
                Some(place) => table.source_of(place),
                None if part.column == ROWID => Source::Rowid,
                None => Source::Computed,
            };
            let sources: Vec<Source> = parts.iter().map(source).collect();
            let name_of = |part: &Part| Some(declared.get(usize::try_from(part.column).ok()?)?[1].name());
            let names: Vec<Option<String>> = parts.iter().map(name_of).collect();
            let formula = Formula::read(&table, &family.table.sql, &index.sql, &sources, &names);
            let unique = if is_unique { parts.iter().filter(|part| part.is_in_key).count() } else { 0 };
            let order = Order::Values { columns: parts.iter().map(|part| part.sort).collect(), unique };
            table.indexes.push(IndexLayout { name, root: index.root, order, sources, formula });
        }
        Ok(table)
    }

    pub fn source_of(&self, place: usize) -> Source {
        if self.id_place == Some(place) { Source::Rowid } else { Source::Stored(place) }
    }

    /// What identifies a row.
    pub fn key(&self) -> Vec<Source> {
        match &self.order {
            Order::Rowid => vec![Source::Rowid],
            Order::Values { columns, .. } => (0..columns.len()).map(Source::Stored).collect(),
        }
    }

    /// This table's version of an index of `other`, if equal records give both the same entries.
    pub fn counterpart(&self, other: &Self, index: &IndexLayout) -> Option<&IndexLayout> {
        let has_same_default = |source: &Source| match source {
            Source::Stored(place) => self.stored[*place].default == other.stored[*place].default,
            Source::Rowid | Source::Computed => true,
        };
        self.indexes.iter().find(|own| {
            (own.root == index.root || own.name.eq_ignore_ascii_case(&index.name))
                && (&own.order, &own.sources, &own.formula) == (&index.order, &index.sources, &index.formula)
                && own.sources.iter().all(has_same_default)
        })
    }
}
