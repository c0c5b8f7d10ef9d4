//! What a database declares, as far as the exactness guarantee reaches.

use std::collections::BTreeMap;

use super::{Conn, Kind, Object, Table, Value, kv};
use crate::error::Result;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Header {
    pub user_version: i64,
    pub application_id: i64,
    pub encoding: String,
}

impl Default for Header {
    fn default() -> Self {
        Self { user_version: 0, application_id: 0, encoding: "UTF-8".to_owned() }
    }
}

impl Header {
    pub fn read(conn: &Conn) -> Result<Self> {
        Ok(Self {
            user_version: conn.integer("PRAGMA user_version")?,
            application_id: conn.integer("PRAGMA application_id")?,
            encoding: conn.value("PRAGMA encoding", &[])?.name(),
        })
    }

    /// Sets the two numbers. An encoding cannot change.
    pub fn write(&self, conn: &Conn) -> Result<()> {
        conn.pragma_update(None, "user_version", self.user_version)?;
        Ok(conn.pragma_update(None, "application_id", self.application_id)?)
    }

    pub fn fields(&self) -> [(&'static str, Value); 3] {
        [
            ("user_version", self.user_version.into()),
            ("application_id", self.application_id.into()),
            ("encoding", self.encoding.as_str().into()),
        ]
    }
}

pub(crate) struct Schema {
    /// In order of creation, without `_sync`, SQLite's own tables and automatic indexes.
    pub objects: Vec<Object>,
    pub header: Header,
    /// Whether `sqlite_sequence` exists, which it does from the first AUTOINCREMENT table on.
    pub has_counters: bool,
    /// The root page of every b-tree in the file, those left out of `objects` included.
    pub roots: Vec<u32>,
    by_id: BTreeMap<(bool, String), usize>,
    /// Where the virtual tables are in `objects`.
    virtuals: Vec<usize>,
}

impl Schema {
    pub fn read(conn: &Conn) -> Result<Self> {
        let (mut objects, mut roots, mut has_counters) = (Vec::new(), vec![1], false);
        for row in
            conn.rows("SELECT type, name, tbl_name, rootpage, sql FROM main.sqlite_schema ORDER BY rowid", &[])?
        {
            let (name, table) = (row[1].name(), row[2].name());
            let root = row[3].integer().and_then(|root| u32::try_from(root).ok()).unwrap_or(0);
            let kind = match row[0].name().as_str() {
                "table" if root == 0 => Kind::VirtualTable,
                "table" => Kind::Table,
                "index" => Kind::Index,
                "view" => Kind::View,
                _ => Kind::Trigger,
            };
            roots.extend((root > 0).then_some(root));
            has_counters |= name == "sqlite_sequence";
            let internal = name == "sqlite_sequence" || name.starts_with("sqlite_stat");
            if !internal && !row[4].is_null() && !table.eq_ignore_ascii_case(kv::TABLE) {
                objects.push(Object { kind, name, table, sql: row[4].name(), root });
            }
        }
        let by_id = objects.iter().enumerate().map(|(at, object)| (object.id(), at)).collect();
        let virtuals = (0..objects.len()).filter(|at| objects[*at].kind == Kind::VirtualTable).collect();
        Ok(Self { objects, header: Header::read(conn)?, has_counters, roots, by_id, virtuals })
    }

    pub fn of_kind(&self, kind: Kind) -> impl Iterator<Item = &Object> {
        self.objects.iter().filter(move |object| object.kind == kind)
    }

    /// The table, index or view of this name.
    pub fn named(&self, name: &str) -> Option<&Object> {
        self.by_id.get(&(false, name.to_ascii_lowercase())).map(|&at| &self.objects[at])
    }

    /// This schema's version of an object from another.
    pub fn counterpart(&self, object: &Object) -> Option<&Object> {
        self.by_id.get(&object.id()).map(|&at| &self.objects[at])
    }

    pub fn has_virtual(&self) -> bool {
        !self.virtuals.is_empty()
    }

    /// The ordinary table of this name.
    pub fn table(&self, conn: &Conn, name: &str) -> Result<Option<Table>> {
        let object = self.named(name).filter(|object| object.kind == Kind::Table);
        object.map(|object| Table::read(conn, object, self.has_virtual())).transpose()
    }

