//! What every stage of one merge shares.

use super::Options;
use crate::diff::{Comparison, Side};
use crate::error::Error;
use crate::sqlite::State;

/// What every step of one merge looks at.
pub(super) struct Work<'a> {
    pub base_to_mine: Comparison<'a>,
    pub base_to_theirs: Comparison<'a>,
    /// See [`Lineage::migrated`].
    pub base_to_migrated: Option<(Comparison<'a>, bool)>,
    /// A database with the merged tables.
    pub blueprint: Side<'a>,
    pub result: &'a State,
    pub options: &'a Options,
}

impl<'a> Work<'a> {
    pub fn base(&self) -> &Side<'a> {
        &self.base_to_mine.old
    }

    pub fn mine(&self) -> &Side<'a> {
        &self.base_to_mine.new
    }

    pub fn theirs(&self) -> &Side<'a> {
        &self.base_to_theirs.new
    }
}

pub(super) fn stop(why: impl std::fmt::Display, hint: &str) -> Error {
    Error::stopped(format!("cannot merge: {why}"), hint)
}

pub(super) const RECONCILE: &str = "Change the local side so that the two agree, then try again.";

/// The usual three-way choice; `None` if both sides changed the thing, differently.
pub(super) fn choose<T: PartialEq>(base: T, mine: T, theirs: T) -> Option<T> {
    if mine == base || mine == theirs { Some(theirs) } else { (theirs == base).then_some(mine) }
}
