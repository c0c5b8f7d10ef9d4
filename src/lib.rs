//! Keeps an ordinary SQLite database in step with a git repository.
//!
//! The stable interface is the `db` command: its arguments, exit statuses and `--json` output.
//! [`run`] is that command, for a program that wants to carry it inside its own binary.
//!
//! ```
//! use std::process::ExitCode;
//!
//! assert_eq!(dbsync::run(["db", "--version"]), ExitCode::SUCCESS);
//! ```

#![deny(unsafe_code)]
#![warn(missing_docs)]

// Each of these uses only those listed after it.
mod cli;

mod sync;

mod upkeep;

mod migrate;

mod local;

mod history;

mod states;

mod workspace;

mod clone;

mod dump;
mod merge;

mod reals;

mod diff;
mod store;

mod git;
mod manifest;
mod sqlite;

mod key;

mod chain;
mod error;
mod util;

mod system;

#[cfg(any(fuzzing, test))]
#[doc(hidden)]
pub mod fuzz;

pub use cli::run;
#[doc(hidden)]
pub use util::memory::Allocator;
