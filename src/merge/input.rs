//! What a merge is given.

use super::{Prefer, Renumbering};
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
}

/// What history says of the ids in the three states, where earlier merges have changed some.
#[derive(Default)]
pub(crate) struct Lineage {
    pub base_to_remote: Renumbering,
    pub local_to_base: Renumbering,
    /// For rows of `local` that `remote` has already taken in.
    pub local_to_remote: Renumbering,
    pub remote: Doubts,
    pub local: Doubts,
    /// Whether both sides took in rows of one earlier push.
    pub shared_history: bool,
    /// The base after the migrations that both sides have run since, and whether those can give
    /// other values each time.
    pub migrated: Option<(State, bool)>,
}

/// Where a side may have another row under one of the base's ids.
#[derive(Default)]
pub(crate) struct Doubts {
    /// If the side does not descend from the base, the last state that it shares.
    pub ancestor: Option<State>,
    /// The ids that the side deleted and later used again.
    pub reused: Renumbering,
}

impl Lineage {
    /// Whether an id means the same row in all three states.
    pub fn is_plain(&self) -> bool {
        let certain = |doubts: &Doubts| doubts.ancestor.is_none() && doubts.reused.is_empty();
        self.base_to_remote.is_empty() && self.local_to_base.is_empty() && certain(&self.remote) && certain(&self.local)
    }
}
