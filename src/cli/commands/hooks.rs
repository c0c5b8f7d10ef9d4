use serde_json::json;

use crate::cli::App;
use crate::error::Result;
use crate::git::hooks::{self, Manager};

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
            let hooks::Installed { kept, replaced_by } = hooks::install(git, &program)?;
            ui.result(
                &json!({ "directory": dir, "installed": hooks::NAMES, "kept": kept, "replaced_by": replaced_by }),
            );
            ui.say(format!("Installed hooks in {dir}: git now pulls the database after a checkout, merge or rebase."));
            if !kept.is_empty() {
                ui.say(format!("Your own {} will run first.", kept.join(", ")));
            }
            match replaced_by {
                Some(Manager::Husky) => ui.hint(
                    "husky replaces these hooks at every `npm install`. To keep them, run `db hooks uninstall`, and add the line `db git-hook NAME -- \"$@\"` to .husky/NAME for each hook's NAME.",
                ),
                Some(Manager::Lefthook) => ui.hint(
                    "lefthook replaces these hooks whenever its settings change. To keep them, run `db hooks uninstall`, and give each hook in lefthook.yml the job `run: db git-hook NAME -- {0}` with `use_stdin: true`.",
                ),
                _ => {}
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
