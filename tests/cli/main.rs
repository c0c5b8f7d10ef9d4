//! The `db` binary, driven from outside with real git and real SQLite.

mod adopting;
mod layers;
mod meaning;
mod page_writes;
mod rules;
mod starting;
mod support;
mod sync;
mod untouched;

mod ancestry;
mod applications;
mod basics;
mod branches;
mod checkouts;
mod clients;
mod crashes;
mod docs;
mod exact;
mod format;
mod history;
mod hooks;
mod input;
mod many;
mod merges;
mod migrations;
mod moves;
mod privacy;
mod property;
mod remotes;
mod safety;
mod session;
mod simulation;
mod transfer;
mod upkeep;
mod users;
