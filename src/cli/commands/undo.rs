use super::settling::Settling;
use crate::cli::each::{self, Printer};
use crate::cli::{App, describe, when};
use crate::error::Result;
use crate::sync::undo::{self, Report};

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// Renumber rows added since, where a row that comes back has their INTEGER PRIMARY KEY
    #[arg(long)]
    renumber: bool,
    #[command(flatten)]
    settling: Settling,
}

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    let workspace = app.workspace()?;
    let databases = undo::last_changed(workspace.select(&app.wanted)?)?;
    let policy = args.settling.applied_to(
        super::merge_policy(&workspace, None, args.renumber),
        &app.context.cwd,
        databases.len(),
    )?;
    Ok(args.settling.on_each(&mut app.ui, &databases, |db| undo::undo(db, &policy)))
}

impl each::Report for Report {
    fn print(&self, to: &mut Printer) -> u8 {
        to.say(format!("Took back `db {}` of {}.", self.command, when::show(&self.time)));
        to.say(format!("Changed here: {}.", describe::summary(&self.changed)));
        describe::conflicts(to, &self.conflicts, "the values that you wrote since");
        describe::renumbered(to, &self.renumbered);
        describe::rules(to, &self.rules);
        if self.pushed_since {
            to.hint("You have pushed since, so these changes count as unpushed edits. See them with `db diff`.");
        }
        0
    }
}
