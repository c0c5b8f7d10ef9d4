//! The merged schema: working it out, giving it to the result, and checking its constraints.

pub(super) mod constraints;
mod objects;
pub(super) mod reshape;

pub(super) use objects::{blueprint, check_nothing_stranded, merge};
