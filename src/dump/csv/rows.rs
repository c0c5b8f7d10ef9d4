//! Adding the records of a CSV file to a table.

use std::io::Read;
use std::path::Path;

use super::reader::{Reader, Record, invalid};
use crate::error::{Error, Result, unless_unfit};
use crate::reals::deletions;
use crate::sqlite::{Conn, Kind, Row, Spool, State, Value, quote, quote_all, script};
use crate::util::text;

/// A file that has been read to its end.
pub(crate) struct Rows {
    columns: Vec<Column>,
    /// Each has its line for a rowid, and text or NULL for values.
    records: Spool,
    /// How many records were left out for having no value at all.
    pub empty_records: usize,
}

struct Column {
    name: String,
    /// Whether every value is a number that would be written the same way again.
    are_integers: bool,
    are_numbers: bool,
    has_values: bool,
}

impl Column {
    fn note(&mut self, text: &str) {
        // Beyond 2^53, a REAL holds another number than the one that was written.
        let is_exact = |number: f64| {
            number.abs() < 9e15 && [number.to_string(), format!("{number:?}")].iter().any(|form| form == text)
        };
        self.are_integers &= text.parse::<i64>().is_ok_and(|number| number.to_string() == text);
        self.are_numbers &= text.parse().is_ok_and(is_exact);
        self.has_values = true;
    }

    fn definition(&self) -> String {
        let kind = match (self.has_values, self.are_integers, self.are_numbers) {
            (true, true, _) => "INTEGER",
            (true, _, true) => "REAL",
            _ => "TEXT",
        };
        format!("{} {kind}", quote(&self.name))
    }
}

/// What a table's column makes of a field.
struct Target {
    takes_blobs: bool,
    /// A spreadsheet cannot tell empty text from NULL, so where NULL is not allowed, empty text is meant.
    needs_text: bool,
}

impl Target {
    fn value(&self, field: Value) -> Value {
        match &field {
            Value::Null if self.needs_text => "".into(),
            Value::Text(text) if self.takes_blobs => blob(text).unwrap_or(field),
            _ => field,
        }
    }
}

/// `x'00ff'`, as `db query --csv` writes a blob.
fn blob(text: &[u8]) -> Option<Value> {
    let (pairs, rest) = text.strip_prefix(b"x'")?.strip_suffix(b"'")?.as_chunks::<2>();
    let byte =
        |pair: &[u8; 2]| Some((char::from(pair[0]).to_digit(16)? * 16 + char::from(pair[1]).to_digit(16)?) as u8);
    pairs.iter().map(byte).collect::<Option<_>>().filter(|_| rest.is_empty()).map(Value::Blob)
}

impl Rows {
    pub fn read(source: impl Read, scratch: &Path) -> Result<Self> {
        let mut reader = Reader::new(source)?;
        let heading = loop {
            match reader.next()? {
                None => return Err(Error::unfit("it is empty")),
                Some(record) if record.is_empty() => {}
                Some(record) => break record,
            }
        };
        let mut rows = Self { columns: columns_of(&heading)?, records: Spool::new(scratch), empty_records: 0 };
        // Under a single heading, a blank line before the last record is a NULL.
        let mut blank_lines = 0;
        while let Some(record) = reader.next()? {
            if record.is_blank() {
                blank_lines += usize::from(rows.columns.len() == 1);
                continue;
            }
            if rows.columns.len() > 1 && record.is_empty() {
                rows.empty_records += usize::from(record.fields.len() > 1);
                continue;
            }
            for line in record.line - std::mem::take(&mut blank_lines)..record.line {
                rows.add(Record { line, fields: vec![None] })?;
            }
            rows.add(record)?;
        }
        Ok(rows)
    }

    fn add(&mut self, mut record: Record) -> Result<()> {
        while record.fields.len() > self.columns.len() && record.fields.last() == Some(&None) {
            record.fields.pop();
        }
        if record.fields.len() != self.columns.len() {
            let why = format!(
                "it has {}, and the heading has {}",
                text::count(record.fields.len(), "field"),
                self.columns.len()
            );
            return Err(invalid(record.line, &why));
        }
        let mut values = Vec::new();
        for (column, field) in self.columns.iter_mut().zip(record.fields) {
            if let Some(text) = &field {
                column.note(text);
            }
            values.push(field.map_or(Value::Null, |text| Value::Text(text.into_bytes())));
        }
        Ok(self.records.push(Some(&Row { rowid: record.line as i64, values }))?)
    }

