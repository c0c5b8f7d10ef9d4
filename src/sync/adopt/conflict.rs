//! A database file that git could not merge, and the versions of it that git holds.

use std::path::Path;

use crate::error::{Error, Result};
use crate::git::large_files::GitFile;
use crate::git::{self, Git, Staged};
use crate::history::committed_file::LOGS;
use crate::sync::git_merge::Side;
use crate::util::text;
use crate::workspace::ignoring;

pub(crate) struct Conflict {
    /// From the top of the repository.
    pub(super) path: String,
    /// `None` after a command that leaves nothing under way, such as `git stash pop`.
    pub operation: Option<&'static str>,
    /// `None` if both sides added the file.
    pub(super) base: Option<GitFile>,
    /// One side's is `None` if it took the file out of git.
    pub(super) ours: Option<GitFile>,
    pub(super) theirs: Option<GitFile>,
    /// Whether git has put one side's log beside the other side's file.
    pub(super) has_mixed_logs: bool,
}

/// The commits of the base, ours and theirs, in the order of git's stages.
type Commits = [Option<String>; 3];

impl Conflict {
    /// `None` if neither the file nor a sidecar of it is in conflict.
    pub fn find(git: &Git, file: &Path) -> Result<Option<Self>> {
        let files = ignoring::with_sidecars(git, &[file.to_owned()]);
        let Some(path) = files.first().cloned() else { return Ok(None) };
        let pathspecs: Vec<String> = files.iter().map(|path| git::literal(path)).collect();
        let (mut stages, merged): (Vec<_>, Vec<_>) =
            git.staged(&pathspecs)?.into_iter().partition(|entry| entry.stage > 0);
        let operation = git.operation()?;
        let is_unmerged = !stages.is_empty();
        if !is_unmerged && operation.is_some() {
            // `git rm --cached` settles nothing about the rows, and neither does a run that was cut short.
            stages = git.settled(&pathspecs)?;
        }
        if stages.is_empty() {
            return Ok(None);
        }
        let commits = commits_behind(git, &stages)?;
        if !is_unmerged && let Some(operation) = operation {
            // The index still remembers a conflict that a rebase has committed and left behind.
            if operation == "rebase" && commits.is_none() {
                return Ok(None);
            }
            if stages.iter().any(|stage| stage.path == path) && merged.iter().any(|entry| entry.path == path) {
                return Err(settled_by_hand(&path, operation));
            }
        }

        let is_a_log = |entry: &Staged| LOGS.iter().any(|suffix| entry.path == format!("{path}{suffix}"));
        let has_logs = stages.iter().chain(&merged).any(is_a_log);
        let mut versions = [None, None, None];
        if let Some(commits) = commits {
            for (version, commit) in versions.iter_mut().zip(&commits) {
                if let Some(commit) = commit {
                    *version = git.file_in(commit, &path)?;
                }
            }
        } else if !has_logs {
            for (stage, version) in (1..).zip(&mut versions) {
                let entry = stages.iter().find(|entry| entry.stage == stage && entry.path == path);
                *version =
                    entry.map(|entry| GitFile { path: path.clone(), object: entry.object.clone(), commit: None });
            }
        }
        let [base, ours, theirs] = versions;
        let has_mixed_logs = has_logs && ours.is_some() && theirs.is_some() && is_mixed(git, &path, &stages, &merged)?;
        let conflict = Self { path, operation, base, ours, theirs, has_mixed_logs };
        conflict.check_can_be_settled(git)?;
        Ok(Some(conflict))
    }

    /// The side whose new ids give way. A merge brings in what others have; a rebase, a pick and a stash
    /// bring one's own work to it.
    pub(super) fn local_side(&self) -> Side {
        if self.operation == Some("merge") { Side::Ours } else { Side::Theirs }
    }

    /// The file as git's commands take it in any directory.
    pub(super) fn word(&self) -> String {
        text::shell_word(&format!(":/{}", self.path))
    }

    fn check_can_be_settled(&self, git: &Git) -> Result<()> {
        let path = &self.path;
        if [&self.base, &self.ours, &self.theirs].into_iter().flatten().count() < 2 {
            return Err(Error::stopped(
                format!("cannot tell which versions of {path} git is merging"),
                "Copy the file to a safe place, and give up the merge. Have both sides commit the database under one \
                 name, with the application closed. Then merge again.",
            ));
        }
        if let Some(operation) = self.operation
            && is_changed_again(git, path)?
        {
            return Err(Error::stopped(
                format!("the {operation} has more changes to {path} to come, and each would replace the merged file"),
                format!(
                    "If you have edited the file since the conflict, copy it to a safe place. Run `git {operation} --abort`, \
                     and commit any edits that it gives back. Then use `git merge` or `git pull --no-rebase`, which has \
                     one conflict for them all, and run this command again."
                ),
            ));
        }
        Ok(())
    }
}

