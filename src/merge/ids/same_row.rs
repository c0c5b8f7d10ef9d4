//! Telling whether two sides inserted one and the same row.

use crate::sqlite::{Table, Value};

pub(crate) struct SameRow {
    /// The time at which a migration was run, which tells nothing about the row.
    stamp: Option<usize>,
    width: usize,
}

impl SameRow {
    pub fn new(shape: &Table) -> Self {
        Self { stamp: shape.column("applied_at").filter(|_| shape.name == "_migrations"), width: shape.columns.len() }
    }

    /// For two inserted rows whose ids are in the same numbering.
    pub fn holds(&self, a: &[Value], b: &[Value]) -> bool {
        (0..self.width).all(|at| self.is_stamp(at) || a[at] == b[at])
    }

    pub fn is_stamp(&self, column: usize) -> bool {
        self.stamp == Some(column)
    }
}
