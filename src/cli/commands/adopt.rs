use std::path::{Path, PathBuf};

use serde_json::json;

use super::push;
use super::settling::Settling;
use crate::cli::each::{self, Printer};
use crate::cli::{App, describe};
use crate::error::{Cause, Error, Result};
use crate::git::Git;
use crate::local::conflicts;
use crate::sync::adopt::{self, Adoption, Conflict, Merged, Outcome};
use crate::sync::git_chores::LiveFiles;
use crate::sync::git_merge::Side;
use crate::sync::{init, track};
use crate::util::text;
use crate::workspace::{MAIN, Workspace, paths};

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// The database
    file: PathBuf,
    /// If the file is in conflict, settle cells that both changed for git's "ours": the checked-out branch or, in a rebase, the new base
    #[arg(long, conflicts_with = "theirs")]
    ours: bool,
    /// The same for git's "theirs": the branch being merged, the commit being replayed, or the stash
    #[arg(long)]
    theirs: bool,
    /// If the file is in conflict, renumber new rows whose plain INTEGER PRIMARY KEY the other side also used
    #[arg(long)]
    renumber: bool,
    #[command(flatten)]
    settling: Settling,
}

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    let file = paths::resolve(&app.context.cwd.join(&args.file));
    let Some(git) = Git::find(&app.context.cwd)? else {
        return Err(Error::failed("this is not a git repository", "Run `git init` first."));
    };
    let conflict = Conflict::find(&git, &file)?;
    if conflict.is_none() && !file.exists() {
        return Err(Error::failed(format!("there is no database at {}", args.file.display()), "Check the path."));
    }
    adopt::check_git(&git, &file, conflict.as_ref())?;
    let (set_up, merged) = match &conflict {
        None => (set_up(args, app, &file)?, None),
        Some(conflict) => {
            conflict.prepare_work_tree(&git, &file)?;
            let both = set_up(args, app, &file).and_then(|set_up| Ok((set_up, merge(args, app, conflict)?)));
            // The usual advice for a corrupt file needs a manifest, and here git has sound versions.
            both.map_err(|error| if error.is_corrupt() { conflict.unsound(&error) } else { error })?
        }
    };

    let message = format!("Keep {} with db", git.relative(&file));
    let (status, pushed) = app.gathering(|app| push::before_a_commit(app, Some(message.clone())));
    let status = status?;
    let outcome = if status == 0 { commit(app, conflict.as_ref(), &message)? } else { Outcome::NothingToCommit };
    let committed = matches!(outcome, Outcome::Committed);
    app.ui.result(&json!({ "init": set_up, "merge": merged, "push": pushed, "committed": committed }));
    if status != 0 {
        return Ok(status);
    }

    let shown = args.file.display();
    let warnings = {
        let workspace = app.workspace()?;
        LiveFiles::of(&workspace, std::slice::from_ref(&file))?.warnings(&workspace)?
    };
    for warning in &warnings {
        app.ui.warn(warning);
    }
    let verb = match outcome {
        Outcome::NothingToCommit => return Ok(0),
        Outcome::Committed => "Committed",
        Outcome::Staged { .. } => "Staged",
    };
    if matches!(outcome, Outcome::Staged { .. }) {
        app.ui.warn(format!(
            "if you abort in git now, it overwrites {shown} with the committed file. Copy that elsewhere first."
        ));
    }
    let ignored = if warnings.is_empty() { ", and git now ignores it" } else { "" };
    app.ui.say(format!("{verb} the manifest in place of {shown}. The file stays here{ignored}."));
    if set_up.in_git_host {
        app.ui.say(super::GIT_HOST_NOTICE);
    }
    if git.has_ever_tracked(&file)? {
        app.ui.warn(format!(
            "checking out an older commit overwrites {shown}, so push before you do. `db diff`, `db query --rev` and `db restore` read those commits without a checkout."
        ));
    }
    if let Some(hint) = what_is_left_in_git(git.operation()?, &outcome) {
        app.ui.hint(hint);
    }
    if conflict.is_some_and(|conflict| conflict.operation.is_none()) {
        app.ui.hint("If the conflict came from a stash, drop that once you have committed: applying it again would replace the file.");
    }
    app.ui.hint(match set_up.remote {
        Some(_) => "Share it with `db sync`. For colleagues, `git pull` then removes the file and `db sync` brings it back.",
        None => "Before you share this commit, run `db remote set origin`, or nobody else can get the data. Then run `db sync`.",
    });
    Ok(0)
}

