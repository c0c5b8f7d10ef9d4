//! Bytes or rows set aside for later: in memory while few, then in an unnamed file.

use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::sync::Mutex;

use tempfile::SpooledTempFile;

use super::changeset::{read_value, write_value};
use super::{Row, Value};
use crate::error::Result;
use crate::util::durable;
use crate::util::parallel::lock;

pub(crate) struct Spool {
    file: BufWriter<SpooledTempFile>,
    len: u64,
}

impl Spool {
    pub fn new(scratch: &std::path::Path) -> Self {
        // Should the directory be missing and impossible to make, the first large write says so.
        let _ = durable::make_dirs(scratch);
        Self { file: BufWriter::with_capacity(1 << 15, SpooledTempFile::new_in(1 << 20, scratch)), len: 0 }
    }

    pub fn len(&self) -> u64 {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Reads from the start. Nothing may be written afterwards.
    pub fn reader(&mut self) -> io::Result<BufReader<&mut SpooledTempFile>> {
        self.file.rewind()?;
        Ok(BufReader::with_capacity(1 << 16, self.file.get_mut()))
    }

    pub fn copy_to(&mut self, out: &mut impl Write) -> io::Result<()> {
        io::copy(&mut self.reader()?, out).map(drop)
    }

    /// Adds a row, or the mark of an absent one.
    pub fn push(&mut self, row: Option<&Row>) -> io::Result<()> {
        if let Some(row) = row {
            write_value(self, Some(&Value::Integer(row.rowid)))?;
            row.values.iter().try_for_each(|value| write_value(self, Some(value)))?;
        }
        write_value(self, None)
    }

    /// What was pushed, in order.
    pub fn rows(&mut self) -> Result<impl Iterator<Item = Result<Option<Row>>>> {
        let mut input = self.reader()?;
        let mut next = move || -> Result<Option<Option<Row>>> {
            if input.fill_buf()?.is_empty() {
                return Ok(None);
            }
            let Some(Value::Integer(rowid)) = read_value(&mut input)? else { return Ok(Some(None)) };
            let values = std::iter::from_fn(|| read_value(&mut input).transpose()).collect::<Result<_>>()?;
            Ok(Some(Some(Row { rowid, values })))
        };
        Ok(std::iter::from_fn(move || next().transpose()))
    }

    /// What was pushed, two at a time.
    pub fn pairs(&mut self) -> Result<impl Iterator<Item = Result<(Option<Row>, Option<Row>)>>> {
        let mut rows = self.rows()?;
        Ok(std::iter::from_fn(move || {
            let (first, second) = (rows.next()?, rows.next()?);
            Some(first.and_then(|first| Ok((first, second?))))
        }))
    }
}

/// One of several threads' readers of a spool, each at its own place.
pub(crate) struct SharedReader<'s> {
    spool: &'s Mutex<Spool>,
    offset: u64,
}

impl<'s> SharedReader<'s> {
    pub fn at(spool: &'s Mutex<Spool>, offset: u64) -> BufReader<Self> {
        BufReader::with_capacity(1 << 16, Self { spool, offset })
    }
}

impl Read for SharedReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut spool = lock(self.spool);
        spool.file.seek(io::SeekFrom::Start(self.offset))?;
        let length = spool.file.get_mut().read(buffer)?;
        self.offset += length as u64;
        Ok(length)
    }
}

impl Write for Spool {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write_all(bytes)?;
        self.len += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}
