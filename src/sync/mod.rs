//! The commands that move data between a database and its manifest. Each works out a plan, carries it out, and returns a report.

pub(crate) mod adopt;
pub(crate) mod export;
pub(crate) mod first_pull;
pub(crate) mod git_chores;
pub(crate) mod git_merge;
mod held_tables;
pub(crate) mod import;
pub(crate) mod init;
pub(crate) mod keys;
mod layering;
pub(crate) mod many;
pub(crate) mod migrate;
mod publish;
pub(crate) mod pull;
mod pull_plan;
pub(crate) mod push;
mod reason;
pub(crate) mod replace;
mod reset;
pub(crate) mod resolve;
mod sending;
pub(crate) mod share;
pub(crate) mod status;
mod storing;
pub(crate) mod track;
pub(crate) mod undo;
pub(crate) mod upgrade;
pub(crate) mod verify;

pub(crate) use publish::Published;
pub(crate) use reason::Reason;
pub(crate) use reset::reset;

use std::sync::atomic::Ordering::Relaxed;

use crate::error::Result;
use crate::merge::{Policy, Prefer};
use crate::store::Location;
use crate::util::parallel;
use crate::workspace::{Database, Workspace};

/// How merges go in a workspace, given what the user chose.
pub(crate) fn merge_policy(workspace: &Workspace, prefer: Option<Prefer>, renumber: bool) -> Policy {
    let settings = &workspace.settings;
    Policy {
        prefer,
        renumber,
        renumber_tables: settings.renumber.clone(),
        rules: settings.rules.clone(),
        extensions: settings.extensions.clone(),
        audience: workspace.audience,
        ..Policy::default()
    }
}

/// Does `work` on several databases at once. One that fails does not stop the others.
pub(crate) fn on_each<R: Send>(databases: &[Database], work: impl Fn(&Database) -> Result<R> + Sync) -> Vec<Result<R>> {
    // A network's waits leave the cores idle, so more are started then.
    let networked = databases
        .first()
        .is_some_and(|db| matches!(db.workspace.remote, Some(Location::Network(_) | Location::GitHost(_))));
    let threads = if networked { 8 } else { parallel::cores().min(8) };
    // A command that fails has changed nothing, and the damaged state is built afresh the second time.
    let work = |db: &Database| match work(db) {
        Err(_) if db.workspace.cache_was_damaged.load(Relaxed) => work(db),
        outcome => outcome,
    };
    parallel::try_map(databases, threads, |db| Ok(work(db))).unwrap_or_default()
}
