//! A virtual table's changes as rows of its own, found through its shadow tables.

use std::collections::BTreeSet;

use super::{Comparison, Projection, Side, Visit};
use crate::error::{Error, Result};
use crate::sqlite::{Finder, Kind, Object, Table, Value, quote, tokens};

/// What a virtual table keeps.
pub(crate) enum Storage {
    /// Its rows, which can be read back. The shadow table with this suffix has one for each.
    Rows(&'static str),
    /// Only an index of this other table.
    IndexOf(String),
    /// Nothing that can be read: it is contentless, or its module or tokenizer is not ours.
    Opaque,
}

impl Side<'_> {
    pub fn storage(&self, object: &Object) -> Result<Storage> {
        let storage = match (tokens::module(&object.sql).0.as_str(), tokens::module_option(&object.sql, "content")) {
            ("fts4" | "fts5", Some(content)) if !content.is_empty() => Storage::IndexOf(content),
            ("fts3" | "fts4" | "fts5", None) => Storage::Rows("content"),
            ("rtree" | "rtree_i32", _) => Storage::Rows("rowid"),
            ("vec0", _) => Storage::Rows("rowids"),
            _ => return Ok(Storage::Opaque),
        };
        match self.state.conn.prepare(&format!("SELECT * FROM {}", quote(&object.name))) {
            Ok(_) => Ok(storage),
            Err(error) if error.is_about_content() => Ok(Storage::Opaque),
            Err(error) => Err(error),
        }
    }

    /// An ordinary table, or a virtual one whose rows can be read.
    pub fn readable(&self, name: &str) -> Result<Option<Table>> {
        match self.schema.named(name).filter(|object| object.kind == Kind::VirtualTable) {
            Some(object) if matches!(self.storage(object)?, Storage::Rows(_)) => {
                Table::read_virtual(&self.state.conn, object).map(Some)
            }
            Some(_) => Ok(None),
            None => self.table(name),
        }
    }

    /// The table whose ids a stored table has: itself, or the virtual table whose rows it keeps.
    /// `None` for any other shadow table.
    pub fn owner_of_ids(&self, table: &str) -> Result<Option<String>> {
        let Some(owner) = self.schema.shadow_owner(table) else { return Ok(Some(table.to_owned())) };
        // A push reads these ids without the module, for the merges that have it.
        let storage =
            if tokens::module(&owner.sql).0 == "vec0" { Storage::Rows("rowids") } else { self.storage(owner)? };
        match storage {
            Storage::Rows(suffix) if table[owner.name.len() + 1..] == *suffix => Ok(Some(owner.name.clone())),
            _ => Ok(None),
        }
    }

    /// The table, and the SQL for the column, in which a table's ids are kept in order.
    pub fn id_source(&self, table: &Table) -> Result<(String, String)> {
        match self
            .schema
            .named(&table.name)
            .filter(|_| table.is_virtual())
            .map(|object| self.storage(object))
            .transpose()?
        {
            Some(Storage::Rows(suffix)) => Ok((format!("{}_{suffix}", table.name), "rowid".to_owned())),
            _ => Ok((table.name.clone(), table.rowid_sql()?)),
        }
    }
}

