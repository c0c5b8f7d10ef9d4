//! The database as git itself held it, in the commits from before its first manifest.

use std::path::Path;

use jiff::Timestamp;

use super::file_names::{self, Names};
use crate::error::{Error, Result};
use crate::git::large_files::{Copied, GitFile};
use crate::git::{self, Git};
use crate::sqlite::State;
use crate::util::sniff::FileKind;
use crate::workspace::Database;

/// The endings of the sidecar files that hold transactions.
pub(crate) const LOGS: [&str; 2] = ["-wal", "-journal"];

pub(crate) struct CommittedFile {
    pub commit: String,
    file: GitFile,
}

impl CommittedFile {
    fn at_path(git: &Git, commit: &str, path: &str) -> Result<Option<Self>> {
        Ok(git.file_in(commit, path)?.map(|file| Self { commit: commit.to_owned(), file }))
    }

    /// Under whichever name the database had then. `None` only if the commit is from before the database.
    pub(super) fn in_commit(git: &Git, db: &Database, commit: &str) -> Result<Option<Self>> {
        let names = Names::find(git, db, commit)?;
        for path in &names.likely {
            if let Some(found) = Self::at_path(git, commit, path)? {
                return Ok(Some(found));
            }
        }
        names.check_is_before_the_database(git, db, commit).map(|()| None)
    }

    /// In the last commit by that time, along the first parents of HEAD.
    pub(super) fn at(db: &Database, time: Timestamp) -> Result<Option<Self>> {
        let Some(git) = db.workspace.history()? else { return Ok(None) };
        let newest = format!("--min-age={}", time.as_second().max(1));
        let commit =
            git.run(&["rev-list", "--ignore-missing", "--first-parent", "--max-count=1", &newest, "HEAD", "--"])?;
        if commit.is_empty() { Ok(None) } else { Self::in_commit(git, db, &commit) }
    }

    /// The version that this work tree last had checked out, if git has since taken the file away.
    pub fn last_checked_out(db: &Database) -> Result<Option<Self>> {
        let Some(git) = db.workspace.history()? else { return Ok(None) };
        let (file, manifest) = (db.path()?, git.relative(&db.manifest_path));
        if !file.starts_with(&git.top) {
            return Ok(None);
        }
        let path = git.relative(&file);
        let paths = std::slice::from_ref(&path);
        if git.last_change("--all", paths)?.is_none() || !git.staged(&[git::literal(&path)])?.is_empty() {
            return Ok(None);
        }
        let earlier = git.run(&["rev-list", "--ignore-missing", "--walk-reflogs", "--max-count=100", "HEAD", "--"])?;
        for commit in earlier.lines() {
            if let Some(found) = Self::at_path(git, commit, &path)?
                && git.file_in(commit, &manifest)?.is_none()
            {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }

    /// The last version that this one and the first push both come from.
    pub fn shared_with_pushes(&self, db: &Database) -> Result<Option<Self>> {
        let git = db.workspace.repository()?;
        let Some(adoption) = file_names::first_manifest(git, db)? else { return Ok(None) };
        match git.merge_base(&self.commit, &adoption.commit.id)? {
            Some(commit) => Self::in_commit(git, db, &commit),
            None => Ok(None),
        }
    }

    /// As git's commands take it.
    pub fn object_name(&self) -> String {
        format!("{:.10}:{}", self.commit, self.file.path)
    }

    pub fn state(&self, db: &Database) -> Result<State> {
        read(db, &self.file)
    }
}

/// A database file that git holds, with the transactions in a log that was committed beside it.
pub(crate) fn read(db: &Database, file: &GitFile) -> Result<State> {
    let git = db.workspace.repository()?;
    let copy = db.workspace.copy_of_written(|to| write_out(git, file, to));
    copy.map_err(|error| if error.is_corrupt() { unsound(file) } else { error })
}

/// Writes a database file that git holds to `to`, and its logs beside that.
pub(crate) fn write_out(git: &Git, file: &GitFile, to: &Path) -> Result<()> {
    copy_out(git, file, to, is_a_database)?;
    for suffix in LOGS {
        if let Some(log) = log_of(git, file, suffix)? {
            let mut name = to.as_os_str().to_owned();
            name.push(suffix);
            copy_out(git, &log, name.as_ref(), is_a_log)?;
        }
    }
    Ok(())
}

pub(crate) fn is_a_database(start: &[u8]) -> bool {
    FileKind::of(start) == FileKind::Sqlite
}

/// SQLite passes over a log with any other start, and its transactions with it. Zeros mark a spent journal.
fn is_a_log(start: &[u8]) -> bool {
    matches!(start, [0x37, 0x7f, 0x06, 0x82 | 0x83, ..] | [0xd9, 0xd5, 0x05, 0xf9, ..] | [0, 0, 0, 0, ..])
}

/// A log that was committed with an earlier version of the file is stale, and would put old pages back.
fn log_of(git: &Git, file: &GitFile, suffix: &str) -> Result<Option<GitFile>> {
    let Some(commit) = &file.commit else { return Ok(None) };
    let Some(log) = git.file_in(commit, &format!("{}{suffix}", file.path))? else { return Ok(None) };
    let written = git.run(&["rev-list", "--max-count=1", commit, "--", &git::literal(&log.path)])?;
    let is_stale = git.file_in(&written, &file.path)?.is_some_and(|then| then.object != file.object);
    Ok(if is_stale { None } else { Some(log) })
}

fn copy_out(git: &Git, file: &GitFile, to: &Path, is_wanted: fn(&[u8]) -> bool) -> Result<()> {
    match git.copy_out(file, to, is_wanted)? {
        Copied::Done => Ok(()),
        Copied::OtherKind => Err(unsound(file)),
        Copied::StillFiltered(error) => Err(error),
    }
}

fn unsound(file: &GitFile) -> Error {
    Error::failed(
        format!("{file} is not a sound SQLite database"),
        "It may have been committed in the middle of a write. Choose another commit.",
    )
}
