//! Finding the table that a column's name points to.

use super::names::{self, TableNames};
use crate::diff::Side;
use crate::error::Result;
use crate::sqlite::{Keying, Table};

/// What a column that means a user is called.
const ROLES: &str = "author owner creator assignee reporter editor reviewer sender recipient by";

/// Where to look for evidence.
pub(crate) struct Search<'a> {
    /// A state with the tables as they are to be.
    pub schema: &'a Side<'a>,
    /// The states whose rows count.
    pub sides: &'a [&'a Side<'a>],
    pub names: TableNames,
}

impl<'a> Search<'a> {
    pub fn new(schema: &'a Side<'a>, sides: &'a [&'a Side<'a>]) -> Self {
        Self { schema, sides, names: TableNames::new(&schema.schema) }
    }

    /// The one table that some words name, if it has integer ids. For a table whose key refers to
    /// another's, as that of a subclass does, it is the table that gives out the ids.
    pub fn table_called(&self, words: &[String], near: &str) -> Result<Option<String>> {
        let found = self.names.find(words, near);
        let [name] = &found[..] else { return Ok(None) };
        let mut passed = vec![name.to_ascii_lowercase()];
        while let Some(table) = self.schema.table(&passed[passed.len() - 1])? {
            if table.keying == Keying::Rowid {
                return Ok(Some(table.name));
            }
            let own_key: Vec<String> = table.key_names().iter().map(|name| name.to_ascii_lowercase()).collect();
            match self.schema.foreign_keys(&table.name)?.into_iter().find(|key| key.columns == own_key) {
                Some(key) if own_key.len() == 1 && !passed.contains(&key.parent) => passed.push(key.parent),
                _ => break,
            }
        }
        Ok(None)
    }

    /// The table that a column's name points to.
    pub fn named_parent(&self, child: &Table, column: &str) -> Result<Option<String>> {
        let (words, is_own_id) = (names::words(column), child.rowid_name.as_deref() == Some(column));
        let stem = names::id_stem(column);
        if stem.as_deref().unwrap_or(&words) == ["parent"] && self.names.find(&words[..1], &child.name).is_empty() {
            return Ok((child.keying == Keying::Rowid && !is_own_id).then(|| child.name.clone()));
        }
        let mut parent = match &stem {
            Some(stem) => self.table_called(stem, &child.name)?,
            // `album` and `albumid` may be references, but `albums` is rather a count.
            None if words.len() == 1 && !words[0].ends_with('s') => {
                let noun = words[0].strip_suffix("id").unwrap_or(&words[0]).to_owned();
                self.table_called(&[noun], &child.name)?.filter(|table| *table != child.name)
            }
            None => None,
        };
        if parent.is_none() && !is_own_id && names::ends_in(&stem.unwrap_or(words).join("_"), ROLES) {
            parent = self.table_called(&["user".to_owned()], "")?;
        }
        // A key such as `param_id` in `trial_params` is the table's own.
        let is_own_name = || {
            let (stem, table) = (names::id_stem(column).unwrap_or_default(), names::words(&child.name));
            stem.last().zip(table.last()).is_some_and(|(word, last)| names::is_same_noun(word, last))
        };
        Ok(parent.filter(|parent| !is_own_id || *parent != child.name && !is_own_name()))
    }
}

/// Whether a column's name says that it holds an id, though perhaps not whose.
pub(crate) fn is_named_as_a_reference(column: &str) -> bool {
    names::id_stem(column).is_some() || names::ends_in(column, ROLES)
}