impl Comparison<'_> {
    /// The tables that may differ, each with the name to show for it. A virtual table stands for its
    /// shadow tables if it can be read; if not, they are all shown as `NAME (index)`.
    pub fn visible_tables(&self) -> Result<Vec<(String, Table)>> {
        let mut visible: Vec<(String, Table)> = Vec::new();
        for name in self.tables() {
            let side = if self.new.table(name)?.is_some() { &self.new } else { &self.old };
            let Some(table) = side.table(name)? else { continue };
            match side.schema.shadow_owner(name).map(|owner| (owner, side.readable(&owner.name))) {
                None => visible.push((table.name.clone(), table)),
                Some((_, Err(error))) if !error.is_about_content() => return Err(error),
                Some((owner, Ok(Some(rows)))) if !name.ends_with("_config") => {
                    visible.extend(
                        visible.iter().all(|(label, _)| *label != owner.name).then(|| (owner.name.clone(), rows)),
                    );
                }
                // Without the module there is no telling its tables from others of a like name.
                Some((owner, _))
                    if !["fts", "rtree"].iter().any(|known| tokens::module(&owner.sql).0.starts_with(known)) =>
                {
                    visible.push((table.name.clone(), table));
                }
                Some((owner, _)) => visible.push((format!("{} (index)", owner.name), table)),
            }
        }
        Ok(visible)
    }

    /// As [`Comparison::rows`], for any of [`Comparison::visible_tables`].
    pub fn visible_rows(&self, shape: &Table, visit: Visit) -> Result<()> {
        if shape.is_virtual() { self.virtual_rows(shape, false, visit) } else { self.rows(shape, visit) }
    }

    /// Visits the changed rows of a readable virtual table; with `all_new`, as if it had been empty.
    pub fn virtual_rows(&self, shape: &Table, all_new: bool, visit: Visit) -> Result<()> {
        let readable = |side: &Side| Ok::<_, Error>(side.readable(&shape.name)?.filter(Table::is_virtual));
        let (old, new) = (readable(&self.old)?.filter(|_| !all_new), readable(&self.new)?);
        let mut readers = Vec::new();
        for (side, table) in [(&self.old, &old), (&self.new, &new)] {
            let open = |table| Ok::<_, Error>((Finder::new(&side.state.conn, table)?, Projection::new(table, shape)?));
            readers.push(table.as_ref().map(open).transpose()?);
        }
        let mut compare_key = |key: Value| {
            let mut read = |at: usize| match &mut readers[at] {
                Some((rows, projection)) => {
                    rows.like(std::slice::from_ref(&key)).map(|row| row.map(|row| projection.apply(row)))
                }
                None => Ok(None),
            };
            let (old, new) = (read(0)?, read(1)?);
            if old == new { Ok(()) } else { visit(old, new) }
        };
        let (side, Some(table)) = (if new.is_some() { (&self.new, &new) } else { (&self.old, &old) }) else {
            return Ok(());
        };
        if side.schema.named(&table.name).is_some_and(|object| tokens::module(&object.sql).0 == "vec0") {
            return self
                .vector_keys(&table.name, old.is_none() || new.is_none())?
                .into_iter()
                .try_for_each(compare_key);
        }
        let mut compare = |id: i64| compare_key(id.into());
        let Some(stored) = side.table(&side.id_source(table)?.0)? else { return Ok(()) };
        if old.is_none() || new.is_none() {
            return side.scan(&stored, |row| compare(row.rowid));
        }
        let Some(nodes) = side.table(&format!("{}_node", table.name))?.filter(|_| stored.name.ends_with("_rowid"))
        else {
            return self.rows(&stored, &mut |old, new| old.or(new).map_or(Ok(()), |row| compare(row.rowid)));
        };
        // An R-tree's box that moved within its node shows only there. A node is two bytes of
        // depth, two of count, then an id and the bounds of each box.
        let (mut ids, bounds) = (BTreeSet::new(), (table.columns.len() + 1).saturating_sub(stored.columns.len()));
        self.rows(&stored, &mut |old, new| {
            ids.extend(old.or(new).map(|row| row.rowid));
            Ok(())
        })?;
        self.rows(&nodes, &mut |old, new| {
            for node in old.iter().chain(&new) {
                let Some(Value::Blob(data)) = node.values.get(1) else { continue };
                let [_, _, high, low, cells @ ..] = &data[..] else { continue };
                let cells = cells.chunks_exact(8 + 4 * bounds).take(u16::from_be_bytes([*high, *low]).into());
                ids.extend(cells.filter_map(|cell| cell.first_chunk().copied()).map(i64::from_be_bytes));
            }
            Ok(())
        })?;
        ids.into_iter().try_for_each(compare)
    }
}
