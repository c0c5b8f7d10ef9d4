//! What every stage of one merge shares.

use super::ids::counterparts::Counterparts;
use super::{IdMap, Migrated, Policy};
use crate::diff::{Comparison, Side};
use crate::error::{Cause, Error};
use crate::sqlite::{Keying, State, Table};

/// What every step of one merge looks at.
pub(super) struct Work<'a> {
    pub base_to_local: Comparison<'a>,
    pub base_to_remote: Comparison<'a>,
    pub counterparts: &'a Counterparts,
    pub migrated: Option<&'a Migrated>,
    /// A database with the merged tables.
    pub blueprint: Side<'a>,
    pub result: &'a State,
    pub policy: &'a Policy,
}

impl<'a> Work<'a> {
    /// Whether a table's ids mean nothing in themselves, so that its rows may be renumbered.
    pub fn is_serial(&self, shape: &Table) -> bool {
        let is_named = |table: &String| table.eq_ignore_ascii_case(&shape.name);
        let has_moved = |map: &IdMap| map.runs().any(|(_, run)| run.to.is_some());
        let was_renumbered = self
            .counterparts
            .get(&shape.name.to_ascii_lowercase())
            .is_some_and(|matches| has_moved(&matches.base_to_local) || has_moved(&matches.base_to_remote));
        shape.keying != Keying::Rowid
            || shape.is_autoincrement()
            || self.policy.renumber
            || self.policy.renumber_tables.iter().any(is_named)
            || was_renumbered
    }

    pub fn base(&self) -> &Side<'a> {
        &self.base_to_local.old
    }

    pub fn local(&self) -> &Side<'a> {
        &self.base_to_local.new
    }

    pub fn remote(&self) -> &Side<'a> {
        &self.base_to_remote.new
    }
}

pub(super) fn stop(why: impl std::fmt::Display, hint: &str) -> Error {
    Error::stopped(format!("cannot merge: {why}"), hint)
}

/// The usual three-way choice; `None` if both sides changed the thing, differently.
pub(super) fn choose<T: PartialEq>(base: T, local: T, remote: T) -> Option<T> {
    if local == base || local == remote { Some(remote) } else { (remote == base).then_some(local) }
}

pub(super) fn misfit(why: impl std::fmt::Display) -> Error {
    Cause::Misfit(why.to_string()).into()
}
