use std::sync::LazyLock;

use serde::Serialize;

use crate::cli::each::{self, Printer};
use crate::cli::{App, describe};
use crate::error::Result;
use crate::git::drivers::{self, Installed};
use crate::git::hooks;
use crate::sync::git_chores::{Chores, Standing, as_arguments};
use crate::sync::share;
use crate::sync::status::{self, Position};
use crate::util::{parallel, text};
use crate::workspace::{Database, MAIN, Workspace, nearby};

#[derive(Serialize)]
struct Report {
    #[serde(flatten)]
    status: status::Report,
    /// `None` outside git.
    merge_driver: Option<bool>,
    /// The hooks that `db hooks install` wrote, and that git no longer runs.
    hooks_gone: Vec<&'static str>,
    manifest_in_git: Option<Standing>,
    /// Whether git tracks the database file itself.
    database_in_git: bool,
}

/// What git says of the workspace.
struct InGit {
    chores: Chores,
    installed: Option<Installed>,
    hooks_gone: Vec<&'static str>,
}

impl InGit {
    fn find(workspace: &Workspace) -> Self {
        let git = workspace.git();
        let set_up = || {
            let installed = git.map(|git| drivers::installed(git, &workspace.database(MAIN).manifest_path));
            (installed, git.map_or(Ok(Vec::new()), hooks::gone))
        };
        let (chores, (installed, hooks_gone)) = parallel::both(|| Chores::find(workspace), set_up);
        let hooks_gone = hooks_gone.unwrap_or_else(|error| {
            workspace.context.warnings.add(format!("cannot tell whether git's hooks are still there: {error}"));
            Vec::new()
        });
        Self { chores, installed, hooks_gone }
    }
}

pub(in crate::cli) fn run(app: &mut App) -> Result<u8> {
    let workspace = app.workspace()?;
    let databases = workspace.select(&app.wanted)?;
    let ask_git = LazyLock::new(|| InGit::find(&workspace));
    let report = |db: &Database| {
        let status = status::status(db)?;
        let InGit { chores, installed, hooks_gone } = &*ask_git;
        Ok(Report {
            status,
            merge_driver: installed.map(|installed| installed != Installed::No),
            hooks_gone: hooks_gone.clone(),
            manifest_in_git: chores.standing(db),
            database_in_git: !chores.databases_in_git.is_empty() && chores.databases_in_git.contains(&db.path()?),
        })
    };
    let (status, InGit { chores, installed, hooks_gone }) =
        parallel::both(|| each::run(&mut app.ui, &databases, report), || &*ask_git);
    let has_pushed = databases.iter().any(|db| db.manifest_path.exists());
    if has_pushed && !chores.uncommitted.is_empty() && !app.ui.json && !databases.iter().any(Database::is_unmerged) {
        let names: Vec<String> = chores.uncommitted.iter().map(|file| workspace.display(file)).collect();
        app.ui.line(format!("Not committed yet: {}.", text::some_of(&names, 5)));
        let dir = as_arguments(&workspace, [&workspace.dir]);
        app.ui.hint(format!(
            "Nobody else gets that until you run `db sync`, or `git add {dir} && git commit` and `git push`."
        ));
    }
    describe::obstacles_in_git(&mut app.ui, &workspace, chores);
    if let Some(warning) = share::what_is_unfinished(&workspace)? {
        app.ui.warn(warning);
    }
    match installed {
        Some(Installed::No) => {
            app.ui.hint("This clone lacks the git merge driver, so git cannot merge rows. Run `db init` to install it.")
        }
        Some(Installed::Outdated) => {
            app.ui.hint("An earlier `db` set up this clone's merge driver. Run `db init` to update it.")
        }
        _ => {}
    }
    if !hooks_gone.is_empty() {
        app.ui.warn(format!(
            "the hooks of `db` are gone ({}), most likely replaced by a hook manager. `db hooks install` puts them back, and says how to keep them.",
            hooks_gone.join(", ")
        ));
    }
    Ok(status)
}

impl each::Report for Report {
    fn is_idle(&self) -> bool {
        let status = &self.status;
        status.position == Position::Current
            && status.pending_migrations.is_empty()
            && status.newly_local.is_empty()
            && status.unpushed.as_ref().is_some_and(|changes| changes.is_empty())
    }

    fn print(&self, to: &mut Printer) -> u8 {
        to.asked_for = true;
        let status = &self.status;
        let database = format!(
            "{} ({})",
            if to.is_named() { "the database" } else { &status.path },
            text::size(status.size.unwrap_or(0))
        );
        let nearby = nearby::hint(&status.other_databases);
        let (standing, next) = match status.position {
            Position::Current => (
                format!(
                    "{database} is up to date with the manifest: a snapshot and {}.",
                    text::count(status.changesets, "changeset")
                ),
                "",
            ),
            Position::Behind => (
                format!("{database} is behind the manifest by {}.", text::count(status.behind, "changeset")),
                "Run `db pull`.",
            ),
            Position::Elsewhere => {
                (format!("{database} is behind a new snapshot, or at another branch's state."), "Run `db pull`.")
            }
            Position::Unknown => (format!("{database} has never been synced with the manifest."), "Run `db pull`."),
            Position::NoManifest => (format!("{database} has never been pushed."), "Run `db push -m MESSAGE`."),
            Position::NoDatabase if status.head.is_some() => {
                (format!("There is no database at {}.", status.path), "Run `db pull` to restore it.")
            }
            Position::NoDatabase => (
                format!("There is no database at {}, and no manifest.", status.path),
                nearby.as_deref().unwrap_or("Create the database, then run `db push`."),
            ),
        };
        to.say(standing);
        match &status.unpushed {
            Some(changes) if changes.is_empty() => to.say("No unpushed changes."),
            Some(changes) => {
                to.say("Unpushed changes:");
                describe::summary_lines(changes).into_iter().for_each(|line| to.say(line));
                if next.is_empty() {
                    to.hint("See them with `db diff`, and push them with `db push -m MESSAGE`.");
                }
            }
            None => {}
        }
        if !next.is_empty() {
            to.hint(next);
        }
        if !status.newly_local.is_empty() {
            to.say(format!(
                "Made local, with rows still in the pushed state: {}.",
                text::some_of(&status.newly_local, 5)
            ));
            to.hint("`db push` takes them out of it.");
        }
        if !status.pending_migrations.is_empty() {
            to.say(format!("Pending migrations: {}.", text::some_of(&status.pending_migrations, 5)));
            to.hint("Run `db migrate`.");
        }
        0
    }
}
