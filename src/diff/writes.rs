//! Whether a comparison's changes fall on a table or column that is going away.

use super::{Comparison, default_value};
use crate::error::Result;
use crate::sqlite::{Value, tokens};

impl Comparison<'_> {
    /// The first such change to a table, in words. `keeps` says which of its columns stay, and is
    /// `None` if the whole table goes.
    pub fn write_to_dropped(&self, name: &str, keeps: Option<impl Fn(&str) -> bool>) -> Result<Option<String>> {
        let Some(table) = self.new.table(name)? else { return Ok(None) };
        let owner = self.new.schema.shadow_owner(name);
        let content = owner.and_then(|owner| tokens::module_option(&owner.sql, "content"));
        if content.is_some_and(|content| !content.is_empty()) {
            // An index of another table holds nothing of its own.
            return Ok(None);
        }
        let Some(keeps) = keeps else {
            return Ok(self
                .has_changed_rows(name)?
                .then(|| format!("table {}", owner.map_or(name, |owner| &owner.name))));
        };
        let mut dropped = Vec::new();
        for at in table.columns.len() - table.declared().len()..table.columns.len() {
            if !keeps(&table.columns[at].name) {
                dropped.push((at, default_value(&table, at)?));
            }
        }
        let mut found = None;
        if !dropped.is_empty() {
            self.rows(&table, &mut |old, new| {
                let Some(new) = new.filter(|_| found.is_none()) else { return Ok(()) };
                let is_written = |(at, default): &&(usize, Option<Value>)| match &old {
                    Some(old) => old.values[*at] != new.values[*at],
                    None => !new.values[*at].is_null() && default.as_ref() != Some(&new.values[*at]),
                };
                if let Some((at, _)) = dropped.iter().find(is_written) {
                    let key = Value::key_text(&table.key_of(&new.values));
                    found = Some(format!("column {name}.{} (row {key})", table.columns[*at].name));
                }
                Ok(())
            })?;
        }
        Ok(found)
    }
}
