//! Reading all or part of a table, in the order that it is stored.

use crate::error::{Error, Result};
use crate::sqlite::btree::{Page, Pages, Span};
use crate::sqlite::{Conn, Finder, Keying, Row, State, Stmt, Table};

/// Which of a table's rows to read.
pub(super) enum Part<'a> {
    Whole,
    Rowids(&'a [Span]),
    Pages(&'a [u32]),
}

pub(super) struct Cursor<'a> {
    table: &'a Table,
    source: Source<'a>,
}

enum Source<'a> {
    /// With the rowids, if SQL cannot reach them.
    Whole(Stmt<'a>, Option<std::vec::IntoIter<i64>>),
    Rowids {
        stmt: Stmt<'a>,
        ranges: std::slice::Iter<'a, Span>,
        started: bool,
    },
    Pages {
        finder: Finder<'a>,
        file: Box<Pages<'a>>,
        numbers: std::slice::Iter<'a, u32>,
        page: Option<(Page, usize)>,
    },
}

/// The connection needed to read a table that is ordered by the application's own collation.
pub(super) fn scanner(state: &State, table: &Table) -> Result<Option<Conn>> {
    let needed = table.keying == Keying::Clustered && state.conn.prepare(&table.select()).is_err();
    needed.then(|| state.scanner()).transpose()
}

impl<'a> Cursor<'a> {
    pub fn new(state: &'a State, scanner: Option<&'a Conn>, table: &'a Table, part: Part<'a>) -> Result<Self> {
        let conn = scanner.unwrap_or(&state.conn);
        let source = match part {
            Part::Whole => {
                let hidden = table.keying != Keying::Clustered && table.rowid_name.is_none();
                let rowids = hidden.then(|| Pages::new(&state.image)?.rowids(table.root)).transpose()?;
                Source::Whole(conn.prepare(&table.select())?, rowids.map(Vec::into_iter))
            }
            Part::Rowids(ranges) => {
                let stmt = conn.prepare(&format!("{} WHERE {} BETWEEN ? AND ?", table.select(), table.rowid_sql()?))?;
                Source::Rowids { stmt, ranges: ranges.iter(), started: false }
            }
            Part::Pages(numbers) => Source::Pages {
                finder: Finder::new(conn, table)?,
                file: Box::new(Pages::new(&state.image)?),
                numbers: numbers.iter(),
                page: None,
            },
        };
        Ok(Self { table, source })
    }

    pub fn next(&mut self) -> Result<Option<Row>> {
        let table = self.table;
        match &mut self.source {
            Source::Whole(stmt, rowids) => {
                let mut row = table.row(stmt)?;
                if let (Some(row), Some(rowid)) = (&mut row, rowids.as_mut().and_then(Iterator::next)) {
                    row.rowid = rowid;
                    if let Some(at) = table.id_column() {
                        row.values[at] = rowid.into();
                    }
                }
                Ok(row)
            }
            Source::Rowids { stmt, ranges, started } => loop {
                if *started && let Some(row) = table.row(stmt)? {
                    return Ok(Some(row));
                }
                let Some(&(low, high)) = ranges.next() else { return Ok(None) };
                stmt.bind(&[low.into(), high.into()])?;
                *started = true;
            },
            Source::Pages { finder, file, numbers, page } => loop {
                if let Some((page, cell)) = page.as_mut().filter(|(page, cell)| *cell < page.cells) {
                    let payload = page.payload(*cell)?;
                    *cell += 1;
                    let key = payload.map(|payload| file.leading_values(&payload, table.key.len())).transpose()?;
                    let row = key.map(|key| finder.like(&key)).transpose()?.flatten();
                    return row
                        .map(Some)
                        .ok_or_else(|| Error::corrupt(format!("the rows of {} are out of order", table.name)));
                }
                let Some(&number) = numbers.next() else { return Ok(None) };
                *page = Some((file.page(number)?, 0));
            },
        }
    }
}
