//! Merging one table's rows, cell by cell.

use super::ids::{Numbers, SameRow};
use super::staging::{Defaults, Staged};
use super::work::{Work, choose};
use super::{ConflictKind, Conflicts, Prefer};
use crate::diff::{Pairing, Side};
use crate::error::Result;
use crate::sqlite::{Editor, Row, Spool, Table, Value};

struct Merger<'a> {
    shape: &'a Table,
    editor: Editor<'a>,
    defaults: Defaults<'a>,
    same: SameRow,
    local_wins: bool,
    /// Whether the local side's rows have passed this very definition's checks.
    same_definition: bool,
    conflicts: &'a mut Conflicts,
    written: &'a mut Spool,
    blended: &'a mut Spool,
    highest_written: Option<i64>,
    mixed: bool,
}

pub(super) fn merge(work: &Work, staged: &mut Staged, numbers: &Numbers, conflicts: &mut Conflicts) -> Result<()> {
    let (conn, shape) = (&work.result.conn, &staged.shape);
    let table = Side::of(work.result)?.readable(&shape.name)?.unwrap_or_else(|| shape.clone());
    let local = work.local().readable(&shape.name)?.unwrap_or_else(|| shape.clone());
    let mapper = numbers.mapper(shape);
    let renumbered = !staged.opaque && numbers.affect(&mapper);
    let mut merger = Merger {
        shape,
        editor: Editor::new(conn, &table, work.result.image.scratch())?,
        defaults: Defaults::new(conn, &local, shape)?,
        same: SameRow::new(work, shape, &mapper)?,
        local_wins: work.policy.prefer == Some(Prefer::Local),
        same_definition: local.sql == shape.sql && !renumbered,
        conflicts,
        written: &mut staged.written,
        blended: &mut staged.blended,
        highest_written: None,
        mixed: false,
    };
    if renumbered {
        // With new ids, the rows that belong together may be others than those that were.
        let mut pairing = Pairing::default();
        for change in staged.changes.pairs()? {
            let (old, new) = change?;
            if let Some(row) = old {
                let row = numbers.of_base(&mapper, row);
                pairing.add(Pairing::identity(shape, &row), false, &row)?;
            }
            if let Some(row) = new {
                let row = numbers.of_local(&mapper, row);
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
            (_, None, None) | (None, None, _) => Ok(()),
            (None, Some(mut local), None) => {
                self.defaults.fill(&mut local.values)?;
                self.write(None, Some(local), false)
            }
            (None, Some(local), Some(remote)) if self.same.holds(&local.values, &remote.values) => Ok(()),
            (None, Some(local), Some(remote)) => {
                let wins = self.conflict(ConflictKind::Inserted, [None, Some(&local), Some(&remote)], |at| {
                    local.values[at] != remote.values[at]
                })?;
                if wins { self.write(Some(&remote), Some(Row { rowid: remote.rowid, ..local }), false) } else { Ok(()) }
            }
            (Some(base), None, Some(remote)) => {
                let wins = base.values == remote.values
                    || self.conflict(ConflictKind::DeletedLocally, [Some(&base), None, Some(&remote)], |at| {
                        base.values[at] != remote.values[at]
                    })?;
                if wins { self.write(Some(&remote), None, false) } else { Ok(()) }
            }
            (Some(base), Some(local), None) => {
                let wins = base.values != local.values
                    && self.conflict(ConflictKind::DeletedRemotely, [Some(&base), Some(&local), None], |at| {
                        base.values[at] != local.values[at]
                    })?;
                if wins { self.write(None, Some(local), false) } else { Ok(()) }
            }
            (Some(base), Some(local), Some(remote)) => {
                let unsteady: Vec<bool> = (0..base.values.len()).map(|at| self.same.is_unsteady(at)).collect();
                let cell = |at: usize| {
                    choose(&base.values[at], &local.values[at], &remote.values[at])
                        .or(unsteady[at].then(|| &remote.values[at]))
                };
                let wins = self.conflict(ConflictKind::Updated, [Some(&base), Some(&local), Some(&remote)], |at| {
                    cell(at).is_none()
                })?;
                let winner = if wins { &local } else { &remote };
                let values: Vec<Value> =
                    (0..base.values.len()).map(|at| cell(at).unwrap_or(&winner.values[at]).clone()).collect();
                let rowid =
                    if self.shape.keeps_rowids && local.rowid != base.rowid { local.rowid } else { remote.rowid };
                let blended = values != local.values;
                self.mixed |= blended;
                self.write(Some(&remote), Some(Row { rowid, values }), blended)
            }
        }
    }

    /// Records the cells that are `at_odds`, and says whether the local side wins them.
    fn conflict(
        &mut self,
        kind: ConflictKind,
        rows: [Option<&Row>; 3],
        at_odds: impl Fn(usize) -> bool,
    ) -> Result<bool> {
        for at in (0..self.shape.columns.len()).filter(|&at| at_odds(at)) {
            let key = rows.iter().flatten().next().map(|row| self.shape.key_of(&row.values)).unwrap_or_default();
            let cells = rows.map(|row| row.map(|row| &row.values[at]));
            self.conflicts.record(kind, &self.shape.name, &key, &self.shape.columns[at].name, cells)?;
            self.mixed = true;
        }
        Ok(self.local_wins)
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
