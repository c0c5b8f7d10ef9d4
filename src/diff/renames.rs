//! Telling a renamed table from one that was dropped beside another that was made.

use std::collections::BTreeMap;

use super::{Comparison, Side};
use crate::error::Result;
use crate::sqlite::{Finder, Kind, Table, Value};

/// How many rows are looked at.
const SAMPLE: usize = 100;

impl Comparison<'_> {
    /// The tables that only the old state has, each with the name under which the new state has it.
    /// All names are in lower case.
    pub fn renamed_tables(&self) -> Result<BTreeMap<String, String>> {
        let (gone, made) = (only_in(&self.old, &self.new)?, only_in(&self.new, &self.old)?);
        let mut renamed = BTreeMap::new();
        for before in &gone {
            let mut heirs = Vec::new();
            for after in &made {
                if self.holds_rows_of(before, after)? {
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
