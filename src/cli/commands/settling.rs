//! The flags with which `db pull`, `db merge` and `db undo` get past a stop.

use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::merge::{Choice, Mending, Policy, Prefer};
use crate::util::text;

#[derive(Debug, clap::Args)]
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
}

impl Settling {
    /// `databases` is how many the command works on.
    pub fn applied_to(&self, mut policy: Policy, cwd: &Path, databases: usize) -> Result<Policy> {
        for (side, chosen) in [(Prefer::Local, &self.keep_local), (Prefer::Remote, &self.keep_remote)] {
            policy.choices.extend(chosen.iter().map(|what| Choice { side, what: what.clone() }));
        }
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
}
