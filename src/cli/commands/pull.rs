use serde::Serialize;

use super::settling::Settling;
use crate::cli::each::{self, Printer};
use crate::cli::ui::Ui;
use crate::cli::{App, describe};
use crate::error::Result;
use crate::git::Git;
use crate::merge::{Policy, Prefer};
use crate::sync::first_pull::OwnRows;
use crate::sync::pull::{self, Outcome, Push};
use crate::sync::{init, many};
use crate::util::text;
use crate::workspace::{DIR, Database};

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// Who wins when both changed the same cell: what comes in (remote) or your edit (local) [default: remote]
    #[arg(long, value_name = "SIDE")]
    on_conflict: Option<OnConflict>,
    /// Give your new rows other ids where rows that come in have theirs, in any INTEGER PRIMARY KEY
    #[arg(long)]
    renumber: bool,
    #[command(flatten)]
    settling: Settling,
    /// If the database has never been synced, keep its rows beside those that come in
    #[arg(long)]
    merge: bool,
    /// If it has never been synced, take it to be an edited copy from this commit, and keep the edits
    #[arg(long, value_name = "REV")]
    base: Option<String>,
    /// Drop unpushed edits, as `db reset` does
    #[arg(long, conflicts_with_all = ["on_conflict", "renumber", "keep_local", "keep_remote", "draft", "mend", "merge", "base"])]
    force: bool,
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum OnConflict {
    Remote,
    Local,
    Abort,
}

#[derive(Serialize)]
pub(super) struct Report {
    #[serde(flatten)]
    pull: pull::Report,
    #[serde(skip)]
    /// Whose values its conflicts kept, in words.
    winner: &'static str,
}

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    if args.force {
        return reset(app);
    }
    let prefer = args.on_conflict.map(|side| match side {
        OnConflict::Remote => Prefer::Remote,
        OnConflict::Local => Prefer::Local,
        OnConflict::Abort => Prefer::Abort,
    });
    let own_rows = match &args.base {
        Some(revision) => OwnRows::KeepEditsSince(revision.clone()),
        None if args.merge => OwnRows::Keep,
        None => OwnRows::Stop,
    };
    // Whoever asks to keep both sides' rows is not given one side's by default.
    let prefer = prefer.or(args.merge.then_some(Prefer::Abort));
    let cwd = app.context.cwd.clone();
    on_selected(app, &args.settling, |db, databases| {
        let policy = super::merge_policy(db.workspace, prefer, args.renumber);
        pull_one(db, &args.settling.applied_to(policy, &cwd, databases)?, &own_rows)
    })
}

pub(in crate::cli) fn reset(app: &mut App) -> Result<u8> {
    on_selected(app, &Settling::default(), |db, _| crate::sync::reset(db).map(Report::from))
}

/// Prints pulls in which no side was chosen, and returns the exit status.
pub(super) fn report(ui: &mut Ui, databases: &[Database], outcomes: Vec<Result<pull::Report>>) -> u8 {
    each::report(ui, databases, outcomes.into_iter().map(|outcome| outcome.map(Report::from)).collect())
}

impl From<pull::Report> for Report {
    fn from(pull: pull::Report) -> Self {
        Self { pull, winner: "the remote values" }
    }
}

pub(super) fn pull_one(db: &Database, policy: &Policy, own_rows: &OwnRows) -> Result<Report> {
    let report = Report::from(many::pull_one(db, policy, own_rows)?);
    Ok(match policy.prefer {
        _ if !policy.choices.is_empty() => Report { winner: "the values of the sides you chose", ..report },
        Some(Prefer::Local) => Report { winner: "your values", ..report },
        _ => report,
    })
}

/// `work` is also told how many databases there are.
fn on_selected(
    app: &mut App,
    settling: &Settling,
    work: impl Fn(&Database, usize) -> Result<Report> + Sync,
) -> Result<u8> {
    // A restore needs no git, so a repository that git will not open is no error here.
    if !app.context.cwd.join(DIR).join("db.json").exists()
        && let Ok(Some(git)) = Git::find(&app.context.cwd)
    {
        init::check_out_workspace(&git, &app.context.cwd)?;
    }
    let workspace = app.workspace()?;
    let databases = workspace.select(&app.wanted)?;
    let pulls = many::Pulls::prepare(&workspace, &databases, !app.wanted.is_empty())?;
    Ok(settling.on_each(&mut app.ui, &databases, |db| pulls.unless_left_alone(db, || work(db, databases.len()))))
}

fn pushes(pushes: &[Push]) -> String {
    let names: Vec<String> = pushes
        .iter()
        .map(|push| push.message.as_ref().map_or_else(|| push.hash.short(), |message| format!("\"{message:.60}\"")))
        .collect();
    format!(
        "{} ({})",
        if pushes.len() == 1 { "1 push".to_owned() } else { format!("{} pushes", pushes.len()) },
        text::some_of(&names, 3)
    )
}

impl each::Report for Report {
    fn is_idle(&self) -> bool {
        self.pull.outcome == Outcome::UpToDate
            && self.pull.moved_from.is_none()
            && !self.pull.remote_changed
            && self.pull.migrations.applied.is_empty()
            && self.pull.migrations.stopped.is_none()
    }

    fn print(&self, to: &mut Printer) -> u8 {
        let (pull, size) = (&self.pull, text::size(self.pull.size.unwrap_or(0)));
        match pull.outcome {
            Outcome::UpToDate => to.say("Already up to date."),
            Outcome::NoManifest => to.say("Left alone: it has never been pushed."),
            Outcome::Restored => to.say(format!(
                "Restored the database ({size}) from a snapshot and {}.",
                text::count(pull.came_in.len() - 1, "changeset")
            )),
            Outcome::Reset if pull.was_as_pushed => {
                to.say("Nothing changed: the database already matched the manifest, so this reset has nothing to undo.")
            }
            Outcome::Reset => to.say(format!("Rebuilt the database ({size}) from the manifest.")),
            Outcome::Updated if pull.came_in.is_empty() => to.say("Brought the database to the manifest."),
            Outcome::Updated => to.say(format!("Pulled {}.", pushes(&pull.came_in))),
        }
        if let Some(from) = &pull.moved_from {
            to.say(format!("Moved the database here from {from}, with its unpushed edits."));
        }
        if pull.remote_changed {
            to.warn(
                "the remote has changed since your last push. Run `db push`, which sends it the blobs that it lacks.",
            );
        }
        if !pull.left.is_empty() {
            to.say(format!(
                "Left with the old branch: {}. Git still has the manifest that names those rows.",
                pushes(&pull.left)
            ));
        }
        if !pull.changed.is_empty() {
            to.say(format!("Changed here: {}.", describe::summary(&pull.changed)));
        }
        if !pull.kept.is_empty() {
            to.say(format!("Kept your unpushed edits: {}.", describe::summary(&pull.kept)));
        }
        if let Some(path) = &pull.set_aside {
            to.warn(format!("the old file was corrupt or not SQLite. It is set aside at {path}. Restart any application that had it open."));
        }
        describe::conflicts(to, &pull.conflicts, self.winner);
        describe::renumbered(to, &pull.renumbered);
        describe::rules(to, &pull.rules);
        if !pull.conflicts.is_empty() || pull.outcome == Outcome::Reset && !pull.changed.is_empty() {
            to.hint("`db undo` takes this back.");
        }
        describe::implicit_migrations(to, &pull.migrations)
    }
}