    /// A fork of `before` with the rows inserted as an application would: triggers fire, and constraints hold.
    pub fn added_to(&mut self, before: &State, table: &str) -> Result<State> {
        let mut work = before.fork()?;
        script::confine(&mut work.conn)?;
        let conn = &work.conn;
        conn.run("BEGIN")?;
        match work.schema()?.named(table).map(|object| object.kind) {
            None => {
                let definitions: Vec<String> = self.columns.iter().map(Column::definition).collect();
                conn.run(&format!("CREATE TABLE {} ({})", quote(table), definitions.join(", ")))?;
            }
            Some(Kind::Table | Kind::VirtualTable) => {}
            Some(kind) => return Err(Error::unfit(format!("{table} is the name of a {}", kind.keyword()))),
        }
        let (targets, broken_before) = (self.targets(conn, table)?, broken_references(conn, table)?);
        let (names, marks) =
            (quote_all(self.columns.iter().map(|column| &column.name)), vec!["?"; targets.len()].join(", "));
        let mut insert = conn.prepare(&format!("INSERT INTO {} ({names}) VALUES ({marks})", quote(table)))?;
        for record in self.records.rows()? {
            let Some(record) = record? else { continue };
            let values: Vec<Value> =
                targets.iter().zip(record.values).map(|(target, field)| target.value(field)).collect();
            insert.run(&values).map_err(|error| match error.is_about_content() {
                true => error.reworded(format!("line {}: {}", record.rowid, error.reason())),
                false => error,
            })?;
        }
        drop(insert);
        if let more @ 1.. = broken_references(conn, table)? - broken_before {
            return Err(Error::unfit(format!("{} would have a foreign key to nothing", text::count(more, "row"))));
        }
        conn.run("COMMIT")?;
        let after = work.plain()?;
        deletions::mend(before, &after)?;
        Ok(after)
    }

    fn targets(&self, conn: &Conn, table: &str) -> Result<Vec<Target>> {
        let declared = conn.rows("SELECT name, upper(type), \"notnull\" FROM pragma_table_info(?)", &[table.into()])?;
        let target = |column: &Column| {
            let Some(found) = declared.iter().find(|found| found[0].name().eq_ignore_ascii_case(&column.name)) else {
                let known: Vec<String> = declared.iter().map(|found| found[0].name()).collect();
                let why = format!(
                    "its heading has {}, and the columns of {table} are {}",
                    column.name,
                    text::some_of(&known, 12)
                );
                return Err(Error::unfit(why));
            };
            let kind = found[1].name();
            let is_text = ["CHAR", "CLOB", "TEXT"].iter().any(|word| kind.contains(word));
            Ok(Target { takes_blobs: kind.contains("BLOB"), needs_text: is_text && found[2].integer() == Some(1) })
        };
        self.columns.iter().map(target).collect()
    }
}

fn columns_of(heading: &Record) -> Result<Vec<Column>> {
    let mut columns: Vec<Column> = Vec::new();
    // A separator may end every line.
    let count = heading.fields.iter().rposition(Option::is_some).map_or(0, |last| last + 1);
    for (at, field) in heading.fields[..count].iter().enumerate() {
        let name = field.as_deref().unwrap_or_default().trim();
        if name.is_empty() {
            return Err(invalid(heading.line, &format!("column {} has no heading", at + 1)));
        }
        if columns.iter().any(|column| column.name.eq_ignore_ascii_case(name)) {
            return Err(invalid(heading.line, &format!("two columns have the heading {name}")));
        }
        columns.push(Column { name: name.to_owned(), are_integers: true, are_numbers: true, has_values: false });
    }
    Ok(columns)
}

/// A table whose keys SQLite cannot check has none that count.
fn broken_references(conn: &Conn, table: &str) -> Result<i64> {
    let count = conn.value("SELECT count(*) FROM pragma_foreign_key_check(?)", &[table.into()]);
    Ok(unless_unfit(count)?.and_then(|count| count.integer()).unwrap_or(0))
}
