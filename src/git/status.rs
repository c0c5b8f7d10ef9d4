//! What the work tree and the index hold that the last commit does not.

use std::io::Write;
use std::process::Stdio;

use super::{Git, allow_prompts, command, not_run};
use crate::error::Result;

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

    /// Puts these files in the index as the work tree has them, or takes out those that it lacks.
    pub fn stage_all(&self, paths: &[String]) -> Result<bool> {
        self.show(&["update-index", "--add", "--remove", "-z", "--stdin"], (paths.join("\0") + "\0").as_bytes())
    }

    pub fn unmerged_paths(&self) -> Result<Vec<String>> {
        let listing = self.run(&["diff", "--name-only", "--diff-filter=U", "--no-ext-diff", "-z"])?;
        Ok(listing.split_terminator('\0').map(str::to_owned).collect())
    }

    /// The merge, rebase, cherry-pick or revert that is under way.
    pub fn operation(&self) -> Result<Option<&'static str>> {
        if self.is_rebasing() {
            return Ok(Some("rebase"));
        }
        let heads = [("MERGE_HEAD", "merge"), ("CHERRY_PICK_HEAD", "cherry-pick"), ("REVERT_HEAD", "revert")];
        // Usually none of them exists, which one command can tell.
        let names = heads.map(|(head, _)| head);
        if self.run(&[&["rev-list", "--no-walk", "--ignore-missing"][..], &names, &["--"]].concat())?.is_empty() {
            return Ok(None);
        }
        for (head, name) in heads {
            if self.commit_named(head)?.is_some() {
                return Ok(Some(name));
            }
        }
        Ok(None)
    }
}
