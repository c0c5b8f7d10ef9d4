//! The rows of `sqlite_schema`.

use serde::Serialize;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Kind {
    Table,
    VirtualTable,
    Index,
    View,
    Trigger,
}

impl Kind {
    /// The word for this kind in `CREATE` and `DROP`.
    pub fn keyword(self) -> &'static str {
        match self {
            Self::Table | Self::VirtualTable => "table",
            Self::Index => "index",
            Self::View => "view",
            Self::Trigger => "trigger",
        }
    }
}

/// A row of `sqlite_schema`.
#[derive(Debug, Clone)]
pub(crate) struct Object {
    pub kind: Kind,
    pub name: String,
    /// The table that an index or trigger is on.
    pub table: String,
    pub sql: String,
    pub root: u32,
}

impl Object {
    /// Triggers have names of their own; all other kinds share theirs. Case does not count.
    pub fn id(&self) -> (bool, String) {
        (self.kind == Kind::Trigger, self.name.to_ascii_lowercase())
    }

    pub fn is_on(&self, table: &str) -> bool {
        matches!(self.kind, Kind::Index | Kind::Trigger) && self.table.eq_ignore_ascii_case(table)
    }
}

impl PartialEq for Object {
    fn eq(&self, other: &Self) -> bool {
        (self.kind, &self.name, &self.sql) == (other.kind, &other.name, &other.sql)
    }
}
