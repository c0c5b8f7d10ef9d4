//! Matching old rows with new ones by the bytes of a key, on disk and with no help from indexes.

use std::collections::VecDeque;

use crate::error::{Error, Result};
use crate::sqlite::changeset::{decode, encode};
use crate::sqlite::{Conn, PageSet, Row, Table, Value};

/// Rows are sorted in memory until they take this many bytes.
const IN_MEMORY: usize = 4 << 20;

#[derive(Clone)]
struct Entry {
    /// Its place in the order of arrival.
    number: u32,
    key: Vec<u8>,
    is_new: bool,
    rowid: i64,
    values: Vec<u8>,
}

impl Entry {
    fn row(&self) -> Result<Row> {
        Ok(Row { rowid: self.rowid, values: decode(&self.values)? })
    }
}

#[derive(Default)]
pub(crate) struct Pairing {
    pending: Vec<Entry>,
    pending_bytes: usize,
    store: Option<Conn>,
    /// How many old rows there are, and how many new.
    counts: [u32; 2],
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
        let (number, values) = (self.counts[0] + self.counts[1], encode(&row.values));
        if number == u32::MAX {
            return Err(Error::unfit("more than four billion rows of one table moved"));
        }
        self.counts[usize::from(is_new)] += 1;
        self.pending_bytes += key.len() + values.len() + size_of::<Entry>();
        self.pending.push(Entry { number, key, is_new, rowid: row.rowid, values });
        if self.pending_bytes > IN_MEMORY { self.spill() } else { Ok(()) }
    }

    fn spill(&mut self) -> Result<()> {
        let store = match &mut self.store {
            Some(store) => store,
            none => {
                let store = Conn::scratch()?;
                store.execute_batch("PRAGMA journal_mode = OFF; BEGIN")?;
                store.run("CREATE TABLE entries (number INTEGER PRIMARY KEY, key, is_new, id, row)")?;
                none.insert(store)
            }
        };
        let mut insert = store.prepare("INSERT INTO entries VALUES (?, ?, ?, ?, ?)")?;
        for entry in self.pending.drain(..) {
            let (number, is_new) = (i64::from(entry.number), i64::from(entry.is_new));
            insert.run(&[
                number.into(),
                Value::Blob(entry.key),
                is_new.into(),
                entry.rowid.into(),
                Value::Blob(entry.values),
            ])?;
        }
        self.pending_bytes = 0;
        Ok(())
    }

    /// Visits every entry, by key with the old ones first, or else as they arrived.
    fn each(&mut self, by_key: bool, mut visit: impl FnMut(&Entry) -> Result<()>) -> Result<()> {
        let Some(store) = &self.store else {
            let mut entries: Vec<&Entry> = self.pending.iter().collect();
            if by_key {
                entries.sort_by_key(|entry| (&entry.key, entry.is_new));
            }
            return entries.into_iter().try_for_each(visit);
        };
        if by_key {
            store.run("CREATE INDEX sorted ON entries (key, is_new)")?;
        }
        let order = if by_key { "INDEXED BY sorted ORDER BY key, is_new, number" } else { "ORDER BY number" };
        let mut entries = store.prepare(&format!("SELECT * FROM entries {order}"))?;
        while let Some(row) = entries.next_row()? {
            use Value::{Blob, Integer};
            let Ok([Integer(number), Blob(key), Integer(is_new), Integer(rowid), Blob(values)]) =
                <[Value; 5]>::try_from(row)
            else {
                return Err(std::io::Error::other("a temporary file did not give back what was put in it").into());
            };
            visit(&Entry { number: number as u32, key, is_new: is_new == 1, rowid, values })?;
        }
        Ok(())
    }

    /// Visits each old row with the new row of the same key; then the rest, in the order they came,
    /// so that inserts keep theirs. Where a key repeats, rows pair off in that order too.
    pub fn finish(mut self, visit: Visit) -> Result<()> {
        if self.store.is_some() {
            self.spill()?;
        }
        let mut paired = PageSet::default();
        if !self.counts.contains(&0) {
            // Rows that share a key share their values, so one old row stands for all of them.
            let (mut model, mut waiting) = (None::<Entry>, VecDeque::new());
            self.each(true, |entry| {
                if model.as_ref().is_none_or(|model| model.key != entry.key) {
                    waiting.clear();
                    model = (!entry.is_new).then(|| entry.clone());
                }
                if !entry.is_new {
                    waiting.push_back((entry.number, entry.rowid));
                } else if let Some(((number, rowid), model)) = waiting.pop_front().zip(model.as_ref()) {
                    paired.insert(number);
                    paired.insert(entry.number);
                    visit(Some(Row { rowid, ..model.row()? }), Some(entry.row()?))?;
                }
                Ok(())
            })?;
        }
        self.each(false, |entry| match (paired.contains(entry.number), entry.is_new) {
            (true, _) => Ok(()),
            (_, true) => visit(None, Some(entry.row()?)),
            (_, false) => visit(Some(entry.row()?), None),
        })
    }
}

/// Takes each changed row: as it was, if it was there, and as it is, if it still is.
pub(crate) type Visit<'v> = &'v mut dyn FnMut(Option<Row>, Option<Row>) -> Result<()>;
