//! Matching old rows with new ones by the bytes of a key, on disk and with no help from indexes.

use super::Visit;
use crate::error::Result;
use crate::sqlite::changeset::{decode, encode};
use crate::sqlite::{Conn, Row, Table, Value};

/// Rows are sorted in memory until they take this many bytes.
const IN_MEMORY: usize = 4 << 20;

struct Entry {
    key: Vec<u8>,
    is_new: bool,
    rowid: i64,
    values: Vec<u8>,
}

#[derive(Default)]
pub(crate) struct Pairing {
    pending: Vec<Entry>,
    pending_bytes: usize,
    store: Option<Conn>,
}

impl Pairing {
    /// What identifies a row: its key or, where that holds a NULL, all of it.
    pub fn identity(table: &Table, row: &Row) -> Vec<u8> {
        match table.has_null_key(&row.values) {
            true => Self::fingerprint(&row.values[..table.columns.len()]),
            false => encode(table.key.iter().map(|part| &row.values[part.column])),
        }
    }

    /// A short key that stands for all of `values`, and is no encoding of a primary key.
    pub fn fingerprint(values: &[Value]) -> Vec<u8> {
        use sha2::Digest;
        [&[0xff], sha2::Sha256::digest(encode(values)).as_slice()].concat()
    }

    pub fn add(&mut self, key: Vec<u8>, is_new: bool, row: &Row) -> Result<()> {
        let values = encode(&row.values);
        self.pending_bytes += key.len() + values.len() + size_of::<Entry>();
        self.pending.push(Entry { key, is_new, rowid: row.rowid, values });
        if self.pending_bytes > IN_MEMORY { self.spill() } else { Ok(()) }
    }

    fn spill(&mut self) -> Result<()> {
        let store = match &mut self.store {
            Some(store) => store,
            none => {
                let store = Conn::scratch()?;
                store.execute_batch("PRAGMA journal_mode = OFF; BEGIN; CREATE TABLE entries (key, is_new, id, row)")?;
                none.insert(store)
            }
        };
        let mut insert = store.prepare("INSERT INTO entries VALUES (?, ?, ?, ?)")?;
        for entry in self.pending.drain(..) {
            insert.run(&[
                Value::Blob(entry.key),
                i64::from(entry.is_new).into(),
                entry.rowid.into(),
                Value::Blob(entry.values),
            ])?;
        }
        self.pending_bytes = 0;
        Ok(())
    }

    /// Visits each old row with the new row of the same key, in key order. Where a key repeats, rows
    /// pair off in order of rowid.
    pub fn finish(mut self, visit: Visit) -> Result<()> {
        let mut matcher = Matcher { key: Vec::new(), old: Vec::new(), taken: 0, values: Vec::new(), visit };
        if self.store.is_some() {
            self.spill()?;
        }
        let Some(store) = &self.store else {
            self.pending.sort_by(|a, b| (&a.key, a.is_new, a.rowid).cmp(&(&b.key, b.is_new, b.rowid)));
            self.pending.into_iter().try_for_each(|entry| matcher.take(entry))?;
            return matcher.flush();
        };
        store.run("CREATE INDEX sorted ON entries (key, is_new, id)")?;
        let mut sorted =
            store.prepare("SELECT key, is_new, id, row FROM entries INDEXED BY sorted ORDER BY key, is_new, id")?;
        while let Some(row) = sorted.next_row()? {
            if let Ok([Value::Blob(key), Value::Integer(is_new), Value::Integer(rowid), Value::Blob(values)]) =
                <[Value; 4]>::try_from(row)
            {
                matcher.take(Entry { key, is_new: is_new == 1, rowid, values })?;
            }
        }
        matcher.flush()
    }
}

/// The old rows of the current key. Rows that share a key share their values, so one copy is held.
struct Matcher<'v> {
    key: Vec<u8>,
    old: Vec<i64>,
    taken: usize,
    values: Vec<u8>,
    visit: Visit<'v>,
}

impl Matcher<'_> {
    fn next_old(&mut self) -> Result<Option<Row>> {
        let Some(&rowid) = self.old.get(self.taken) else { return Ok(None) };
        self.taken += 1;
        Ok(Some(Row { rowid, values: decode(&self.values)? }))
    }

    fn take(&mut self, entry: Entry) -> Result<()> {
        if entry.key != self.key {
            self.flush()?;
            self.key = entry.key;
        }
        if entry.is_new {
            let old = self.next_old()?;
            return (self.visit)(old, Some(Row { rowid: entry.rowid, values: decode(&entry.values)? }));
        }
        self.old.push(entry.rowid);
        self.values = entry.values;
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        while let Some(old) = self.next_old()? {
            (self.visit)(Some(old), None)?;
        }
        self.old.clear();
        self.taken = 0;
        Ok(())
    }
}
