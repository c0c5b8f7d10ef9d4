//! CSV, in which NULL is an empty field and empty text is `""`.

mod reader;
mod rows;
mod writer;

pub(crate) use rows::Rows;
pub(crate) use writer::Writer;
