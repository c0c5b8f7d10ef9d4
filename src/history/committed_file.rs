//! The database as git itself held it, in the commits from before its first manifest.

use std::path::Path;

use jiff::Timestamp;

use crate::error::{Error, Result};
use crate::git::{self, Git};
use crate::sqlite::State;
use crate::workspace::Database;

pub(crate) struct CommittedFile {
    pub commit: String,
    /// From the top of the repository.
    path: String,
}

impl CommittedFile {
    /// At the database's present path, or else at the one that it was adopted from.
    pub(super) fn in_commit(git: &Git, db: &Database, commit: &str) -> Result<Option<Self>> {
        let present = git.relative(&db.path()?);
        let path = match git.has_file(commit, &present) {
            true => Some(present),
            false => former_path(git, db).filter(|path| git.has_file(commit, path)),
        };
        Ok(path.map(|path| Self { commit: commit.to_owned(), path }))
    }

    /// In the last commit by that time, along the first parents of HEAD.
    pub(super) fn at(db: &Database, time: Timestamp) -> Result<Option<Self>> {
        let Some(git) = db.workspace.history()? else { return Ok(None) };
        let newest = format!("--min-age={}", time.as_second().max(1));
        match git.lines(&["rev-list", "--first-parent", "--max-count=1", &newest, "HEAD", "--"]).first() {
            Some(commit) => Self::in_commit(git, db, commit),
            None => Ok(None),
        }
    }

    /// The version that this work tree last had checked out, if git has since taken the file away.
    pub fn last_checked_out(db: &Database) -> Result<Option<Self>> {
        let Some(git) = db.workspace.git() else { return Ok(None) };
        let (file, manifest) = (db.path()?, git.relative(&db.manifest_path));
        if !file.starts_with(&git.top) || git.tracks(&file) || !git.has_ever_tracked(&file) {
            return Ok(None);
        }
        let path = git.relative(&file);
        let earlier = git.lines(&["rev-list", "--walk-reflogs", "--max-count=100", "HEAD", "--"]);
        let commit = earlier.into_iter().find(|commit| git.has_file(commit, &path) && !git.has_file(commit, &manifest));
        Ok(commit.map(|commit| Self { commit, path }))
    }

    /// The last version that this one and the first push both come from.
    pub fn shared_with_pushes(&self, db: &Database) -> Result<Option<Self>> {
        let git = db.workspace.repository()?;
        let Some(adoption) = first_with_manifest(git, db) else { return Ok(None) };
        match git.ask(&["merge-base", &self.commit, &adoption]) {
            Some(commit) => Self::in_commit(git, db, &commit),
            None => Ok(None),
        }
    }

    /// As git's commands take it.
    pub fn object_name(&self) -> String {
        format!("{:.10}:{}", self.commit, self.path)
    }

    pub fn state(&self, db: &Database) -> Result<State> {
        let git = db.workspace.repository()?;
        let write = |to: &Path| {
            // A log that was committed with the file holds its last transactions.
            for suffix in ["", "-wal", "-journal"] {
                let path = format!("{}{suffix}", self.path);
                if git.has_file(&self.commit, &path) {
                    let mut name = to.as_os_str().to_owned();
                    name.push(suffix);
                    git.copy_out(&self.commit, &path, name.as_ref())?;
                }
            }
            Ok(())
        };
        db.workspace.copy_of_written(write).map_err(|error| match error.is_corrupt() {
            true => Error::failed(
                format!("{} in commit {:.10} is not a sound SQLite database", self.path, self.commit),
                "It may have been committed in the middle of a write. Choose another commit.",
            ),
            false => error,
        })
    }
}

/// The one database file that git stopped tracking in the commit that brought the manifest.
fn former_path(git: &Git, db: &Database) -> Option<String> {
    let first = first_with_manifest(git, db)?;
    let deleted = git.ask(&[
        "diff-tree",
        "-r",
        "--no-commit-id",
        "--name-only",
        "--no-renames",
        "--diff-filter=D",
        "-z",
        &first,
    ])?;
    let is_a_database =
        |path: &&str| [".db", ".db3", ".sqlite", ".sqlite3"].iter().any(|ending| path.ends_with(ending));
    let synced: Vec<String> =
        db.workspace.databases().ok()?.iter().filter_map(|db| Some(git.relative(&db.path().ok()?))).collect();
    let candidates: Vec<&str> = deleted.split_terminator('\0').filter(is_a_database).collect();
    match candidates[..] {
        [only] if synced.len() == 1 && synced[0] != only => Some(only.to_owned()),
        _ => None,
    }
}

fn first_with_manifest(git: &Git, db: &Database) -> Option<String> {
    git.lines(&["rev-list", "HEAD", "--", &git::literal(&git.relative(&db.manifest_path))]).pop()
}
