//! Committing, pulling and pushing the checked-out branch, as the user's own commands would.

use std::io::Write;
use std::process::Stdio;

use super::{Git, allow_prompts, command, not_run};
use crate::error::{Error, Result};

/// A branch, and where it is shared.
pub(crate) struct Upstream {
    pub remote: String,
    branch: String,
    /// The branch's name in the remote, as a whole ref.
    there: String,
    /// Whether git knows of it, as it does after `git push -u`.
    is_set: bool,
}

impl Git {
    /// Runs a command whose messages and hooks the user is to see, and says whether it succeeded.
    pub fn show(&self, args: &[&str], input: &[u8]) -> Result<bool> {
        let mut git = command(&self.top);
        allow_prompts(&mut git);
        git.args(args).env("GIT_EDITOR", "true").stdin(Stdio::piped()).stdout(std::io::stderr());
        let mut child = git.spawn().map_err(not_run)?;
        // A git that stops reading has failed, and says why.
        let _ = child.stdin.take().map(|mut stdin| stdin.write_all(input));
        Ok(child.wait()?.success())
    }

    /// The files that match, and that differ from the last commit or are new and not ignored.
    pub fn changed(&self, pathspecs: &[String]) -> Result<Vec<String>> {
        let mut args = vec!["status", "--porcelain", "-z", "--no-renames", "--untracked-files=all", "--"];
        args.extend(pathspecs.iter().map(String::as_str));
        Ok(self.run(&args)?.split_terminator('\0').filter_map(|entry| Some(entry.get(3..)?.to_owned())).collect())
    }

    /// As [`Git::changed`], and also the files that match, and that git ignores and does not track.
    pub fn changed_and_ignored(&self, pathspecs: &[String]) -> Result<(Vec<String>, Vec<String>)> {
        let mut args = vec!["status", "--porcelain", "-z", "--no-renames", "--untracked-files=all", "--ignored", "--"];
        args.extend(pathspecs.iter().map(String::as_str));
        let (mut changed, mut ignored) = (Vec::new(), Vec::new());
        for (code, path) in self.run(&args)?.split_terminator('\0').filter_map(|entry| entry.split_at_checked(3)) {
            if code == "!! " { &mut ignored } else { &mut changed }.push(path.to_owned());
        }
        Ok((changed, ignored))
    }

    /// The rule that has git ignore a file, as `FILE:LINE:PATTERN`.
    pub fn ignoring_rule(&self, path: &str) -> Option<String> {
        let answer = self.ask(&["check-ignore", "--verbose", "--", &format!("./{path}")])?;
        answer.split('\t').next().map(str::to_owned)
    }

    /// Puts these files in the index as the work tree has them, or takes out those that it lacks.
    pub fn stage_all(&self, paths: &[String]) -> Result<bool> {
        self.show(&["update-index", "--add", "--remove", "-z", "--stdin"], (paths.join("\0") + "\0").as_bytes())
    }

    /// Commits these files, and leaves whatever else is staged as it is.
    pub fn commit_only(&self, paths: &[String], message: &str) -> Result<bool> {
        let pathspecs: Vec<String> = paths.iter().map(|path| super::literal(path)).collect();
        let args =
            ["commit", "--quiet", "--only", "--pathspec-from-file=-", "--pathspec-file-nul", "--message", message];
        Ok(self.stage_all(paths)? && self.show(&args, pathspecs.join("\0").as_bytes())?)
    }

    pub fn unmerged_paths(&self) -> Result<Vec<String>> {
        let listing = self.run(&["diff", "--name-only", "--diff-filter=U", "--no-ext-diff", "-z"])?;
        Ok(listing.split_terminator('\0').map(str::to_owned).collect())
    }

    /// The merge, rebase, cherry-pick or revert that is under way.
    pub fn operation(&self) -> Option<&'static str> {
        if self.is_rebasing() {
            return Some("rebase");
        }
        let heads = [("MERGE_HEAD", "merge"), ("CHERRY_PICK_HEAD", "cherry-pick"), ("REVERT_HEAD", "revert")];
        heads.into_iter().find(|(head, _)| self.resolve(head).is_some()).map(|(_, name)| name)
    }

    /// `None` if the clone has no remote at all.
    pub fn upstream(&self) -> Result<Option<Upstream>> {
        let head = self.ask(&["symbolic-ref", "--quiet", "HEAD"]);
        let Some(branch) = head.as_deref().and_then(|head| head.strip_prefix("refs/heads/")) else {
            return Err(Error::failed(
                "no branch is checked out",
                "Switch to one, or make one with `git switch -c NAME`.",
            ));
        };
        let setting = |name: &str| self.ask(&["config", "--get", &format!("branch.{branch}.{name}")]);
        if let (Some(remote), Some(there)) = (setting("remote"), setting("merge")) {
            return Ok(Some(Upstream { remote, branch: branch.to_owned(), there, is_set: true }));
        }
        let remote = match &self.remotes()[..] {
            [] => return Ok(None),
            [only] => only.clone(),
            several if several.iter().any(|name| name == "origin") => "origin".to_owned(),
            _ => {
                let message = format!("the branch {branch} has no upstream, and there are several remotes");
                return Err(Error::failed(message, "Choose one with `git push -u REMOTE HEAD`."));
            }
        };
        Ok(Some(Upstream { remote, branch: branch.to_owned(), there: format!("refs/heads/{branch}"), is_set: false }))
    }
}

impl Upstream {
    /// The commit that it was at when it was last fetched; `None` if the remote had no such branch.
    pub fn tip(&self, git: &Git) -> Option<String> {
        git.resolve(&if self.is_set {
            "@{upstream}".to_owned()
        } else {
            format!("refs/remotes/{}/{}", self.remote, self.branch)
        })
    }

    pub fn fetch(&self, git: &Git) -> Result<bool> {
        git.show(&["fetch", "--quiet", "--", &self.remote], b"")
    }

    /// Whether the user's settings have a pull rebase.
    pub fn rebases(&self, git: &Git) -> bool {
        let keys = [&format!("branch.{}.rebase", self.branch), "pull.rebase"];
        let setting = keys.iter().find_map(|key| git.ask(&["config", "--get", key]));
        setting.is_some_and(|value| !["false", "no", "off", "0"].contains(&value.to_ascii_lowercase().as_str()))
    }

    /// Merges or rebases, as the user's settings say. Git refuses to guess where they say nothing.
    pub fn pull(&self, git: &Git) -> Result<bool> {
        let keys = ["pull.rebase", "pull.ff", &format!("branch.{}.rebase", self.branch)];
        let mut args = vec!["pull", "--quiet", "--autostash", "--no-edit"];
        if keys.iter().all(|key| git.ask(&["config", "--get", key]).is_none()) {
            args.push("--no-rebase");
        }
        if !self.is_set {
            args.extend(["--", &self.remote, &self.there]);
        }
        git.show(&args, b"")
    }

    pub fn push(&self, git: &Git) -> Result<bool> {
        let first_time = ["push", "--quiet", "--set-upstream", "--", &self.remote, "HEAD"];
        git.show(if self.is_set { &first_time[..2] } else { &first_time }, b"")
    }
}
