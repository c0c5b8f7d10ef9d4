//! What rows mean beyond their schema: rules that a team states, and the evidence for inferring them.
//!
//! Nothing in here merges. docs/rules.md describes each rule.

mod book;
pub(super) mod columns;
mod frameworks;
pub(super) mod generic_ids;
pub(super) mod ids;
pub(crate) mod names;
mod polymorphic;
pub(super) mod queries;
pub(super) mod references;
mod rule;
pub(super) mod search;
pub(super) mod sequences;
pub(super) mod side_tables;
mod survey;
pub(super) mod triggers;

pub(crate) use book::{Doubt, Notes, Rulebook};
pub(crate) use rule::{ColumnRule, Finding, Reference, Rule, Sequence, Stated};
pub(crate) use survey::{Survey, survey};
