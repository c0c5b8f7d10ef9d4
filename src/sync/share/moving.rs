//! Moving the branch and its work tree to a commit that is ready.
//!
//! The move is noted, then the files change, then the branch does. So the branch tells whether it has
//! happened, and a run that finds the note takes the files back or finishes.

use std::collections::BTreeSet;

use super::live_files::LiveFiles;
use super::run::Run;
use crate::clone::Move;
use crate::error::{Error, Result};
use crate::git::branch::Upstream;
use crate::git::checkout::Checkout;
use crate::git::index::IndexLock;
use crate::git::scratch::refused_by;

/// A commit to move to, and how it came about.
pub(super) struct Target {
    pub commit: String,
    pub is_a_new_merge: bool,
    /// After a rebase, the input for the hook `post-rewrite`.
    pub rewritten: Option<String>,
}

pub(super) fn move_branch(
    run: &Run,
    upstream: &Upstream,
    live_files: &LiveFiles,
    from: Option<&str>,
    target: Target,
) -> Result<()> {
    let (git, Target { commit: to, is_a_new_merge, rewritten }) = (run.git(), target);
    let start = from.map_or_else(|| git.empty_tree(), |from| Ok(from.to_owned()))?;
    let changes = git.changes(&start, &to)?;
    let kept: BTreeSet<_> = live_files.kept_through(git, &changes)?;

    let lock = IndexLock::acquire(&run.runner)?;
    let branch = upstream.local_ref();
    if !is_at(run, &branch, from)? {
        return Err(Error::failed("the branch was moved or left during the sync", "Run `db sync` again."));
    }
    let planned = Checkout::plan(&run.runner, &lock, [&start, &to], changes, &kept)?;
    let noted = Move { branch, from: from.map(str::to_owned), to, checkout: planned.checkout.clone(), rewritten };
    run.note(|unfinished| unfinished.moving = Some(noted.clone()))?;
    let applied = planned.apply(&lock);
    drop(lock);

    let moved = applied.and_then(|()| {
        // The hook is asked now, since it looks at the merged files.
        if is_a_new_merge && !run.runner.run_hook::<&str>("pre-merge-commit", &[], b"")? {
            return Err(refused_by("pre-merge-commit"));
        }
        run.runner.move_ref(&noted.branch, from, &noted.to, &format!("db sync: {}", upstream.method.command()))
    });
    match moved {
        Ok(()) => finish(run, &noted),
        // If that fails too, the note stays for the next run.
        Err(error) => recover(run, &noted).and(Err(error)),
    }
}

/// Whether `branch` is checked out, and at `commit`.
fn is_at(run: &Run, branch: &str, commit: Option<&str>) -> Result<bool> {
    let listing = run.git().run(&["for-each-ref", "--format=%(HEAD)%(objectname)", branch])?;
    match commit {
        Some(commit) => Ok(listing == format!("*{commit}")),
        None => Ok(listing.is_empty() && run.git().branch()?.as_deref() == Some(branch)),
    }
}

/// Deals with a move that was noted, and not seen through.
pub(super) fn recover(run: &Run, noted: &Move) -> Result<()> {
    if is_at(run, &noted.branch, Some(&noted.to))? {
        return finish(run, noted);
    }
    // If the user has committed or switched since, the files are theirs.
    if is_at(run, &noted.branch, noted.from.as_deref())? && run.git().operation()?.is_none() {
        noted.checkout.take_back(&run.runner, &IndexLock::acquire(&run.runner)?)?;
    }
    run.note(|unfinished| unfinished.moving = None)
}

/// Runs the hooks that follow a pull. As in git, what they answer changes nothing.
fn finish(run: &Run, noted: &Move) -> Result<()> {
    match (&noted.rewritten, &noted.from) {
        (Some(rewritten), Some(from)) => {
            run.runner.run_hook("post-checkout", &[from, &noted.to, "1"], b"")?;
            if !rewritten.is_empty() {
                run.runner.run_hook("post-rewrite", &["rebase"], rewritten.as_bytes())?;
            }
        }
        _ => _ = run.runner.run_hook("post-merge", &["0"], b"")?,
    }
    run.note(|unfinished| *unfinished = Default::default())
}
