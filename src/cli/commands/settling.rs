//! The flags with which `db pull`, `db merge` and `db undo` get past a stop.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, OnceLock};

use crate::cli::each::{self, Report};
use crate::cli::ui::Ui;
use crate::error::{Cause, Error, Result};
use crate::merge::{Choice, Mending, Policy, Prefer};
use crate::sync;
use crate::util::parallel::lock;
use crate::util::text;
use crate::workspace::Database;

#[derive(Debug, Default, clap::Args)]
pub(super) struct Settling {
    /// Keep the local values (your own, or the less shared branch's) in the conflicts of TABLE, TABLE.COLUMN, TABLE:KEY or TABLE.COLUMN:KEY; may be repeated
    #[arg(long, value_name = "WHAT")]
    keep_local: Vec<String>,
    /// The same for the other side's values
    #[arg(long, value_name = "WHAT")]
    keep_remote: Vec<String>,
    /// Write both sides' rows to a new SQLite file, with nothing checked, and stop
    #[arg(long, value_name = "FILE", conflicts_with = "mend")]
    draft: Option<PathBuf>,
    /// Run this file of SQL on the draft, then check the result and finish
    #[arg(long, value_name = "FILE")]
    mend: Option<PathBuf>,
    /// One list serves all databases; see [`Choice::has_fitted`].
    #[arg(skip)]
    choices: OnceLock<Vec<Choice>>,
}

impl Settling {
    /// `databases` is how many the command works on.
    pub fn applied_to(&self, mut policy: Policy, cwd: &Path, databases: usize) -> Result<Policy> {
        policy.choices.extend_from_slice(self.choices());
        if let Some(what) = self.keep_local.iter().find(|what| self.keep_remote.contains(what)) {
            return Err(Error::usage(format!("both sides are chosen for {what}"), "Leave one out."));
        }
        policy.mending = self.draft.as_ref().map(|path| Mending::Draft(cwd.join(path)));
        if let Some(path) = &self.mend {
            let missing =
                || Error::failed(format!("there is no file {}", path.display()), "Give `--mend` a file of SQL.");
            policy.mending = Some(Mending::Script(text::read(&cwd.join(path))?.ok_or_else(missing)?));
        }
        if policy.mending.is_some() && databases > 1 {
            return Err(Error::usage("`--draft` and `--mend` are for one database", "Choose it with `--db`."));
        }
        Ok(policy)
    }

    /// Whether the user has chosen a side for anything.
    pub fn chooses(&self) -> bool {
        !self.choices().is_empty()
    }

    fn choices(&self) -> &[Choice] {
        self.choices.get_or_init(|| {
            let local = self.keep_local.iter().map(|what| Choice::new(Prefer::Local, what.clone()));
            local.chain(self.keep_remote.iter().map(|what| Choice::new(Prefer::Remote, what.clone()))).collect()
        })
    }

    /// As [`each::run`]. A database refuses a choice that has fitted no conflict yet, so it gets a second
    /// turn if all of them have once the other databases are through.
    pub fn on_each<R: Report>(
        &self,
        ui: &mut Ui,
        databases: &[Database],
        work: impl Fn(&Database) -> Result<R> + Sync,
    ) -> u8 {
        if databases.len() < 2 || self.choices().is_empty() {
            return each::run(ui, databases, work);
        }
        let manifests = databases.iter().map(|db| &db.manifest_path);
        let mut outcomes: HashMap<_, _> = manifests.zip(sync::on_each(databases, &work)).collect();
        if self.choices().iter().all(Choice::has_fitted) {
            outcomes.retain(|_, outcome| !matches!(outcome.as_ref().map_err(Error::cause), Err(Cause::Usage { .. })));
        }
        let outcomes = Mutex::new(outcomes);
        each::run(ui, databases, |db| {
            let first = lock(&outcomes).remove(&db.manifest_path);
            first.unwrap_or_else(|| work(db))
        })
    }
}
