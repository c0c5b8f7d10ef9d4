//! The checked-out branch and its upstream: fetching and pushing as the user's own commands would.

use std::process::Stdio;

use super::config::{self, Config};
use super::runner::{Runner, succeeds};
use super::{Git, not_run};
use crate::error::{Error, Result};

/// How the user's settings have `git pull` take in commits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Method {
    /// With `is_forced` there is a merge commit even where the branch could just move forward.
    Merge {
        is_forced: bool,
    },
    Rebase {
        keeps_merges: bool,
    },
    FastForwardOnly,
}

impl Method {
    fn of(config: &Config, branch: &str) -> Self {
        let rebase = config.get(&format!("branch.{branch}.rebase")).or(config.get("pull.rebase"));
        let rebase = rebase.filter(|value| !config::is_false(value));
        let fast_forward = config.get("pull.ff");
        match (fast_forward, rebase) {
            (Some("only"), _) => Self::FastForwardOnly,
            (_, Some(how)) => Self::Rebase { keeps_merges: matches!(how, "merges" | "m") },
            (_, None) => match fast_forward.or(config.get("merge.ff")) {
                Some("only") => Self::FastForwardOnly,
                value => Self::Merge { is_forced: value.is_some_and(config::is_false) },
            },
        }
    }

    pub fn is_rebase(self) -> bool {
        matches!(self, Self::Rebase { .. })
    }

    pub fn command(self) -> &'static str {
        if self.is_rebase() { "rebase" } else { "merge" }
    }
}

/// A branch, and where it is shared.
pub(crate) struct Upstream {
    /// The git remote that it is pulled from.
    pub remote: String,
    /// The one that it is pushed to.
    pub push_remote: String,
    pub branch: String,
    pub method: Method,
    /// The branch's name in the remote, as a whole ref.
    there: String,
    /// The ref in which this clone notes where that is.
    tracking: String,
    /// Whether git's settings have a plain `git fetch` update `tracking`.
    is_followed: bool,
    /// The ref that notes what a push would replace.
    push_tracking: String,
}

/// Commits as this clone knows them; `None` where there is no such branch yet.
pub(crate) struct Tips {
    pub head: Option<String>,
    pub upstream: Option<String>,
    /// The commit that a push would replace.
    pub pushed: Option<String>,
}

pub(crate) enum Pushed {
    Accepted,
    /// The host declined the branch itself, in these words.
    Declined(String),
    /// Git has said why. Somebody else may have pushed first.
    Failed,
}

impl Git {
    /// The checked-out branch as a whole ref; `None` if `HEAD` is detached.
    pub fn branch(&self) -> Result<Option<String>> {
        self.query(&["symbolic-ref", "--quiet", "HEAD"])
    }

    /// `None` if the clone has no remote at all.
    pub fn upstream(&self, config: &Config) -> Result<Option<Upstream>> {
        let head = self.branch()?.unwrap_or_default();
        let Some(branch) = head.strip_prefix("refs/heads/") else {
            return Err(Error::failed(
                "no branch is checked out",
                "Switch to one, or make one with `git switch -c NAME`.",
            ));
        };
        let setting = |name: &str| config.get(&format!("branch.{branch}.{name}"));
        let (remote, there, followed) = match setting("remote").filter(|remote| *remote != ".").zip(setting("merge")) {
            Some((remote, there)) => (remote, there, self.run(&["for-each-ref", "--format=%(upstream)", &head])?),
            None => match default_remote(config, branch)? {
                Some(remote) => (remote, head.as_str(), String::new()),
                None => return Ok(None),
            },
        };
        let is_followed = !followed.is_empty();
        let usual = format!("refs/remotes/{remote}/{}", there.trim_start_matches("refs/heads/"));
        let tracking = if is_followed { followed } else { usual };
        let push_remote = setting("pushremote").or(config.get("remote.pushdefault")).unwrap_or(remote);
        let goes_upstream = there == head || matches!(config.get("push.default"), Some("upstream" | "tracking"));
        let push_tracking = if goes_upstream && push_remote == remote {
            tracking.clone()
        } else {
            format!("refs/remotes/{push_remote}/{branch}")
        };
        Ok(Some(Upstream {
            remote: remote.to_owned(),
            push_remote: push_remote.to_owned(),
            branch: branch.to_owned(),
            method: Method::of(config, branch),
            there: there.to_owned(),
            tracking,
            is_followed,
            push_tracking,
        }))
    }

    /// Whether a push to `remote` reaches any host that a push to `origin` does not.
    pub fn is_another_host_than_origin(&self, config: &Config, remote: &str) -> Result<bool> {
        let remotes = config.remotes();
        if remote == "origin" || !remotes.contains(&"origin") {
            return Ok(false);
        }
        let urls = |name: &str| self.lines(&["remote", "get-url", "--push", "--all", "--", name]);
        // A branch's remote may be given as an address.
        let (with_data, pushed_to) =
            (urls("origin")?, if remotes.contains(&remote) { urls(remote)? } else { vec![remote.to_owned()] });
        Ok(pushed_to.iter().any(|url| !with_data.contains(url)))
    }
}

