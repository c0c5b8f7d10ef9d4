//! One file for each command: its flags, and how it presents its report.

pub(super) mod adopt;
pub(super) mod blame;
pub(super) mod clean;
pub(super) mod completions;
pub(super) mod conflicts;
pub(super) mod diff;
pub(super) mod export;
mod form;
pub(super) mod fsck;
pub(super) mod gc;
pub(super) mod git_diff;
pub(super) mod git_hook;
pub(super) mod git_merge;
pub(super) mod hooks;
pub(super) mod import;
pub(super) mod init;
pub(super) mod key;
pub(super) mod log;
pub(super) mod man;
pub(super) mod merge;
pub(super) mod migrate;
pub(super) mod pull;
pub(super) mod push;
pub(super) mod query;
pub(super) mod remote;
pub(super) mod restore;
pub(super) mod rules;
mod settling;
pub(super) mod show;
pub(super) mod status;
pub(super) mod sync;
pub(super) mod track;
pub(super) mod undo;
pub(super) mod upgrade;
pub(super) mod verify;

use jiff::Timestamp;

use super::when;
use crate::error::Result;
use crate::history::revisions::{self, Revision};
use crate::sqlite::State;
use crate::states::States;
use crate::sync::merge_policy;
use crate::workspace::Database;

const SHARE_HINT: &str = "The data is in this clone's .git only. To share it, `db remote set origin` keeps it in your git host, and `db remote set URL` in a bucket or directory.";
const GIT_HOST_NOTICE: &str =
    "The data is kept in the git host, so whoever can read the repository can read the data. `db key new` encrypts it.";

/// The flags that choose a past state in place of the live database.
#[derive(Debug, clap::Args)]
#[group(multiple = false)]
struct Past {
    /// Use the state at this git revision, or the entry of `db log` with this hash
    #[arg(long, value_name = "REV")]
    rev: Option<String>,
    /// Use the state at this time: one from `db log`, a date, or "2 hours ago"
    #[arg(long, value_name = "TIME", value_parser = when::parse_inclusive)]
    at: Option<Timestamp>,
}

impl Past {
    fn revision(&self, db: &Database) -> Result<Option<Revision>> {
        match (&self.rev, self.at) {
            (Some(revision), _) => revisions::revision(db, revision).map(Some),
            (None, time) => time.map(|time| revisions::at(db, time)).transpose(),
        }
    }

    fn with_state<T>(&self, db: &Database, work: impl FnOnce(&State) -> Result<T>) -> Result<T> {
        match self.revision(db)? {
            Some(revision) => work(&revision.state(db, &States::new(db))?),
            None => work(&db.live()?.view()?.state),
        }
    }
}
