//! `db adopt`: one commit in which the manifest takes the database file's place.

mod conflict;
mod rows;
mod work_tree;

pub(crate) use conflict::Conflict;
pub(crate) use rows::{Merged, merge};

use std::path::{Path, PathBuf};

use super::git_chores::{self, Chores};
use crate::error::{Error, Result};
use crate::git::{self, Git};
use crate::util::{durable, text};
use crate::workspace::{DIR, Database, ignoring};

pub(crate) struct Adoption {
    git: Git,
    /// The database and its sidecar files, from the top of the repository.
    files: Vec<String>,
    /// Pathspecs for what the commit adds.
    additions: Vec<String>,
}

/// How far git's half of an adoption got.
pub(crate) enum Outcome {
    /// Git already had the manifest in the file's place.
    NothingToCommit,
    Committed,
    /// The index has the change, and the user has more to do before it can be committed.
    Staged {
        conflicted: Vec<String>,
    },
}

/// Checks that git can take the commit. `conflict` is the database's own, which the adoption settles.
pub(crate) fn check_git(git: &Git, file: &Path, conflict: Option<&Conflict>) -> Result<()> {
    let own = ignoring::with_sidecars(git, &[file.to_owned()]);
    let mut in_the_way = git.unmerged_paths()?;
    if conflict.is_some() {
        in_the_way.retain(|path| is_set_up_by_db(path) || path.ends_with(".gitattributes"));
    }
    if !in_the_way.is_empty() {
        return Err(Error::stopped(
            format!("there are conflicts in {}", text::some_of(&in_the_way, 5)),
            "Settle those first: a manifest with `db merge`, another database with `db adopt`, and any other file by \
             editing it and `git add`. Then run the command again.",
        ));
    }
    if conflict.is_some() {
        return Ok(());
    }
    if let Some(name) = git.operation()? {
        return Err(Error::stopped(
            format!("git is in the middle of a {name}"),
            format!(
                "Finish it with `git {name} --continue`, or give it up with `git {name} --abort`. Then run the command again."
            ),
        ));
    }
    let others = staged_besides(git, &own)?;
    if others.is_empty() {
        return Ok(());
    }
    Err(Error::failed(
        format!("`db adopt` makes a commit, and other changes are staged: {}", text::some_of(&others, 5)),
        "Commit those, or unstage them with `git reset`. Then run it again.",
    ))
}

fn is_set_up_by_db(path: &str) -> bool {
    path.ends_with(".gitignore") || path.split('/').any(|part| part == DIR)
}

/// What waits in the index and is no part of an adoption of the files `own`.
fn staged_besides(git: &Git, own: &[String]) -> Result<Vec<String>> {
    let mut staged = staged_changes(git)?;
    staged.retain(|path| !own.contains(path) && !is_set_up_by_db(path));
    Ok(staged)
}

fn staged_changes(git: &Git) -> Result<Vec<String>> {
    let staged = git.run(&["diff", "--cached", "--name-only", "--no-renames", "--no-ext-diff", "-z"])?;
    Ok(staged.split_terminator('\0').map(str::to_owned).collect())
}

impl Adoption {
    /// Fails if git would leave out a file that the commit needs.
    pub fn new(db: &Database) -> Result<Self> {
        let (workspace, git) = (db.workspace, db.workspace.repository()?);
        Chores::find(workspace).check_none_is_ignored(workspace)?;
        let files = ignoring::with_sidecars(git, &[db.path()?]);
        let mut additions: Vec<PathBuf> =
            vec![workspace.dir.clone(), workspace.root.join(".gitignore"), git.top.join(".gitignore")];
        additions.extend(git.ignore_rules(&files)?.iter().flatten().filter_map(|rule| ignoring::list_of(git, rule)));
        let additions: Vec<String> = additions.iter().map(|path| git::literal(&git.relative(path))).collect();

        let mut in_index = git.staged(&additions)?;
        in_index.retain(|entry| !files.contains(&entry.path));
        git_chores::check_none_is_overlooked(workspace, git, &in_index)?;
        Ok(Self { files, additions, git: git.clone() })
    }

    /// No workspace may be open, since git's hooks run `db`.
    pub fn commit(&self, message: &str) -> Result<Outcome> {
        self.stage()?;
        if staged_changes(&self.git)?.is_empty() {
            return Ok(Outcome::NothingToCommit);
        }
        if self.git.show(&["commit", "--quiet", "--message", message], b"")? {
            return Ok(Outcome::Committed);
        }
        Err(not_committed())
    }

    /// As [`Adoption::commit`], for a database that was in conflict: git's own commit then holds the change.
    pub fn settle(&self, conflict: &Conflict, message: &str) -> Result<Outcome> {
        self.stage()?;
        let conflicted = self.git.unmerged_paths()?;
        if !conflicted.is_empty() {
            return Ok(Outcome::Staged { conflicted });
        }
        let Some(operation) = conflict.operation else {
            // A stash has its other changes staged, and nobody has asked to commit those.
            if staged_besides(&self.git, &self.files)?.is_empty() {
                return self.commit(message);
            }
            return Ok(Outcome::Staged { conflicted });
        };
        // A rebase makes the commit and goes on, and may then stop at a later one.
        let head = self.git.run(&["rev-parse", "HEAD"])?;
        if self.git.show(&[operation, "--continue"], b"")? || self.git.run(&["rev-parse", "HEAD"])? != head {
            return Ok(Outcome::Committed);
        }
        Err(not_committed())
    }

    /// The database leaves the index last, so that its conflict stays on record until all else is there.
    fn stage(&self) -> Result<()> {
        let mut additions = self.git.changed(&self.additions)?;
        additions.retain(|path| !self.files.contains(path));
        durable::step("stage")?;
        if !additions.is_empty() && !self.git.stage_all(&additions)? {
            return Err(not_committed());
        }
        durable::step("untrack")?;
        let removals: String = self.files.iter().flat_map(|path| [path, "\0"]).collect();
        if !self.git.show(&["update-index", "--force-remove", "-z", "--stdin"], removals.as_bytes())? {
            return Err(not_committed());
        }
        durable::step("commit")
    }
}

fn not_committed() -> Error {
    Error::failed(
        "the database is pushed, but git did not make the commit",
        "Put right what git reports above, then run the command again. Nothing is lost.",
    )
}
