//! Pushing and pulling the databases that a command has chosen.

use super::first_pull::OwnRows;
use super::pull::{self, Outcome};
use super::{init, on_each, push};
use crate::error::{Cause, Error, Result};
use crate::local::conflicts;
use crate::merge::Policy;
use crate::util::text;
use crate::workspace::{Database, MAIN, Workspace};

/// Unless the user has named them, one of several databases whose file is not here is skipped.
pub(crate) fn push(databases: &[Database], are_named: bool, options: &push::Options) -> Vec<Result<push::Report>> {
    let may_skip = !are_named && databases.len() > 1;
    on_each(databases, |db| {
        if may_skip && !db.path()?.try_exists()? {
            return Ok(push::Report { skipped: true, ..push::Report::default() });
        }
        push::push(db, options)
    })
}

/// The pulls or resets of one command.
pub(crate) struct Pulls {
    are_named: bool,
    are_several: bool,
}

impl Pulls {
    /// Does for all the databases at once what each would need.
    pub fn prepare(workspace: &Workspace, databases: &[Database], are_named: bool) -> Result<Self> {
        if databases.iter().any(|db| db.path().is_ok_and(|path| !path.exists())) {
            init::check_out_paths(workspace)?;
        }
        pull::announce(databases);
        Ok(Self { are_named, are_several: databases.len() > 1 })
    }

    /// Does `work`, except on a further database that the user has not named and that has never been pushed.
    pub fn unless_left_alone<R: From<pull::Report>>(
        &self,
        db: &Database,
        work: impl FnOnce() -> Result<R>,
    ) -> Result<R> {
        let may_skip = !self.are_named && (self.are_several || db.name != MAIN);
        if may_skip && !db.manifest_path.try_exists()? {
            return Ok(pull::Report { outcome: Outcome::NoManifest, ..pull::Report::default() }.into());
        }
        work()
    }
}

/// Pulls one database. A stop names the command that goes on from it, and is kept for `db conflicts`.
pub(crate) fn pull_one(db: &Database, policy: &Policy, own_rows: &OwnRows) -> Result<pull::Report> {
    let command = match own_rows {
        OwnRows::Stop => "db pull".to_owned(),
        OwnRows::Keep => "db pull --merge".to_owned(),
        OwnRows::KeepEditsSince(revision) => format!("db pull --base {}", text::shell_word(revision)),
    };
    let outcome = pull::pull(db, policy, own_rows).map_err(|error| match error.cause() {
        Cause::Conflicts(_) => Error::stopped(
            error.to_string(),
            format!("{} Then choose with `{command} --on-conflict remote` or `local`, or for one table, column or row with `--keep-remote` and `--keep-local`.", error.hint()),
        ),
        Cause::Doubt { .. } => Error::stopped(error.to_string(), format!("{} Then run `{command}` again.", error.hint())),
        _ => error,
    });
    // While git's merge is unresolved, its own stop is the one to list.
    if let Err(error) = &outcome
        && !db.is_unmerged()
    {
        conflicts::note_stop(db, "pull", error);
    }
    outcome
}
