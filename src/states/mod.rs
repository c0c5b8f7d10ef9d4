//! Turning a chain of blobs into a state that can be read.

mod cache;

pub(crate) use cache::States;
