use crate::cli::App;
use crate::error::Result;
use crate::upkeep::fsck::{self, Fault};
use crate::util::text;

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// Download every blob and check its SHA-256
    #[arg(long)]
    deep: bool,
    /// Upload this clone's copy of each missing or damaged blob
    #[arg(long)]
    repair: bool,
    /// Also upload blobs from before the key, which are not encrypted
    #[arg(long, requires = "repair")]
    unencrypted: bool,
}

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    let mut workspace = app.workspace()?;
    workspace.sends_unencrypted = args.unencrypted;
    let (report, ui) = (fsck::fsck(&workspace, args.deep, args.repair)?, &mut app.ui);
    ui.result(&report);
    let problems = if ui.json { &[][..] } else { &report.problems };
    for problem in problems {
        let fault = match problem.fault {
            Fault::Missing => "missing",
            Fault::Damaged => "damaged",
            Fault::Denied => "denied (403)",
        };
        let fault = problem.push_url.as_ref().map_or(fault.to_owned(), |url| format!("{fault} at {url}"));
        if problem.repaired {
            ui.say(format!("Repaired {}, which was {fault}.", problem.blob));
            continue;
        }
        let needed_by = if problem.commits.is_empty() {
            "a manifest that is not committed".to_owned()
        } else {
            text::count(problem.commits.len(), "commit")
        };
        ui.line(format!("{} is {fault}. It is needed by {needed_by}", problem.blob.key()));
        let most = if ui.verbose { usize::MAX } else { 10 };
        problem.commits.iter().take(most).for_each(|commit| ui.line(format!("  {:.12} {}", commit.id, commit.subject)));
        if problem.commits.len() > most {
            ui.line(format!("  and {} more, which `-v` lists", problem.commits.len() - most));
        }
    }
    let left: Vec<_> = report.problems.iter().filter(|problem| !problem.repaired).collect();
    let (blobs, how) = (text::count(report.checked, "blob"), if args.deep { "content" } else { "name and size" });
    let is_denied = left.iter().any(|problem| problem.fault == Fault::Denied);
    let verdict = if left.is_empty() {
        "the remote has them all".to_owned()
    } else if is_denied {
        format!("{} could not be checked", left.len())
    } else {
        format!("{} missing or damaged", left.len())
    };
    ui.say(format!("Checked {blobs} ({}) by {how}: {verdict}.", text::size(report.bytes)));
    if report.given_up > 0 {
        ui.say(format!("`db gc --keep-since` gave up {} of older commits.", text::count(report.given_up, "blob")));
    }
    if report.unmarked > 0 {
        ui.say(format!("Took the deletion mark off {}.", text::count(report.unmarked, "needed blob")));
    }
    report.unreadable.iter().for_each(|why| ui.warn(format!("not checked: {why}")));
    if report.shallow {
        ui.warn("this clone is shallow, so older commits were not checked");
    }
    if is_denied {
        ui.hint("These credentials may not list the bucket, so a blob that they may not read and one that is not there look alike. Check them, or use some that may list.");
    } else if args.repair && left.iter().any(|problem| problem.repairable) {
        ui.hint("The remote took a good copy, and still cannot serve it. Have its administrator check it, or move with `db remote set`.");
    } else if left.iter().any(|problem| problem.repairable) {
        let has_several_hosts = workspace.store.remote()?.hosts().len() > 1;
        ui.hint(format!(
            "This clone {}has a good copy. Run `db fsck {}--repair`.",
            if has_several_hosts { "or another host " } else { "" },
            if args.deep { "--deep " } else { "" }
        ));
    } else if !left.is_empty() {
        ui.hint("Run `db fsck --deep --repair` in a clone that has a good copy, such as the one that pushed it.");
    }
    Ok(u8::from(!left.is_empty()))
}