/// The remote for a branch that has none.
fn default_remote<'c>(config: &'c Config, branch: &str) -> Result<Option<&'c str>> {
    match config.remotes()[..] {
        [] => Ok(None),
        [only] => Ok(Some(only)),
        ref several if several.contains(&"origin") => Ok(Some("origin")),
        _ => {
            let message = format!("the branch {branch} has no upstream, and there are several remotes");
            Err(Error::failed(message, "Choose one with `git push -u REMOTE HEAD`."))
        }
    }
}

impl Upstream {
    /// The branch as a whole ref.
    pub fn local_ref(&self) -> String {
        format!("refs/heads/{}", self.branch)
    }

    pub fn tips(&self, git: &Git) -> Result<Tips> {
        let local = self.local_ref();
        let format = "--format=%(objectname) %(refname)";
        let listing = git.run(&["for-each-ref", format, &local, &self.tracking, &self.push_tracking])?;
        let tip = |wanted: &str| {
            let mut refs = listing.lines().filter_map(|line| line.split_once(' '));
            refs.find(|(_, name)| *name == wanted).map(|(commit, _)| commit.to_owned())
        };
        Ok(Tips { head: tip(&local), upstream: tip(&self.tracking), pushed: tip(&self.push_tracking) })
    }

    /// Says whether git succeeded.
    pub fn fetch(&self, runner: &Runner) -> Result<bool> {
        let mut git = runner.network_command()?;
        git.args(["fetch", "--quiet", "--", &self.remote]);
        if !self.is_followed {
            // A single-branch clone fetches no other branch unasked. As a pattern, a name may match nothing.
            git.arg(format!("+{}*:{}*", self.there, self.tracking));
        }
        succeeds(&mut git)
    }

    pub(super) fn merge_options<'c>(&self, config: &'c Config) -> Option<&'c str> {
        config.get(&format!("branch.{}.mergeoptions", self.branch))
    }

    /// Whether the settings let the branch simply move forward, with nothing for `git merge` to do or check.
    pub fn may_fast_forward(&self, config: &Config) -> bool {
        let verifies = config.get("merge.verifysignatures").is_some_and(|value| !config::is_false(value));
        let is_plain = self.method != Method::Merge { is_forced: true } && self.merge_options(config).is_none();
        self.method.is_rebase() || is_plain && !verifies
    }

    /// The last commit of `head` that the upstream has ever had. A rebase replays none up to there, also if the
    /// upstream has been rewritten without them.
    pub fn fork_point(&self, git: &Git, head: &str, tip: &str) -> Result<Option<String>> {
        if git.commit_named(&self.tracking)?.as_deref() != Some(tip) {
            return Ok(None);
        }
        git.query(&["merge-base", "--fork-point", &self.tracking, head])
    }

    /// The `git merge` or `git rebase` that `git pull` would run at `head`, to take in `tip`.
    pub fn arguments_to_take_in(&self, git: &Git, head: &str, tip: &str) -> Result<Vec<String>> {
        let there = self.there.trim_start_matches("refs/heads/");
        let mut message = format!("Merge branch '{there}' of {}", super::without_passwords(&self.remote));
        if there != self.branch {
            message += &format!(" into {}", self.branch);
        }
        let merge = |how| {
            let flags = ["--quiet", "--no-edit", "--commit", "--no-squash", "--no-autostash"];
            [&["merge"][..], &flags, how, &["--message", &message, tip]]
                .concat()
                .into_iter()
                .map(String::from)
                .collect()
        };
        match self.method {
            Method::Merge { is_forced: true } => Ok(merge(&["--no-ff"])),
            Method::Merge { is_forced: false } => Ok(merge(&[])),
            Method::FastForwardOnly => Ok(merge(&["--ff-only"])),
            Method::Rebase { keeps_merges } => {
                let fork_point = self.fork_point(git, head, tip)?;
                let mut args = vec!["rebase", "--quiet", "--merge", "--no-autostash"];
                args.extend(keeps_merges.then_some("--rebase-merges"));
                args.extend(["--onto", tip, fork_point.as_deref().unwrap_or(tip)]);
                Ok(args.into_iter().map(String::from).collect())
            }
        }
    }

    /// Pushes this branch and no other, whatever `push.default` says.
    pub fn push(&self, runner: &Runner) -> Result<Pushed> {
        let mut git = runner.network_command()?;
        git.args(["-c", "advice.pushUpdateRejected=false", "push", "--quiet", "--porcelain"]);
        if runner.config.get(&format!("branch.{}.merge", self.branch)).is_none() {
            git.arg("--set-upstream");
        }
        git.args(["--", &self.push_remote, &self.local_ref()]).stdout(Stdio::piped()).stderr(Stdio::inherit());
        let output = git.output().map_err(not_run)?;
        let mut declined = None;
        for line in String::from_utf8_lossy(&output.stdout).lines() {
            match line.split('\t').collect::<Vec<_>>()[..] {
                ["!", _, summary] => declined = summary.strip_prefix("[remote rejected] ").map(str::to_owned),
                [flag, _, _] if flag.len() == 1 => {}
                _ if line == "Done" || line.starts_with("To ") => {}
                // This is what a hook has printed.
                _ => _ = std::io::Write::write_all(&mut std::io::stderr(), format!("{line}\n").as_bytes()),
            }
        }
        Ok(match declined {
            _ if output.status.success() => Pushed::Accepted,
            Some(reason) => Pushed::Declined(reason.trim_matches(['(', ')']).to_owned()),
            None => Pushed::Failed,
        })
    }
}