    /// The virtual table whose data `table` holds, going by its name.
    pub fn shadow_owner(&self, table: &str) -> Option<&Object> {
        let owns = |owner: &&Object| {
            let prefix = table.get(..owner.name.len()).filter(|prefix| prefix.eq_ignore_ascii_case(&owner.name));
            let Some(suffix) = prefix.and_then(|prefix| table[prefix.len()..].strip_prefix('_')) else { return false };
            match super::tokens::module(&owner.sql).0.as_str() {
                "fts5" => ["data", "idx", "content", "docsize", "config"].contains(&suffix),
                "fts3" | "fts4" => ["content", "segments", "segdir", "docsize", "stat"].contains(&suffix),
                "rtree" | "rtree_i32" | "geopoly" => ["node", "rowid", "parent"].contains(&suffix),
                "fts5vocab" | "fts4aux" | "fts3tokenize" | "dbstat" => false,
                _ => true,
            }
        };
        // An index may read its content from an ordinary table with just such a name.
        let reads = |owner: &Object| {
            super::tokens::module_option(&owner.sql, "content").is_some_and(|name| name.eq_ignore_ascii_case(table))
        };
        let virtuals = self.virtuals.iter().map(|at| &self.objects[*at]);
        virtuals.filter(owns).filter(|owner| !reads(owner)).max_by_key(|owner| owner.name.len())
    }

    /// The highest version of each domain in `_migrations`, if there is a table of that shape.
    pub fn versions(&self, conn: &Conn) -> Result<BTreeMap<String, i64>> {
        let shaped =
            |table: &Table| ["domain", "version", "name", "applied_at"].iter().all(|name| table.column(name).is_some());
        if !self.table(conn, "_migrations")?.is_some_and(|table| shaped(&table)) {
            return Ok(BTreeMap::new());
        }
        let sql = "SELECT domain, max(version) FROM _migrations
            WHERE typeof(domain) = 'text' AND typeof(version) = 'integer' GROUP BY domain COLLATE BINARY";
        Ok(conn.rows(sql, &[])?.iter().filter_map(|row| Some((row[0].name(), row[1].integer()?))).collect())
    }
}

/// Puts a table's definition into a schema as it is, with no need for the functions, collations or
/// module that it names. An ordinary table must already be there, with the same layout.
pub(crate) fn write_definition(conn: &Conn, name: &str, sql: Option<&str>) -> Result<()> {
    let [name, text] = [name, sql.unwrap_or_default()].map(|text| Value::Text(super::sql_bytes(text).into()));
    let version = conn.integer("PRAGMA schema_version")?;
    conn.run("PRAGMA writable_schema = ON")?;
    let found = "type = 'table' AND name = ?1 COLLATE NOCASE";
    if sql.is_none() {
        conn.prepare(&format!("DELETE FROM sqlite_schema WHERE {found}"))?.run([&name])?;
    } else {
        conn.prepare(&format!("UPDATE sqlite_schema SET sql = ?2 WHERE {found}"))?.run([&name, &text])?;
        if conn.changes() == 0 {
            conn.prepare("INSERT INTO sqlite_schema VALUES ('table', ?1, ?1, 0, ?2)")?.run([&name, &text])?;
        }
    }
    conn.pragma_update(None, "schema_version", version + 1)?;
    conn.run("PRAGMA writable_schema = RESET")
}

/// The rows of `sqlite_sequence`, by table. A table has one unless somebody edited them.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Counters(pub BTreeMap<String, Vec<Value>>);

impl Counters {
    pub fn read(conn: &Conn, schema: &Schema) -> Result<Self> {
        let mut counters = Self::default();
        if schema.has_counters {
            for row in conn.rows("SELECT name, seq FROM sqlite_sequence ORDER BY seq", &[])? {
                // A name of another type is kept apart, and makes a changeset fail its proof.
                let name = if matches!(row[0], Value::Text(_)) { row[0].name() } else { format!("\0{}", row[0]) };
                counters.0.entry(name).or_default().push(row[1].clone());
            }
        }
        Ok(counters)
    }

    pub fn get(&self, table: &str) -> Option<&Value> {
        self.0.get(table)?.last()
    }

    /// The tables whose counters differ from `other`'s.
    pub fn differing<'a>(&'a self, other: &'a Self) -> Vec<&'a str> {
        let tables = self.0.keys().chain(other.0.keys().filter(|table| !self.0.contains_key(*table)));
        tables.filter(|table| self.0.get(*table) != other.0.get(*table)).map(String::as_str).collect()
    }

    /// Sets or removes one table's counter.
    pub fn set(conn: &Conn, table: &str, value: Option<&Value>) -> Result<()> {
        let name = Value::Text(super::sql_bytes(table).into());
        conn.prepare("DELETE FROM sqlite_sequence WHERE name = ?")?.run([&name])?;
        value.map_or(Ok(()), |value| conn.prepare("INSERT INTO sqlite_sequence VALUES (?, ?)")?.run([&name, value]))
    }

    /// Makes `sqlite_sequence` exist, which only an AUTOINCREMENT table can do.
    pub const CREATE: &str =
        "CREATE TABLE _sync_counter (id INTEGER PRIMARY KEY AUTOINCREMENT); DROP TABLE _sync_counter";
}
