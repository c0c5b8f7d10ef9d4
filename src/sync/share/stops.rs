//! Conflicts that a person must settle: handing them over, and going on afterwards.

use super::live_files::{LiveFiles, whole_path};
use super::own_files::OwnFiles;
use super::run::Run;
use super::{earlier_note, git_failed};
use crate::clone::{Stage, Stop, Verdict};
use crate::error::{Error, Result};
use crate::git::branch::Upstream;
use crate::git::{Git, checkout};
use crate::sync::git_merge::incoming;
use crate::sync::{merge_policy, resolve};
use crate::util::text;
use crate::workspace::{DIR, Workspace, tracked};

/// Has git make, in the work tree, the merge or rebase that stopped at `paths` when it was computed apart.
/// Returns only if git got through after all, as it may with `rerere`.
pub(super) fn hand_over(
    run: &Run,
    upstream: &Upstream,
    live_files: &LiveFiles,
    stop: Stop,
    paths: &[String],
) -> Result<()> {
    let git = run.git();
    if let Some(file) = live_files.touched_by_git(git, &stop.from, &stop.tip, stop.is_rebase)? {
        let (command, hint) = if stop.is_rebase {
            ("rebase", "Merge this once, with `git pull --no-rebase --no-edit`. Then run `db sync` again.")
        } else {
            (
                "merge",
                "Close the application, and move that file away. Run `git pull --no-rebase`, move it back and settle the conflicts.",
            )
        };
        let obstacle = Error::stopped(format!("a {command} would replace {file}, which git held until lately"), hint);
        return wait(run, stop, paths, obstacle);
    }
    if let Some(file) = uncommitted_work_in_the_way(run, &stop)? {
        let obstacle = Error::stopped(
            format!(
                "there are conflicts in {}, and git cannot show them beside your uncommitted changes to {file}",
                text::some_of(paths, 5)
            ),
            "Commit or stash your changes, or move the files away. Then run `db sync` again. Nothing has changed.",
        );
        return wait(run, stop, paths, obstacle);
    }
    let arguments = upstream.arguments_to_take_in(git, &stop.from, &stop.tip)?;
    run.note(|unfinished| unfinished.stop = Some(stop))?;
    after_git(run, live_files, run.runner.show(&arguments)?, upstream.method.command())
}

/// Git merges beside unstaged changes to other files, and rebases beside none.
fn uncommitted_work_in_the_way(run: &Run, stop: &Stop) -> Result<Option<String>> {
    let git = run.git();
    // A rebase starts by checking the upstream out, and a merge writes only what the upstream has changed.
    let mut incoming = git.changes(&stop.from, &stop.tip)?;
    if !stop.is_rebase
        && let Some(base) = git.query(&["merge-base", &stop.from, &stop.tip])?
    {
        let theirs = git.changes(&base, &stop.tip)?;
        incoming.retain(|path, _| theirs.contains_key(path));
    }
    if let Some(path) = checkout::first_in_the_way(&run.runner, &incoming, &stop.tip)? {
        return Ok(Some(String::from_utf8_lossy(&path).into_owned()));
    }
    let listing =
        git.run(&["status", "--porcelain", "-z", "--no-renames", "--untracked-files=all", "--ignore-submodules"])?;
    for (code, path) in listing.split_terminator('\0').filter_map(|entry| entry.split_at_checked(3)) {
        let (is_untracked, is_unstaged) = (code == "?? ", code == " M " || code == " D " || code == " T ");
        let may_stay = is_untracked || is_unstaged && !stop.is_rebase;
        if !may_stay || incoming.contains_key(path.as_bytes()) {
            return Ok(Some(path.to_owned()));
        }
    }
    Ok(None)
}

/// Keeps the conflicts for `db merge`, if it can settle them all without git. Fails with `obstacle` otherwise.
fn wait(run: &Run, stop: Stop, paths: &[String], obstacle: Error) -> Result<()> {
    let mut reasons = Vec::new();
    for path in paths {
        let reason = stop.merges.values().find_map(|merge| match &merge.verdict {
            Verdict::Stopped { message, hint, needs_only_the_texts: true } if merge.path == *path => {
                Some((message.clone(), hint.clone()))
            }
            _ => None,
        });
        reasons.extend(reason);
    }
    // What a person has settled for an earlier commit of a rebase is kept either way.
    run.note(|unfinished| unfinished.stop = Some(Stop { stage: Stage::Waiting, ..stop }))?;
    match reasons.first() {
        Some((message, hint)) if reasons.len() == paths.len() => Err(Error::stopped(
            format!("there are conflicts in {}: {message}", text::some_of(paths, 5)),
            format!("{hint} After `db merge`, run `db sync` again. Your branch and files stay as they are until then."),
        )),
        _ => Err(obstacle),
    }
}

/// Notes how a merge or rebase in the work tree has ended.
fn after_git(run: &Run, live_files: &LiveFiles, has_succeeded: bool, command: &str) -> Result<()> {
    let is_under_way = run.git().operation()?.is_some();
    run.note(|unfinished| match &mut unfinished.stop {
        Some(stop) if is_under_way => stop.stage = Stage::InGit,
        _ => unfinished.stop = None,
    })?;
    check_no_conflicts(run.git(), live_files)?;
    if has_succeeded && !is_under_way { Ok(()) } else { Err(git_failed(command)) }
}

