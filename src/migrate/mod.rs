//! Migrations: finding their files, running them, and merging across them.

pub(crate) mod align;
mod backwards;
mod crossing;
mod files;
mod forwards;
mod ledger;
mod locate;
mod names;
mod run;

pub(crate) use crossing::Three;
pub(crate) use files::Migrations;
pub(crate) use run::{IMPLICIT, Options, Report};
