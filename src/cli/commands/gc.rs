use std::time::Duration;

use globset::Glob;
use jiff::Timestamp;

use crate::chain::Blob;
use crate::cli::{App, when};
use crate::error::Result;
use crate::upkeep::gc::{self, Options};
use crate::util::text;

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// Show what would happen, and change nothing in the remote
    #[arg(long)]
    dry_run: bool,
    /// Fetch every git remote first, to see everybody's branches and pull requests [default]
    #[arg(long, overrides_with = "no_fetch")]
    fetch: bool,
    /// Go by the branches that this clone has
    #[arg(long, overrides_with = "fetch")]
    no_fetch: bool,
    /// Keep nothing for a git remote's ref, such as refs/pull/7/head; `*` matches anything
    #[arg(long, value_name = "REF", value_parser = Glob::new)]
    ignore_ref: Vec<Glob>,
    /// How long a blob stays marked before it is deleted
    #[arg(long, value_name = "DURATION", default_value = "14d", value_parser = text::parse_duration)]
    grace: Duration,
    /// Give up the states that were replaced before this date, unless a branch or tag has them
    #[arg(long, value_name = "DATE", value_parser = when::parse)]
    keep_since: Option<Timestamp>,
}

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    let options = Options {
        dry_run: args.dry_run,
        fetch: args.fetch || !args.no_fetch,
        ignored_refs: args.ignore_ref.iter().map(Glob::compile_matcher).collect(),
        grace: args.grace,
        keep_since: args.keep_since,
    };
    let (plan, ui) = (gc::gc(&app.workspace()?, &options)?, &mut app.ui);
    ui.result(&plan);
    ui.say(format!(
        "{} in the remote {} needed.",
        text::count(plan.kept, "blob"),
        if plan.kept == 1 { "is" } else { "are" }
    ));
    let verbs =
        if args.dry_run { ["Would delete", "Would mark for deletion"] } else { ["Deleted", "Marked for deletion"] };
    let groups: [(&str, &[Blob]); 3] =
        [(verbs[0], &plan.deleted), (verbs[1], &plan.marked), ("Still in the grace period", &plan.waiting)];
    for (verb, blobs) in groups.into_iter().filter(|(_, blobs)| !blobs.is_empty()) {
        ui.say(format!(
            "{verb}: {} ({}).",
            text::count(blobs.len(), "blob"),
            text::size(blobs.iter().map(|blob| blob.size).sum())
        ));
        if args.dry_run || ui.verbose {
            blobs.iter().for_each(|blob| ui.say(format!("  {}  {}", blob.key(), text::size(blob.size))));
        }
    }
    if groups.iter().all(|(_, blobs)| blobs.is_empty()) {
        ui.say("There is nothing to delete.");
    }
    if plan.unmarked > 0 {
        ui.say(format!(
            "{} {} that no longer applied.",
            if args.dry_run { "Would take off" } else { "Took off" },
            text::count(plan.unmarked, "mark")
        ));
    }
    if !args.dry_run && plan.marked.len() + plan.waiting.len() > 0 {
        ui.hint("Run the same command after the grace period to delete what is still unneeded then.");
    }
    Ok(0)
}
