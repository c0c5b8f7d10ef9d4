//! What this clone remembers of a database, and the one way in which the live file is changed.

pub(crate) mod claim;
pub(crate) mod conflicts;
pub(crate) mod install;
pub(crate) mod journal;
pub(crate) mod places;
pub(crate) mod position;
pub(crate) mod saved;
pub(crate) mod tables;
pub(crate) mod untouched;
