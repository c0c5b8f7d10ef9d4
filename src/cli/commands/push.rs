use clap::builder::NonEmptyStringValueParser;
use serde::Serialize;

use crate::cli::each::{self, Printer};
use crate::cli::ui::Ui;
use crate::cli::{App, describe};
use crate::error::Result;
use crate::local::places;
use crate::sync::git_chores::{Chores, as_arguments};
use crate::sync::many;
use crate::sync::push::{self, Options};
use crate::sync::share::{self, Request};
use crate::util::text;
use crate::workspace::{Database, Workspace};

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// What changed, for `db log`
    #[arg(short, long, value_name = "MSG", allow_hyphen_values = true)]
    message: Option<String>,
    /// Then commit the files in .stencila, and no others, with the same message
    #[arg(long)]
    commit: bool,
    /// Another message for that commit. With a key, this one is not encrypted
    #[arg(long, value_name = "MSG", requires = "commit", allow_hyphen_values = true, value_parser = NonEmptyStringValueParser::new())]
    commit_message: Option<String>,
    /// Push the rows of a table that somebody has taken out of `local_tables`; may be repeated
    #[arg(long, value_name = "TABLE")]
    share: Vec<String>,
}

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct SnapshotArgs {
    #[command(flatten)]
    push: Args,
    /// Also if nothing changed, or if that leaves out pushes which you have not pulled
    #[arg(long)]
    force: bool,
}

/// Who commits the manifest.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Committer {
    User,
    Db,
}

pub(in crate::cli) fn run(args: Args, app: &mut App) -> Result<u8> {
    push_as_asked(app, args, Options::default())
}

pub(in crate::cli) fn snapshot(args: SnapshotArgs, app: &mut App) -> Result<u8> {
    push_as_asked(app, args.push, Options { snapshot: true, force: args.force, ..Options::default() })
}

fn push_as_asked(app: &mut App, args: Args, options: Options) -> Result<u8> {
    let options = &Options { message: args.message, share: args.share, ..options };
    if !args.commit {
        return push_all(app, options, Committer::User);
    }
    let commit_message = args.commit_message.as_deref();
    let (ui, request) = (&mut app.ui, Request { context: &app.context, wanted: &app.wanted, options, commit_message });
    let mut report = super::sync::Report::default();
    let outcome = share::push_and_commit(&request, &mut |event| report.add(ui, event));
    if let Some(pushed) = &report.push {
        ui.result(pushed);
    }
    outcome.map(|_| report.status)
}

pub(super) fn before_a_commit(app: &mut App, message: Option<String>) -> Result<u8> {
    push_all(app, &Options { message, ..Options::default() }, Committer::Db)
}

#[derive(Serialize)]
struct Report {
    #[serde(flatten)]
    push: push::Report,
    /// Whether the remote is the one inside this clone.
    embedded_remote: bool,
    /// What the user is to commit.
    #[serde(skip)]
    dir: Option<String>,
}

fn push_all(app: &mut App, options: &Options, committer: Committer) -> Result<u8> {
    let workspace = app.workspace()?;
    for (from, to) in places::follow_renamed_files(&workspace)? {
        say_renamed(&mut app.ui, &from, &to);
    }
    let databases = workspace.select(&app.wanted)?;
    let dir =
        (committer == Committer::User && workspace.git().is_some()).then(|| as_arguments(&workspace, [&workspace.dir]));
    let is_a_first = databases.iter().any(|db| !db.manifest_path.exists());
    let outcomes = many::push(&databases, !app.wanted.is_empty(), options);
    let status = report(&mut app.ui, &workspace, &databases, outcomes, dir);
    if is_a_first && committer == Committer::User {
        describe::obstacles_in_git(&mut app.ui, &workspace, &Chores::find(&workspace));
    }
    Ok(status)
}

pub(super) fn say_renamed(ui: &mut Ui, from: &str, to: &str) {
    ui.say(format!("{from} was renamed to {to}, and keeps its history."));
}

/// Returns the exit status. `dir` is what the user is to commit.
pub(super) fn report(
    ui: &mut Ui,
    workspace: &Workspace,
    databases: &[Database],
    outcomes: Vec<Result<push::Report>>,
    dir: Option<String>,
) -> u8 {
    let to_report = |push| Report { push, embedded_remote: workspace.remote.is_none(), dir: dir.clone() };
    let status = each::report(ui, databases, outcomes.into_iter().map(|outcome| outcome.map(to_report)).collect());
    if let Some(warning) = workspace.store.warning() {
        ui.warn(warning);
    }
    status
}

impl each::Report for Report {
    fn is_idle(&self) -> bool {
        self.push.pushed.is_none() && self.push.refilled == 0 && !self.push.skipped
    }

    fn print(&self, to: &mut Printer) -> u8 {
        match &self.push.pushed {
            None if self.push.skipped => {
                to.say("Skipped: the file is not here. `db pull` restores it, and `db untrack` drops it.")
            }
            None => to.say("Nothing to push: the database matches the manifest."),
            Some(pushed) => {
                describe::published(to, "Pushed", pushed);
                if let Some(dir) = &self.dir {
                    to.hint(format!("Record it in git: `git add {dir} && git commit`."));
                }
                if self.embedded_remote {
                    to.hint(super::SHARE_HINT);
                }
            }
        }
        describe::private_looking(to, &self.push.private_looking);
        if self.push.refilled > 0 {
            to.say(format!("Uploaded {} that the remote lacked.", text::count(self.push.refilled, "earlier blob")));
        }
        if self.push.overrode {
            to.warn("the manifest had pushes that this database lacks. They are now only in git's history.");
        }
        if let Some(why) = &self.push.position_pending {
            to.warn(format!(
                "the push is complete, but the database could not be told so: {why}. The next push or pull does that."
            ));
        }
        0
    }
}
