//! Keeping the `git pull` of `db sync` away from the live databases.
//!
//! Git replaces a file that it checks out or stashes, also an ignored one. That would lose the rows of
//! local tables, and leave the application writing to a file that has no name.

use std::collections::HashSet;

use crate::error::{Error, Result};
use crate::git::Git;
use crate::git::branch::Upstream;
use crate::util::text;

/// Fails if pulling `upstream` would write one of `databases`, which are named as git names them.
pub(super) fn check_pull(git: &Git, upstream: &Upstream, databases: &[String]) -> Result<()> {
    let Some(tip) = upstream.tip(git) else { return Ok(()) };
    let databases: HashSet<&str> = databases.iter().map(String::as_str).collect();
    let first_listed = |command: &[&str]| -> Result<Option<&str>> {
        let listing = git.run(&[&command[..1], &["-z"], &command[1..]].concat())?;
        Ok(listing.split_terminator('\0').find_map(|path| databases.get(path).copied()))
    };
    let in_commit = |commit: &str| first_listed(&["ls-tree", "-r", "--name-only", commit]);
    let in_commits =
        |range: &str| first_listed(&["log", "--cc", "--name-only", "--no-renames", "--format=", range, "--"]);
    let has_commits = git.resolve("HEAD").is_some();

    let mut tracked = first_listed(&["ls-files"])?;
    if tracked.is_none() && has_commits {
        tracked = in_commit("HEAD")?;
    }
    if let Some(file) = tracked {
        return Err(Error::stopped(
            format!("git still tracks {file}, and would replace it while pulling"),
            format!("Run `db adopt {}`, then `db sync` again.", whole_path(git, file)),
        ));
    }
    let theirs = in_commit(&tip)?;
    if theirs.is_some()
        && let Some(file) = in_commits(&if has_commits { format!("HEAD..{tip}") } else { tip.clone() })?
    {
        return Err(committed_meanwhile(git, file, &tip));
    }
    if has_commits
        && upstream.rebases(git)
        && let Some(file) = theirs.or(in_commits(&format!("{tip}..HEAD"))?)
    {
        return Err(Error::stopped(
            format!("a rebase would replace {file}, which git held until lately"),
            "Merge this once, with `git pull --no-rebase --no-edit`. Then run `db sync` again.",
        ));
    }
    Ok(())
}

fn whole_path(git: &Git, file: &str) -> String {
    text::shell_word(&git.top.join(file).to_string_lossy())
}

fn committed_meanwhile(git: &Git, file: &str, tip: &str) -> Error {
    let base = git.ask(&["merge-base", "HEAD", tip]).unwrap_or_else(|| "HEAD".to_owned());
    let [path, aside] = [file, &format!("{file}.mine")].map(|name| whole_path(git, name));
    Error::stopped(
        format!("somebody has committed edits to {file} itself, and pulling them would replace your file"),
        format!(
            "Close the application, and run `mv {path} {aside}`, `git pull --no-rebase`, `git rm {path}`, `git commit --no-edit` \
             and `mv {aside} {path}`. `db diff {base:.10} {tip:.10} --sql` then prints their edits, for you to apply."
        ),
    )
}
