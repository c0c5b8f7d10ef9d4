//! The local side's changes, set aside as rows of the merged tables.

use super::unknown::ByChance;
use super::work::{Work, misfit};
use crate::diff::{Comparison, Side, default_value, keyed_alike};
use crate::error::Result;
use crate::sqlite::{Conn, Row, Spool, Stmt, Table, Value};

/// One table's part in a merge.
pub(super) struct Staged {
    pub shape: Table,
    /// Pairs of rows: in the base, and in the local side.
    pub changes: Spool,
    /// Pairs of rows: before and after the merge wrote to the result.
    pub written: Spool,
    /// Written rows that neither side had under this definition, so that no CHECK has seen them.
    pub blended: Spool,
    pub highest_written: Option<i64>,
    /// Whether ids that it holds changed.
    pub renumbered: bool,
    /// Whether both sides changed any one row.
    pub mixed: bool,
    /// Whether both sides deleted any one row.
    pub has_shared_deletes: bool,
    /// Whether this is a virtual table's own storage, whose ids are not ours to change.
    pub opaque: bool,
}

impl Staged {
    pub fn new(work: &Work, shape: Table) -> Self {
        let [changes, written, blended] = [(); 3].map(|()| Spool::new(work.result.image.scratch()));
        let opaque = work.blueprint.schema.shadow_owner(&shape.name).is_some();
        Self {
            shape,
            changes,
            written,
            blended,
            highest_written: None,
            renumbered: false,
            mixed: false,
            has_shared_deletes: false,
            opaque,
        }
    }

    pub fn add(&mut self, old: Option<Row>, new: Option<Row>) -> Result<()> {
        for mut row in [old, new] {
            if let Some(row) = &mut row {
                row.values.truncate(self.shape.columns.len());
            }
            self.changes.push(row.as_ref())?;
        }
        Ok(())
    }
}

/// Stages every table that the local side changed, but for those that are `merged_elsewhere`.
pub(super) fn stage(work: &Work, merged_elsewhere: impl Fn(&str) -> bool) -> Result<Vec<Staged>> {
    let mut all = Vec::new();
    for name in work.base_to_local.tables().into_iter().filter(|name| !merged_elsewhere(name)) {
        let (Some(shape), Some(local)) = (work.blueprint.table(name)?, work.local().table(name)?) else { continue };
        let (base, remote) = (work.base().table(name)?, work.remote().table(name)?);
        let mut staged = Staged::new(work, shape.clone());
        if base.iter().chain([&local]).all(|table| keyed_alike(table, &shape)) {
            let before = work.migrated.map(|migrated| Side::of(&migrated.before)?.table(name)).transpose()?.flatten();
            let mut by_chance =
                base.as_ref().map(|base| ByChance::new(work, base, before.as_ref())).transpose()?.flatten();
            work.base_to_local.rows(&shape, &mut |mut old, new| {
                if let (Some(by_chance), Some(old)) = (&mut by_chance, &mut old) {
                    by_chance.mark(&shape, old)?;
                }
                staged.add(old, new)
            })?;
        } else if base.as_ref().zip(remote.as_ref()).is_some_and(|(base, remote)| base.sql == remote.sql)
            && !work.base_to_remote.has_changed_rows(name)?
        {
            // The local side changed the key, and the table is all its own.
            work.local().scan(&local, |row| staged.add(None, Some(row)))?;
        } else if work.base_to_local.has_changed_rows(name)?
            && Comparison::new(work.remote().state, work.local().state)?.has_changed_rows(name)?
        {
            return Err(misfit(format!("the primary key of {name} changed, so the two sides' rows cannot be matched")));
        }
        if !staged.changes.is_empty() {
            all.push(staged);
        }
    }
    Ok(all)
}

/// Works out, for each new row, the defaults that vary and that its own table has no column for.
pub(super) struct Defaults<'c>(Vec<(usize, Stmt<'c>)>);

impl<'c> Defaults<'c> {
    pub fn new(conn: &'c Conn, from: &Table, to: &Table) -> Result<Self> {
        let mut varying = Vec::new();
        for (at, column) in to.columns.iter().enumerate().filter(|(_, column)| from.column(&column.name).is_none()) {
            if let (Some(default), None) = (&column.default, default_value(to, at)?) {
                varying.push((at, conn.prepare(&format!("SELECT ({default}\n)"))?));
            }
        }
        Ok(Self(varying))
    }

    pub fn fill(&mut self, values: &mut [Value]) -> Result<()> {
        for (at, default) in &mut self.0 {
            values[*at] = default.first([])?.and_then(|mut row| row.pop()).unwrap_or(Value::Null);
        }
        Ok(())
    }
}
