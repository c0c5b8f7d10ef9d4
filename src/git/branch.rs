//! Committing, pulling and pushing the checked-out branch, as the user's own commands would.

use std::io::Write;
use std::process::Stdio;

use super::{Git, allow_prompts, command, not_run};
use crate::error::{Error, Result};

/// A branch, and where it is shared.
pub(crate) struct Upstream {
    /// The git remote that it is pulled from.
    remote: String,
    /// The one that it is pushed to.
    pub push_remote: String,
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
        let set = setting("remote").filter(|remote| remote != ".").zip(setting("merge"));
        let is_set = set.is_some();
        let (remote, there) = match set {
            Some(set) => set,
            None => match self.default_remote(branch)? {
                Some(remote) => (remote, format!("refs/heads/{branch}")),
                None => return Ok(None),
            },
        };
        let push_remote = setting("pushRemote").or_else(|| self.ask(&["config", "--get", "remote.pushDefault"]));
        let push_remote = push_remote.unwrap_or_else(|| remote.clone());
        Ok(Some(Upstream { remote, push_remote, branch: branch.to_owned(), there, is_set }))
    }

    pub fn is_another_host_than_origin(&self, remote: &str) -> bool {
        let url = |name: &str| self.ask(&["remote", "get-url", "--push", "--", name]);
        remote != "origin" && url("origin").is_some_and(|origin| url(remote) != Some(origin))
    }

    /// The remote for a branch that has none.
    fn default_remote(&self, branch: &str) -> Result<Option<String>> {
        match &self.remotes()[..] {
            [] => Ok(None),
            [only] => Ok(Some(only.clone())),
            several if several.iter().any(|name| name == "origin") => Ok(Some("origin".to_owned())),
            _ => {
                let message = format!("the branch {branch} has no upstream, and there are several remotes");
                Err(Error::failed(message, "Choose one with `git push -u REMOTE HEAD`."))
            }
        }
    }
}

impl Upstream {
    /// The commit that it was at when it was last fetched; `None` if the remote had no such branch.
    pub fn tip(&self, git: &Git) -> Option<String> {
        self.tip_that_git_follows(git).or_else(|| git.resolve(&self.usual_tracking_ref()))
    }

    fn tip_that_git_follows(&self, git: &Git) -> Option<String> {
        if self.is_set { git.resolve("@{upstream}") } else { None }
    }

    fn usual_tracking_ref(&self) -> String {
        format!("refs/remotes/{}/{}", self.remote, self.there.trim_start_matches("refs/heads/"))
    }

    /// The commit that a push would replace, as far as this clone knows.
    pub fn pushed_tip(&self, git: &Git) -> Option<String> {
        let goes_upstream = self.there == format!("refs/heads/{}", self.branch)
            || git.ask(&["config", "--get", "push.default"]).is_some_and(|way| way == "upstream" || way == "tracking");
        if goes_upstream && self.push_remote == self.remote {
            return self.tip(git);
        }
        git.resolve(&format!("refs/remotes/{}/{}", self.push_remote, self.branch))
    }

    pub fn fetch(&self, git: &Git) -> Result<bool> {
        // A single-branch clone fetches no other branch unasked. As a pattern, a name may match nothing.
        let refspec = format!("+{}*:{}*", self.there, self.usual_tracking_ref());
        let mut args = vec!["fetch", "--quiet", "--", &self.remote];
        if self.tip_that_git_follows(git).is_none() {
            args.push(&refspec);
        }
        git.show(&args, b"")
    }

    fn rebase_setting(&self, git: &Git) -> Option<String> {
        let keys = [&format!("branch.{}.rebase", self.branch), "pull.rebase"];
        keys.iter().find_map(|key| git.ask(&["config", "--get", key]))
    }

    /// Whether the user's settings have a pull rebase.
    pub fn rebases(&self, git: &Git) -> bool {
        self.rebase_setting(git)
            .is_some_and(|value| !["false", "no", "off", "0"].contains(&value.to_ascii_lowercase().as_str()))
    }

    /// Merges or rebases, as the user's settings say. Git refuses to guess where they say nothing.
    pub fn pull(&self, git: &Git) -> Result<bool> {
        let mut args = vec!["pull", "--quiet", "--autostash", "--no-edit"];
        if self.rebase_setting(git).is_none() && git.ask(&["config", "--get", "pull.ff"]).is_none() {
            args.push("--no-rebase");
        }
        if !self.is_set {
            args.extend(["--", &self.remote, &self.there]);
        }
        git.show(&args, b"")
    }

    /// Pushes this branch and no other, whatever `push.default` says.
    pub fn push(&self, git: &Git) -> Result<bool> {
        let branch = format!("refs/heads/{}", self.branch);
        let mut args = vec!["push", "--quiet"];
        if git.ask(&["config", "--get", &format!("branch.{}.merge", self.branch)]).is_none() {
            args.push("--set-upstream");
        }
        args.extend(["--", &self.push_remote, &branch]);
        git.show(&args, b"")
    }
}
