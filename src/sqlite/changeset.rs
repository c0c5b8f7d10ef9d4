//! The Session extension's changeset format, read and written as a stream.
//!
//! The writer here is for what the extension cannot record, and for changesets that stay in this clone.

use std::io::{self, BufRead, Read, Write};

use super::{Table, Value, sql_bytes};
use crate::error::{Error, Result};

/// Pseudo-table `(name, seq)`: changes to `sqlite_sequence`. SQLite reserves the prefix, so no real
/// table has this name, and other readers skip it.
pub(crate) const COUNTERS: &str = "sqlite_db_counters";
/// Pseudo-table `(place, rowid, count)`: hidden rowids for the inserts of the table that follows.
pub(crate) const ROWIDS: &str = "sqlite_db_rowids";

const INSERT: u8 = 18;
const UPDATE: u8 = 23;
const DELETE: u8 = 9;
/// SQLite's limit on one value.
const MAX_VALUE: u64 = 1_000_000_000;

/// The heading of a run of changes to one table.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Section {
    pub table: String,
    /// For each column, its place in the primary key, or 0.
    pub key_places: Vec<u8>,
}

impl Section {
    pub fn of(table: &Table) -> Self {
        Self { table: table.name.clone(), key_places: table.columns.iter().map(|column| column.key_place).collect() }
    }

    pub fn pseudo(name: &str, columns: usize) -> Self {
        Self { table: name.to_owned(), key_places: (0..columns).map(|at| u8::from(at == 0)).collect() }
    }

    pub fn write(&self, out: &mut impl Write) -> io::Result<()> {
        out.write_all(b"T")?;
        write_varint(out, self.key_places.len() as u64)?;
        out.write_all(&self.key_places)?;
        out.write_all(&sql_bytes(&self.table))?;
        out.write_all(&[0])
    }

    /// Writes the change from `old` to `new`, which have the same key if both are there.
    pub fn write_change(&self, out: &mut impl Write, old: Option<&[Value]>, new: Option<&[Value]>) -> io::Result<()> {
        let columns = 0..self.key_places.len();
        match (old, new) {
            (Some(old), Some(new)) => {
                out.write_all(&[UPDATE, 0])?;
                for at in columns.clone() {
                    write_value(out, (self.key_places[at] > 0 || old[at] != new[at]).then(|| &old[at]))?;
                }
                columns.into_iter().try_for_each(|at| write_value(out, (old[at] != new[at]).then(|| &new[at])))
            }
            (Some(row), None) | (None, Some(row)) => {
                out.write_all(&[if old.is_some() { DELETE } else { INSERT }, 0])?;
                row[columns].iter().try_for_each(|value| write_value(out, Some(value)))
            }
            (None, None) => Ok(()),
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Change {
    Insert(Vec<Value>),
    Delete(Vec<Value>),
    /// `old` has the key and the cells that change; `new` has those cells alone.
    Update {
        old: Vec<Option<Value>>,
        new: Vec<Option<Value>>,
    },
}

fn malformed(why: &str) -> Error {
    Error::unfit(format!("the changeset is malformed: {why}"))
}

fn byte(input: &mut impl Read) -> Result<u8> {
    bytes::<1>(input).map(|[byte]| byte)
}

fn bytes<const N: usize>(input: &mut impl Read) -> Result<[u8; N]> {
    let mut bytes = [0; N];
    match input.read_exact(&mut bytes) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Err(malformed("it ends early")),
        outcome => Ok(outcome.map(|()| bytes)?),
    }
}

/// Reads `length` bytes, allocating only as they arrive.
fn counted(input: &mut impl Read, length: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(length.min(1 << 20) as usize);
    input.take(length).read_to_end(&mut bytes)?;
    if bytes.len() as u64 == length { Ok(bytes) } else { Err(malformed("it ends early")) }
}

#[inline]
pub(super) fn read_varint(next: &mut impl FnMut() -> Result<u8>) -> Result<u64> {
    let mut value = 0u64;
    for _ in 0..8 {
        let byte = next()?;
        value = value << 7 | u64::from(byte & 0x7f);
        if byte < 0x80 {
            return Ok(value);
        }
    }
    Ok(value << 8 | u64::from(next()?))
}

pub(super) fn write_varint(out: &mut impl Write, value: u64) -> io::Result<()> {
    if value >> 56 != 0 {
        // The ninth byte has eight bits of the value.
        for group in (0..8).rev() {
            out.write_all(&[(value >> (8 + 7 * group)) as u8 | 0x80])?;
        }
        return out.write_all(&[value as u8]);
    }
    for group in (1..=value.max(1).ilog2() / 7).rev() {
        out.write_all(&[(value >> (7 * group)) as u8 | 0x80])?;
    }
    out.write_all(&[value as u8 & 0x7f])
}

pub(crate) fn write_value(out: &mut impl Write, value: Option<&Value>) -> io::Result<()> {
    let (tag, bytes) = match value {
        None => return out.write_all(&[0]),
        Some(Value::Null) => return out.write_all(&[5]),
        Some(Value::Integer(number)) => return out.write_all(&[1]).and_then(|()| out.write_all(&number.to_be_bytes())),
        Some(Value::Real(number)) => return out.write_all(&[2]).and_then(|()| out.write_all(&number.to_be_bytes())),
        Some(Value::Text(bytes)) => (3, bytes),
        Some(Value::Blob(bytes)) => (4, bytes),
    };
    out.write_all(&[tag])?;
    write_varint(out, bytes.len() as u64)?;
    out.write_all(bytes)
}

pub(crate) fn read_value(input: &mut impl Read) -> Result<Option<Value>> {
    let tag = byte(input)?;
    Ok(Some(match tag {
        0 => return Ok(None),
        1 => Value::Integer(i64::from_be_bytes(bytes(input)?)),
        2 => Value::Real(f64::from_be_bytes(bytes(input)?)),
        3 | 4 => {
            let length = read_varint(&mut || byte(input))?;
            if length > MAX_VALUE {
                return Err(malformed("a value is longer than SQLite allows"));
            }
            (if tag == 3 { Value::Text } else { Value::Blob })(counted(input, length)?)
        }
        5 => Value::Null,
        _ => return Err(malformed("a value has an unknown type")),
    }))
}

/// Values as bytes that are equal exactly when the values are.
pub(crate) fn encode<'v>(values: impl IntoIterator<Item = &'v Value>) -> Vec<u8> {
    let mut bytes = Vec::new();
    for value in values {
        // Writing to a vector cannot fail.
        let _ = write_value(&mut bytes, Some(value));
    }
    bytes
}

pub(crate) fn decode(mut bytes: &[u8]) -> Result<Vec<Value>> {
    let mut values = Vec::new();
    while !bytes.is_empty() {
        values.extend(read_value(&mut bytes)?);
    }
    Ok(values)
}

pub(crate) struct Reader<R> {
    input: R,
    key_places: Vec<u8>,
}

impl<R: BufRead> Reader<R> {
    pub fn new(input: R) -> Self {
        Self { input, key_places: Vec::new() }
    }

