//! The ids that the new state has given to rows, and the old state had not.

use std::collections::BTreeMap;

use super::{Comparison, Counts};
use crate::error::Result;
use crate::sqlite::{Finder, Table, quote};

#[derive(Debug, Default)]
pub(crate) struct NewIds {
    /// Sorted ranges, both ends included, by the table's name in lower case. A range may also cover
    /// ids that no row has.
    pub tables: BTreeMap<String, Vec<(i64, i64)>>,
    /// See [`Comparison::renamed_tables`].
    pub renamed: BTreeMap<String, String>,
}

impl Comparison<'_> {
    /// `counted` may say how each table's rows changed, which spares reading those that gained none.
    pub fn new_ids(&self, counted: Option<&BTreeMap<String, Counts>>) -> Result<NewIds> {
        let mut found = NewIds { tables: BTreeMap::new(), renamed: self.renamed_tables()? };
        for name in self.tables() {
            let (Some(table), Some(owner)) = (self.new.table(name)?, self.new.owner_of_ids(name)?) else { continue };
            let has_ids = table.rowid_name.is_some() && (table.id_column().is_some() || table.keeps_rowids);
            let may_have_gained = |counted: &BTreeMap<String, Counts>| {
                let gained = |counts: &Counts| counts.inserted > 0 || table.keeps_rowids;
                [name, &owner].iter().any(|name| counted.get(*name).is_some_and(gained))
            };
            if !has_ids || !counted.is_none_or(may_have_gained) {
                continue;
            }
            let earlier_name = found.renamed.iter().find(|(_, new)| new.eq_ignore_ascii_case(name)).map(|(old, _)| old);
            let ranges = match self.old.table(earlier_name.map_or(name, String::as_str))? {
                None => self.all_ids(&table)?,
                Some(earlier) if earlier_name.is_some() => self.ids_not_in(&earlier, &table)?,
                Some(_) => self.inserted_ids(&table)?,
            };
            if !ranges.is_empty() {
                found.tables.insert(owner.to_ascii_lowercase(), self.joined(&table, ranges)?);
            }
        }
        Ok(found)
    }

    fn all_ids(&self, table: &Table) -> Result<Vec<(i64, i64)>> {
        let (id, name) = (table.rowid_sql()?, quote(&table.name));
        let end = |which: &str| self.new.state.conn.value(&format!("SELECT {which}({id}) FROM main.{name}"), &[]);
        Ok(end("min")?.integer().zip(end("max")?.integer()).into_iter().collect())
    }

    fn ids_not_in(&self, earlier: &Table, table: &Table) -> Result<Vec<(i64, i64)>> {
        let (mut before, mut ranges) = (Finder::new(&self.old.state.conn, earlier)?, Vec::new());
        let mut ids = self.new.state.conn.prepare(&format!(
            "SELECT {} FROM main.{} ORDER BY 1",
            table.rowid_sql()?,
            quote(&table.name)
        ))?;
        while ids.step()? {
            if let Some(id) = ids.value(0).integer()
                && before.by_rowid(id)?.is_none()
            {
                extend(&mut ranges, id);
            }
        }
        Ok(ranges)
    }

    fn inserted_ids(&self, table: &Table) -> Result<Vec<(i64, i64)>> {
        let mut ranges = Vec::new();
        self.rows(table, &mut |old, new| {
            if let Some(new) = new
                && old.is_none_or(|old| old.rowid != new.rowid)
            {
                extend(&mut ranges, new.rowid);
            }
            Ok(())
        })?;
        ranges.sort_unstable();
        Ok(ranges)
    }

    /// Joins the ranges that have no row between them, so that ids with gaps still make few.
    fn joined(&self, table: &Table, ranges: Vec<(i64, i64)>) -> Result<Vec<(i64, i64)>> {
        let (id, name) = (table.rowid_sql()?, quote(&table.name));
        let mut between =
            self.new.state.conn.prepare(&format!("SELECT 1 FROM main.{name} WHERE {id} > ? AND {id} < ?"))?;
        let mut joined: Vec<(i64, i64)> = Vec::new();
        for (first, last) in ranges {
            if let Some((_, end)) = joined.last_mut()
                && between.first(&[(*end).into(), first.into()])?.is_none()
            {
                *end = last;
            } else {
                joined.push((first, last));
            }
        }
        Ok(joined)
    }
}

fn extend(ranges: &mut Vec<(i64, i64)>, id: i64) {
    match ranges.last_mut() {
        Some((_, last)) if last.checked_add(1) == Some(id) => *last = id,
        _ => ranges.push((id, id)),
    }
}
