//! Finding the table that a column's name points to.

use std::cell::OnceCell;
use std::collections::HashMap;

use super::generic_ids;
use super::names::{self, TableNames};
use crate::diff::Side;
use crate::error::Result;
use crate::sqlite::{Keying, Kind, Table};

/// What a column that means a user is called.
const ROLES: &str =
    "author owner creator assignee reporter editor reviewer sender recipient by assigned poster approver uploader uid";
/// Words that say which end of a link a column is, as in `issue_from_id`.
const ENDS: &str = "from to source target src dst left right a b";
/// Words that end as `docid` does, and mean no id.
const NO_IDS: &str = "uuid guid valid invalid paid unpaid prepaid grid void avoid android hybrid liquid solid fluid rapid acid humid centroid bid aid";

/// Where to look for evidence.
pub(crate) struct Search<'a> {
    /// A state with the tables as they are to be.
    pub schema: &'a Side<'a>,
    /// The states whose rows count.
    pub sides: &'a [&'a Side<'a>],
    pub names: TableNames,
    /// The tables by the name of their integer key, in lower case. Read when first needed.
    by_key: OnceCell<HashMap<String, Vec<String>>>,
}

impl<'a> Search<'a> {
    pub fn new(schema: &'a Side<'a>, sides: &'a [&'a Side<'a>]) -> Self {
        Self { schema, sides, names: TableNames::new(&schema.schema), by_key: OnceCell::new() }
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
        if self.points_up_a_tree(child, stem.as_deref().unwrap_or(&words), stem.is_some()) {
            return Ok((child.keying == Keying::Rowid && !is_own_id).then(|| child.name.clone()));
        }
        let mut parent = match &stem {
            Some(stem) => self.table_of_stem(stem, &child.name)?,
            // `album` and `albumid` may be references, but `albums` is rather a count.
            None if words.len() == 1 && !words[0].ends_with('s') => {
                let noun = words[0].strip_suffix("id").unwrap_or(&words[0]).to_owned();
                self.table_called(&[noun], &child.name)?.filter(|table| *table != child.name)
            }
            None => None,
        };
        if parent.is_none() && !is_own_id {
            parent = self.table_with_the_key(column)?;
        }
        if parent.is_none() && !is_own_id && names::ends_in(&without_its_end(&stem.unwrap_or(words)).join("_"), ROLES) {
            parent = self.table_called(&["user".to_owned()], "")?;
        }
        // A key such as `param_id` in `trial_params` is the table's own.
        let is_own_name = || {
            let (stem, table) = (names::id_stem(column).unwrap_or_default(), names::words(&child.name));
            stem.last().zip(table.last()).is_some_and(|(word, last)| names::is_same_noun(word, last))
        };
        Ok(parent.filter(|parent| !is_own_id || *parent != child.name && !is_own_name()))
    }

    /// The one table whose key has this very name, such as `vid`. A name that any key could have says nothing.
    fn table_with_the_key(&self, column: &str) -> Result<Option<String>> {
        let is_plain =
            names::id_stem(column).is_some_and(|stem| stem.concat().len() < 2) || generic_ids::is_generic(column);
        if is_plain || !is_named_as_a_reference(column) {
            return Ok(None);
        }
        if self.by_key.get().is_none() {
            let mut by_key = HashMap::<String, Vec<String>>::new();
            for object in self.schema.schema.of_kind(Kind::Table) {
                let Some(table) = self.schema.table(&object.name)?.filter(|table| table.keying == Keying::Rowid) else {
                    continue;
                };
                by_key.entry(table.key_names()[0].to_ascii_lowercase()).or_default().push(table.name);
            }
            self.by_key.get_or_init(|| by_key);
        }
        Ok(match self.by_key.get().and_then(|all| all.get(&column.to_ascii_lowercase())).map(Vec::as_slice) {
            Some([table]) => Some(table.clone()),
            _ => None,
        })
    }

    /// Whether a name is like `parent`, `comment_parent` in `comments`, or `root_id`.
    fn points_up_a_tree(&self, child: &Table, stem: &[String], is_named_as_an_id: bool) -> bool {
        let Some((last, before)) = stem.split_last() else { return false };
        (last == "parent" || last == "root" && is_named_as_an_id)
            && before.iter().all(|word| names::has_any(&child.name, word))
            && self.names.find(std::slice::from_ref(last), &child.name).is_empty()
    }

    /// As [`Search::table_called`], also where the words end in one of [`ENDS`] or are cut short.
    fn table_of_stem(&self, stem: &[String], near: &str) -> Result<Option<String>> {
        if !self.names.find(stem, near).is_empty() {
            return self.table_called(stem, near);
        }
        let stem = without_its_end(stem);
        if let Some(table) = self.table_called(stem, near)? {
            return Ok(Some(table));
        }
        match &stem.last().map(|word| self.names.starting_with(word)).unwrap_or_default()[..] {
            [table] => self.table_called(&names::words(table), near),
            _ => Ok(None),
        }
    }
}

fn without_its_end(stem: &[String]) -> &[String] {
    match stem.split_last() {
        Some((last, before)) if !before.is_empty() && names::ends_in(last, ENDS) => before,
        _ => stem,
    }
}

/// Whether a column's name says that it holds an id, though perhaps not whose.
pub(crate) fn is_named_as_a_reference(column: &str) -> bool {
    let ends_in_id = names::words(column).last().is_some_and(|word| word.ends_with("id"));
    names::id_stem(column).is_some()
        || ends_in_id && !names::ends_in(column, NO_IDS)
        || names::ends_in(column, ROLES)
        || names::ends_in(column, "parent to of")
}
