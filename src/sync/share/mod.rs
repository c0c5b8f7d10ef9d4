//! `db sync` and `db push --commit`.
//!
//! A sync holds the workspace's lock from start to end, and lends it to the hooks and the merge driver
//! that git runs meanwhile. Every step can be interrupted, and the next sync goes on from there.

mod earlier_note;
mod incoming;
mod live_files;
mod moving;
mod own_files;
mod run;
mod steps;
mod stops;
mod take_in;
mod waiting;

pub(crate) use own_files::Subject;
pub(crate) use waiting::Waiting;

use std::path::Path;
use std::time::{Duration, Instant};

use self::steps::Steps;
use super::{pull, push};
use crate::clone::Stage;
use crate::error::{Error, Result};
use crate::git::branch::{Method, Pushed, Upstream};
use crate::workspace::{Context, Database, Workspace};

/// What a step has done, for the user to be told as it happens.
pub(crate) enum Event<'a> {
    /// A database's file has a new name, and its manifest has followed.
    Renamed {
        from: String,
        to: String,
    },
    Pushed {
        workspace: &'a Workspace,
        databases: &'a [Database<'a>],
        outcomes: Vec<Result<push::Report>>,
    },
    Pulled {
        databases: &'a [Database<'a>],
        outcomes: Vec<Result<pull::Report>>,
    },
    Committed(Subject),
    /// The branch has taken in the upstream's commits.
    TookIn,
    /// Somebody else pushed to the branch first.
    LostRace,
}

pub(crate) enum Outcome {
    /// The branch was pushed to this git remote.
    Shared(String),
    /// This git remote had everything already.
    InStep(String),
    /// Everything is committed, and no git remote was asked for or there is none.
    Committed,
    /// A database's push or pull failed or stopped, as an [`Event`] has told.
    Halted,
}

/// What the user asked for.
pub(crate) struct Request<'a> {
    pub context: &'a Context,
    /// The values of `--db`.
    pub wanted: &'a [String],
    pub options: &'a push::Options,
    /// The commit's message, if it is not to be the push's.
    pub commit_message: Option<&'a str>,
}

/// Each lost race is somebody else's push, so this many clones can sync at once.
const ATTEMPTS: u32 = 50;
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

/// What an earlier sync has left that git does not show, in words.
pub(crate) fn what_is_unfinished(workspace: &Workspace) -> Result<Option<&'static str>> {
    let (unfinished, Some(git)) = (workspace.clone_state.unfinished_sync(), workspace.git()) else { return Ok(None) };
    if unfinished.moving.is_some() {
        return Ok(Some("a `db sync` was interrupted while it changed files. Run it again before you commit."));
    }
    match unfinished.stop {
        Some(stop) if stop.stage == Stage::Waiting && git.commit_named("HEAD")?.as_ref() == Some(&stop.from) => {
            Ok(Some("the last `db sync` stopped at conflicts, so your commits are not shared. Run it again to go on."))
        }
        _ => Ok(None),
    }
}

pub(crate) fn push_and_commit(request: &Request, tell: &mut dyn FnMut(Event)) -> Result<Outcome> {
    let mut steps = Steps::start(request, None, tell)?;
    steps.check_idle()?;
    if !steps.push()? {
        return Ok(Outcome::Halted);
    }
    steps.commit().map(|()| Outcome::Committed)
}

/// `program` is this executable, for git's drivers to run.
pub(crate) fn sync(request: &Request, program: &Path, tell: &mut dyn FnMut(Event)) -> Result<Outcome> {
    let mut steps = Steps::start(request, Some(program), tell)?;
    steps.resume_in_git()?;
    steps.check_idle()?;
    let upstream = steps.upstream()?;
    if let Some(upstream) = &upstream {
        steps.resume_waiting(upstream)?;
        steps.fetch(upstream)?;
        catch_up_first(&mut steps, upstream)?;
    }
    if !steps.pull()? || !steps.push_if_any()? {
        return Ok(Outcome::Halted);
    }
    steps.commit()?;
    match &upstream {
        Some(upstream) => exchange(&mut steps, upstream),
        None => Ok(Outcome::Committed),
    }
}