/// Makes the file a database of the workspace, and the one that the later steps work on.
fn set_up(args: &Args, app: &mut App, file: &Path) -> Result<init::Report> {
    let is_a_further_one = has_another_default(app, file)?;
    let mut report = init::init(&app.context, (!is_a_further_one).then_some(&args.file), &app.program())?;
    // They are about what the adoption goes on to put right.
    report.warnings.clear();
    // `--remote` is in the settings now, spelled out.
    app.context.remote = None;
    let workspace = app.workspace()?;
    if is_a_further_one {
        track::track(&workspace, &[args.file.to_string_lossy().into_owned()])?;
    }
    drop(workspace);
    app.wanted = vec![file.to_string_lossy().into_owned()];
    // What would keep the commit from being made should stop the push too.
    Adoption::new(&app.workspace()?.select_one(&app.wanted)?)?;
    Ok(report)
}

fn has_another_default(app: &App, file: &Path) -> Result<bool> {
    if Workspace::find_root(&app.context.cwd).is_none() {
        return Ok(false);
    }
    let workspace = app.workspace()?;
    let main = workspace.database(MAIN);
    Ok(main.manifest_path.try_exists()? && main.path()? != file)
}

fn merge(args: &Args, app: &mut App, conflict: &Conflict) -> Result<Option<Merged>> {
    let workspace = app.workspace()?;
    let db = workspace.select_one(&app.wanted)?;
    let policy = args.settling.applied_to(super::merge_policy(&workspace, None, args.renumber), &app.context.cwd, 1)?;
    let winner = if args.ours { Some(Side::Ours) } else { args.theirs.then_some(Side::Theirs) };
    let command = format!("db adopt {}", text::shell_word(&args.file.to_string_lossy()));
    let merged = adopt::merge(&db, conflict, winner, &policy)
        .map_err(|error| with_the_way_on(error, &command))
        .inspect_err(|error| conflicts::note_stop(&db, "adopt", error))?;
    if let Some(merged) = &merged {
        app.gathering(|app| each::single(&mut app.ui, merged));
    }
    Ok(merged)
}

/// The merge's own hints name the flags, and not the command that takes them here.
fn with_the_way_on(error: Error, command: &str) -> Error {
    let next = match error.cause() {
        Cause::Conflicts(_) => format!(
            "Then choose for those cells with `{command} --ours` or `--theirs`, or for one table, column or row with `--keep-local` and `--keep-remote`. All other changes of both sides are kept."
        ),
        Cause::Doubt { .. } | Cause::IdClash { .. } | Cause::Broken(_) | Cause::Misfit(_) => {
            format!("Here the command to run again is `{command}`, which takes the same flags.")
        }
        _ => return error,
    };
    Error::stopped(error.to_string(), format!("{} {next}", error.hint()))
}

fn commit(app: &mut App, conflict: Option<&Conflict>, message: &str) -> Result<Outcome> {
    let adoption = Adoption::new(&app.workspace()?.select_one(&app.wanted)?)?;
    app.ui.flush();
    match conflict {
        Some(conflict) => adoption.settle(conflict, message),
        None => adoption.commit(message),
    }
}

fn what_is_left_in_git(operation: Option<&str>, outcome: &Outcome) -> Option<String> {
    let finish = operation.map(|name| format!("`git {name} --continue`"));
    let Outcome::Staged { conflicted } = outcome else {
        return finish.map(|finish| format!("Git has stopped at a later commit. Settle that, then run {finish}."));
    };
    let finish = finish.unwrap_or_else(|| "`git commit`".to_owned());
    if conflicted.is_empty() {
        return Some(format!("Other changes are staged too. Commit it all with {finish}."));
    }
    Some(format!(
        "There are still conflicts in {}. Settle a database with `db adopt`, and any other file by editing it and `git add`. Then run {finish}.",
        text::some_of(conflicted, 5)
    ))
}

impl each::Report for Merged {
    fn print(&self, to: &mut Printer) -> u8 {
        to.say("Merged both sides' rows. `db undo` takes that back.");
        if !self.changed.is_empty() {
            to.say(format!("Changed here: {}.", describe::summary(&self.changed)));
        }
        describe::conflicts(to, &self.conflicts, "the values of the side you chose");
        describe::renumbered(to, &self.renumbered);
        describe::rules(to, &self.rules);
        0
    }
}
