//! The pushes in git's history: listing them, naming them, and how they descend from each other.

pub(crate) mod blame;
pub(crate) mod graph;
pub(crate) mod lineage;
mod log;
pub(crate) mod revisions;

pub(crate) use log::{Push, pushes};
