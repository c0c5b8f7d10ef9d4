//! The pushes in git's history: listing them, naming them, and how they descend from each other.

pub(crate) mod base;
pub(crate) mod births;
pub(crate) mod blame;
pub(crate) mod committed_file;
mod file_names;
pub(crate) mod graph;
pub(crate) mod holdings;
pub(crate) mod line;
mod log;
pub(crate) mod moves;
pub(crate) mod past;
pub(crate) mod revisions;
pub(crate) mod route;
pub(crate) mod selection;

pub(crate) use log::{Push, pushes};
