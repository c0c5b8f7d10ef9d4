//! What differs between two states of a database: pages say where to look, rows say what changed.

mod alterations;
mod changeset;
mod column_renames;
mod comparison;
mod cursor;
pub(crate) mod damage;
mod destructive;
mod indexes;
mod new_ids;
pub(crate) mod pages;
mod pairing;
mod projection;
mod renames;
mod rows;
mod scope;
mod side;
pub(crate) mod successors;
mod summary;
pub(crate) mod tails;
mod vector_tables;
mod virtual_tables;
mod writes;

pub(crate) use alterations::Alterations;
pub(crate) use changeset::{Changeset, Encoded, Writer};
pub(crate) use comparison::Comparison;
pub(crate) use new_ids::NewIds;
pub(crate) use pairing::{Pairing, Visit};
pub(crate) use projection::{Projection, default_value};
pub(crate) use rows::keyed_alike;
pub(crate) use side::Side;
pub(crate) use summary::{Counts, SchemaChange, Summary};
pub(crate) use virtual_tables::Storage;
