//! Merging one table's rows, cell by cell.

use super::cells::Cells;
use super::ids::{Numbers, SameRow};
use super::staging::{Defaults, Staged};
use super::work::Work;
use super::{ConflictKind, Conflicts, Policy, Prefer, unknown};
use crate::diff::Pairing;
use crate::error::Result;
use crate::sqlite::{Editor, Row, Spool, Table, Value};

struct Merger<'a> {
    shape: &'a Table,
    editor: Editor<'a>,
    defaults: Defaults<'a>,
    same: SameRow,
    /// `None` for a virtual table's own storage, which no rule applies to.
    cells: Option<Cells<'a>>,
    policy: &'a Policy,
    leaves_conflicts_open: bool,
    /// See [`Migrated::local_ran_them`].
    local_migrated: bool,
    /// Whether the local side's rows have passed this very definition's checks.
    same_definition: bool,
    conflicts: &'a mut Conflicts,
    written: &'a mut Spool,
    blended: &'a mut Spool,
    highest_written: Option<i64>,
    mixed: bool,
    has_shared_deletes: bool,
}

pub(super) fn merge(work: &Work, staged: &mut Staged, numbers: &Numbers, conflicts: &mut Conflicts) -> Result<()> {
    let (conn, shape) = (&work.result.conn, &staged.shape);
    let table = numbers.result.readable(&shape.name)?.unwrap_or_else(|| shape.clone());
    let local = work.local().readable(&shape.name)?.unwrap_or_else(|| shape.clone());
    let mapper = numbers.mapper(shape);
    let renumbered = !staged.opaque && numbers.affect(&mapper);
    let mut merger = Merger {
        shape,
        editor: Editor::new(conn, &table, work.result.image.scratch())?,
        defaults: Defaults::new(conn, &local, shape)?,
        same: SameRow::new(shape),
        cells: (!staged.opaque).then(|| Cells::new(work, numbers, shape)),
        policy: work.policy,
        leaves_conflicts_open: work.policy.is_for_a_base,
        local_migrated: work.migrated.is_some_and(|migrated| migrated.local_ran_them),
        same_definition: local.sql == shape.sql && !renumbered,
        conflicts,
        written: &mut staged.written,
        blended: &mut staged.blended,
        highest_written: None,
        mixed: false,
        has_shared_deletes: false,
    };
    if renumbered {
        // With new ids, the rows that belong together may be others than those that were.
        let mut pairing = Pairing::default();
        for change in staged.changes.pairs()? {
            let (old, new) = change?;
            if let Some(row) = old {
                let row = numbers.of_base(&mapper, row)?;
                pairing.add(Pairing::identity(shape, &row), false, &row)?;
            }
            if let Some(row) = new {
                let row = numbers.of_local(&mapper, row)?;
                pairing.add(Pairing::identity(shape, &row), true, &row)?;
            }
        }
        pairing.finish(&mut |old, new| merger.change(old, new))?;
    } else {
        for change in staged.changes.pairs()? {
            let (old, new) = change?;
            merger.change(old, new)?;
        }
    }
    staged.highest_written = merger.highest_written;
    staged.renumbered = renumbered;
    staged.mixed = merger.mixed;
    staged.has_shared_deletes = merger.has_shared_deletes;
    merger.editor.finish()
}

