use serde::Serialize;

use crate::cli::each::{self, Printer};
use crate::cli::{App, describe};
use crate::error::Result;
use crate::sync::git_merge::{self, Side};
use crate::sync::resolve;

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
}

#[derive(Serialize)]
pub(super) struct Report {
    /// `None` if the manifest was not conflicted.
    pub merge: Option<git_merge::Report>,
    #[serde(skip)]
    pub next: &'static str,
}

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    let workspace = app.workspace()?;
    let databases = resolve::conflicted(&workspace, workspace.select(&app.wanted)?)?;
    if databases.is_empty() {
        app.ui.say("No manifest is conflicted, so there is nothing to merge.");
    }
    let winner = [(args.ours, Side::Ours), (args.theirs, Side::Theirs)]
        .into_iter()
        .find_map(|(chosen, side)| chosen.then_some(side));
    let next = match workspace.git().is_some_and(|git| git.is_rebasing()) {
        true => "Next, run `git rebase --continue`, and `db pull` when it has finished.",
        false => "Next, run `git commit`, then `db pull`.",
    };
    let policy = super::merge_policy(&workspace, None, args.renumber);
    Ok(each::run(&mut app.ui, &databases, |db| {
        resolve::resolve(db, winner, &policy).map(|merge| Report { merge, next })
    }))
}

impl each::Report for Report {
    fn print(&self, to: &mut Printer) -> u8 {
        let Some(merge) = &self.merge else { return 0 };
        match &merge.pushed {
            Some(pushed) => describe::published(to, "Merged both sides' rows into", pushed),
            None => to.say("Merged: one side already had all of the other's rows."),
        }
        describe::conflicts(to, &merge.conflicts, "the values of the side you chose");
        describe::renumbered(to, &merge.renumbered);
        to.hint(self.next);
        0
    }
}
