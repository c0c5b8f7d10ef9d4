//! Aligned columns for any number of rows: the first rows set the widths, and the rest stream.

use anstyle::Style;
use unicode_width::UnicodeWidthStr;

use super::markdown::markdown;
use super::ui::{DIM, PLAIN, Ui, escape};
use crate::error::Result;

const SAMPLE: usize = 500;

/// A cell, in pieces that each have a colour.
pub(super) type Cell = Vec<(Style, String)>;

pub(super) fn cell(style: Style, text: impl Into<String>) -> Cell {
    vec![(style, text.into())]
}

pub(super) struct Grid {
    markdown: bool,
    indent: &'static str,
    waiting: Vec<Vec<Cell>>,
    widths: Option<Vec<usize>>,
}

pub(super) fn width(cell: &Cell) -> usize {
    cell.iter().map(|(_, text)| escape(text).width()).sum()
}

impl Grid {
    pub fn new(headings: impl IntoIterator<Item = String>, indent: &'static str, markdown: bool) -> Self {
        Self {
            markdown,
            indent,
            waiting: vec![headings.into_iter().map(|heading| cell(DIM, heading)).collect()],
            widths: None,
        }
    }

    pub fn row(&mut self, ui: &mut Ui, row: Vec<Cell>) -> Result<()> {
        self.waiting.push(row);
        if self.widths.is_some() || self.waiting.len() > SAMPLE { self.flush(ui) } else { Ok(()) }
    }

    /// Prints the rows that are waiting. To call after the last.
    pub fn flush(&mut self, ui: &mut Ui) -> Result<()> {
        let is_start = self.widths.is_none();
        let widths = self.widths.get_or_insert_with(|| {
            (0..self.waiting[0].len())
                .map(|at| self.waiting.iter().map(|row| width(&row[at])).max().unwrap_or(0))
                .collect()
        });
        for (number, row) in self.waiting.drain(..).enumerate() {
            if self.markdown {
                let cells: Vec<String> =
                    row.iter().map(|cell| cell.iter().map(|(_, text)| markdown(text)).collect()).collect();
                ui.line(format!("| {} |", cells.join(" | ")));
                if is_start && number == 0 {
                    ui.line(format!("|{}", " --- |".repeat(cells.len())));
                }
                continue;
            }
            let mut line = cell(PLAIN, self.indent);
            for (cell, room) in row.into_iter().zip(widths.iter()) {
                let padding = " ".repeat(room.saturating_sub(width(&cell)) + 2);
                line.extend(cell.into_iter().chain([(PLAIN, padding)]));
            }
            ui.show(&line);
        }
        ui.check()
    }
}
