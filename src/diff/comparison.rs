//! Two states, and where their tables may differ.

use std::collections::HashMap;

use super::scope::{self, Scope};
use super::{Side, Visit, pages, rows};
use crate::error::Result;
use crate::sqlite::{Kind, Object, State, Table};

pub(crate) struct Comparison<'a> {
    pub old: Side<'a>,
    pub new: Side<'a>,
    /// Where each table may differ, by its name in `new`. A table not listed is compared whole.
    scopes: HashMap<String, Scope>,
}

impl<'a> Comparison<'a> {
    /// Looks only at the rows of pages that differ.
    pub fn new(old: &'a State, new: &'a State) -> Result<Self> {
        let mut comparison = Self::of_every_row(old, new)?;
        if let Some(differing) = pages::differing(&old.image, &new.image)? {
            comparison.scopes = match scope::find(&comparison.old, &comparison.new, &differing) {
                // Pages that make no sense here are left for SQLite to judge.
                Err(error) if error.is_corrupt() => HashMap::new(),
                scopes => scopes?,
            };
        }
        Ok(comparison)
    }

    /// Reads every row through SQLite, and takes nothing from pages.
    pub fn of_every_row(old: &'a State, new: &'a State) -> Result<Self> {
        Ok(Self { old: Side::of(old)?, new: Side::of(new)?, scopes: HashMap::new() })
    }

    /// The ordinary tables of either state whose rows may differ: the new state's first, in order of creation.
    pub fn tables(&self) -> Vec<&str> {
        let is_table = |object: &&Object| object.kind == Kind::Table;
        let gone = self
            .old
            .schema
            .of_kind(Kind::Table)
            .filter(|old| self.new.schema.counterpart(old).filter(is_table).is_none());
        let names = self.new.schema.of_kind(Kind::Table).chain(gone).map(|object| object.name.as_str());
        names.filter(|name| !matches!(self.scopes.get(*name), Some(Scope::Nowhere))).collect()
    }

    /// Visits the changed rows of a table, as rows of `shape`. Columns are matched by name, and one
    /// that a state lacks reads as its default there.
    pub fn rows(&self, shape: &Table, visit: Visit) -> Result<()> {
        let (old, new) = (self.old.table(&shape.name)?, self.new.table(&shape.name)?);
        let scope = new.as_ref().and_then(|table| self.scopes.get(&table.name)).unwrap_or(&Scope::Everywhere);
        rows::compare((self.old.state, old.as_ref()), (self.new.state, new.as_ref()), shape, scope, visit)
    }

    /// A table as the new state has it or, failing that, the old.
    pub fn shape(&self, name: &str) -> Result<Option<Table>> {
        self.new.table(name)?.map_or_else(|| self.old.table(name), |table| Ok(Some(table)))
    }

    /// Whether any row of a table differs.
    pub fn has_changed_rows(&self, name: &str) -> Result<bool> {
        let Some(shape) = self.shape(name)? else { return Ok(false) };
        let mut found = false;
        let outcome = self.rows(&shape, &mut |_, _| {
            found = true;
            Err(crate::error::Error::unfit("one is enough"))
        });
        if found { Ok(true) } else { outcome.map(|()| false) }
    }

    /// Whether the two states are the same in all that the exactness guarantee covers.
    pub fn is_same(&self) -> Result<bool> {
        if !self.schema_changes().is_empty() || self.old.counters()? != self.new.counters()? {
            return Ok(false);
        }
        for name in self.tables() {
            if self.has_changed_rows(name)? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
