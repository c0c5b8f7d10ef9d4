//! Telling whether two sides made one and the same change.
//!
//! Equal rows are. So are the rows that one migration made on each side, which may differ in their
//! ids and in defaults such as the time.

use std::collections::HashSet;

use super::numbers::Mapper;
use crate::diff::{Pairing, default_value};
use crate::error::Result;
use crate::merge::work::Work;
use crate::sqlite::{Table, Value};

pub(crate) struct SameRow {
    /// The columns that are compared whatever the row.
    exact: Vec<usize>,
    /// Those that hold ids.
    ids: Vec<usize>,
    /// Those that a migration fills alike wherever it runs.
    content: Vec<usize>,
    /// The content of the rows that the shared migrations make.
    seeds: HashSet<Vec<u8>>,
    /// The columns on which the sides may differ only because a migration ran twice.
    unsteady: Vec<usize>,
}

impl SameRow {
    pub fn new(work: &Work, shape: &Table, mapper: &Mapper) -> Result<Self> {
        let all = 0..shape.columns.len();
        let stamp = shape.column("applied_at").filter(|_| shape.name == "_migrations");
        let mut same = Self {
            exact: all.clone().filter(|at| Some(*at) != stamp).collect(),
            ids: mapper.columns().collect(),
            content: Vec::new(),
            seeds: HashSet::new(),
            unsteady: stamp.into_iter().collect(),
        };
        let Some((migration, varies)) = &work.base_to_migrated else { return Ok(same) };
        for at in all.clone().filter(|at| !same.ids.contains(at)) {
            same.content.extend(default_value(shape, at)?.map(|_| at));
        }
        let (base, mut filled) = (work.base().table(&shape.name)?, HashSet::new());
        let is_new = |at: &usize| base.as_ref().is_some_and(|base| base.column(&shape.columns[*at].name).is_none());
        if !shape.is_virtual() {
            migration.rows(shape, &mut |old, new| {
                match (old, new) {
                    (None, Some(new)) => drop(same.seeds.insert(same.fingerprint(&new.values))),
                    (Some(old), Some(new)) => filled.extend(all.clone().filter(|&at| old.values[at] != new.values[at])),
                    _ => {}
                }
                Ok(())
            })?;
        }
        same.unsteady.extend(filled.into_iter().filter(|at| *varies && is_new(at)));
        Ok(same)
    }

    fn fingerprint(&self, values: &[Value]) -> Vec<u8> {
        Pairing::fingerprint(&self.content.iter().map(|&at| values[at].clone()).collect::<Vec<_>>())
    }

    /// What identifies the row, if it is one that a shared migration makes.
    pub fn seed(&self, values: &[Value]) -> Option<Vec<u8>> {
        (!self.seeds.is_empty()).then(|| self.fingerprint(values)).filter(|content| self.seeds.contains(content))
    }

    pub fn has_seeds(&self) -> bool {
        !self.seeds.is_empty()
    }

    /// For two inserted rows whose ids are in the same numbering.
    pub fn holds(&self, a: &[Value], b: &[Value]) -> bool {
        let agree = |columns: &[usize]| columns.iter().all(|&at| a[at] == b[at]);
        agree(&self.exact) || self.seed(a).is_some() && agree(&self.content) && agree(&self.ids)
    }

    pub fn is_unsteady(&self, column: usize) -> bool {
        self.unsteady.contains(&column)
    }
}
