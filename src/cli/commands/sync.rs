use std::path::PathBuf;

use serde::Serialize;
use serde_json::Value as Json;

use super::{pull, push};
use crate::cli::App;
use crate::cli::ui::Ui;
use crate::error::{Error, Result};
use crate::git::branch::Upstream;
use crate::git::drivers::{self, Installed};
use crate::sync::share::Sharing;
use crate::sync::{init, status};
use crate::workspace::MAIN;

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// What changed, for `db log` and for the commit
    #[arg(short, long, value_name = "MSG", allow_hyphen_values = true)]
    message: Option<String>,
}

#[derive(Default, Serialize)]
struct Report {
    /// What `db push` and each `db pull` would have printed with `--json`.
    push: Option<Json>,
    pulls: Vec<Json>,
    committed: bool,
    git_pulled: bool,
    git_pushed: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<Json>,
}

/// How often the branch may be found behind again before `git push` gets through.
const ATTEMPTS: usize = 5;

/// Why the steps ended early.
enum Stop {
    /// A step has reported its own failure, with this exit status.
    Reported(u8),
    Error(Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    let mut report = Report::default();
    let status = match steps(args, app, &mut report) {
        Ok(()) => 0,
        Err(Stop::Reported(status)) => status,
        Err(Stop::Error(error)) => {
            report.error = Some(Ui::error_json(&error));
            app.ui.error(None, &error)
        }
    };
    app.ui.result(&report);
    Ok(status)
}

fn steps(args: &Args, app: &mut App, report: &mut Report) -> Result<(), Stop> {
    let sharing = set_up(app)?;
    warn_of_staging(app, sharing.resume()?);
    sharing.check_idle()?;
    let upstream = sharing.upstream()?;
    if needs_pull(app)? {
        pull_databases(app, report)?;
    }
    push_and_commit(args, app, &sharing, report)?;
    let Some(upstream) = upstream else {
        app.ui.hint("This clone has no git remote, so nothing was shared. Add one with `git remote add origin URL`.");
        return Ok(());
    };
    exchange(args, app, &sharing, &upstream, report)
}

fn push_and_commit(args: &Args, app: &mut App, sharing: &Sharing, report: &mut Report) -> Result<(), Stop> {
    if has_a_database(app)? {
        let (status, result) = app.gathering(|app| push::before_a_commit(app, args.message.clone()));
        report.push = report.push.take().or(result);
        stop_unless_done(status?)?;
    }
    report.committed |= push::commit(app, sharing, args.message.as_deref())?;
    Ok(())
}

fn exchange(
    args: &Args,
    app: &mut App,
    sharing: &Sharing,
    upstream: &Upstream,
    report: &mut Report,
) -> Result<(), Stop> {
    for _ in 0..ATTEMPTS {
        app.ui.flush();
        if sharing.is_behind(upstream)? {
            let remote_before = app.workspace()?.remote.clone();
            warn_of_staging(app, sharing.pull(upstream)?);
            report.git_pulled = true;
            if needs_pull(app)? {
                pull_databases(app, report)?;
            }
            // A colleague has moved the data, so what this clone has pushed is in the old place.
            if app.workspace()?.remote != remote_before && sharing.is_ahead(upstream) {
                push_and_commit(args, app, sharing, report)?;
            }
        }
        app.ui.flush();
        if sharing.is_ahead(upstream) {
            if !sharing.push(upstream)? {
                continue;
            }
            report.git_pushed = true;
        }
        app.ui.say(format!(
            "{} {}.",
            if report.git_pushed { "Shared with" } else { "In step with" },
            upstream.push_remote
        ));
        return Ok(());
    }
    Err(Error::failed("other people kept pushing to the branch first", "Run `db sync` again.").into())
}

/// Git is about to merge, so the clone gets its drivers if it lacks them.
fn set_up(app: &App) -> Result<Sharing> {
    let workspace = app.workspace()?;
    let git = workspace.repository()?;
    if drivers::installed(git, &workspace.database(MAIN).manifest_path) != Installed::Yes {
        init::install_drivers(git, &app.program())?;
    }
    Sharing::new(&workspace)
}

fn needs_pull(app: &App) -> Result<bool> {
    for db in app.workspace()?.select(&app.wanted)? {
        if status::needs_pull(&db)? {
            return Ok(true);
        }
    }
    Ok(false)
}

fn has_a_database(app: &App) -> Result<bool> {
    Ok(app.workspace()?.select(&app.wanted)?.iter().any(|db| db.path().is_ok_and(|path| path.exists())))
}

fn pull_databases(app: &mut App, report: &mut Report) -> Result<(), Stop> {
    let (status, result) = app.gathering(pull::stopping_at_conflicts);
    report.pulls.extend(result);
    stop_unless_done(status?)
}

fn stop_unless_done(status: u8) -> Result<(), Stop> {
    if status == 0 { Ok(()) } else { Err(Stop::Reported(status)) }
}

fn warn_of_staging(app: &mut App, patch: Option<PathBuf>) {
    if let Some(patch) = patch {
        app.ui.warn(format!(
            "your other changes are in the work tree, but were not staged again. {} has what was staged.",
            patch.display()
        ));
    }
}
