use std::path::{Path, PathBuf};

use serde::Serialize;

use super::settling::Settling;
use crate::cli::each::{self, Printer};
use crate::cli::{App, describe};
use crate::error::Result;
use crate::git::Git;
use crate::sync::git_merge::{self, Side, incoming};
use crate::sync::resolve;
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

#[derive(Serialize)]
pub(super) struct Report {
    /// `None` if the manifest was not conflicted.
    pub merge: Option<git_merge::Report>,
    #[serde(skip)]
    pub next: &'static str,
}

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    let mut roots = vec![Workspace::root_for(&app.context)?];
    let git = Git::find(&roots[0])?;
    for manifest in git.as_ref().map(resolve::pair_moved).transpose()?.unwrap_or_default() {
        let root = Workspace::find_root(&manifest).map(Path::to_owned);
        roots.extend(root.filter(|root| !roots.contains(root)));
    }
    // Git removes a workspace's directory with its last file.
    roots.retain(|root| root.join(DIR).is_dir());
    let winner = if args.ours { Some(Side::Ours) } else { args.theirs.then_some(Side::Theirs) };
    let next = match git.as_ref().is_some_and(Git::is_rebasing) {
        true => "Next, run `git rebase --continue`, and `db pull` when it has finished.",
        false => "Next, run `git commit`, then `db pull`.",
    };
    let incoming =
        |root: &PathBuf| git.as_ref().map(|git| incoming::of_conflict(git, &root.join(DIR))).unwrap_or_default();
    let workspaces = roots
        .iter()
        .map(|root| Workspace::open_with(root, &app.context, &incoming(root)))
        .collect::<Result<Vec<_>>>()?;
    let mut databases = Vec::new();
    for workspace in &workspaces {
        databases.extend(resolve::conflicted(workspace, workspace.select(&app.wanted)?, app.wanted.is_empty()));
    }
    if databases.is_empty() {
        app.ui.say("No manifest is conflicted, so there is nothing to merge.");
    }
    let cwd = &app.context.cwd;
    Ok(each::run(&mut app.ui, &databases, |db| {
        let policy =
            args.settling.applied_to(super::merge_policy(db.workspace, None, args.renumber), cwd, databases.len())?;
        resolve::resolve(db, winner, &policy).map(|merge| Report { merge, next })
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
        to.hint(self.next);
        0
    }
}
