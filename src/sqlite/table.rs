//! A table's columns and what identifies its rows.

use super::{Conn, Index, Object, Stmt, Value, quote, tokens};
use crate::error::{Error, Result};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Keying {
    /// No primary key: the rowid stands in, as an added first column.
    Keyless,
    /// An INTEGER PRIMARY KEY, which is the rowid.
    Rowid,
    /// Another primary key, beside a hidden rowid.
    Indexed,
    /// WITHOUT ROWID.
    Clustered,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Column {
    pub name: String,
    pub declared_type: String,
    /// The default, as an SQL expression.
    pub default: Option<String>,
    /// The place in the primary key, from 1; 0 outside it.
    pub key_place: u8,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct KeyPart {
    pub column: usize,
    pub collation: String,
    pub descending: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Row {
    /// 0 in a table without rowids.
    pub rowid: i64,
    /// One for each of the table's `columns`, then one for each that is `computed`.
    pub values: Vec<Value>,
}

/// The most that a table can have, and also a query.
const MAX_COLUMNS: usize = 2000;

#[derive(Debug, Clone)]
pub(crate) struct Table {
    pub name: String,
    pub sql: String,
    pub root: u32,
    pub keying: Keying,
    /// The columns that can be written, as the Session extension lists them.
    pub columns: Vec<Column>,
    /// Generated columns that are stored. They are compared, and never written.
    pub computed: Vec<String>,
    pub key: Vec<KeyPart>,
    /// A name that reaches the rowid; `None` if there is none, or if columns took all its names or all the room.
    pub rowid_name: Option<String>,
    /// Whether hidden rowids must be kept, because a search index may point at them.
    pub keeps_rowids: bool,
}

impl Table {
    pub(super) fn read(conn: &Conn, object: &Object, has_virtual: bool) -> Result<Self> {
        let declared = conn.rows(&format!("PRAGMA main.table_xinfo({})", quote(&object.name)), &[])?;
        let of_sort = |sort: i64| declared.iter().filter(move |row| row[6].integer() == Some(sort));
        let mut columns: Vec<Column> = of_sort(0)
            .map(|row| Column {
                name: row[1].name(),
                declared_type: row[2].name(),
                default: (!row[4].is_null()).then(|| row[4].name()),
                key_place: row[5].integer().unwrap_or(0).min(255) as u8,
            })
            .collect();
        let taken = |name: &&str| declared.iter().any(|row| row[1].name().eq_ignore_ascii_case(name));
        let mut rowid_name = ["rowid", "_rowid_", "oid"]
            .into_iter()
            .find(|name| !taken(name))
            .filter(|_| columns.len() + of_sort(3).count() < MAX_COLUMNS)
            .map(str::to_owned);
        let plain = |column| vec![KeyPart { column, collation: "BINARY".to_owned(), descending: false }];

        let indexes = Index::all_of(conn, &object.name)?;
        let (keying, key) = if let Some(index) = indexes.iter().find(|index| index.is_primary_key) {
            let key = index.parts.iter().filter_map(|part| {
                let column = columns.iter().position(|column| Some(&column.name) == part.column.as_ref())?;
                Some(KeyPart { column, collation: part.collation.clone(), descending: part.descending })
            });
            rowid_name = rowid_name.filter(|_| index.has_rowid);
            (if index.has_rowid { Keying::Indexed } else { Keying::Clustered }, key.collect())
        } else if let Some(at) = columns.iter().position(|column| column.key_place > 0) {
            rowid_name = Some(columns[at].name.clone());
            (Keying::Rowid, plain(at))
        } else {
            let name = rowid_name.clone().unwrap_or_else(|| "(rowid)".to_owned());
            columns.insert(0, Column { name, declared_type: "INTEGER".to_owned(), default: None, key_place: 1 });
            (Keying::Keyless, plain(0))
        };
        Ok(Self {
            name: object.name.clone(),
            sql: object.sql.clone(),
            root: object.root,
            computed: of_sort(3).map(|row| row[1].name()).collect(),
            keeps_rowids: has_virtual && keying == Keying::Indexed,
            keying,
            columns,
            key,
            rowid_name,
        })
    }

    /// A virtual table, seen as a keyless one with the columns that `SELECT *` gives. Needs its module.
    pub fn read_virtual(conn: &Conn, object: &Object) -> Result<Self> {
        let mut table = Self::read(conn, object, false)?;
        if tokens::module(&object.sql).0.starts_with("rtree") {
            // Its first column is its rowid.
            table.columns.remove(0);
            table.columns[0].key_place = 1;
            (table.keying, table.rowid_name) = (Keying::Rowid, Some(table.columns[0].name.clone()));
        } else if tokens::module(&object.sql).0 == "vec0" {
            // sqlite-vec's first column is its key, which is an integer unless it is declared as text.
            table.columns = table.declared().to_vec();
            table.key = vec![KeyPart { column: 0, collation: "BINARY".to_owned(), descending: false }];
            let is_text =
                |column: &&str| ["text", "primary"].iter().all(|word| tokens::scan(column).any(|token| token.is(word)));
            (table.keying, table.rowid_name) = match tokens::module(&object.sql).1.iter().any(is_text) {
                true => (Keying::Clustered, None),
                false => (Keying::Rowid, table.columns.first().map(|key| key.name.clone())),
            };
        } else if let Some(name) = tokens::module_option(&object.sql, "languageid") {
            table.columns.push(Column { name, ..Column::default() });
        }
        Ok(table)
    }

    pub fn is_virtual(&self) -> bool {
        self.root == 0
    }

    pub fn column(&self, name: &str) -> Option<usize> {
        self.columns.iter().position(|column| column.name.eq_ignore_ascii_case(name))
    }

    /// The columns that the table declares, without the rowid of a keyless one.
    pub fn declared(&self) -> &[Column] {
        &self.columns[usize::from(self.keying == Keying::Keyless)..]
    }

    /// The column that holds the rowid, if the rowid is the key.
    pub fn id_column(&self) -> Option<usize> {
        matches!(self.keying, Keying::Keyless | Keying::Rowid).then(|| self.key[0].column)
    }

    pub fn key_of(&self, values: &[Value]) -> Vec<Value> {
        self.key.iter().map(|part| values[part.column].clone()).collect()
    }

    pub fn key_names(&self) -> Vec<&str> {
        self.key.iter().map(|part| self.columns[part.column].name.as_str()).collect()
    }

    pub fn same_key(&self, a: &[Value], b: &[Value]) -> bool {
        self.key.iter().all(|part| a[part.column] == b[part.column])
    }

    /// SQLite allows NULL in the primary key of a rowid table, and then any number of times.
    pub fn has_null_key(&self, values: &[Value]) -> bool {
        self.key.iter().any(|part| values[part.column].is_null())
    }

    /// The columns whose update could clash with another row's, under a UNIQUE index other than the key's.
    pub fn unique_columns(&self, conn: &Conn) -> Result<Vec<usize>> {
        let mut columns = Vec::new();
        for index in Index::all_of(conn, &self.name)? {
            if !index.is_unique || index.is_primary_key {
                continue;
            }
            let plain: Option<Vec<usize>> = index.parts.iter().map(|part| self.column(part.column.as_ref()?)).collect();
            match plain {
                Some(plain) if !index.is_partial => columns.extend(plain),
                // An expression or a condition may depend on any column.
                _ => columns.extend(0..self.columns.len()),
            }
        }
        Ok(columns)
    }

    pub fn is_autoincrement(&self) -> bool {
        self.keying == Keying::Rowid && tokens::scan(&self.sql).any(|token| token.is("autoincrement"))
    }

    pub fn rowid_sql(&self) -> Result<String> {
        let hidden = || {
            let columns = if self.declared().len() + self.computed.len() >= MAX_COLUMNS {
                "2,000 columns"
            } else {
                "columns named rowid, _rowid_ and oid"
            };
            Error::unfit(format!("{} has {columns}, which hide its rowids", self.name))
        };
        self.rowid_name.as_deref().map(quote).ok_or_else(hidden)
    }

    /// A query for [`Table::row`], to which a `WHERE` clause can be added. The table is `t`.
    pub fn select(&self) -> String {
        // A qualified name cannot be mistaken for a string.
        let qualified = |name: &String| format!("t.{}", quote(name));
        let mut list: Vec<String> =
            self.rowid_name.iter().filter(|_| self.keying != Keying::Rowid).map(qualified).collect();
        list.extend(self.declared().iter().map(|column| &column.name).chain(&self.computed).map(qualified));
        // Without this, SQLite may read a covering index, in that index's order.
        let plan = if self.is_virtual() { "" } else { "NOT INDEXED" };
        format!("SELECT {} FROM main.{} AS t {plan}", list.join(", "), quote(&self.name))
    }

    /// The next row of a [`Table::select`] query.
    pub fn row(&self, stmt: &mut Stmt) -> Result<Option<Row>> {
        if !stmt.step()? {
            return Ok(None);
        }
        let rowid_apart = self.keying == Keying::Indexed && self.rowid_name.is_some();
        let mut values = stmt.values(i32::from(rowid_apart));
        if self.keying == Keying::Keyless && self.rowid_name.is_none() {
            values.insert(0, Value::Integer(0));
        }
        let rowid = match rowid_apart {
            true => stmt.value(0).integer(),
            false => self.id_column().and_then(|at| values[at].integer()),
        };
        Ok(Some(Row { rowid: rowid.unwrap_or(0), values }))
    }

    /// The condition that finds a row by the values of its key, through the key's index.
    pub fn key_condition(&self) -> String {
        let term = |part: &KeyPart| match self.id_column() {
            Some(at) => format!("{} = ?", quote(&self.columns[at].name)),
            None => format!("{} IS ? COLLATE {}", quote(&self.columns[part.column].name), quote(&part.collation)),
        };
        self.key.iter().map(term).collect::<Vec<_>>().join(" AND ")
    }
}
