//! What may be used to reach a remote.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use crate::error::{Error, Result};
use crate::git::Git;
use crate::util::text;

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
    /// The clone, whose git settings hold the credentials for a git host.
    pub git: Option<Git>,
    /// The workspace's root.
    pub root: PathBuf,
    /// Where temporary files go.
    pub scratch: PathBuf,
}

impl Access {
    /// How long a transfer may stand still, if the user has said.
    pub fn stall(&self) -> Result<Option<Duration>> {
        let given =
            self.environment.get("DB_NETWORK_TIMEOUT").map(|value| value.trim()).filter(|value| !value.is_empty());
        let Some(given) = given else { return Ok(None) };
        match text::parse_duration(given) {
            Ok(wait) if !wait.is_zero() && wait.as_secs() <= 86_400 => Ok(Some(wait)),
            _ => Err(Error::failed(
                "DB_NETWORK_TIMEOUT is not a duration between 1ms and 1d",
                "Give it a unit, as in DB_NETWORK_TIMEOUT=90s.",
            )),
        }
    }
}
