//! Splitting CSV into records, as spreadsheets write it.

use std::io::{self, BufRead, Read};

use crate::error::{Error, Result};
use crate::util::{text, utf16};

const MAX_RECORD: u64 = 256 << 20;
/// SQLite's own limit on a table's columns.
const MAX_FIELDS: usize = 2000;
/// The first wins a tie.
const SEPARATORS: [u8; 3] = [b',', b';', b'\t'];

pub(super) struct Record {
    pub line: usize,
    /// `None` for one that is empty and has no quotes.
    pub fields: Vec<Option<String>>,
}

impl Record {
    pub fn is_blank(&self) -> bool {
        self.fields == [None]
    }

    /// Whether it has nothing but separators and spaces.
    pub fn is_empty(&self) -> bool {
        self.fields.iter().flatten().all(|text| !text.is_empty() && text.trim().is_empty())
    }
}

pub(super) struct Reader<'r> {
    input: Box<dyn BufRead + 'r>,
    separator: u8,
    line: usize,
}

impl<'r> Reader<'r> {
    pub fn new(source: impl Read + 'r) -> Result<Self> {
        let mut reader = Self { input: utf16::as_utf8(source)?, separator: b',', line: 1 };
        let mut start = Vec::new();
        (&mut reader.input).take(1 << 16).read_to_end(&mut start).map_err(undecodable)?;
        let mut text = start.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&start);
        // Excel reads this line as the name of the separator.
        if let [b's', b'e', b'p', b'=', separator, b'\r' | b'\n', ..] = text {
            reader.separator = *separator;
            text = &text[5..];
        } else {
            reader.separator = commonest_separator(text.trim_ascii_start());
        }
        reader.input = Box::new(io::Cursor::new(text.to_vec()).chain(reader.input));
        Ok(reader)
    }

    fn peek(&mut self) -> Result<Option<u8>> {
        Ok(self.input.fill_buf().map_err(undecodable)?.first().copied())
    }

    fn take_if(&mut self, wanted: u8) -> Result<bool> {
        let is_next = self.peek()? == Some(wanted);
        self.input.consume(usize::from(is_next));
        Ok(is_next)
    }

    pub fn next(&mut self) -> Result<Option<Record>> {
        if self.peek()?.is_none() {
            return Ok(None);
        }
        let (mut record, mut room) = (Record { line: self.line, fields: Vec::new() }, MAX_RECORD);
        loop {
            record.fields.push(self.field(&mut room)?);
            if record.fields.len() > MAX_FIELDS {
                return Err(invalid(record.line, &format!("it has more than {MAX_FIELDS} fields")));
            }
            if !self.take_if(self.separator)? {
                break;
            }
        }
        let is_ended = self.take_if(b'\r')? | self.take_if(b'\n')?;
        if !is_ended && self.peek()?.is_some() {
            return Err(invalid(self.line, "text follows a closing quote. A quote inside quotes is written twice"));
        }
        self.line += 1;
        Ok(Some(record))
    }

    fn field(&mut self, room: &mut u64) -> Result<Option<String>> {
        let (line, is_quoted, mut bytes) = (self.line, self.take_if(b'"')?, Vec::new());
        loop {
            let byte = match self.peek()? {
                None if is_quoted => return Err(invalid(line, "a quote is never closed")),
                None => break,
                Some(0) => return Err(invalid(self.line, "it has a NUL byte, so this is not CSV")),
                Some(byte) if !is_quoted && [self.separator, b'\r', b'\n'].contains(&byte) => break,
                Some(byte) => byte,
            };
            self.input.consume(1);
            if is_quoted && byte == b'"' && !self.take_if(b'"')? {
                break;
            }
            self.line += usize::from(byte == b'\n');
            bytes.push(byte);
            let too_long = || invalid(line, &format!("the record is over the limit of {}", text::size(MAX_RECORD)));
            *room = room.checked_sub(1).ok_or_else(too_long)?;
        }
        let text = String::from_utf8(bytes).map_err(|_| invalid(line, "it is not UTF-8. Save the file as UTF-8"))?;
        Ok((is_quoted || !text.is_empty()).then_some(text))
    }
}

pub(super) fn invalid(line: usize, why: &str) -> Error {
    Error::unfit(format!("line {line}: {why}"))
}

fn undecodable(error: io::Error) -> Error {
    if error.kind() == io::ErrorKind::InvalidData { Error::unfit("it is not valid UTF-16") } else { error.into() }
}

/// In the first line, outside quotes.
fn commonest_separator(text: &[u8]) -> u8 {
    let outside_quotes = text.split(|byte| *byte == b'"').step_by(2).flatten();
    let heading: Vec<u8> = outside_quotes.copied().take_while(|byte| !b"\r\n".contains(byte)).collect();
    let count = |separator: &u8| heading.iter().filter(|byte| *byte == separator).count();
    SEPARATORS.into_iter().rev().max_by_key(count).unwrap_or(b',')
}
