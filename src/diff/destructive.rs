//! Schema changes that destroy data: a table or column that held some is dropped or retyped.

use super::{Alterations, Comparison, Side};
use crate::error::Result;
use crate::sqlite::{Kind, Object, Table, Value, quote, tokens};

/// How many rows a table has; or how many values a column has, and whether they vary.
fn measure(side: &Side, table: &Table, column: Option<&str>) -> Result<(i64, bool)> {
    let sql = match column.map(|column| format!("t.{}", quote(column))) {
        None => format!("SELECT count(*), 0 FROM {}", quote(&table.name)),
        Some(counted) => format!(
            "SELECT count({counted}), min({counted} COLLATE BINARY) IS NOT max({counted} COLLATE BINARY) FROM {} AS t",
            quote(&table.name)
        ),
    };
    let row = side.state.scanner()?.rows(&sql, &[])?.concat();
    Ok((row[0].integer().unwrap_or(0), row[1].integer() == Some(1)))
}

/// The first values of a column, in the order they are stored.
fn sample(side: &Side, table: &Table, column: &str) -> Result<Vec<Value>> {
    let sql = format!("SELECT t.{} FROM {} AS t NOT INDEXED LIMIT 100", quote(column), quote(&table.name));
    Ok(side.state.scanner()?.rows(&sql, &[])?.concat())
}

impl Comparison<'_> {
    /// Each such change, in words. Without `alterations`, renames are guessed from where rows are stored.
    pub fn destructive_changes(&self, alterations: Option<&Alterations>) -> Result<Vec<String>> {
        let (old, mut found) = (&self.old, Vec::new());
        for object in old.schema.of_kind(Kind::Table) {
            let owner = old.schema.shadow_owner(&object.name);
            let name = owner.map_or(&object.name, |owner| &owner.name);
            let fate = alterations.and_then(|alterations| alterations.table(name));
            let lost_column = alterations.is_some_and(|alterations| {
                alterations.columns.iter().any(|(table, ..)| table.eq_ignore_ascii_case(name))
            });
            if fate.is_none() && !lost_column && self.new.schema.counterpart(object) == Some(object)
                || owner.is_some_and(|owner| is_only_an_index(owner, object))
            {
                continue;
            }
            let Some(before) = old.table(&object.name)? else { continue };
            let successor = match fate {
                Some(Some(renamed)) => self.new.table(&format!("{renamed}{}", &object.name[name.len()..]))?,
                _ => self
                    .new
                    .table(&object.name)?
                    .map_or_else(|| self.moved(object, &before, alterations), |same| Ok(Some(same)))?,
            };
            let rows = measure(old, &before, None)?.0;
            match successor {
                _ if rows == 0 => {}
                Some(after) if fate != Some(None) || measure(&self.new, &after, None)?.0 >= rows => {
                    found.extend(
                        self.lost_columns(&before, &after, fate == Some(None), alterations)?
                            .into_iter()
                            .filter(|_| owner.is_none()),
                    );
                }
                Some(_) => found.push(format!("drops table {name}, and makes it again with fewer rows")),
                None => found.push(format!("drops table {name}")),
            }
        }
        found.dedup();
        Ok(found)
    }

    /// The new table that has taken over an old one's pages, its number of rows and most of each column's values.
    fn moved(&self, object: &Object, before: &Table, alterations: Option<&Alterations>) -> Result<Option<Table>> {
        let heir = self
            .new
            .schema
            .of_kind(Kind::Table)
            .find(|new| new.root == object.root && self.old.schema.counterpart(new).is_none());
        let Some(after) =
            heir.filter(|_| alterations.is_none()).map(|heir| self.new.table(&heir.name)).transpose()?.flatten()
        else {
            return Ok(None);
        };
        if after.columns != before.columns || measure(&self.new, &after, None)? != measure(&self.old, before, None)? {
            return Ok(None);
        }
        for column in before.declared() {
            let (was, is) = (sample(&self.old, before, &column.name)?, sample(&self.new, &after, &column.name)?);
            if was.iter().zip(&is).filter(|(was, is)| was == is).count() * 2 <= was.len() {
                return Ok(None);
            }
        }
        Ok(Some(after))
    }

    /// `rebuilt` says that the table was dropped, so that a column of the same name proves nothing.
    fn lost_columns(
        &self,
        before: &Table,
        after: &Table,
        rebuilt: bool,
        alterations: Option<&Alterations>,
    ) -> Result<Vec<String>> {
        let mut found = Vec::new();
        for (at, column) in before.declared().iter().enumerate() {
            let (name, fate) = (
                format!("{}.{}", before.name, column.name),
                alterations.and_then(|all| all.column(&before.name, &column.name)),
            );
            let named = after.column(fate.flatten().unwrap_or(&column.name)).map(|at| &after.columns[at]);
            let in_its_place = after
                .declared()
                .get(at)
                .filter(|new| alterations.is_none() && before.root == after.root && before.column(&new.name).is_none());
            let heir = match (named, in_its_place) {
                // A column dropped from the end and one added after it also share a place. Only a renamed one kept its values.
                (None, Some(new)) => {
                    let (was, is) = (sample(&self.old, before, &column.name)?, sample(&self.new, after, &new.name)?);
                    Some(new).filter(|_| was.iter().filter(|value| is.contains(value)).count() * 2 >= was.len())
                }
                _ => named,
            };
            let retyped =
                heir.filter(|new| tokens::canonical(&new.declared_type) != tokens::canonical(&column.declared_type));
            if named.is_some() && retyped.is_none() && !rebuilt && fate != Some(None) {
                continue;
            }
            let held = measure(&self.old, before, Some(&column.name))?;
            let holds = heir.map(|new| measure(&self.new, after, Some(&new.name))).transpose()?.unwrap_or_default();
            match retyped.filter(|_| named.is_some()) {
                _ if held.0 == 0 => {}
                Some(new) => found.push(format!(
                    "changes the type of {name} from '{}' to '{}'",
                    column.declared_type, new.declared_type
                )),
                None if retyped.is_some() || holds.0 < held.0 || held.1 && !holds.1 => {
                    found.push(format!("drops column {name}"))
                }
                None => {}
            }
        }
        Ok(found)
    }
}

/// A full-text table's or an R-tree's own rows are data. The rest of its shadow tables are not.
fn is_only_an_index(owner: &Object, shadow: &Object) -> bool {
    let is_known = ["fts", "rtree"].iter().any(|known| tokens::module(&owner.sql).0.starts_with(known));
    is_known && !["_content", "_rowid"].iter().any(|suffix| shadow.name.ends_with(suffix))
}