impl Merger<'_> {
    fn change(&mut self, base: Option<Row>, local: Option<Row>) -> Result<()> {
        let Some(known) = base.as_ref().or(local.as_ref()).filter(|_| base != local) else { return Ok(()) };
        let unidentified = base.is_none() && self.shape.has_null_key(&known.values);
        let mut remote = if unidentified { None } else { self.editor.rows.find(&known.values)? };
        if let Some(row) = &mut remote {
            row.values.truncate(self.shape.columns.len());
        }
        match (base, local, remote) {
            (None, None, _) => Ok(()),
            (Some(_), None, None) => {
                self.has_shared_deletes = true;
                Ok(())
            }
            (None, Some(mut local), None) => {
                self.defaults.fill(&mut local.values)?;
                self.write(None, Some(local), false)
            }
            (Some(base), None, Some(remote)) => {
                let at_odds = self.differing(&base, &remote);
                self.conflict(ConflictKind::DeletedLocally, [Some(&base), None, Some(&remote)], &at_odds)?;
                let survives = at_odds.iter().any(|at| !self.local_wins(&base, *at) || self.leaves_conflicts_open);
                self.write(Some(&remote), survives.then(|| self.left_open(remote.clone(), &at_odds)), false)
            }
            (Some(base), Some(local), None) => {
                let at_odds = self.differing(&base, &local);
                self.conflict(ConflictKind::DeletedRemotely, [Some(&base), Some(&local), None], &at_odds)?;
                if at_odds.iter().any(|at| self.local_wins(&base, *at) || self.leaves_conflicts_open) {
                    self.write(None, Some(self.left_open(local, &at_odds)), false)?;
                }
                Ok(())
            }
            (base, Some(local), Some(remote)) => self.blend(base.as_ref(), &local, &remote),
        }
    }

    /// Merges a row that both sides have. The base lacks it if both inserted it.
    fn blend(&mut self, base: Option<&Row>, local: &Row, remote: &Row) -> Result<()> {
        let (mut values, mut at_odds) = (Vec::new(), Vec::new());
        for (at, (on_local, on_remote)) in local.values.iter().zip(&remote.values).enumerate() {
            let in_base = base.map(|row| &row.values[at]);
            let value = if in_base == Some(on_local) {
                on_remote.clone()
            } else if in_base == Some(on_remote) {
                on_local.clone()
            } else if self.is_a_migrations(at, in_base.unwrap_or(&Value::Null)) {
                if self.local_migrated && base.is_some() { on_local } else { on_remote }.clone()
            } else if let Some(value) = self.by_a_rule(at, base, [local, remote])? {
                value
            } else if on_local == on_remote {
                on_remote.clone()
            } else {
                at_odds.push(at);
                if self.local_wins(remote, at) { on_local } else { on_remote }.clone()
            };
            values.push(value);
        }
        let kind = if base.is_some() { ConflictKind::Updated } else { ConflictKind::Inserted };
        self.conflict(kind, [base, Some(local), Some(remote)], &at_odds)?;
        let has_moved = self.shape.keeps_rowids && base.is_some_and(|base| local.rowid != base.rowid);
        let rowid = if has_moved { local.rowid } else { remote.rowid };
        let blended = values != local.values;
        self.mixed |= blended;
        self.write(Some(remote), Some(self.left_open(Row { rowid, values }, &at_odds)), blended)
    }

    fn by_a_rule(&mut self, at: usize, base: Option<&Row>, sides: [&Row; 2]) -> Result<Option<Value>> {
        match &mut self.cells {
            Some(cells) => cells.settle(at, base, sides, self.conflicts),
            None => Ok(None),
        }
    }

    fn chosen(&self, row: &Row, at: usize) -> Option<Prefer> {
        self.policy.choice(&self.shape.name, &self.shape.columns[at].name, &self.shape.key_of(&row.values))
    }

    fn local_wins(&self, row: &Row, at: usize) -> bool {
        self.chosen(row, at).map(|side| self.conflicts.oriented(side)).or(self.policy.prefer) == Some(Prefer::Local)
    }

    /// Whether a cell differs only because a migration ran more than once.
    fn is_a_migrations(&self, column: usize, value: &Value) -> bool {
        self.same.is_stamp(column) || unknown::is_by_chance(value)
    }

    /// The columns in which `later` is a change from `earlier`.
    fn differing(&self, earlier: &Row, later: &Row) -> Vec<usize> {
        let differs =
            |at: &usize| earlier.values[*at] != later.values[*at] && !self.is_a_migrations(*at, &earlier.values[*at]);
        (0..self.shape.columns.len()).filter(differs).collect()
    }

    /// In a merge that only makes a base, gives the cells in conflict values that neither side has.
    fn left_open(&self, mut row: Row, at_odds: &[usize]) -> Row {
        for &at in at_odds.iter().filter(|_| self.leaves_conflicts_open) {
            row.values[at] = unknown::unsettled(self.shape, at);
        }
        row
    }

    /// Records the cells that are in conflict, if there are any.
    fn conflict(&mut self, kind: ConflictKind, rows: [Option<&Row>; 3], at_odds: &[usize]) -> Result<()> {
        for &at in at_odds {
            let Some(row) = rows.iter().flatten().next() else { continue };
            let (key, cells) = (self.shape.key_of(&row.values), rows.map(|row| row.map(|row| &row.values[at])));
            self.conflicts.record(
                kind,
                &self.shape.name,
                &key,
                &self.shape.columns[at].name,
                cells,
                self.chosen(row, at),
            )?;
            self.mixed = true;
        }
        Ok(())
    }

    fn write(&mut self, before: Option<&Row>, after: Option<Row>, blended: bool) -> Result<()> {
        let keeps_rowids = self.shape.keeps_rowids;
        match (before, &after) {
            (Some(before), Some(after)) if before == after => return Ok(()),
            (Some(before), Some(after)) if !keeps_rowids || before.rowid == after.rowid => {
                self.editor.update(before, &after.values)?
            }
            _ => {
                if let Some(row) = before {
                    self.editor.delete(row)?;
                }
                if let Some(row) = &after {
                    self.editor.insert(&row.values, keeps_rowids.then_some(row.rowid))?;
                    self.highest_written = self.highest_written.max(Some(row.rowid));
                }
            }
        }
        if after.is_some() && (blended || !self.same_definition) {
            self.blended.push(after.as_ref())?;
        }
        self.written.push(before)?;
        Ok(self.written.push(after.as_ref())?)
    }
}
