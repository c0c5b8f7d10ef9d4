//! Turning a comparison into a changeset, and proving it.

use std::collections::BTreeMap;
use std::io::Write;

use super::{Comparison, Counts};
use crate::error::{Error, Result};
use crate::sqlite::changeset::{COUNTERS, ROWIDS, Section};
use crate::sqlite::{Keying, Spool, State, Table, Value, replay, sql_bytes};
use crate::util::text;

/// A changeset that is known to turn the old state into the new.
pub(crate) struct Changeset {
    pub bytes: Spool,
    pub tables: BTreeMap<String, Counts>,
}

pub(crate) enum Encoded {
    Same,
    Proven(Changeset),
    SchemaDiffers,
    /// It would be larger than the limit.
    TooLarge,
    /// No changeset reproduces the new state, for this reason.
    Inexpressible(Error),
}

impl Comparison<'_> {
    /// The changeset from the old state to the new, of at most `limit` bytes.
    pub fn changeset(&self, limit: u64) -> Result<Encoded> {
        if !self.schema_changes().is_empty() {
            return Ok(Encoded::SchemaDiffers);
        }
        let mut encoder = Encoder { out: Spool::new(self.new.state.image.scratch()), limit, too_large: false };
        let mut tables = BTreeMap::new();
        let written = self.tables().into_iter().try_for_each(|name| {
            let Some(table) = self.new.table(name)? else { return Ok(()) };
            let counts = encoder.table(self, &table)?;
            tables.extend((counts.total() > 0).then(|| (name.to_owned(), counts)));
            Ok::<(), Error>(())
        });
        match written {
            Err(_) if encoder.too_large => return Ok(Encoded::TooLarge),
            // A corrupt database must not be taken for one that needs a snapshot.
            Err(error) if error.is_about_content() && !error.is_corrupt() => {
                return Ok(Encoded::Inexpressible(error));
            }
            outcome => outcome?,
        }
        let counters_differ = encoder.counters(self)?;
        if tables.is_empty() && !counters_differ {
            return Ok(Encoded::Same);
        }
        let mut changeset = Changeset { bytes: encoder.out, tables };
        match prove(&mut changeset, self.old.state, self.new.state) {
            Ok(()) => Ok(Encoded::Proven(changeset)),
            Err(error) if error.is_about_content() => Ok(Encoded::Inexpressible(error)),
            Err(error) => Err(error),
        }
    }
}

/// Replays a changeset on a fork of `old`, and compares the outcome with `new`.
fn prove(changeset: &mut Changeset, old: &State, new: &State) -> Result<()> {
    let replayed = old.fork()?;
    replay::strictly(&replayed.conn, changeset.bytes.reader()?, old.image.scratch())?;
    let comparison = Comparison::new(&replayed, new)?;
    let left = comparison.summary()?;
    let names: Vec<&String> = left.tables.keys().chain(&left.counters).collect();
    if left.is_empty() {
        comparison.check_same_index_entries(&changeset.tables.keys().map(String::as_str).collect::<Vec<_>>())
    } else {
        Err(Error::unfit(format!("replaying it does not reproduce {}", text::some_of(&names, 3))))
    }
}

struct Encoder {
    out: Spool,
    limit: u64,
    too_large: bool,
}

impl Encoder {
    fn table(&mut self, comparison: &Comparison, table: &Table) -> Result<Counts> {
        let (section, mut counts) = (Section::of(table), Counts::default());
        let scratch = comparison.new.state.image.scratch();
        // Deletes go first and inserts last, which is the order least likely to break a UNIQUE
        // constraint on the way in other readers.
        let [mut deletes, mut updates, mut inserts] = [(); 3].map(|()| Spool::new(scratch));
        let mut rowids = RowidRuns { out: Spool::new(scratch), place: 0, run: None };
        comparison.rows(table, &mut |old, new| {
            counts.add(old.as_ref(), new.as_ref());
            if old.iter().chain(&new).any(|row| table.has_null_key(&row.values)) {
                return Err(Error::unfit(format!("a changed row of {} has NULL in its primary key", table.name)));
            }
            if table.keying == Keying::Keyless
                && table.declared().iter().any(|column| column.name.eq_ignore_ascii_case("_rowid_"))
            {
                return Err(Error::unfit(format!(
                    "{} has a column _rowid_, which other readers would take for its rowid",
                    table.name
                )));
            }
            match (&old, &new) {
                (Some(old), Some(new)) if !table.keeps_rowids || old.rowid == new.rowid => {
                    section.write_change(&mut updates, Some(&old.values), Some(&new.values))?;
                }
                _ => {
                    section.write_change(&mut deletes, old.as_ref().map(|row| &row.values[..]), None)?;
                    section.write_change(&mut inserts, None, new.as_ref().map(|row| &row.values[..]))?;
                    new.filter(|_| table.keeps_rowids).map_or(Ok(()), |row| rowids.add(row.rowid))?;
                }
            }
            self.too_large = self.out.len() + deletes.len() + updates.len() + inserts.len() > self.limit;
            if self.too_large { Err(Error::unfit("the changeset is too large")) } else { Ok(()) }
        })?;
        if counts.total() > 0 {
            rowids.finish(&mut self.out)?;
            section.write(&mut self.out)?;
            [deletes, updates, inserts].iter_mut().try_for_each(|part| part.copy_to(&mut self.out))?;
        }
        Ok(counts)
    }

    fn counters(&mut self, comparison: &Comparison) -> Result<bool> {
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
