//! Writing a comparison's rows as a changeset.

use std::io::Write;
use std::path::Path;

use serde::Serialize;

use crate::diff::{Comparison, Counts};
use crate::error::{Error, Result};
use crate::sqlite::changeset::{COUNTERS, ROWIDS, Section};
use crate::sqlite::session::{Recorder, RowChange};
use crate::sqlite::{Keying, Row, Spool, Table, Value, sql_bytes};
use crate::util::text;

/// How much of the rows the extension is given at once.
const BATCH_BYTES: usize = 256 << 10;
/// The extension and its applier each hold several copies of a row, so larger ones go around them.
const LARGEST_RECORDED_ROW: usize = 1 << 20;

/// Which code wrote a table's changes.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(tag = "by", rename_all = "snake_case")]
pub(crate) enum Writer {
    Extension,
    Own { because: String },
}

impl Writer {
    pub(super) fn own(because: &str) -> Self {
        Self::Own { because: because.to_owned() }
    }
}

/// What was written for one table.
pub(super) struct Written {
    pub counts: Counts,
    pub writer: Writer,
    /// How many updates change a column that a UNIQUE index covers.
    pub unique_updates: u64,
    /// Where its changes are in the changeset.
    pub bytes: std::ops::Range<u64>,
}

pub(super) struct Encoder {
    pub out: Spool,
    limit: u64,
    pub too_large: bool,
}

/// Deletes go first and inserts last, which is the order least likely to break a UNIQUE constraint
/// on the way in other readers.
#[derive(Clone, Copy)]
enum Part {
    Deletes,
    Updates,
    Inserts,
}

impl Encoder {
    pub fn new(scratch: &Path, limit: u64) -> Self {
        Self { out: Spool::new(scratch), limit, too_large: false }
    }

    /// Writes a table's changes with `writer` or, if the extension cannot record them, with our own.
    pub fn table(&mut self, comparison: &Comparison, table: &Table, writer: Writer) -> Result<Written> {
        match self.write_table(comparison, table, &writer) {
            Err(error) if writer == Writer::Extension && error.is_about_content() && !self.too_large => {
                self.write_table(comparison, table, &Writer::own(&error.reason()))
            }
            outcome => outcome,
        }
    }

    fn write_table(&mut self, comparison: &Comparison, table: &Table, writer: &Writer) -> Result<Written> {
        let scratch = comparison.new.state.image.scratch();
        let unique = table.unique_columns(&comparison.new.state.conn)?;
        let mut written = Written { counts: Counts::default(), writer: writer.clone(), unique_updates: 0, bytes: 0..0 };
        let mut rowids = RowidRuns { out: Spool::new(scratch), place: 0, run: None };
        let mut parts = Parts::new(table, writer, scratch)?;
        comparison.rows(table, &mut |old, new| {
            written.counts.add(old.as_ref(), new.as_ref());
            check_expressible(table, old.iter().chain(&new), writer)?;
            match (old, new) {
                (Some(old), Some(new)) if !table.keeps_rowids || old.rowid == new.rowid => {
                    written.unique_updates += u64::from(unique.iter().any(|&at| old.values[at] != new.values[at]));
                    parts.add(Part::Updates, RowChange { old: Some(old.values), new: Some(new.values) })?;
                }
                (old, new) => {
                    if let Some(old) = old {
                        parts.add(Part::Deletes, RowChange { old: Some(old.values), new: None })?;
                    }
                    if let Some(new) = new {
                        if table.keeps_rowids && *writer == Writer::Extension {
                            return Err(Error::unfit("the extension cannot carry the hidden rowids of new rows"));
                        } else if table.keeps_rowids {
                            rowids.add(new.rowid)?;
                        }
                        parts.add(Part::Inserts, RowChange { old: None, new: Some(new.values) })?;
                    }
                }
            }
            self.check_room(parts.len())
        })?;
        for part in [Part::Deletes, Part::Updates, Part::Inserts] {
            parts.write_batch(part)?;
        }
        self.check_room(parts.len())?;
        if written.counts.total() > 0 {
            rowids.finish(&mut self.out)?;
            written.bytes.start = self.out.len();
            Section::of(table).write(&mut self.out)?;
            for part in &mut parts.written {
                part.copy_to(&mut self.out)?;
            }
            written.bytes.end = self.out.len();
        }
        Ok(written)
    }

    fn check_room(&mut self, more: u64) -> Result<()> {
        self.too_large = self.out.len() + more > self.limit;
        if self.too_large { Err(Error::unfit("the changeset is too large")) } else { Ok(()) }
    }

