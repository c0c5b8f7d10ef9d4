//! The values of one row or index entry, as the file stores them.

use std::cmp::Ordering;

use super::Value;
use super::btree::{Pages, Payload, malformed, varint};
use crate::error::Result;

/// One value of a record. Text is in the database's own encoding.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Field<'r> {
    Null,
    Integer(i64),
    Real(f64),
    Text(&'r [u8]),
    Blob(&'r [u8]),
}

impl<'r> Field<'r> {
    pub fn of(value: &'r Value) -> Self {
        match value {
            Value::Null => Self::Null,
            Value::Integer(number) => Self::Integer(*number),
            Value::Real(number) => Self::Real(*number),
            Value::Text(bytes) => Self::Text(bytes),
            Value::Blob(bytes) => Self::Blob(bytes),
        }
    }

    pub fn to_value(self) -> Value {
        match self {
            Self::Null => Value::Null,
            Self::Integer(number) => Value::Integer(number),
            Self::Real(number) => Value::Real(number),
            Self::Text(bytes) => Value::Text(bytes.into()),
            Self::Blob(bytes) => Value::Blob(bytes.into()),
        }
    }

    /// The one form of a value that SQLite may store in several: a whole REAL is an integer, and NaN is NULL.
    #[inline]
    pub fn canonical(self) -> Self {
        match self {
            Self::Real(number) if number.is_nan() => Self::Null,
            Self::Real(number) if compare_numbers(number as i64, number).is_eq() => Self::Integer(number as i64),
            other => other,
        }
    }

    /// SQLite's order, under the collation BINARY.
    #[inline]
    pub fn compare(self, other: Self) -> Ordering {
        let rank = |field| match field {
            Self::Null => 0,
            Self::Integer(_) | Self::Real(_) => 1,
            Self::Text(_) => 2,
            Self::Blob(_) => 3,
        };
        match (self.canonical(), other.canonical()) {
            (Self::Integer(a), Self::Integer(b)) => a.cmp(&b),
            (Self::Real(a), Self::Real(b)) => a.total_cmp(&b),
            (Self::Integer(a), Self::Real(b)) => compare_numbers(a, b),
            (Self::Real(a), Self::Integer(b)) => compare_numbers(b, a).reverse(),
            (Self::Text(a), Self::Text(b)) | (Self::Blob(a), Self::Blob(b)) => a.cmp(b),
            (a, b) => rank(a).cmp(&rank(b)),
        }
    }
}

/// Compares exactly, also where the integer has more digits than a REAL holds.
fn compare_numbers(integer: i64, real: f64) -> Ordering {
    let by_fraction = || 0.0.partial_cmp(&real.fract()).unwrap_or(Ordering::Equal);
    i128::from(integer).cmp(&(real as i128)).then_with(by_fraction)
}

/// The first values of a cell. It keeps its buffers from one cell to the next.
#[derive(Default)]
pub(crate) struct Record {
    /// Zero in a tree that is not keyed by rowid.
    pub rowid: i64,
    bytes: Vec<u8>,
    /// Each value's serial type, and where it starts and ends.
    places: Vec<(u64, usize, usize)>,
}

impl Record {
    /// Reads at most `most` values of a cell, and fails unless all that it declares add up to its size.
    pub fn read(&mut self, file: &Pages, payload: &Payload, most: usize) -> Result<()> {
        self.rowid = payload.rowid;
        self.places.clear();
        let (size, mut at) = (payload.size(), 0);
        let header = varint(payload.local, &mut at)?;
        if header > size {
            return Err(malformed());
        }
        file.read_payload(payload, header as usize, &mut self.bytes)?;
        let mut end = header;
        while at < header as usize {
            let serial = varint(&self.bytes, &mut at)?;
            let start = end;
            end = end.saturating_add(length_of(serial));
            if self.places.len() < most {
                self.places.push((serial, start as usize, end as usize));
            }
        }
        if end != size {
            return Err(malformed());
        }
        match self.places.last() {
            Some(&(_, _, end)) => file.read_payload(payload, end, &mut self.bytes),
            None => Ok(()),
        }
    }

    /// How many values were read.
    pub fn len(&self) -> usize {
        self.places.len()
    }

    /// `None` past the end, as for a column that was added after the row was written.
    #[inline]
    pub fn field(&self, at: usize) -> Option<Field<'_>> {
        let &(serial, start, end) = self.places.get(at)?;
        let bytes = &self.bytes[start..end];
        let integer = || bytes.iter().fold(i64::from(bytes[0] as i8) >> 8, |sum, &byte| sum << 8 | i64::from(byte));
        Some(match serial {
            0 | 10 | 11 => Field::Null,
            1..=6 => Field::Integer(integer()),
            7 => Field::Real(f64::from_bits(integer() as u64)),
            8 | 9 => Field::Integer(serial as i64 - 8),
            _ if serial % 2 == 0 => Field::Blob(bytes),
            _ => Field::Text(bytes),
        })
    }

    pub fn fields(&self) -> impl Iterator<Item = Field<'_>> {
        (0..self.len()).filter_map(|at| self.field(at))
    }
}

#[inline]
fn length_of(serial: u64) -> u64 {
    match serial {
        0..=4 => serial,
        5 => 6,
        6 | 7 => 8,
        8..=11 => 0,
        _ => (serial - 12) / 2,
    }
}
