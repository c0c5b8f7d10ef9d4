//! Looking after the remote and the cache.

pub(crate) mod clean;
pub(crate) mod fsck;
pub(crate) mod gc;
mod needs;
pub(crate) mod push_hosts;
pub(crate) mod relocate;
mod repair;
