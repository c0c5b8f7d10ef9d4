//! Saying why SQLite cannot use a file.

use std::path::Path;
use std::time::Duration;

use rusqlite::ErrorCode;

use crate::error::{Cause, Error};
use crate::util::sniff::FileKind;

pub(super) fn is_busy(error: &Error) -> bool {
    matches!(error.sqlite_code(), Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked))
}

pub(super) fn explain(error: Error, path: &Path, patience: Duration) -> Error {
    match error.sqlite_code() {
        Some(ErrorCode::NotADatabase) => not_sqlite(path),
        Some(ErrorCode::DatabaseCorrupt) => Error::corrupt(format!("{}: {}", path.display(), error.reason())),
        Some(ErrorCode::ReadOnly | ErrorCode::CannotOpen) => Error::failed(
            format!("cannot use {}: {}", path.display(), error.reason()),
            "Make the database and its directory writable, then run the command again.",
        ),
        _ if is_busy(&error) => Error::failed(
            format!("{} is locked by another program; waited {patience:?}", path.display()),
            "Let that program finish its transaction and run the command again, or raise `lock_timeout`.",
        ),
        _ => error,
    }
}

fn not_sqlite(path: &Path) -> Error {
    let (what, hint) = match FileKind::of_file(path) {
        FileKind::LfsPointer => (
            "is a Git LFS pointer, not the database that it stands for".to_owned(),
            "Fetch the database with `git lfs pull`. If it has been pushed with `db` already, run `db reset` instead.",
        ),
        FileKind::Packed(format) => {
            (format!("is not a SQLite database, but a {format} file"), "Unpack it, then run the command again.")
        }
        FileKind::Text => (
            "is not a SQLite database, but text".to_owned(),
            "Check `path` in .stencila/db.toml, or run `db reset` to set the file aside and rebuild it. If it is an SQL \
             dump, give it another name and `db import` it.",
        ),
        FileKind::Sqlite | FileKind::Unknown => (
            "is not a SQLite database, or is encrypted".to_owned(),
            "Check `path` in .stencila/db.toml, or run `db reset` to set the file aside and rebuild it. If SQLCipher \
             encrypted it, make a plain copy with its `sqlcipher_export()`; `db key new` encrypts what is pushed.",
        ),
    };
    Cause::NotSqlite { path: path.into(), what, hint }.into()
}
