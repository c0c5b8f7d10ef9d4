//! What may be used to reach a remote.

use std::collections::BTreeMap;

/// What the user, and never a tracked file, said about reaching remotes.
#[derive(Clone, Default)]
pub(crate) struct Access {
    /// The process's environment variables.
    pub environment: BTreeMap<String, String>,
    /// `endpoint` in db.local.toml: the server behind `s3://`, `gs://` or `az://`.
    pub endpoint: Option<String>,
    /// `token_host` in db.local.toml: a host that may be sent the bearer token.
    pub token_host: Option<String>,
    /// Whether the remote's address itself came from a flag, the environment or db.local.toml.
    pub named_by_user: bool,
}
