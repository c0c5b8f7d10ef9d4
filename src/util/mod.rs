//! Small tools that know nothing of databases or manifests.

pub(crate) mod audience;
pub(crate) mod buffer;
pub(crate) mod durable;
pub(crate) mod fingerprint;
pub(crate) mod lock_file;
pub(crate) mod memory;
pub(crate) mod ownership;
pub(crate) mod parallel;
pub(crate) mod parse_errors;
pub(crate) mod progress;
pub(crate) mod sniff;
pub(crate) mod text;
pub(crate) mod utf16;
