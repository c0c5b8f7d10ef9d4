//! Migrations: finding their files, running them, and merging across them.

pub(crate) mod align;
mod files;
mod run;

pub(crate) use files::Migrations;
pub(crate) use run::{IMPLICIT, Options, Report};
