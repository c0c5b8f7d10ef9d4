//! How much of its past a snapshot's entry keeps.

use super::moves;
use crate::chain::Hash;
use crate::error::Result;
use crate::git::DEFAULT_BRANCHES;
use crate::manifest::Manifest;
use crate::workspace::Database;

/// So many entries are kept whatever git has.
const AT_LEAST: usize = 100;
const AT_MOST: usize = 2000;

/// Drops the oldest chains from the `past` of a manifest that a snapshot has just begun, as far as
/// the default branch has them. The rest may yet be squashed, and then no commit would.
pub(crate) fn trim(db: &Database, manifest: &mut Manifest) {
    let past = &manifest.base_snapshot.past;
    if past.len() <= AT_LEAST || !manifest.changesets.is_empty() {
        return;
    }
    let starts: Vec<usize> = (0..past.len()).filter(|at| past[*at].is_snapshot()).collect();
    // If git cannot tell what that branch has, nothing counts as safe there.
    let published = snapshots_on_the_default_branch(db).unwrap_or(Some(Vec::new()));
    // A chain is safe in git once a later one has reached that branch, or if there is no such branch.
    let is_safe_to_start_at = |start: usize| {
        published.as_ref().is_none_or(|published| past[start..].iter().any(|entry| published.contains(&entry.hash)))
    };
    let is_enough = |start: &&usize| past.len() - **start <= AT_LEAST && is_safe_to_start_at(**start);
    let is_needed = |start: &&usize| past.len() - **start <= AT_MOST && !is_safe_to_start_at(**start);
    let first_needed = starts.iter().position(|start| is_needed(&start)).map(|at| &starts[at.saturating_sub(1)]);
    let start = starts.iter().find(is_enough).into_iter().chain(first_needed).min().or(starts.last()).copied();
    manifest.base_snapshot.past.drain(..start.unwrap_or(0));
}

/// `None` if no such branch has a manifest.
fn snapshots_on_the_default_branch(db: &Database) -> Result<Option<Vec<Hash>>> {
    let Some(git) = db.workspace.history()? else { return Ok(None) };
    let (path, mut objects, mut hashes) = (git.relative(&db.manifest_path), git.objects()?, Vec::new());
    for commit in git.run(&[&["for-each-ref", "--format=%(objectname)"], &DEFAULT_BRANCHES[..]].concat())?.lines() {
        let manifest = moves::read(&mut objects, &format!("{commit}:{path}"))?;
        hashes.extend(manifest.map(|manifest| manifest.base_snapshot.hash));
    }
    Ok((!hashes.is_empty()).then_some(hashes))
}