/// Whether an earlier run has left a note that [`resume_in_git`] must look into.
pub(super) fn may_be_in_git(run: &Run) -> bool {
    earlier_note::exists(run.git()) || run.unfinished().stop.is_some_and(|stop| stop.stage != Stage::Waiting)
}

/// Finishes the merge or rebase that an earlier run left to git, if it is still under way. Says whether it was.
pub(super) fn resume_in_git(run: &Run, own_files: &OwnFiles, live_files: &LiveFiles) -> Result<bool> {
    earlier_note::take_over(run)?;
    let git = run.git();
    let Some(stop) = run.unfinished().stop.filter(|stop| stop.stage != Stage::Waiting) else { return Ok(false) };
    let command = if stop.is_rebase { "rebase" } else { "merge" };
    let taken_in = git.commit_being_taken_in()?;
    // A rebase that died as it began has yet to note its target.
    let is_ours = taken_in.as_ref().map_or(stop.stage == Stage::Starting, |commit| *commit == stop.tip);
    if git.operation()? != Some(command) || !is_ours {
        run.note(|unfinished| unfinished.stop = None)?;
        return Ok(false);
    }
    if stop.is_rebase && !git.has_rebase_stopped_in_order()? {
        // What a person has settled is in the rebase's commits, and worth going on from.
        let can_go_on = stop.stage == Stage::InGit && git.reschedule_rebase_step()?;
        if !can_go_on {
            run.runner.give_up_rebase()?;
            run.note(|unfinished| unfinished.stop = None)?;
            return Ok(true);
        }
    } else {
        merge_again(run)?;
        check_no_conflicts(git, live_files)?;
        // A rule that settled the conflict belongs with the result.
        own_files.stage(run)?;
    }
    if stop.is_rebase {
        check_nothing_is_unstaged(git)?;
    }
    run.note(|unfinished| unfinished.stop = Some(Stop { stage: Stage::InGit, ..stop.clone() }))?;
    run.channel().start_with(&stop.merges)?;
    let finish: &[&str] = if stop.is_rebase { &["rebase", "--continue"] } else { &["commit", "--quiet", "--no-edit"] };
    after_git(run, live_files, run.runner.show(finish)?, command).map(|()| true)
}

/// Git would refuse to go on with a rebase, and blame conflicts that are not there.
fn check_nothing_is_unstaged(git: &Git) -> Result<()> {
    let listing = git.run(&["diff", "--name-only", "--no-ext-diff", "--ignore-submodules", "-z"])?;
    let paths: Vec<&str> = listing.split_terminator('\0').collect();
    if paths.is_empty() {
        return Ok(());
    }
    Err(Error::stopped(
        format!("git's rebase cannot go on beside your unstaged changes to {}", text::some_of(&paths, 5)),
        "If they belong to the commit that is being replayed, `git add` them. Otherwise run `git stash --keep-index`, \
         and `git stash pop` once the rebase is over. Then run `db sync` again.",
    ))
}

/// Merges the conflicted manifests that need no choice now: after an outage, or with a new rule.
fn merge_again(run: &Run) -> Result<()> {
    let incoming = incoming::of_conflict(run.git(), &run.root.join(DIR))?;
    let workspace = Workspace::open_with(&run.root, &run.context, &incoming)?;
    for db in workspace.unmerged_databases() {
        match resolve::resolve(&db, None, &merge_policy(&workspace, None, false)) {
            Err(error) if error.exit_code() != 3 => return Err(error),
            _ => {}
        }
    }
    Ok(())
}

/// Git commits nothing but everything while it is in the middle of something.
pub(super) fn check_idle(git: &Git, live_files: &LiveFiles) -> Result<()> {
    check_no_conflicts(git, live_files)?;
    match git.operation()? {
        Some(name) => Err(Error::stopped(
            format!("git is in the middle of a {name}"),
            format!(
                "Finish it with `git {name} --continue`, or give it up with `git {name} --abort`. Then run the command again."
            ),
        )),
        None => Ok(()),
    }
}

fn check_no_conflicts(git: &Git, live_files: &LiveFiles) -> Result<()> {
    let paths = git.unmerged_paths()?;
    if paths.is_empty() {
        return Ok(());
    }
    if let Some(file) = paths.iter().find(|path| live_files.has_database(path)) {
        return Err(Error::stopped(
            format!("git has a conflict in {file} itself"),
            format!(
                "Run `db adopt {}`, which merges both sides' rows. Then run `db sync` again.",
                whole_path(git, file)
            ),
        ));
    }
    let how = if paths.iter().any(|path| tracked::is_manifest(path)) {
        "`db conflicts` shows the rows, and `db merge` settles them. Resolve any other file and `git add` it."
    } else {
        "Resolve each file and `git add` it."
    };
    Err(Error::stopped(
        format!("there are conflicts in {}", text::some_of(&paths, 5)),
        format!("{how} Then run `db sync` again."),
    ))
}