    /// Moves to the next table, past any changes not yet read.
    pub fn next_section(&mut self) -> Result<Option<Section>> {
        while !self.key_places.is_empty() && self.next_change()?.is_some() {}
        if self.input.fill_buf()?.is_empty() {
            return Ok(None);
        }
        if byte(&mut self.input)? != b'T' {
            return Err(malformed("it does not start with a table"));
        }
        let columns = read_varint(&mut || byte(&mut self.input))?;
        if !(1..=32_768).contains(&columns) {
            return Err(malformed("a table has an impossible number of columns"));
        }
        self.key_places = counted(&mut self.input, columns)?;
        let mut name = Vec::new();
        (&mut self.input).take(1 << 20).read_until(0, &mut name)?;
        if name.pop() != Some(0) {
            return Err(malformed("a table's name has no end"));
        }
        Ok(Some(Section { table: Value::Text(name).name(), key_places: self.key_places.clone() }))
    }

    /// The next change to the current table.
    pub fn next_change(&mut self) -> Result<Option<Change>> {
        if matches!(self.input.fill_buf()?.first(), None | Some(b'T')) {
            return Ok(None);
        }
        let [operation, _indirect] = bytes(&mut self.input)?;
        let mut record = || self.key_places.iter().map(|_| read_value(&mut self.input)).collect::<Result<Vec<_>>>();
        let whole = |record: Vec<Option<Value>>| {
            record.into_iter().collect::<Option<Vec<_>>>().ok_or_else(|| malformed("a row lacks a value"))
        };
        Ok(Some(match operation {
            INSERT => Change::Insert(whole(record()?)?),
            DELETE => Change::Delete(whole(record()?)?),
            UPDATE => {
                let (old, new) = (record()?, record()?);
                if self.key_places.iter().zip(&old).any(|(place, value)| *place > 0 && value.is_none()) {
                    return Err(malformed("an update lacks its key"));
                }
                Change::Update { old, new }
            }
            _ => return Err(malformed("a change is of an unknown kind")),
        }))
    }
}

impl<'b> Reader<&'b [u8]> {
    /// What has not been read yet.
    pub fn rest(&self) -> &'b [u8] {
        self.input
    }
}
