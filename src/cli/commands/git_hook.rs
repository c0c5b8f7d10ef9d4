//! What the installed hooks run. Only `pre-push` can make git fail.

use std::io::Read;

use super::pull;
use crate::cli::{App, describe, each};
use crate::error::{Error, Result};
use crate::git::Git;
use crate::sync::first_pull::OwnRows;
use crate::sync::{self, status};
use crate::upkeep::fsck;
use crate::util::text;
use crate::workspace::Workspace;

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    name: String,
    /// What git passed to the hook.
    arguments: Vec<String>,
}

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    let Some(git) = Git::find(&app.context.cwd)? else { return Ok(0) };
    let argument = |at: usize| args.arguments.get(at).map(String::as_str);
    let outgoing = if args.name == "pre-push" { outgoing_commits()? } else { Vec::new() };
    let applies = match args.name.as_str() {
        "pre-push" => !outgoing.is_empty(),
        // This one runs as a rebase ends, before git has cleared up.
        "post-rewrite" => argument(0) == Some("rebase"),
        "post-checkout" if argument(2) != Some("1") => false,
        "post-checkout" => !git.is_rebasing() || git.is_rebasing_by_fast_forward()?,
        _ => !git.is_rebasing(),
    };
    let mut failed = false;
    for root in if applies { fsck::workspaces(&git)? } else { Default::default() } {
        let outcome = Workspace::open(&root, &app.context).and_then(|workspace| match args.name.as_str() {
            "pre-push" => check_blobs(app, &workspace, &outgoing),
            // The sync pushes and pulls by itself.
            _ if workspace.is_being_synced()? => Ok(()),
            "pre-commit" => warn_of_unpushed(app, &workspace),
            // Git has yet to put the stashed manifest back, and runs no hook when it has.
            _ if has_stashed_manifest(&git, &workspace)? => {
                app.ui.warn("git stashed an uncommitted manifest. Run `db pull` when it has finished.");
                Ok(())
            }
            _ => pull_what_moved(app, &workspace),
        });
        failed |= outcome.map_err(|error| app.ui.error(Some("db"), &error)).is_err();
    }
    Ok(u8::from(failed && args.name == "pre-push"))
}

/// Git gives a line for each ref: its name and commit here, then there.
fn outgoing_commits() -> Result<Vec<String>> {
    let mut input = Vec::new();
    std::io::stdin().read_to_end(&mut input)?;
    let is_a_commit = |id: &&str| id.bytes().all(|byte| byte.is_ascii_hexdigit()) && id.contains(|c| c != '0');
    let commit = |line: &str| line.split(' ').nth(1).filter(is_a_commit).map(str::to_owned);
    Ok(String::from_utf8_lossy(&input).lines().filter_map(commit).collect())
}

fn has_stashed_manifest(git: &Git, workspace: &Workspace) -> Result<bool> {
    let dir = crate::git::literal(&git.relative(&workspace.dir));
    for stash in git.autostashes()? {
        if git.query(&["diff-tree", "--quiet", &format!("{stash}^"), &stash, "--", &dir])?.is_none() {
            return Ok(true);
        }
    }
    Ok(false)
}

fn pull_what_moved(app: &mut App, workspace: &Workspace) -> Result<()> {
    let mut databases = workspace.databases()?;
    databases.retain(|db| status::needs_pull(db).unwrap_or(true));
    let policy = super::merge_policy(workspace, None, false);
    if each::run(&mut app.ui, &databases, |db| pull::pull_one(db, &policy, &OwnRows::Stop)) != 0 {
        app.ui.warn(
            "git has finished, but the database was not brought up to date. Run `db pull` once that is sorted out.",
        );
    }
    Ok(())
}

fn warn_of_unpushed(app: &mut App, workspace: &Workspace) -> Result<()> {
    let databases = workspace.databases()?;
    for report in sync::on_each(&databases, status::status).into_iter().flatten() {
        if let Some(changes) = report.unpushed.filter(|changes| !changes.is_empty()) {
            app.ui.warn(format!(
                "{} has unpushed changes that this commit lacks: {}. `db push` records them.",
                report.path,
                describe::summary(&changes)
            ));
        }
    }
    Ok(())
}

fn check_blobs(app: &mut App, workspace: &Workspace, commits: &[String]) -> Result<()> {
    let sent = fsck::send_outgoing(workspace, commits)?;
    if let Some(blob) = sent.lost.first() {
        return Err(Error::failed(
            format!("these commits name {blob}, which is neither in the remote nor in this clone"),
            "Run `db fsck` to see what is affected, or `git push --no-verify` to push anyway.",
        ));
    }
    if !sent.uploaded.is_empty() {
        app.ui.say(format!("db: uploaded {} that the remote lacked.", text::count(sent.uploaded.len(), "blob")));
    }
    if workspace.remote.is_none() {
        app.ui.warn(super::SHARE_HINT);
    }
    Ok(())
}