    /// Writes the changes to `sqlite_sequence`, and says whether there were any.
    pub fn counters(&mut self, comparison: &Comparison) -> Result<bool> {
        let (old, new) = (comparison.old.counters()?, comparison.new.counters()?);
        let (differing, section) = (old.differing(&new), Section::pseudo(COUNTERS, 2));
        if !differing.is_empty() {
            section.write(&mut self.out)?;
        }
        for table in &differing {
            let row = |value: &Value| [Value::Text(sql_bytes(table).into()), value.clone()];
            let (old, new) = (old.get(table).map(row), new.get(table).map(row));
            section.write_change(&mut self.out, old.as_ref().map(|row| &row[..]), new.as_ref().map(|row| &row[..]))?;
        }
        Ok(!differing.is_empty())
    }
}

/// Fails on a changed row that `writer`, or the format itself, cannot carry.
fn check_expressible<'r>(table: &Table, rows: impl Iterator<Item = &'r Row>, writer: &Writer) -> Result<()> {
    let name = &table.name;
    if table.keying == Keying::Keyless
        && table.declared().iter().any(|column| column.name.eq_ignore_ascii_case("_rowid_"))
    {
        return Err(Error::unfit(format!("{name} has a column _rowid_, which other readers would take for its rowid")));
    }
    for row in rows {
        if table.has_null_key(&row.values) {
            return Err(Error::unfit(format!("a changed row of {name} has NULL in its primary key")));
        }
        if *writer == Writer::Extension && size_of_row(&row.values) > LARGEST_RECORDED_ROW {
            let size = text::size(LARGEST_RECORDED_ROW as u64);
            return Err(Error::unfit(format!("the extension would hold several copies of a row over {size}")));
        }
    }
    Ok(())
}

fn size_of_row(values: &[Value]) -> usize {
    values.iter().map(Value::size).sum()
}

/// One table's changes, kept apart by [`Part`] and written a batch at a time.
struct Parts<'t> {
    section: Section,
    /// `None` for our own writer.
    recorder: Option<Recorder<'t>>,
    /// The changes not yet written, and their size.
    batches: [(Vec<RowChange>, usize); 3],
    written: [Spool; 3],
}

impl<'t> Parts<'t> {
    fn new(table: &'t Table, writer: &Writer, scratch: &Path) -> Result<Self> {
        Ok(Self {
            section: Section::of(table),
            recorder: if *writer == Writer::Extension { Some(Recorder::new(table)?) } else { None },
            batches: Default::default(),
            written: [(); 3].map(|()| Spool::new(scratch)),
        })
    }

    fn len(&self) -> u64 {
        self.written.iter().map(Spool::len).sum()
    }

    fn add(&mut self, part: Part, change: RowChange) -> Result<()> {
        let (changes, bytes) = &mut self.batches[part as usize];
        *bytes += change.old.iter().chain(&change.new).map(|row| size_of_row(row)).sum::<usize>();
        changes.push(change);
        if *bytes > BATCH_BYTES { self.write_batch(part) } else { Ok(()) }
    }

    fn write_batch(&mut self, part: Part) -> Result<()> {
        let (changes, _) = std::mem::take(&mut self.batches[part as usize]);
        let out = &mut self.written[part as usize];
        match &self.recorder {
            Some(recorder) if !changes.is_empty() => recorder.record(&changes, out)?,
            _ => {
                for change in &changes {
                    self.section.write_change(out, change.old.as_deref(), change.new.as_deref())?;
                }
            }
        }
        Ok(())
    }
}

/// The hidden rowids of a table's inserts, in runs of consecutive numbers.
struct RowidRuns {
    out: Spool,
    place: i64,
    run: Option<(i64, i64)>,
}

impl RowidRuns {
    fn add(&mut self, rowid: i64) -> std::io::Result<()> {
        match &mut self.run {
            Some((first, count)) if first.checked_add(*count) == Some(rowid) => *count += 1,
            _ => {
                self.end_run()?;
                self.run = Some((rowid, 1));
            }
        }
        Ok(())
    }

    fn end_run(&mut self) -> std::io::Result<()> {
        let Some((first, count)) = self.run.take() else { return Ok(()) };
        let row = [self.place, first, count].map(Value::Integer);
        self.place += count;
        Section::pseudo(ROWIDS, 3).write_change(&mut self.out, None, Some(&row))
    }

    fn finish(mut self, out: &mut impl Write) -> std::io::Result<()> {
        self.end_run()?;
        if !self.out.is_empty() {
            Section::pseudo(ROWIDS, 3).write(out)?;
            self.out.copy_to(out)?;
        }
        Ok(())
    }
}
