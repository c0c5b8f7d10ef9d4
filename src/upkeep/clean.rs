//! `db clean`.

use std::collections::HashSet;
use std::fs;

use serde::Serialize;

use crate::chain::Chain;
use crate::error::{OnFile, Result};
use crate::local::position::Stored;
use crate::states::States;
use crate::workspace::{Database, Workspace};

#[derive(Debug, Serialize)]
pub(crate) struct Report {
    pub files: usize,
    pub bytes: u64,
}

/// The chains that the next command on a database would use: its manifest's and its position's.
pub(crate) fn chains_in_use(db: &Database) -> Result<Vec<Chain>> {
    with_manifest_chain(db, position(db)?)
}

/// A corrupt database has no position.
fn position(db: &Database) -> Result<Option<Chain>> {
    let read = || match db.open()? {
        Some(live) => Stored::read(&live.conn).map(|stored| stored.chain),
        None => Ok(None),
    };
    match read() {
        Err(error) if error.is_corrupt() => Ok(None),
        position => position,
    }
}

fn with_manifest_chain(db: &Database, position: Option<Chain>) -> Result<Vec<Chain>> {
    Ok(db.read_locked_manifest()?.map(|manifest| manifest.chain()).into_iter().chain(position).collect())
}

pub(crate) fn clean(workspace: &Workspace) -> Result<Report> {
    let databases = workspace.databases()?;
    // The cache can be filled again, and cleaning must work on a disk that is too full to open the database.
    let chains = databases.iter().map(|db| with_manifest_chain(db, position(db).unwrap_or(None)));
    let chains = chains.collect::<Result<Vec<_>>>()?;
    let needed: HashSet<_> = chains.iter().flatten().flat_map(Chain::needs).map(|blob| blob.hash).collect();
    let mut freed = workspace.store.cache.retain(&needed)?;
    for (db, chains) in databases.iter().zip(&chains) {
        freed.extend(States::new(db).clean(chains));
    }
    // The states of databases that are no longer tracked.
    let known: HashSet<_> = databases.iter().map(Database::states_dir).collect();
    for dir in
        fs::read_dir(workspace.cache_dir().join("states")).into_iter().flatten().flatten().map(|entry| entry.path())
    {
        if !known.contains(&dir) && dir.is_dir() {
            freed.extend(
                fs::read_dir(&dir).into_iter().flatten().flatten().filter_map(|file| Some(file.metadata().ok()?.len())),
            );
            fs::remove_dir_all(&dir).on("delete", &dir)?;
        }
    }
    Ok(Report { files: freed.len(), bytes: freed.iter().sum() })
}
