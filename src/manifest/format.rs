//! The versions of the format.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Format {
    /// Stencila's: whole snapshots and plain changesets.
    #[default]
    #[serde(rename = "stencila-db-sync-v1")]
    One,
    /// Adds layers and compressed changesets.
    #[serde(rename = "db-sync-v2")]
    Two,
}
