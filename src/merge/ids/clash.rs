//! The stop for two rows with one key, where the key may mean something.

use crate::error::{Cause, Error};
use crate::sqlite::Table;

pub(super) fn clash(shape: &Table, id: i64) -> Error {
    let (name, key) = (&shape.name, shape.key_names()[0]);
    let message = format!("cannot merge: both sides inserted a different row with {key} {id} into {name}");
    Cause::IdClash { message, table: name.clone(), hint: renumber_hint("add `--renumber`", name) }.into()
}

/// The ways past a [`Cause::IdClash`]. `flag` says how this command is given `--renumber`.
pub(crate) fn renumber_hint(flag: &str, table: &str) -> String {
    format!("If that number means nothing in itself, {flag}, or put `renumber = [{table:?}]` in .stencila/db.toml.")
}
