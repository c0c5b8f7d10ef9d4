use std::path::PathBuf;

use crate::cli::each::{self, Printer};
use crate::cli::{App, describe};
use crate::error::Result;
use crate::sync::init::{self, Report};
use crate::util::text;
use crate::workspace::nearby;

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// The database, if it is not to be .stencila/db.sqlite3
    #[arg(long, value_name = "FILE")]
    path: Option<PathBuf>,
}

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    let report = init::init(&app.context, args.path.as_deref(), &app.program())?;
    Ok(each::single(&mut app.ui, &report))
}

impl each::Report for Report {
    fn print(&self, to: &mut Printer) -> u8 {
        to.say(match (self.changed.is_empty(), self.drivers_installed) {
            (true, false) => format!("The workspace {} was already set up.", self.workspace),
            (true, true) => format!("Installed this clone's git drivers for {}.", self.workspace),
            (false, _) => format!("Set up the workspace {}.", self.workspace),
        });
        to.say(format!("  database  {}{}", self.database, if self.database_exists { "" } else { " (not there yet)" }));
        let absence = match (self.remote_is_absent, self.manifest_exists) {
            (false, _) => "",
            (true, false) => " (a new directory, which the first push makes)",
            (true, true) => " (no such directory here)",
        };
        to.say(format!("  remote    {}{absence}", self.remote.as_deref().unwrap_or("inside this clone's .git")));
        if !self.changed.is_empty() {
            to.say(format!("  wrote     {}", self.changed.join(", ")));
        }
        if self.in_git_host && !self.changed.is_empty() {
            to.say(super::GIT_HOST_NOTICE);
        }
        if self.remote.is_none() && !self.changed.is_empty() {
            to.hint(super::SHARE_HINT);
        }
        if !self.in_git {
            to.warn("this is not a git repository. Run `db init` again once it is one, to install the merge driver.");
        }
        for warning in &self.warnings {
            to.warn(warning);
        }
        if self.database_in_history {
            let (folder, name) = self
                .database
                .rsplit_once('/')
                .map_or((String::new(), &*self.database), |(folder, name)| (format!("{folder}/"), name));
            to.warn(format!(
                "older commits hold {0} itself, so checking out one of them overwrites the live database and its unpushed rows. \
                 A path that git never had is safe: close the application, run `mv {0} {1}` and `db init --path {1}`, and point the application there.",
                text::shell_word(&self.database),
                text::shell_word(&format!("{folder}live-{name}"))
            ));
        }
        describe::private_looking(to, &self.private_looking);
        let nearby = nearby::hint(&self.other_databases);
        to.hint(match (self.manifest_exists, self.database_exists) {
            (true, _) => "Next, run `db pull`.",
            (false, true) if self.in_git_host => "Next, run `db sync -m \"First push\"`.",
            (false, true) => "Next, run `db push -m \"First push\"`.",
            (false, false) => nearby
                .as_deref()
                .unwrap_or("Next, create the database with your application, and run `db push -m \"First push\"`."),
        });
        describe::implicit_migrations(to, &self.migrations)
    }
}