/// Usually the push comes first, and git merges it with the upstream's. This takes in the upstream's commits
/// before it where they decide how to upload, may mend the state that the database has yet to pull, or
/// could not be merged later.
fn catch_up_first(steps: &mut Steps, upstream: &Upstream) -> Result<()> {
    let (_, Some(incoming)) = steps.look(upstream)? else { return Ok(()) };
    if upstream.method == Method::FastForwardOnly || steps.bears_on_uploads(&incoming)? || steps.needs_pull()? {
        steps.commit()?;
        if let (tips, Some(incoming)) = steps.look(upstream)? {
            steps.take_in(upstream, tips.head.as_deref(), &incoming)?;
        }
    }
    Ok(())
}

/// Takes in what the upstream has, and pushes the branch, until nobody has pushed in between.
fn exchange(steps: &mut Steps, upstream: &Upstream) -> Result<Outcome> {
    for attempt in 1..=ATTEMPTS {
        let began = Instant::now();
        let (mut tips, incoming) = steps.look(upstream)?;
        if let Some(incoming) = incoming {
            // After a lost race, these commits may have moved the data that this clone has just uploaded. And
            // since an earlier run merged, `gc` may have taken that result for one that nobody needs.
            let must_push_again = steps.has_stopped_before() || attempt > 1 && steps.bears_on_uploads(&incoming)?;
            steps.take_in(upstream, tips.head.as_deref(), &incoming)?;
            if !steps.pull()? || must_push_again && !steps.push_if_any()? {
                return Ok(Outcome::Halted);
            }
            if must_push_again || steps.keeps_blobs_in_the_work_tree() {
                steps.commit()?;
            }
            tips = steps.tips(upstream)?;
        }
        steps.forget_stop()?;
        if tips.head.is_none() || tips.head == tips.pushed {
            return Ok(Outcome::InStep(upstream.push_remote.clone()));
        }
        let pushed = steps.push_branch(upstream)?;
        if matches!(pushed, Pushed::Accepted) {
            return Ok(Outcome::Shared(upstream.push_remote.clone()));
        }
        // Clones that lost the same race must not all try again at once.
        let longest = (began.elapsed() * 2u32.saturating_pow(attempt - 1)).min(LONGEST_PAUSE);
        std::thread::sleep(longest.mul_f64(fastrand::f64()));
        steps.fetch(upstream)?;
        // The winner of a race may still be at work, and the host then only says that the branch is busy.
        let may_be_busy = attempt < 3 && matches!(&pushed, Pushed::Declined(reason) if is_about_a_lock(reason));
        if steps.tips(upstream)?.upstream == tips.upstream && !may_be_busy {
            return Err(match pushed {
                Pushed::Declined(reason) => declined(upstream, &reason),
                _ => git_failed("push"),
            });
        }
        steps.tell(Event::LostRace);
    }
    Err(Error::failed("other people kept pushing to the branch first", "Run `db sync` again."))
}

/// Git's host words it in either way.
fn is_about_a_lock(reason: &str) -> bool {
    reason.contains("cannot lock ref") || reason.contains("failed to update ref")
}

fn declined(upstream: &Upstream, reason: &str) -> Error {
    Error::failed(
        format!("{} declined the push to {}: {reason}", upstream.push_remote, upstream.branch),
        "If the branch is protected, run `git switch -c NAME` and `db sync`, and open a pull request. \
         Otherwise put right what git reports above, and run `db sync` again. Nothing is lost.",
    )
}

fn git_failed(command: &str) -> Error {
    Error::failed(
        format!("`git {command}` failed"),
        "Put right what git reports above, then run the command again. Nothing is lost.",
    )
}
