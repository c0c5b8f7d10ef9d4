use std::path::{Path, PathBuf};

use serde_json::json;

use super::push;
use crate::cli::App;
use crate::error::{Error, Result};
use crate::git::Git;
use crate::sync::adopt::{self, Adoption};
use crate::sync::git_chores::Chores;
use crate::sync::share;
use crate::sync::{init, track};
use crate::workspace::{MAIN, Workspace, paths};

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// The database
    file: PathBuf,
}

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    let file = paths::resolve(&app.context.cwd.join(&args.file));
    let Some(git) = Git::find(&app.context.cwd)? else {
        return Err(Error::failed("this is not a git repository", "Run `git init` first."));
    };
    if !file.exists() {
        return Err(Error::failed(format!("there is no database at {}", args.file.display()), "Check the path."));
    }
    adopt::check_index(&git, &file)?;
    let is_a_further_one = has_another_default(app, &file)?;
    let set_up = init::init(&app.context, (!is_a_further_one).then_some(&args.file), &app.program())?;
    // `--remote` is in the settings now, spelled out.
    app.context.remote = None;
    if is_a_further_one {
        track::track(&app.workspace()?, &[args.file.to_string_lossy().into_owned()])?;
    }
    app.wanted = vec![file.to_string_lossy().into_owned()];
    share::check_idle(&app.workspace()?)?;

    let message = format!("Keep {} with db", git.relative(&file));
    let (status, pushed) = app.gathering(|app| push::before_a_commit(app, Some(message.clone())));
    let status = status?;
    let committed = status == 0 && commit(app, &message)?;
    app.ui.result(&json!({ "init": set_up, "push": pushed, "committed": committed }));
    if !committed {
        return Ok(status);
    }
    let shown = args.file.display();
    app.ui.say(format!("Committed the manifest in place of {shown}. The file stays here, and git now ignores it."));
    if set_up.in_git_host {
        app.ui.say(super::GIT_HOST_NOTICE);
    }
    if git.has_ever_tracked(&file) {
        app.ui.warn(format!(
            "checking out an older commit overwrites {shown}, so push before you do. `db diff`, `db query --rev` and `db restore` read those commits without a checkout."
        ));
    }
    app.ui.hint(match set_up.remote {
 Some(_) => "Share it with `db sync`. For colleagues, `git pull` then removes the file and `db sync` brings it back.",
 None => "Before you share this commit, run `db remote set origin`, or nobody else can get the data. Then run `db sync`.",
});
    Ok(0)
}

fn has_another_default(app: &App, file: &Path) -> Result<bool> {
    if Workspace::find_root(&app.context.cwd).is_none() {
        return Ok(false);
    }
    let workspace = app.workspace()?;
    let main = workspace.database(MAIN);
    Ok(main.manifest_path.exists() && main.path()? != file)
}

fn commit(app: &mut App, message: &str) -> Result<bool> {
    let adoption = {
        let workspace = app.workspace()?;
        Chores::find(&workspace).check_none_is_ignored(&workspace)?;
        Adoption::new(&workspace.select_one(&app.wanted)?)?
    };
    app.ui.flush();
    adoption.commit(message)
}
