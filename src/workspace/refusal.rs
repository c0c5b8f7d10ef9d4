//! Why something is out of reach, kept for each time that it is asked for.

use crate::error::Error;

/// An [`Error`] that can be given more than once.
#[derive(Clone)]
pub(super) struct Refusal {
    message: String,
    hint: String,
}

impl Refusal {
    pub fn of(error: &Error) -> Self {
        Self { message: error.to_string(), hint: error.hint().to_owned() }
    }

    pub fn error(&self) -> Error {
        Error::failed(&self.message, &self.hint)
    }
}
