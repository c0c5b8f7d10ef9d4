//! The merged schema: working it out, giving it to the result, and checking its constraints.

pub(super) mod constraints;
pub(super) mod fills;
mod nested_sets;
mod objects;
pub(super) mod renames;
pub(super) mod reshape;

pub(super) use objects::{blueprint, check_nothing_stranded, merge};
