//! What a merge is given.

use std::path::PathBuf;
use std::rc::Rc;

use super::choices::{Choice, spell_key};
use super::rules::Stated;
use super::{Births, Prefer};
use crate::sqlite::{State, Value};
use crate::util::audience::Audience;

pub(crate) struct Sides<'a> {
    pub base: &'a State,
    /// The unpublished side.
    pub local: &'a State,
    /// The published side.
    pub remote: &'a State,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Policy {
    /// Who wins a conflict, if the user has said.
    pub prefer: Option<Prefer>,
    /// Whether any plain INTEGER PRIMARY KEY may be renumbered.
    pub renumber: bool,
    /// Patterns for the tables in which it may regardless.
    pub renumber_tables: Vec<String>,
    /// Whether `prefer` is a default and not the user's word, so that it settles no plain key.
    pub cautious: bool,
    /// Whether the result is only to be the base of another merge. Conflicts are then left open, and
    /// constraints are not checked.
    pub is_for_a_base: bool,
    pub rules: Stated,
    /// Who wins particular conflicts. These beat `prefer`.
    pub choices: Vec<Choice>,
    /// Whether the merge is one of the steps of a rebase, which may all be given the same choices.
    pub is_a_rebase_step: bool,
    pub mending: Option<Mending>,
    /// Who may read a draft.
    pub audience: Audience,
    /// The libraries that give SQLite the application's modules, functions and collations.
    pub extensions: Vec<PathBuf>,
}

/// The last resort for a result that breaks a constraint or rests on a guess.
#[derive(Debug, Clone)]
pub(crate) enum Mending {
    /// Write it, unchecked, to this new file, and stop.
    Draft(PathBuf),
    /// Run this SQL on it before it is checked.
    Script(String),
}

impl Policy {
    pub(super) fn has_chosen_a_side(&self, table: &str) -> bool {
        let mut is_named = false;
        for choice in &self.choices {
            is_named |= choice.fit(table, None);
        }
        is_named || !self.cautious && matches!(self.prefer, Some(Prefer::Local | Prefer::Remote))
    }

    /// The side chosen for a cell. The narrowest choice counts, though the wider ones have fitted too.
    pub(super) fn choice(&self, table: &str, column: &str, key: &[Value]) -> Option<Prefer> {
        if self.choices.is_empty() {
            return None;
        }
        let (key, cell, mut side) = (spell_key(key), format!("{table}.{column}"), None);
        for (place, key) in [(&*cell, Some(&*key)), (table, Some(&*key)), (&*cell, None), (table, None)] {
            for choice in &self.choices {
                if choice.fit(place, key) {
                    side = side.or(Some(choice.side));
                }
            }
        }
        side
    }

    /// For the merges that only make a base, which nothing that the user chose applies to.
    pub fn for_a_base(&self) -> Self {
        let (choices, mending) = (Vec::new(), None);
        Self { prefer: Some(Prefer::Remote), renumber: true, is_for_a_base: true, choices, mending, ..self.clone() }
    }
}

/// What history says of the rows of the three states.
#[derive(Clone, Default)]
pub(crate) struct Lineage {
    pub base: Births,
    pub local: Births,
    pub remote: Births,
    /// Whether the local side is the base with edits, whose new rows no other state can have.
    pub local_is_unpushed: bool,
    pub migrated: Option<Rc<Migrated>>,
}

/// What is needed to tell a migration's work from a side's, once migrations have been run on the base.
pub(crate) struct Migrated {
    /// The base as it was.
    pub before: State,
    /// The base after a second run at another time, if the migrations may give other values then.
    pub again: Option<State>,
    /// Whether only the local side has run them for real, so that such values are to be its own.
    pub local_ran_them: bool,
}
