//! The cells on which two sides disagree, and the other things that stop a merge.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use super::rules::Doubt;
use crate::error::{Cause, Error, Result};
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
    /// The side that was chosen for this cell in particular.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub chosen: Option<Prefer>,
}

/// One reason why a merge stopped, and the way on.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Stop {
    pub message: String,
    pub hint: String,
}

impl Stop {
    pub fn of(error: &Error) -> Self {
        Self { message: error.to_string(), hint: error.hint().to_owned() }
    }
}

impl Prefer {
    pub(super) fn opposite(self) -> Self {
        match self {
            Self::Local => Self::Remote,
            Self::Remote => Self::Local,
            Self::Abort => Self::Abort,
        }
    }
}

/// The conflicts of one merge, as lines of JSON.
pub(crate) struct Conflicts {
    pub lines: Spool,
    /// How many each table has.
    pub tables: BTreeMap<String, u64>,
    /// The reasons to stop beyond the one that the merge's error gives.
    pub further_stops: Vec<Stop>,
    /// How many each table has for which no side was chosen in particular.
    unchosen: BTreeMap<String, u64>,
    scratch: PathBuf,
    reversed: bool,
}

impl Conflicts {
    pub fn new(scratch: &Path) -> Self {
        Self {
            lines: Spool::new(scratch),
            tables: BTreeMap::new(),
            further_stops: Vec::new(),
            unchosen: BTreeMap::new(),
            scratch: scratch.into(),
            reversed: false,
        }
    }

    /// Stops at the first of these, and lists the rest.
    pub(super) fn stop_on(&mut self, doubts: Vec<Doubt>) -> Result<()> {
        let stop = |doubt: Doubt| {
            let mend = if doubt.answers.len() < 2 {
                " If not, change one side's rows, or repair the result with `--draft` and `--mend`."
            } else {
                ""
            };
            Error::from(Cause::Doubt { hint: doubt.hint() + mend, question: doubt.question })
        };
        let mut errors = doubts.into_iter().map(stop);
        let Some(first) = errors.next() else { return Ok(()) };
        self.further_stops.extend(errors.map(|error| Stop::of(&error)));
        Err(first)
    }

    /// Starts over, for a merge that is run with its two sides swapped.
    pub fn start_reversed(&mut self) {
        *self = Self { reversed: !self.reversed, ..Self::new(&self.scratch) };
    }

    /// An empty list for the same merge.
    pub fn emptied(&self) -> Self {
        Self { reversed: self.reversed, ..Self::new(&self.scratch) }
    }

    /// A side as the user knows it, as the merge that is running knows it.
    pub(super) fn oriented(&self, side: Prefer) -> Prefer {
        if self.reversed { side.opposite() } else { side }
    }

    /// Takes the base, local and remote values, in that order.
    pub(super) fn record(
        &mut self,
        kind: ConflictKind,
        table: &str,
        key: &[Value],
        column: &str,
        cells: [Option<&Value>; 3],
        chosen: Option<Prefer>,
    ) -> Result<()> {
        let [base, local, remote] = cells.map(|cell| cell.map_or(Json::Null, Value::json));
        let (kind, local, remote) = match kind {
            _ if !self.reversed => (kind, local, remote),
            ConflictKind::DeletedLocally => (ConflictKind::DeletedRemotely, remote, local),
            ConflictKind::DeletedRemotely => (ConflictKind::DeletedLocally, remote, local),
            _ => (kind, remote, local),
        };
        let key = key.iter().map(Value::json).collect();
        let conflict =
            Conflict { kind, table: table.to_owned(), key, column: column.to_owned(), base, local, remote, chosen };
        if chosen.is_none() {
            *self.unchosen.entry(table.to_owned()).or_default() += 1;
        }
        serde_json::to_writer(&mut self.lines, &conflict).map_err(std::io::Error::from)?;
        *self.tables.entry(conflict.table).or_default() += 1;
        Ok(self.lines.write_all(b"\n")?)
    }

    /// Choosing sides for some cells also asks for a stop at the others, unless a side is preferred.
    pub(super) fn stop_if_asked(&self, prefer: Option<Prefer>, has_choices: bool) -> Result<()> {
        let is_asked = prefer.map_or(has_choices, |prefer| prefer == Prefer::Abort);
        if !is_asked || self.unchosen.is_empty() {
            return Ok(());
        }
        let (count, tables) = (self.unchosen.values().sum::<u64>(), self.unchosen.keys().collect::<Vec<_>>());
        let (count, tables) = (text::count(count, "conflict"), text::some_of(&tables, 5));
        Err(Cause::Conflicts(format!("both sides changed the same rows: {count} in {tables}")).into())
    }
}
