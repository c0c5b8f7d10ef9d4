//! A rebase that is under way in the user's work tree.
//!
//! Git takes a commit off its list before it replays it. If it dies in between, `git rebase --continue`
//! goes on without that commit. No command tells that from an orderly stop, but git's notes do.

use std::fs;
use std::path::PathBuf;

use super::Git;
use super::runner::Runner;
use crate::error::{Error, OnFile, Result, if_present};
use crate::util::{durable, text};

impl Git {
    fn rebase_file(&self, name: &str) -> PathBuf {
        self.dir.join("rebase-merge").join(name)
    }

    fn read_rebase_file(&self, name: &str) -> Result<Vec<u8>> {
        let path = self.rebase_file(name);
        Ok(if_present(fs::read(&path)).on("read", &path)?.unwrap_or_default())
    }

    /// The line of its list that the rebase began last.
    fn last_rebase_step(&self) -> Result<Vec<u8>> {
        Ok(self.read_rebase_file("done")?.trim_ascii_end().rsplit(|byte| *byte == b'\n').next().unwrap_or(b"").to_vec())
    }

    /// Whether the rebase has stopped for a person, at the step that it began last.
    pub fn has_rebase_stopped_in_order(&self) -> Result<bool> {
        let (step, stopped_at) = (self.last_rebase_step()?, self.read_rebase_file("stopped-sha")?);
        let (step, stopped_at) = (String::from_utf8_lossy(&step), String::from_utf8_lossy(stopped_at.trim_ascii()));
        // A step is `pick COMMIT SUBJECT` or `merge -C COMMIT LABEL`.
        let is_at_this_step = step.split(' ').take(3).any(|word| word.starts_with(&*stopped_at));
        Ok(!stopped_at.is_empty() && is_at_this_step || step == "break")
    }

    /// Puts the step at which the rebase died back on its list, unless that step left something staged. Says
    /// whether it did. If the step was done after all, git finds it empty the second time, and drops it.
    pub fn reschedule_rebase_step(&self) -> Result<bool> {
        let step = self.last_rebase_step()?;
        let is_index_clean = self.query(&["diff-index", "--cached", "--quiet", "HEAD", "--"])?.is_some();
        if step.is_empty() || !is_index_clean || self.branch()?.is_some() {
            return Ok(false);
        }
        let (path, rest) = (self.rebase_file("git-rebase-todo"), self.read_rebase_file("git-rebase-todo")?);
        if !rest.starts_with(&step) {
            durable::write(&path, &[&step[..], b"\n", &rest].concat(), durable::parent(&path))?;
        }
        Ok(true)
    }
}

impl Runner {
    /// Leaves a rebase for the branch that it began on, and keeps whatever has been edited since.
    pub fn give_up_rebase(&self) -> Result<()> {
        let git = &self.git;
        let mut branch = None;
        for dir in super::REBASE_DIRS {
            branch = branch.or(text::read(&git.dir.join(dir).join("head-name"))?);
        }
        let is_back = match branch.as_deref().and_then(|branch| branch.trim().strip_prefix("refs/heads/")) {
            Some(branch) if git.branch()?.is_none() => self.show(&["checkout", "--quiet", branch, "--"])?,
            _ => git.branch()?.is_some(),
        };
        if is_back && self.show(&["rebase", "--quit"])? {
            return Ok(());
        }
        Err(Error::stopped(
            "the rebase of an earlier `db sync` was interrupted, and files have changed since",
            "Copy any edits of yours that `git status` lists. Then run `git rebase --abort`, and `db sync` again. \
             `git rebase --continue` could drop a commit.",
        ))
    }
}
