use clap::builder::NonEmptyStringValueParser;
use serde::Serialize;
use serde_json::Value as Json;

use super::{pull, push};
use crate::cli::App;
use crate::cli::ui::Ui;
use crate::error::Result;
use crate::sync::push::Options;
use crate::sync::share::{self, Event, Outcome, Request, Subject};

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// What changed, for `db log` and for the commit
    #[arg(short, long, value_name = "MSG", allow_hyphen_values = true)]
    message: Option<String>,
    /// Another message for the commit. With a key, this one is not encrypted
    #[arg(long, value_name = "MSG", allow_hyphen_values = true, value_parser = NonEmptyStringValueParser::new())]
    commit_message: Option<String>,
}

#[derive(Default, Serialize)]
pub(super) struct Report {
    /// What `db push` and each `db pull` would have printed with `--json`.
    pub push: Option<Json>,
    pulls: Vec<Json>,
    committed: bool,
    git_pulled: bool,
    git_pushed: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<Json>,
    /// The exit status that the last push or pull calls for.
    #[serde(skip)]
    pub status: u8,
}

impl Report {
    /// Tells the user of a step, and notes it for `--json`.
    pub fn add(&mut self, ui: &mut Ui, event: Event) {
        match event {
            Event::Renamed { from, to } => push::say_renamed(ui, &from, &to),
            Event::Pushed { workspace, databases, outcomes } => {
                let (status, result) = ui.gathering(|ui| push::report(ui, workspace, databases, outcomes, None));
                self.push = self.push.take().or(result);
                self.status = status;
            }
            Event::Pulled { databases, outcomes } => {
                let (status, result) = ui.gathering(|ui| pull::report(ui, databases, outcomes));
                self.pulls.extend(result);
                self.status = status;
            }
            Event::Committed(subject) => {
                self.committed = true;
                ui.say("Committed the workspace's files.");
                if matches!(subject, Subject::Replaced) {
                    ui.hint(Subject::WHY_REPLACED);
                }
            }
            Event::TookIn => self.git_pulled = true,
            Event::LostRace => ui.say("Somebody else pushed first. Taking that in, and trying again."),
        }
        // Git writes to the terminal next.
        ui.flush();
    }
}

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    let (options, program) = (Options { message: args.message.clone(), ..Options::default() }, app.program());
    let commit_message = args.commit_message.as_deref();
    let request = Request { context: &app.context, wanted: &app.wanted, options: &options, commit_message };
    let ui = &mut app.ui;
    let mut report = Report::default();
    let outcome = share::sync(&request, &program, &mut |event| report.add(ui, event));
    match outcome {
        Ok(Outcome::Shared(remote)) => {
            report.git_pushed = true;
            ui.say(format!("Shared with {remote}."));
        }
        Ok(Outcome::InStep(remote)) => ui.say(format!("In step with {remote}.")),
        Ok(Outcome::Committed) => {
            ui.hint("This clone has no git remote, so nothing was shared. Add one with `git remote add origin URL`.");
        }
        Ok(Outcome::Halted) => report.status = report.status.max(1),
        Err(error) => {
            report.error = Some(Ui::error_json(&error));
            report.status = ui.error(None, &error);
        }
    }
    ui.result(&report);
    Ok(report.status)
}
