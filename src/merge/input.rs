//! What a merge is given.

use super::{Births, Prefer};
use crate::sqlite::State;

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
    /// The tables in which it may regardless.
    pub renumber_tables: Vec<String>,
    /// Whether `prefer` is a default and not the user's word, so that it settles no plain key.
    pub cautious: bool,
    /// Whether the result is only to be the base of another merge. Conflicts are then left open, and
    /// constraints are not checked.
    pub is_for_a_base: bool,
}

impl Policy {
    pub(super) fn has_chosen_a_side(&self) -> bool {
        !self.cautious && matches!(self.prefer, Some(Prefer::Local | Prefer::Remote))
    }
}

/// What history says of the rows of the three states.
#[derive(Default)]
pub(crate) struct Lineage {
    pub base: Births,
    pub local: Births,
    pub remote: Births,
    /// Whether the local side is the base with edits, whose new rows no other state can have.
    pub local_is_unpushed: bool,
    pub migrated: Option<Migrated>,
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
