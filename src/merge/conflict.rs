//! The cells on which two sides disagree.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use crate::error::{Cause, Result};
use crate::sqlite::{Spool, Value};
use crate::util::text;

/// Which side wins a conflict.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Prefer {
    Remote,
    Local,
    /// Neither: the merge stops.
    Abort,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ConflictKind {
    Updated,
    /// Both inserted the key, so there is no base value.
    Inserted,
    DeletedLocally,
    DeletedRemotely,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Conflict {
    pub kind: ConflictKind,
    pub table: String,
    pub key: Vec<Json>,
    pub column: String,
    pub base: Json,
    pub local: Json,
    pub remote: Json,
}

/// The conflicts of one merge, as lines of JSON.
pub(crate) struct Conflicts {
    pub lines: Spool,
    /// How many each table has.
    pub tables: BTreeMap<String, u64>,
    scratch: PathBuf,
    reversed: bool,
}

impl Conflicts {
    pub fn new(scratch: &Path) -> Self {
        Self { lines: Spool::new(scratch), tables: BTreeMap::new(), scratch: scratch.into(), reversed: false }
    }

    /// Starts over, for a merge that is run with its two sides swapped.
    pub fn start_reversed(&mut self) {
        *self = Self { reversed: !self.reversed, ..Self::new(&self.scratch) };
    }

    /// Takes the base, local and remote values, in that order.
    pub(super) fn record(
        &mut self,
        kind: ConflictKind,
        table: &str,
        key: &[Value],
        column: &str,
        cells: [Option<&Value>; 3],
    ) -> Result<()> {
        let [base, local, remote] = cells.map(|cell| cell.map_or(Json::Null, Value::json));
        let (kind, local, remote) = match kind {
            _ if !self.reversed => (kind, local, remote),
            ConflictKind::DeletedLocally => (ConflictKind::DeletedRemotely, remote, local),
            ConflictKind::DeletedRemotely => (ConflictKind::DeletedLocally, remote, local),
            _ => (kind, remote, local),
        };
        let key = key.iter().map(Value::json).collect();
        let conflict = Conflict { kind, table: table.to_owned(), key, column: column.to_owned(), base, local, remote };
        serde_json::to_writer(&mut self.lines, &conflict).map_err(std::io::Error::from)?;
        *self.tables.entry(conflict.table).or_default() += 1;
        Ok(self.lines.write_all(b"\n")?)
    }

    pub(super) fn stop_if_asked(&self, prefer: Option<Prefer>) -> Result<()> {
        if prefer != Some(Prefer::Abort) || self.tables.is_empty() {
            return Ok(());
        }
        let (count, tables) = (self.tables.values().sum::<u64>(), self.tables.keys().collect::<Vec<_>>());
        let (count, tables) = (text::count(count, "conflict"), text::some_of(&tables, 5));
        Err(Cause::Conflicts(format!("both sides changed the same rows: {count} in {tables}")).into())
    }
}
