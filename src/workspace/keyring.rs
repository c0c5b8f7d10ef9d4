//! The secrets that a command has found, and the keys that the clone has seen.

use std::collections::BTreeSet;
use std::sync::{Mutex, OnceLock};

use serde::{Deserialize, Serialize};

use super::refusal::Refusal;
use crate::key::{KeyId, Secret};

#[derive(Default)]
pub(super) struct Keyring {
    /// Read when first needed, since a command may ask for a password.
    pub secrets: OnceLock<Result<Vec<Secret>, Refusal>>,
    pub pins: Mutex<Pins>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Pins {
    /// Uploads are encrypted to the newest key of a secret that has all of these.
    pub keys: BTreeSet<KeyId>,
    /// Those that the user has moved on from. They still open the past.
    pub retired: BTreeSet<KeyId>,
}
