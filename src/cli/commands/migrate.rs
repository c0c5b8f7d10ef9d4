use serde::Serialize;

use crate::cli::App;
use crate::cli::each::{self, Printer};
use crate::error::Result;
use crate::migrate::{self, Options};

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// Try them on a copy, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Also run those that drop or retype a table or column holding data
    #[arg(long)]
    allow_destructive: bool,
}

#[derive(Serialize)]
struct Report {
    #[serde(flatten)]
    migrations: migrate::Report,
    dry_run: bool,
}

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    let (workspace, dry_run) = (app.workspace()?, args.dry_run);
    let options = Options { allow_destructive: args.allow_destructive || dry_run, dry_run };
    Ok(each::run(&mut app.ui, &workspace.select(&app.wanted)?, |db| {
        crate::sync::migrate::migrate(db, options).map(|migrations| Report { migrations, dry_run })
    }))
}

impl each::Report for Report {
    fn is_idle(&self) -> bool {
        self.migrations.applied.is_empty() && self.migrations.stopped.is_none()
    }

    fn print(&self, to: &mut Printer) -> u8 {
        if self.is_idle() {
            to.say("No migrations are pending.");
        }
        let report = &self.migrations;
        report
            .applied
            .iter()
            .for_each(|file| to.say(format!("{} {file}", if self.dry_run { "Would run" } else { "Ran" })));
        let needs = if self.dry_run { ", and needs `--allow-destructive`" } else { "" };
        report.destructive.iter().for_each(|change| to.warn(format!("destructive: {change}{needs}")));
        if !self.dry_run && !report.applied.is_empty() {
            to.hint("`db push` records the new schema, and `db undo` takes it back.");
        }
        report.stopped.as_ref().map_or(0, |stop| to.error(&stop.error()))
    }
}
