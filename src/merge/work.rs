//! What every stage of one merge shares.

use super::Policy;
use crate::diff::{Comparison, Side};
use crate::error::Error;
use crate::sqlite::State;

/// What every step of one merge looks at.
pub(super) struct Work<'a> {
    pub base_to_local: Comparison<'a>,
    pub base_to_remote: Comparison<'a>,
    /// See [`Lineage::migrated`].
    pub base_to_migrated: Option<(Comparison<'a>, bool)>,
    /// A database with the merged tables.
    pub blueprint: Side<'a>,
    pub result: &'a State,
    pub policy: &'a Policy,
}

impl<'a> Work<'a> {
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

pub(super) const RECONCILE: &str = "Change the local side so that the two agree, then try again.";

/// The usual three-way choice; `None` if both sides changed the thing, differently.
pub(super) fn choose<T: PartialEq>(base: T, local: T, remote: T) -> Option<T> {
    if local == base || local == remote { Some(remote) } else { (remote == base).then_some(local) }
}
