//! SQLite itself: consistent views, schemas, rows, changesets and installs. All `unsafe` is here.

#![allow(unsafe_code)]

pub(crate) mod btree;
mod chance;
pub(crate) mod changeset;
pub(crate) mod checked;
pub(crate) mod checksums;
mod conn;
mod edit;
mod encoding;
mod extension;
mod foreign_key;
mod frozen;
mod image;
mod index;
pub(crate) mod kv;
mod live;
mod live_pages;
mod mark;
mod math;
mod object;
mod page_set;
pub(crate) mod replay;
mod schema;
pub(crate) mod script;
pub(crate) mod session;
mod sidecars;
pub(crate) mod soundness;
mod spool;
mod state;
mod stmt;
mod sums;
mod table;
pub(crate) mod tokens;
mod value;
mod vfs;
pub(crate) mod wal;

pub(crate) use chance::Chance;
pub(crate) use conn::{Conn, configure_library, quote, quote_all};
pub(crate) use edit::{Editor, Finder};
pub(crate) use encoding::{sql_bytes, to_utf16};
pub(crate) use foreign_key::{ForeignKey, foreign_keys};
pub(crate) use image::Image;
pub(crate) use index::{Index, IndexPart};
pub(crate) use live::{Live, Sighting, View};
pub(crate) use mark::Mark;
pub(crate) use object::{Kind, Object};
pub(crate) use page_set::PageSet;
pub(crate) use schema::{Counters, Header, Schema};
pub(crate) use sidecars::sidecars;
pub(crate) use spool::{SharedReader, Spool};
pub(crate) use state::State;
pub(crate) use stmt::Stmt;
pub(crate) use sums::{PIECE, Sums};
pub(crate) use table::{Keying, Row, Table};
pub(crate) use value::Value;
