//! The secrets that a command has found, and the keys that the clone has seen.

use std::sync::{Mutex, OnceLock};

use super::refusal::Refusal;
use crate::clone::Pins;
use crate::key::Secret;

#[derive(Default)]
pub(super) struct Keyring {
    /// Read when first needed, since a command may ask for a password.
    pub secrets: OnceLock<Result<Vec<Secret>, Refusal>>,
    pub pins: Mutex<Pins>,
    /// The secret that uploads go to while the pins are these.
    pub chosen: Mutex<Option<(Pins, Secret)>>,
}
