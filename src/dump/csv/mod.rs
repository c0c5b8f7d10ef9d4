//! CSV, in which NULL is an empty field and empty text is `""`.

mod writer;

pub(crate) use writer::Writer;
