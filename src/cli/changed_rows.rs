//! The changed rows of one table: in columns where they fit, and otherwise as names with values.

use unicode_width::UnicodeWidthStr;

use super::grid::{Cell, Grid, cell, width};
use super::markdown::find_url;
use super::ui::{DIM, GREEN, PLAIN, RED, Ui, YELLOW, escape};
use crate::error::Result;
use crate::sqlite::{Row, Table, Value};

/// How many characters of a value are shown.
const CELL: usize = 40;
/// The same for a text with a URL, in Markdown.
const CELL_WITH_URL: usize = 2000;
/// Each batch of so many rows gets its own headings and widths.
const BATCH: usize = 500;
const GAP: &str = "  ";

pub(super) struct ChangedRows<'t> {
    table: &'t Table,
    as_markdown: bool,
    /// Each has its sign, then a cell for each column, which is empty if there is nothing to show.
    waiting: Vec<Vec<Cell>>,
}

impl<'t> ChangedRows<'t> {
    pub fn new(table: &'t Table, as_markdown: bool) -> Self {
        Self { table, as_markdown, waiting: Vec::new() }
    }

    /// An update shows its key and the cells that changed.
    pub fn add(&mut self, ui: &mut Ui, old: Option<Row>, new: Option<Row>) -> Result<()> {
        let (style, sign) = match (&old, &new) {
            (Some(_), Some(_)) => (YELLOW, "~"),
            (Some(_), None) => (RED, "-"),
            (None, _) => (GREEN, "+"),
        };
        let mut cells = vec![cell(style, sign)];
        for (at, column) in self.table.columns.iter().enumerate() {
            cells.push(match (old.as_ref().map(|row| &row.values[at]), new.as_ref().map(|row| &row.values[at])) {
                (Some(old), Some(new)) if old != new => self.change(old, new),
                (Some(key), Some(_)) if column.key_place > 0 => cell(PLAIN, self.shortened(key)),
                (Some(value), None) | (None, Some(value)) => cell(style, self.shortened(value)),
                _ => Cell::new(),
            });
        }
        self.waiting.push(cells);
        if self.waiting.len() < BATCH { Ok(()) } else { self.flush(ui) }
    }

    fn keeps_whole(&self, value: &Value) -> bool {
        self.as_markdown && matches!(value, Value::Text(bytes) if find_url(&String::from_utf8_lossy(bytes)).is_some())
    }

    fn shortened(&self, value: &Value) -> String {
        value.shortened(if self.keeps_whole(value) { CELL_WITH_URL } else { CELL })
    }

    fn change(&self, old: &Value, new: &Value) -> Cell {
        if self.keeps_whole(old) || self.keeps_whole(new) {
            return vec![(RED, self.shortened(old)), (PLAIN, " → ".to_owned()), (GREEN, self.shortened(new))];
        }
        change(old, new)
    }

    /// Prints the rows that are waiting. To call after the last.
    pub fn flush(&mut self, ui: &mut Ui) -> Result<()> {
        let rows = std::mem::take(&mut self.waiting);
        if rows.is_empty() {
            return Ok(());
        }
        let names: Vec<&str> =
            std::iter::once("").chain(self.table.columns.iter().map(|column| &*column.name)).collect();
        let shown: Vec<usize> = (0..names.len()).filter(|at| rows.iter().any(|row| !row[*at].is_empty())).collect();
        let widest = |at: &usize| rows.iter().map(|row| width(&row[*at])).fold(escape(names[*at]).width(), usize::max);
        let needed = shown.iter().map(widest).sum::<usize>() + GAP.len() * (shown.len() - 1);
        if let Some(room) = ui.width.filter(|room| needed > *room && !self.as_markdown) {
            rows.into_iter().for_each(|row| show_named(ui, &names, row, room));
            return ui.check();
        }
        let mut grid = Grid::new(shown.iter().map(|at| names[*at].to_owned()), "", self.as_markdown);
        for mut row in rows {
            grid.row(ui, shown.iter().map(|at| std::mem::take(&mut row[*at])).collect())?;
        }
        grid.flush(ui)
    }
}

/// `+ id: 7  name: 'x'`, going on to indented lines as needed.
fn show_named(ui: &mut Ui, names: &[&str], row: Vec<Cell>, room: usize) {
    const INDENT: &str = "  ";
    let mut cells = names.iter().zip(row).filter(|(_, cell)| !cell.is_empty());
    let mut line = cells.next().map(|(_, sign)| sign).unwrap_or_default();
    for (name, value) in cells {
        let named: Cell = std::iter::once((DIM, format!("{name}: "))).chain(value).collect();
        if line.len() > 1 && width(&line) + GAP.len() + width(&named) > room {
            ui.show(&std::mem::replace(&mut line, cell(PLAIN, " ")));
        }
        line.push((PLAIN, if line.len() > 1 { GAP } else { " " }.to_owned()));
        // A value that is too long for a line breaks after its name or its arrow.
        for (at, piece) in named.into_iter().enumerate() {
            if at > 0 && width(&line) + escape(&piece.1).width() > room {
                ui.show(&std::mem::replace(&mut line, vec![(PLAIN, INDENT.to_owned()); 2]));
            }
            line.push(piece);
        }
    }
    ui.show(&line);
}

/// A value's old and new forms. Two long texts are shown from near where they start to differ.
pub(super) fn change(old: &Value, new: &Value) -> Cell {
    let skip = match (old, new) {
        (Value::Text(a), Value::Text(b)) | (Value::Blob(a), Value::Blob(b)) => {
            a.iter().zip(b).take_while(|(a, b)| a == b).count()
        }
        _ => 0,
    };
    let show = |value: &Value| match value {
        Value::Text(bytes) if skip > CELL - 10 => {
            let start = (0..=skip - 10).rfind(|&at| bytes[at] & 0xc0 != 0x80).unwrap_or(0);
            resized(&Value::Text(bytes[start..].into()), bytes.len()).replacen('\'', "'…", 1)
        }
        Value::Blob(bytes) if skip > CELL / 2 - 4 => {
            resized(&Value::Blob(bytes[skip - 4..].into()), bytes.len()).replacen('\'', "'…", 1)
        }
        _ => value.shortened(CELL),
    };
    vec![(RED, show(old)), (PLAIN, " → ".to_owned()), (GREEN, show(new))]
}

/// The end of a value, shortened, with the size of the whole.
fn resized(tail: &Value, size: usize) -> String {
    let text = tail.shortened(CELL);
    format!("{} ({size} bytes)", &text[..=text.rfind('\'').unwrap_or(text.len() - 1)])
}
