//! What a `db sync` leaves for the next one to finish or take back.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::git::checkout::Checkout;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct UnfinishedSync {
    /// Set from just before the first file is replaced until the branch has moved.
    pub moving: Option<Move>,
    pub stop: Option<Stop>,
}

/// Taking a branch and its work tree to another commit. It has happened once the branch is there.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Move {
    /// The branch, as a whole ref.
    pub branch: String,
    /// `None` if the branch had no commit.
    pub from: Option<String>,
    pub to: String,
    pub checkout: Checkout,
    /// After a rebase, the input for the hook `post-rewrite`.
    pub rewritten: Option<String>,
}

/// A merge or rebase with conflicts for a person to settle.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Stop {
    /// The commit that the branch was at.
    pub from: String,
    /// The commit that it is taking in.
    pub tip: String,
    pub is_rebase: bool,
    pub stage: Stage,
    /// What the merge driver has done so far, by a hash of the texts that git gave it.
    pub merges: BTreeMap<String, ManifestMerge>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Stage {
    /// Git was asked to make the same merge or rebase in the work tree, and has not been seen to stop.
    Starting,
    /// Git's own merge or rebase has stopped in the work tree.
    InGit,
    /// Git would not start beside uncommitted work. `db merge` settles the rows, and the work tree stays as it is.
    Waiting,
}

/// One call of the merge driver.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct ManifestMerge {
    /// The manifest's path, as git gave it.
    pub path: String,
    pub base: String,
    pub ours: String,
    pub theirs: String,
    pub verdict: Verdict,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Verdict {
    /// The driver began, and did not live to say more.
    Unfinished,
    Merged {
        manifest: String,
        /// Whether a person has settled it with `db merge` since the last sync.
        is_settled: bool,
    },
    /// Only a person can decide.
    Stopped {
        message: String,
        hint: String,
        /// Whether `db merge` can settle it from the three texts alone.
        needs_only_the_texts: bool,
    },
    /// Something else went wrong, such as an outage.
    Failed { message: String, hint: String },
}
