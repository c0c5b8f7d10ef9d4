use std::path::Path;

use serde::Serialize;

use super::settling::Settling;
use crate::cli::each::{self, Printer};
use crate::cli::{App, describe};
use crate::clone::Stage;
use crate::error::Result;
use crate::git::Git;
use crate::sync::git_merge::{self, Side, incoming};
use crate::sync::resolve;
use crate::sync::share::Waiting;
use crate::workspace::{DIR, Workspace};

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// Settle conflicts for git's "ours": the checked-out branch or, in a rebase, the new base
    #[arg(long, conflicts_with = "theirs")]
    ours: bool,
    /// Settle conflicts for git's "theirs": the branch being merged, or the commit being replayed
    #[arg(long)]
    theirs: bool,
    /// Renumber unpublished rows whose plain INTEGER PRIMARY KEY the other side also used
    #[arg(long)]
    renumber: bool,
    #[command(flatten)]
    settling: Settling,
}

const NEXT_IN_A_SYNC: &str = "Next, run `db sync`.";

#[derive(Serialize)]
pub(super) struct Report {
    /// `None` if the manifest was not conflicted.
    pub merge: Option<git_merge::Report>,
    #[serde(skip)]
    pub next: Option<&'static str>,
}

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    let mut roots = vec![Workspace::root_for(&app.context)?];
    let git = Git::find(&roots[0])?;
    let winner = if args.ours { Some(Side::Ours) } else { args.theirs.then_some(Side::Theirs) };
    if let Some(git) = &git
        && let Some(waiting) = Waiting::find(&app.context, git, &roots[0], winner.is_some() || args.settling.chooses())?
    {
        return settle_for_sync(args, app, &waiting, winner);
    }
    for manifest in git.as_ref().map(resolve::pair_moved).transpose()?.unwrap_or_default() {
        let root = Workspace::find_root(&manifest).map(Path::to_owned);
        roots.extend(root.filter(|root| !roots.contains(root)));
    }
    // Git removes a workspace's directory with its last file.
    roots.retain(|root| root.join(DIR).is_dir());
    let next = Some(if git.as_ref().is_some_and(Git::is_rebasing) {
        "Next, run `git rebase --continue`, and `db pull` when it has finished."
    } else {
        "Next, run `git commit`, then `db pull`."
    });
    let mut workspaces = Vec::new();
    for root in &roots {
        let incoming = git.as_ref().map(|git| incoming::of_conflict(git, &root.join(DIR))).transpose()?;
        workspaces.push(Workspace::open_with(root, &app.context, &incoming.unwrap_or_default())?);
    }
    let stop = workspaces.first().and_then(|first| first.clone_state.unfinished_sync().stop);
    let is_for_a_sync = stop.is_some_and(|stop| stop.stage == Stage::InGit);
    let next = if is_for_a_sync { Some(NEXT_IN_A_SYNC) } else { next };
    let mut databases = Vec::new();
    for workspace in &workspaces {
        databases.extend(resolve::conflicted(workspace, workspace.select(&app.wanted)?, app.wanted.is_empty())?);
    }
    if databases.is_empty() {
        app.ui.say("No manifest is conflicted, so there is nothing to merge.");
    }
    let cwd = &app.context.cwd;
    Ok(args.settling.on_each(&mut app.ui, &databases, |db| {
        let policy =
            args.settling.applied_to(super::merge_policy(db.workspace, None, args.renumber), cwd, databases.len())?;
        resolve::resolve(db, winner, &policy).map(|merge| Report { merge, next })
    }))
}

/// Settles conflicts that `db sync` has kept apart from the work tree.
fn settle_for_sync(args: &Args, app: &mut App, waiting: &Waiting, winner: Option<Side>) -> Result<u8> {
    let mut databases = waiting.workspace.select(&app.wanted)?;
    databases.retain(|db| waiting.has(db));
    let cwd = &app.context.cwd;
    Ok(args.settling.on_each(&mut app.ui, &databases, |db| {
        let policy =
            args.settling.applied_to(super::merge_policy(db.workspace, None, args.renumber), cwd, databases.len())?;
        waiting.settle(db, winner, &policy).map(|merge| Report { merge, next: Some(NEXT_IN_A_SYNC) })
    }))
}

impl each::Report for Report {
    fn print(&self, to: &mut Printer) -> u8 {
        let Some(merge) = &self.merge else { return 0 };
        match (&merge.pushed, &merge.kept_apart) {
            (Some(pushed), _) if pushed.reason.is_some() || !pushed.writers.is_empty() => {
                describe::published(to, "Merged both sides' rows into", pushed)
            }
            (_, Some(other)) => to.say(format!(
                "Kept two databases apart: the other one's manifest is back at {other}. `db untrack` drops it."
            )),
            _ => to.say("Merged: one side already had all of the other's rows."),
        }
        describe::conflicts(to, &merge.conflicts, "the values of the side you chose");
        describe::renumbered(to, &merge.renumbered);
        describe::rules(to, &merge.rules);
        if let Some(next) = self.next {
            to.hint(next);
        }
        0
    }
}
