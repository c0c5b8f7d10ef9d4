//! The `db` binary, driven from outside with real git and real SQLite.

mod support;

mod basics;
mod remotes;
