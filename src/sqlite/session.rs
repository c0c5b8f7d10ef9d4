//! SQLite's Session extension: recording changes with it, and applying a changeset with it.

use std::collections::HashMap;
use std::io::{Read, Write};

use rusqlite::session::{ChangesetItem, ConflictAction, ConflictType, Session};
use rusqlite::{Connection, ErrorCode};

use super::changeset::{Change, Reader, encode};
use super::{Conn, Table, Value, quote};
use crate::error::{Error, Result};

/// A row as it was and as it is, without the one that a delete or an insert lacks.
pub(crate) struct RowChange {
    pub old: Option<Vec<Value>>,
    pub new: Option<Vec<Value>>,
}

/// Has the extension record changes to one table, a batch at a time.
///
/// The extension keeps what it records in memory, hence the batches. They are made on a copy of the
/// table that holds only their own rows. It has no index, affinity or collation, so nothing alters
/// or refuses a value on the way.
pub(crate) struct Recorder<'t> {
    table: &'t Table,
    conn: Conn,
}

impl<'t> Recorder<'t> {
    pub fn new(table: &'t Table) -> Result<Self> {
        let conn = Conn::new(Connection::open_in_memory()?)?;
        let name = quote(&table.name);
        let mut columns: Vec<String> = (0..table.columns.len()).map(|at| format!("c{at}")).collect();
        if let Some(id) = table.id_column() {
            columns[id] += " INTEGER PRIMARY KEY";
            conn.run(&format!("CREATE TABLE {name} ({})", columns.join(", ")))?;
        } else {
            let key: Vec<&str> = table.key.iter().map(|part| columns[part.column].as_str()).collect();
            let (columns, key) = (columns.join(", "), key.join(", "));
            conn.run(&format!("CREATE TABLE {name} ({columns}, PRIMARY KEY ({key})) WITHOUT ROWID"))?;
        }
        Ok(Self { table, conn })
    }

    /// Writes the extension's record of each change, in the order given. The changes must be all
    /// deletes, all updates or all inserts. Fails if the extension misses one.
    pub fn record(&self, changes: &[RowChange], out: &mut impl Write) -> Result<()> {
        self.conn.run("BEGIN")?;
        let recorded = self.make(changes);
        self.conn.run("ROLLBACK")?;
        let recorded = recorded?;
        // The extension lists changes in the order of its hash table. A reader's inserts would then
        // get other hidden rowids than the author's, and fill their pages badly.
        let records = self.by_key(&recorded)?;
        for change in changes {
            let Some(row) = change.old.as_ref().or(change.new.as_ref()) else { continue };
            let Some(record) = records.get(&encode(self.table.key.iter().map(|part| &row[part.column]))) else {
                let key = Value::key_text(&self.table.key_of(row));
                return Err(Error::unfit(format!("the extension does not see the change to row {key}")));
            };
            out.write_all(record)?;
        }
        Ok(())
    }

    /// Makes the changes under a session, and returns its changeset.
    fn make(&self, changes: &[RowChange]) -> Result<Vec<u8>> {
        let (name, width) = (quote(&self.table.name), self.table.columns.len());
        let mut put = self.conn.prepare(&format!("REPLACE INTO {name} VALUES ({})", vec!["?"; width].join(", ")))?;
        for old in changes.iter().filter_map(|change| change.old.as_ref()) {
            put.run(&old[..width])?;
        }
        let mut session = Session::new(&self.conn)?;
        session.attach(None::<&str>)?;
        if changes.iter().all(|change| change.new.is_none()) {
            self.conn.run(&format!("DELETE FROM {name}"))?;
        }
        for new in changes.iter().filter_map(|change| change.new.as_ref()) {
            put.run(&new[..width])?;
        }
        let mut changeset = Vec::new();
        session.changeset_strm(&mut changeset)?;
        Ok(changeset)
    }

    /// The bytes of each change in a changeset of one table, by the encoding of its key.
    fn by_key<'c>(&self, changeset: &'c [u8]) -> Result<HashMap<Vec<u8>, &'c [u8]>> {
        let (mut reader, mut records) = (Reader::new(changeset), HashMap::new());
        reader.next_section()?;
        loop {
            let start = reader.rest();
            let columns = self.table.key.iter().map(|part| part.column);
            let key = match reader.next_change()? {
                None => return Ok(records),
                Some(Change::Insert(row) | Change::Delete(row)) => encode(columns.map(|at| &row[at])),
                Some(Change::Update { old, .. }) => encode(columns.filter_map(|at| old[at].as_ref())),
            };
            records.insert(key, &start[..start.len() - reader.rest().len()]);
        }
    }
}

/// Applies every change or none. Each must find its row as it expects.
pub(crate) fn apply_strictly(conn: &Conn, changeset: impl Read) -> Result<()> {
    apply(conn, changeset, |_| ConflictAction::SQLITE_CHANGESET_ABORT)
}

/// Applies a changeset as Stencila does: a row that differs is overwritten, and a change to a row
/// that is gone is dropped.
pub(super) fn apply_leniently(conn: &Conn, changeset: impl Read) -> Result<()> {
    apply(conn, changeset, |conflict| match conflict {
        ConflictType::SQLITE_CHANGESET_DATA => ConflictAction::SQLITE_CHANGESET_REPLACE,
        ConflictType::SQLITE_CHANGESET_NOTFOUND => ConflictAction::SQLITE_CHANGESET_OMIT,
        _ => ConflictAction::SQLITE_CHANGESET_ABORT,
    })
}

fn apply(conn: &Conn, mut changeset: impl Read, resolve: fn(ConflictType) -> ConflictAction) -> Result<()> {
    let outcome =
        conn.apply_strm(&mut changeset, None::<fn(&str) -> bool>, move |conflict, _: &ChangesetItem| resolve(conflict));
    outcome.map_err(|error| match error.sqlite_error_code() {
        Some(ErrorCode::OperationAborted) => Error::unfit("one of its rows breaks a constraint"),
        _ => error.into(),
    })
}
