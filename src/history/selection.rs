//! The pushes that a revision or a range stands for.

use std::collections::HashSet;

use super::log::{Push, WorkTree, pushes, read};
use super::revisions::{self, Revision, find_push, find_revision, resolve};
use crate::error::{Error, Result};
use crate::workspace::Database;

/// The pushes that lead to a revision, or that `B` has and `A` lacks in `A..B`. Oldest first.
pub(crate) fn pushes_in(db: &Database, revision: &str) -> Result<Vec<Push>> {
    match &revisions::split_range(db, revision)?[..] {
        [from, to] => between(db, from, to),
        _ => up_to(db, revision),
    }
}

fn between(db: &Database, from: &str, to: &str) -> Result<Vec<Push>> {
    let earlier: HashSet<_> = up_to(db, from)?.iter().map(|push| push.chain().digest()).collect();
    let mut pushes = up_to(db, to)?;
    pushes.retain(|push| !earlier.contains(&push.chain().digest()));
    Ok(pushes)
}

fn up_to(db: &Database, revision: &str) -> Result<Vec<Push>> {
    let committed = |commit: &str| read(db, &[commit], WorkTree::LeftOut).map(|timeline| timeline.pushes);
    if let Some((_, commit)) = resolve(db, revision)? {
        return committed(&commit);
    }
    let last = find_push(db, revision)?;
    let mut all = match &last.commit {
        Some(commit) => committed(&commit.id)?,
        None => pushes(db)?,
    };
    if let Some(at) = all.iter().position(|push| push.chain() == last.chain()) {
        all.truncate(at + 1);
    }
    Ok(all)
}

/// What one push or one commit did.
pub(crate) struct Step {
    /// Oldest first.
    pub pushes: Vec<Push>,
    pub before: Option<Revision>,
    pub after: Option<Revision>,
}

/// A commit is compared with its first parent. Without a revision, the last push is meant.
pub(crate) fn step(db: &Database, revision: Option<&str>) -> Result<Step> {
    let Some(revision) = revision else {
        let last = pushes(db)?.pop().ok_or_else(|| Error::failed("there is no push to show", "Run `db push`."))?;
        return Ok(step_of(last));
    };
    let Some((git, commit)) = resolve(db, revision)? else { return find_push(db, revision).map(step_of) };
    let after = find_revision(db, &commit)?;
    match git.resolve(&format!("{commit}^"))? {
        Some(parent) => Ok(Step { pushes: between(db, &parent, &commit)?, before: find_revision(db, &parent)?, after }),
        None if git.is_shallow()? => Err(revisions::unknown(db, &format!("{revision}^"))),
        None => Ok(Step { pushes: up_to(db, &commit)?, before: None, after }),
    }
}

fn step_of(push: Push) -> Step {
    Step {
        before: push.parent().map(Revision::Pushed),
        after: Some(Revision::Pushed(push.chain())),
        pushes: vec![push],
    }
}
