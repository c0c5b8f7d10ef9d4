//! Telling a renamed table from one that was dropped beside another that was made.

use std::collections::BTreeMap;

use super::{Comparison, Side};
use crate::error::Result;
use crate::sqlite::{Finder, Kind, Table, Value, quote};

/// How many rows are looked at.
pub(super) const SAMPLE: usize = 100;

impl Comparison<'_> {
    /// The tables that only the old state has, each with the name under which the new state has it.
    /// All names are in lower case.
    pub fn renamed_tables(&self) -> Result<BTreeMap<String, String>> {
        let (gone, made) = (only_in(&self.old, &self.new)?, only_in(&self.new, &self.old)?);
        let mut renamed = BTreeMap::new();
        for before in &gone {
            let mut heirs = Vec::new();
            for after in &made {
                if self.holds_rows_of(before, after)? || self.is_empty_and_unmoved(before, after)? {
                    heirs.push(after);
                }
            }
            // Of a table and its copy, the one that was renamed kept its pages.
            if heirs.len() > 1 {
                heirs.retain(|after| after.root == before.root);
            }
            if let [after] = heirs[..] {
                renamed.insert(before.name.to_ascii_lowercase(), after.name.to_ascii_lowercase());
            }
        }
        Ok(renamed)
    }

    /// As [`Comparison::renamed_tables`], for those whose old name another table has taken.
    pub fn displaced_tables(&self) -> Result<BTreeMap<String, String>> {
        let mut strays = Vec::new();
        for object in
            self.old.schema.of_kind(Kind::Table).filter(|object| self.old.schema.shadow_owner(&object.name).is_none())
        {
            if self.new.schema.named(&object.name).is_some_and(|now| now.root != object.root)
                && let (Some(before), Some(namesake)) = (self.old.table(&object.name)?, self.new.table(&object.name)?)
                && !self.holds_rows_of(&before, &namesake)?
            {
                strays.push((before, namesake));
            }
        }
        let (made, mut displaced) = (only_in(&self.new, &self.old)?, BTreeMap::new());
        for (before, namesake) in &strays {
            let mut heirs = Vec::new();
            for after in made.iter().filter(|after| after.root == before.root) {
                heirs.extend(self.holds_rows_of(before, after)?.then_some(after));
            }
            for (other, after) in
                strays.iter().filter(|(other, after)| after.root == before.root || other.root == namesake.root)
            {
                let is_a_swap = after.root == before.root && other.root == namesake.root;
                if self.holds_rows_of(before, after)? || is_a_swap && self.is_empty_and_unmoved(before, after)? {
                    heirs.push(after);
                }
            }
            if let [after] = heirs[..] {
                displaced.insert(before.name.to_ascii_lowercase(), after.name.to_ascii_lowercase());
            }
        }
        Ok(displaced)
    }

    /// An empty table can be known only by its first page and its columns.
    fn is_empty_and_unmoved(&self, before: &Table, after: &Table) -> Result<bool> {
        let has_rows = format!("SELECT EXISTS (SELECT 1 FROM main.{} NOT INDEXED)", quote(&before.name));
        if before.root != after.root || before.columns != after.columns {
            return Ok(false);
        }
        // The table may be ordered by a collation of the application's.
        let scanner = super::cursor::scanner(self.old.state, before)?;
        Ok(scanner.as_ref().unwrap_or(&self.old.state.conn).integer(&has_rows)? == 0)
    }

    /// Whether most of the first rows of `before` are in `after`, under the same keys and with most
    /// of their values.
    fn holds_rows_of(&self, before: &Table, after: &Table) -> Result<bool> {
        if before.key.len() != after.key.len() || before.keying != after.keying {
            return Ok(false);
        }
        let (Ok(mut rows), Ok(mut heirs)) =
            (self.old.state.conn.prepare(&before.select()), Finder::new(&self.new.state.conn, after))
        else {
            return Ok(false);
        };
        let (mut seen, mut found) = (0, 0);
        while seen < SAMPLE
            && let Some(row) = before.row(&mut rows)?
        {
            seen += 1;
            let Some(heir) = heirs.like(&before.key_of(&row.values))? else { continue };
            let is_telling = |(at, value): &(usize, &Value)| before.id_column() != Some(*at) && !value.is_null();
            let values: Vec<&Value> =
                row.values.iter().enumerate().filter(is_telling).map(|(_, value)| value).collect();
            let kept = values.iter().filter(|value| heir.values.contains(value)).count();
            found += usize::from(2 * kept >= values.len());
        }
        Ok(2 * found > seen)
    }
}

fn only_in(side: &Side, other: &Side) -> Result<Vec<Table>> {
    let mut tables = Vec::new();
    for object in side.schema.of_kind(Kind::Table) {
        if other.schema.named(&object.name).is_none() && side.schema.shadow_owner(&object.name).is_none() {
            tables.extend(side.table(&object.name)?);
        }
    }
    Ok(tables)
}