fn settled_by_hand(path: &str, operation: &str) -> Error {
    let word = text::shell_word(&format!(":/{path}"));
    Error::stopped(
        format!("the conflict in {path} has been marked as settled, though the file may have only one side's rows"),
        format!(
            "To merge both sides' rows, run `git rm -f --cached {word}`, which leaves the file, and then this command again. \
             If the file has all the rows that you want, finish the {operation} first."
        ),
    )
}

/// The commits that these unmerged entries come from. They also have the logs and the attributes that go with
/// each version. `None` if none fit, as after a rename.
fn commits_behind(git: &Git, stages: &[Staged]) -> Result<Option<Commits>> {
    // A commit and its parents; nothing if there is no such ref.
    let lineage = |name: &str| -> Result<Vec<String>> {
        let line = git.run(&["rev-list", "--ignore-missing", "--no-walk", "--parents", name, "--"])?;
        Ok(line.split_whitespace().map(str::to_owned).collect())
    };
    let head = lineage("HEAD")?.into_iter().next();
    let mut candidates: Vec<Commits> = Vec::new();
    if let (Some(ours), Some(theirs)) = (&head, lineage("MERGE_HEAD")?.first()) {
        candidates.push([git.merge_base(ours, theirs)?, head.clone(), Some(theirs.clone())]);
    }
    if let [reverted, parent, ..] = &lineage("REVERT_HEAD")?[..] {
        candidates.push([Some(reverted.clone()), head.clone(), Some(parent.clone())]);
    }
    let stashes = git.run(&["stash", "list", "--format=%H"])?;
    for name in ["CHERRY_PICK_HEAD", "REBASE_HEAD"].into_iter().chain(stashes.lines()) {
        if let [picked, parents @ ..] = &lineage(name)?[..] {
            candidates.push([parents.first().cloned(), head.clone(), Some(picked.clone())]);
        }
    }
    for commits in candidates {
        if fit(git, &commits, stages)? {
            return Ok(Some(commits));
        }
    }
    Ok(None)
}

fn fit(git: &Git, commits: &Commits, stages: &[Staged]) -> Result<bool> {
    for entries in stages.chunk_by(|a, b| a.path == b.path) {
        for (stage, commit) in (1..).zip(commits) {
            let committed = commit.as_ref().map(|commit| git.file_in(commit, &entries[0].path)).transpose()?.flatten();
            let staged = entries.iter().find(|entry| entry.stage == stage);
            if committed.as_ref().map(|file| &file.object) != staged.map(|entry| &entry.object) {
                return Ok(false);
            }
        }
    }
    Ok(true)
}

/// Git leaves our version of a file that both sides changed, and takes theirs of one that only they did.
fn is_mixed(git: &Git, path: &str, stages: &[Staged], merged: &[Staged]) -> Result<bool> {
    for suffix in [""].iter().chain(&LOGS) {
        let path = format!("{path}{suffix}");
        let left = [2, 3, 0]
            .into_iter()
            .find_map(|stage| stages.iter().chain(merged).find(|entry| entry.path == path && entry.stage == stage));
        if left.map(|entry| &entry.object) != git.file_in("HEAD", &path)?.as_ref().map(|file| &file.object) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Whether what is under way goes on to another commit that changes the file, or to an autostash that does.
fn is_changed_again(git: &Git, path: &str) -> Result<bool> {
    let mut pending = git.autostashes()?;
    // A list of picks starts with the one at hand, and that of a rebase with the next.
    for (list, done) in [("sequencer/todo", 1), ("rebase-merge/git-rebase-todo", 0)] {
        for line in text::read(&git.dir.join(list))?.unwrap_or_default().lines().skip(done) {
            let mut words = line.split_whitespace();
            match words.next().unwrap_or_default() {
                "pick" | "p" | "revert" | "edit" | "e" | "reword" | "r" | "squash" | "s" | "fixup" | "f" => {
                    pending.extend(words.find(|word| !word.starts_with('-')).map(str::to_owned));
                }
                // These check out other commits, which have the file.
                "reset" | "t" | "merge" | "m" => return Ok(true),
                _ => {}
            }
        }
    }
    // The older kind of rebase, and `git am`, keep numbered patches.
    let number = |name: &str| text::read(&git.dir.join("rebase-apply").join(name));
    if number("next")? != number("last")? {
        return Ok(true);
    }
    for commit in pending {
        let options = ["-r", "--root", "--no-commit-id", "--name-only", "--diff-merges=first-parent", &commit, "--"];
        let mut args: Vec<String> = ["diff-tree"].into_iter().chain(options).map(str::to_owned).collect();
        args.extend([""].iter().chain(&LOGS).map(|suffix| git::literal(&format!("{path}{suffix}"))));
        if !git.run(&args)?.is_empty() {
            return Ok(true);
        }
    }
    Ok(false)
}
