//! Local tables, whose schema travels and whose rows stay in each clone.
//!
//! Whatever is compared, merged or pushed is the *shared* form of a state: a fork in which these
//! tables are empty. Installing a state then leaves the live rows alone, or carries them over.

mod carry;
mod emptying;
pub(crate) mod guard;
pub(crate) mod memory;
mod references;
mod sources;
pub(crate) mod suggest;

pub(crate) use carry::{Carrier, Carrying};
pub(crate) use emptying::with_rows;

use std::ops::Deref;

use self::memory::Memory;
use self::sources::sources;
use crate::error::Result;
use crate::sqlite::{Kind, Object, Schema, State};
use crate::util::text;
use crate::workspace::Database;

/// The tables of a schema that these patterns make local, with the search indexes of those.
/// A virtual table stands for its shadow tables.
pub(crate) fn matching(patterns: &[String], schema: &Schema) -> Vec<String> {
    with_indexes(schema, |table| text::matches_any(patterns, table))
}

/// The tables that `is_chosen` picks by name, and their search indexes.
pub(crate) fn with_indexes(schema: &Schema, is_chosen: impl Fn(&str) -> bool) -> Vec<String> {
    let is_a_table = |object: &&Object| {
        matches!(object.kind, Kind::Table | Kind::VirtualTable) && schema.shadow_owner(&object.name).is_none()
    };
    let is_named = |object: &&Object| is_chosen(&object.name);
    let mut names: Vec<String> =
        schema.objects.iter().filter(is_named).filter(is_a_table).map(|object| object.name.clone()).collect();
    for index in schema.of_kind(Kind::VirtualTable) {
        if !has(&names, &index.name) && sources(schema, index).iter().any(|source| has(&names, source)) {
            names.push(index.name.clone());
        }
    }
    names
}

pub(crate) fn has(names: &[String], table: &str) -> bool {
    names.iter().any(|name| name.eq_ignore_ascii_case(table))
}

/// The tables that only these earlier patterns match, and that the user has not said to share.
pub(crate) fn unlisted(db: &Database, memory: &Memory, patterns: &[String], schema: &Schema) -> Vec<String> {
    let listed = matching(&db.workspace.settings.local_tables, schema);
    let mut tables = with_indexes(schema, |table| text::matches_any(patterns, table) && !memory.is_shared(table));
    tables.retain(|table| !has(&listed, table));
    tables
}

/// The tables of a state that are local in this clone: the listed ones, and the held ones.
pub(crate) fn of(db: &Database, state: &State) -> Result<Vec<String>> {
    let (listed, memory) = (&db.workspace.settings.local_tables, Memory::read(db)?);
    let holding = memory.holding(db);
    if listed.is_empty() && holding.is_empty() {
        return Ok(Vec::new());
    }
    let schema = state.schema()?;
    Ok([matching(listed, &schema), unlisted(db, &memory, &holding, &schema)].concat())
}

/// The tables of a state that `db.toml` lists, and so are local for everybody.
pub(crate) fn listed(db: &Database, state: &State) -> Result<Vec<String>> {
    let patterns = &db.workspace.settings.local_tables;
    Ok(if patterns.is_empty() { Vec::new() } else { matching(patterns, &state.schema()?) })
}

/// The local tables of a state that have a row. A counter alone does not count.
pub(crate) fn filled(db: &Database, state: &State) -> Result<Vec<String>> {
    let (schema, mut filled) = (state.schema()?, Vec::new());
    for table in of(db, state)? {
        if emptying::has_rows(state, &schema, &table)? {
            filled.push(table);
        }
    }
    Ok(filled)
}

/// A state without the rows of its local tables.
pub(crate) struct Shared<'s> {
    whole: &'s State,
    emptied: Option<State>,
    /// The local tables that had rows or a counter.
    pub hidden: Vec<String>,
}

impl Shared<'_> {
    /// Warns if the rows of a held table were left out, and says whether any were.
    pub fn warn_of_held(&self, db: &Database) -> Result<bool> {
        if self.hidden.is_empty() {
            return Ok(false);
        }
        let listed = listed(db, self.whole)?;
        let held = self.hidden.iter().find(|table| !has(&listed, table));
        if let Some(table) = held {
            db.workspace.context.warnings.add(format!(
                "{table} is still a local table in this clone, though db.toml does not list it now. `db push --share {}` shares it.",
                text::shell_word(table)
            ));
        }
        Ok(held.is_some())
    }
}

impl Deref for Shared<'_> {
    type Target = State;

    fn deref(&self) -> &State {
        self.emptied.as_ref().unwrap_or(self.whole)
    }
}

pub(crate) fn shared<'s>(db: &Database, state: &'s State) -> Result<Shared<'s>> {
    without(state, &of(db, state)?)
}

/// As [`shared`], for what other clones see of a pushed state: a held table keeps its rows.
pub(crate) fn as_listed<'s>(db: &Database, state: &'s State) -> Result<Shared<'s>> {
    without(state, &listed(db, state)?)
}

/// A state without the rows of these tables.
pub(crate) fn without<'s>(state: &'s State, tables: &[String]) -> Result<Shared<'s>> {
    let hidden = emptying::with_rows(state, tables)?;
    let is_needed = !hidden.is_empty() || emptying::have_statistics(state, tables)?;
    let emptied = is_needed.then(|| emptying::empty(state, tables)).transpose()?;
    Ok(Shared { whole: state, emptied, hidden })
}
