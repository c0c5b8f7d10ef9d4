use serde_json::json;

use crate::cli::App;
use crate::error::Result;
use crate::git::hooks;

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Install the hooks, keeping any that are there
    Install,
    /// Remove the hooks, and put back any that were there
    Uninstall,
}

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    let workspace = app.workspace()?;
    let (git, program) = (workspace.repository()?, app.program());
    let (dir, ui) = (workspace.display(&hooks::directory(git)?), &mut app.ui);
    match args.action {
        Action::Install => {
            let kept = hooks::install(git, &program)?;
            ui.result(&json!({ "directory": dir, "installed": hooks::NAMES, "kept": kept }));
            ui.say(format!("Installed hooks in {dir}: git now pulls the database after a checkout, merge or rebase."));
            if !kept.is_empty() {
                ui.say(format!("Your own {} will run first.", kept.join(", ")));
            }
        }
        Action::Uninstall => {
            let removed = hooks::uninstall(git)?;
            ui.result(&json!({ "directory": dir, "removed": removed }));
            ui.say(if removed.is_empty() {
                format!("There are no hooks of ours in {dir}.")
            } else {
                format!("Removed the hooks from {dir}.")
            });
        }
    }
    Ok(0)
}
