//! Which of git's two sides is the remote one.

use std::collections::HashSet;

use serde::Serialize;

use crate::chain::Hash;
use crate::error::Result;
use crate::git::{DEFAULT_BRANCHES, Git};
use crate::history::moves;
use crate::workspace::Database;

/// The sides as git names them. In a rebase, "ours" is the branch being rebased onto.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Side {
    Ours,
    Theirs,
}

impl Side {
    pub fn other(self) -> Self {
        if self == Self::Ours { Self::Theirs } else { Self::Ours }
    }
}

/// The side that more people may already rely on: by the default branch, then any remote branch,
/// then the local default branch. `ours` and `theirs` are the states that only each side has.
pub(super) fn published_side(db: &Database, ours: &[Hash], theirs: &[Hash]) -> Result<Option<Side>> {
    let Some(git) = db.workspace.git() else { return Ok(None) };
    let tiers = [&DEFAULT_BRANCHES[..], &["refs/remotes"], &["refs/heads/main", "refs/heads/master"]];
    // In a rebase the local branch is what is being rewritten.
    let is_rebasing = git.is_rebasing() || db.workspace.context.is_rebasing_apart;
    for refs in &tiers[..tiers.len() - usize::from(is_rebasing)] {
        let states = states_in(git, db, refs)?;
        match [ours, theirs].map(|side| side.iter().any(|digest| states.contains(digest))) {
            [true, false] => return Ok(Some(Side::Ours)),
            [false, true] => return Ok(Some(Side::Theirs)),
            _ => {}
        }
    }
    Ok(None)
}

/// The states that the recent history of some refs has.
fn states_in(git: &Git, db: &Database, refs: &[&str]) -> Result<HashSet<Hash>> {
    let mut revisions = git
        .lines(&[&["for-each-ref", "--format=%(objectname)", "--sort=-committerdate", "--count=500"], refs].concat())?;
    let mut states = HashSet::new();
    if !revisions.is_empty() {
        revisions.push("--max-count=500".to_owned());
        let mut objects = git.objects()?;
        for version in moves::versions(git, &git.relative(&db.manifest_path), &revisions)? {
            if let Some(manifest) = moves::read(&mut objects, &version.object)? {
                states.extend(manifest.chain().digests());
            }
        }
    }
    Ok(states)
}
