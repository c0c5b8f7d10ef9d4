//! The commands' work. Each works out a plan, carries it out, and returns a report.

mod align;
pub(crate) mod blame;
pub(crate) mod clean;
pub(crate) mod conflicts;
pub(crate) mod fsck;
pub(crate) mod gc;
pub(crate) mod git_merge;
mod graph;
pub(crate) mod history;
pub(crate) mod init;
mod install;
mod journal;
mod lineage;
pub(crate) mod migrate;
mod needs;
mod position;
mod publish;
pub(crate) mod pull;
pub(crate) mod push;
pub(crate) mod relocate;
pub(crate) mod replace;
mod reset;
mod saved;
pub(crate) mod states;
pub(crate) mod status;
pub(crate) mod track;
pub(crate) mod transfer;
pub(crate) mod undo;
pub(crate) mod verify;

use std::collections::BTreeMap;

pub(crate) use publish::Published;
pub(crate) use reset::reset;

use crate::error::Result;
use crate::merge::Renumbering;
use crate::util::parallel;
use crate::workspace::Database;

/// Does `work` on several databases at once. One that fails does not stop the others.
pub(crate) fn on_each<R: Send>(databases: &[Database], work: impl Fn(&Database) -> Result<R> + Sync) -> Vec<Result<R>> {
    // A network's waits leave the cores idle, so more are started then.
    let networked =
        databases.first().is_some_and(|db| matches!(db.workspace.remote, Some(crate::store::Location::Network(_))));
    let threads = if networked { 8 } else { parallel::cores().min(8) };
    parallel::try_map(databases, threads, |db| Ok(work(db))).unwrap_or_default()
}

/// A renumbering as manifests, undo records and reports write it.
fn spell(ids: &Renumbering) -> BTreeMap<String, String> {
    ids.iter().map(|(table, map)| (table.clone(), map.to_string())).collect()
}

fn unspell(ids: &BTreeMap<String, String>) -> Result<Renumbering> {
    let invalid = |table| {
        crate::error::Error::failed(
            format!("the recorded renumbering of {table} is not valid"),
            "Restore the manifest from git.",
        )
    };
    ids.iter().map(|(table, map)| Ok((table.clone(), map.parse().map_err(|()| invalid(table))?))).collect()
}
