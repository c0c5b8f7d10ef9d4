//! Writing rows as CSV.

use std::io::{self, Write};

use crate::sqlite::Value;

pub(crate) struct Writer {
    /// Whether a formula gets a leading apostrophe, which a spreadsheet takes to mean text.
    defuses: bool,
    /// How many of the cells so far a spreadsheet would run.
    pub formulas: u64,
}

impl Writer {
    pub fn new(defuses: bool) -> Self {
        Self { defuses, formulas: 0 }
    }

    pub fn row(&mut self, values: Vec<Value>, out: &mut impl Write) -> io::Result<()> {
        let fields: Vec<Vec<u8>> = values.into_iter().map(|value| self.field(value)).collect();
        let mut line = fields.join(&b',');
        line.push(b'\n');
        out.write_all(&line)
    }

    fn field(&mut self, value: Value) -> Vec<u8> {
        let text = match value {
            Value::Null => return Vec::new(),
            Value::Text(text) => text,
            other => return other.shortened(usize::MAX).into_bytes(),
        };
        // Where the comma is the decimal mark, spreadsheets start a cell at each semicolon.
        let (mut field, mut has_a_formula) = (Vec::with_capacity(text.len()), false);
        for cell in text.split_inclusive(|byte| b";\t".contains(byte)) {
            let is_live = is_formula(cell);
            has_a_formula |= is_live;
            field.extend((is_live && self.defuses).then_some(b'\''));
            field.extend(cell);
        }
        self.formulas += u64::from(has_a_formula && !self.defuses);
        if !field.is_empty() && !field.iter().any(|byte| b",\"\r\n".contains(byte)) {
            return field;
        }
        let doubled = field.split(|byte| *byte == b'"').collect::<Vec<_>>().join(&b"\"\""[..]);
        [b"\"", &doubled[..], b"\""].concat()
    }
}

/// A signed number is none, and nor is a sign alone.
fn is_formula(cell: &[u8]) -> bool {
    let cell = String::from_utf8_lossy(cell);
    let cell = cell.trim().trim_end_matches(';');
    cell.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
        && cell.chars().count() > 1
        && !cell.parse::<f64>().is_ok_and(f64::is_finite)
}
