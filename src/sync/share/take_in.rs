//! Taking in the upstream's commits: the result is computed apart, and only then does the branch move.

use std::collections::BTreeMap;

use super::incoming::Incoming;
use super::live_files::LiveFiles;
use super::moving::{self, Target};
use super::run::Run;
use super::stops;
use crate::clone::{ManifestMerge, Stage, Stop, Verdict};
use crate::error::{Error, Result};
use crate::git::branch::{Method, Upstream};
use crate::git::scratch::{Computed, Scratch, refused_by};
use crate::sync::git_merge::under_sync::Apart;

pub(super) struct TakeIn<'a> {
    pub run: &'a Run,
    pub upstream: &'a Upstream,
    pub live_files: &'a LiveFiles,
    /// The commit that the branch is at.
    pub head: Option<&'a str>,
    pub incoming: &'a Incoming,
}

impl TakeIn<'_> {
    /// `known` are merges of manifests that need not be made again.
    pub fn take_in(&self, known: &BTreeMap<String, ManifestMerge>) -> Result<()> {
        let Self { run, upstream, live_files, head, incoming } = *self;
        live_files.check_untracked(run.git(), incoming)?;
        let is_straight_ahead = incoming.base.as_deref() == head;
        let target = match head {
            Some(head) if !is_straight_ahead || !upstream.may_fast_forward(&run.runner.config) => {
                match self.compute(head, is_straight_ahead, known)? {
                    Some(target) => target,
                    None => return Ok(()),
                }
            }
            _ => Target { commit: incoming.tip.clone(), is_a_new_merge: false, rewritten: None },
        };
        moving::move_branch(run, upstream, live_files, head, target)
    }

    /// `None` if git had to be asked in the work tree, and has moved the branch itself.
    fn compute(
        &self,
        head: &str,
        is_straight_ahead: bool,
        known: &BTreeMap<String, ManifestMerge>,
    ) -> Result<Option<Target>> {
        let (run, upstream, tip) = (self.run, self.upstream, &self.incoming.tip);
        let is_rebase = upstream.method.is_rebase();
        if upstream.method == Method::FastForwardOnly && !is_straight_ahead {
            return Err(Error::failed(
                format!("{} and its upstream have both moved on, and git is set to fast-forward only", upstream.branch),
                "Run `git pull --no-rebase` or `git pull --rebase`, then `db sync` again.",
            ));
        }
        if !is_rebase && self.incoming.base.is_none() {
            return Err(Error::failed(
                format!("{} and its upstream have no commit in common", upstream.branch),
                "If both began the same project, run `git pull --no-rebase --allow-unrelated-histories` and settle any conflicts. \
                 Then run `db sync` again.",
            ));
        }
        if is_rebase
            && upstream.fork_point(run.git(), head, tip)?.is_some_and(|point| Some(point) != self.incoming.base)
        {
            run.context.warnings.add(format!(
                "the upstream was rewritten, and a rebase leaves out the commits that it no longer has, with their rows. {head:.10} still has them."
            ));
        }
        if is_rebase && !run.runner.run_hook("pre-rebase", &[tip], b"")? {
            return Err(refused_by("pre-rebase"));
        }
        let channel = run.channel();
        channel.start_with(known)?;
        channel.set_apart(Some(&Apart { top: run.git().top.clone(), tip: tip.clone(), is_rebase }))?;
        let computed = Scratch::at(&run.runner, head).and_then(|scratch| scratch.take_in(upstream, head, tip));
        channel.set_apart(None)?;
        match computed? {
            Computed::Commit { id, rewritten } => Ok(Some(Target {
                is_a_new_merge: !is_rebase && id != *tip,
                commit: id,
                rewritten: is_rebase.then(|| rewritten.unwrap_or_default()),
            })),
            Computed::Conflicts(paths) => {
                let merges = channel.merges()?;
                check_drivers(&merges)?;
                let stop = Stop { from: head.to_owned(), tip: tip.clone(), is_rebase, stage: Stage::Starting, merges };
                stops::hand_over(run, upstream, self.live_files, stop, &paths).map(|()| None)
            }
        }
    }
}

/// Fails if a merge of manifests ended for any cause that is not a person's to settle.
fn check_drivers(merges: &BTreeMap<String, ManifestMerge>) -> Result<()> {
    const AGAIN: &str = "Your branch is as it was, and `db sync` goes on from here.";
    for merge in merges.values() {
        match &merge.verdict {
            Verdict::Failed { message, hint } => return Err(Error::failed(message, format!("{hint} {AGAIN}"))),
            Verdict::Unfinished => {
                return Err(Error::failed(
                    format!("the merge of {} ended before it was done", merge.path),
                    format!("Check the free memory and disk space. {AGAIN}"),
                ));
            }
            Verdict::Merged { .. } | Verdict::Stopped { .. } => {}
        }
    }
    Ok(())
}
