//! What git has left in the place of a database that is in conflict.
//!
//! It is usually our version, untouched. But git merges Git LFS pointers and filtered files as text, and it
//! replaces a file without regard to the log beside it.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::time::Duration;

use super::Conflict;
use crate::error::{Error, OnFile, Result, if_present};
use crate::git::large_files::{Copied, GitFile};
use crate::git::{self, Git};
use crate::history::committed_file;
use crate::sqlite::{Live, sidecars};
use crate::util::sniff::FileKind;
use crate::util::{durable, text};
use crate::workspace::Database;

impl Conflict {
    /// Makes sure that `file` is a database that SQLite can open. Nothing in this process may have it open.
    pub fn prepare_work_tree(&self, git: &Git, file: &Path) -> Result<()> {
        let has_no_rows = holds_no_database(file)?;
        let [log, ..] = sidecars(file);
        if let Some(about) = if_present(log.metadata()).on("read", &log)?
            && about.len() > 0
        {
            // Git writes a log that it tracks in its own time. Not every file system keeps when a file was made.
            let made = file.metadata().and_then(|file| Ok((file.created()?, about.created()?)));
            let is_older = made.is_ok_and(|(file, log)| log < file);
            if has_no_rows || is_older && git.staged(&[git::literal(&git.relative(&log))])?.is_empty() {
                return Err(self.replaced_under_its_log());
            }
        }
        if has_no_rows && let Some(version) = self.ours.as_ref().or(self.theirs.as_ref()) {
            put_back(git, version, file)?;
        }
        Ok(())
    }

    fn replaced_under_its_log(&self) -> Error {
        let path = &self.path;
        // A rebase has moved HEAD since the application opened the file.
        let before = if self.operation == Some("rebase") { "ORIG_HEAD" } else { "HEAD" };
        Error::stopped(
            format!("git has replaced {path}, and {path}-wal belongs to the file that was there before"),
            format!(
                "Close the application. To keep the edits in that log, run `git cat-file --filters {} > {}` at the top of \
                 the repository, and start and close the application once; to drop them, delete the log. Then run the command again.",
                text::shell_word(&format!("{before}:{path}")),
                text::shell_word(path)
            ),
        )
    }

    /// Whether the file that git left may pass for a database, and yet be made of both sides' parts.
    pub(super) fn is_garbled(&self, db: &Database) -> Result<bool> {
        let git = db.workspace.repository()?;
        if self.has_mixed_logs {
            return Ok(true);
        }
        let Some(tree) = git.query(&["rev-parse", "--verify", "--quiet", "AUTO_MERGE"])? else { return Ok(false) };
        let pathspec = git::literal(&self.path);
        let markers = git.query(&["grep", "--quiet", "-I", "-e", "^<<<<<<< ", &tree, "--", &pathspec])?;
        let (Some(_), Some(merged_text)) = (markers, git.file_in(&tree, &self.path)?) else { return Ok(false) };
        let scratch = db.workspace.scratch();
        let dir = durable::make_dirs(&scratch).and_then(|_| tempfile::tempdir_in(&scratch)).on("write in", &scratch)?;
        Ok(matches!(git.copy_out(&merged_text, &dir.path().join("db"), committed_file::is_a_database)?, Copied::Done))
    }

    /// The stop for a file that may be made of both sides' parts.
    pub(super) fn garbled(&self) -> Error {
        let message =
            format!("git has left {} as a mixture of both sides' files, whose rows cannot be trusted", self.path);
        Error::stopped(message, self.start_over())
    }

    /// The stop for a file in which SQLite has found `damage`.
    pub fn unsound(&self, damage: &Error) -> Error {
        Error::stopped(format!("{} is in conflict, and is not sound: {damage}", self.path), self.start_over())
    }

    fn start_over(&self) -> String {
        format!(
            "Close the application, and copy the file to a safe place if you have edited it since the conflict. Delete {0} \
             and its -wal, -shm and -journal files, and run the command again: it then merges the committed versions.",
            self.path
        )
    }
}

/// Writes a committed version, with the transactions of its log, in the place of `file`.
fn put_back(git: &Git, version: &GitFile, file: &Path) -> Result<()> {
    // The name is fixed, so that this run clears what a killed one has left.
    let dir = file.with_file_name(".db-adopting");
    if_present(fs::remove_dir_all(&dir)).on("clear", &dir)?;
    durable::create_dirs(&dir)?;
    let outcome = build_and_move(git, version, &dir, file);
    fs::remove_dir_all(&dir).on("remove", &dir)?;
    outcome
}

fn build_and_move(git: &Git, version: &GitFile, dir: &Path, file: &Path) -> Result<()> {
    let copy = dir.join("db");
    committed_file::write_out(git, version, &copy)?;
    if let Some(old) = if_present(file.metadata()).on("read", file)? {
        fs::set_permissions(&copy, old.permissions()).on("set the permissions of", &copy)?;
    }
    File::options().write(true).open(&copy).and_then(|copy| copy.sync_all()).on("write", &copy)?;
    Live::open(&copy, dir, Duration::ZERO)?.move_to(file)
}

/// Whether the file is missing, empty, or text with conflict markers.
fn holds_no_database(file: &Path) -> Result<bool> {
    let Some(opened) = if_present(File::open(file)).on("read", file)? else { return Ok(true) };
    if opened.metadata().on("read", file)?.len() == 0 {
        return Ok(true);
    }
    if FileKind::of_file(file) == FileKind::Sqlite {
        return Ok(false);
    }
    for line in BufReader::new(opened).split(b'\n') {
        if line.on("read", file)?.starts_with(b"<<<<<<< ") {
            return Ok(true);
        }
    }
    Ok(false)
}
