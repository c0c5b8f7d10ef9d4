//! A `db sync` that the release of format 2 left unfinished. It ran `git pull --autostash`, and kept a
//! note and a patch of what was staged in git's directory.

use std::collections::BTreeMap;
use std::fs;

use super::run::Run;
use crate::clone::{Stage, Stop};
use crate::error::{OnFile, Result, if_present};
use crate::git::Git;
use crate::util::durable;

const NOTE: &str = "db-sync";

pub(super) fn exists(git: &Git) -> bool {
    git.dir.join(NOTE).exists()
}

/// Makes that sync's merge or rebase this run's, and says where the work that it had put aside is.
pub(super) fn take_over(run: &Run) -> Result<()> {
    let git = run.git();
    let (note, patch) = (git.dir.join(NOTE), git.dir.join("db-sync.patch"));
    let Some(bytes) = if_present(fs::read(&note)).on("read", &note)? else { return Ok(()) };
    let tip = git.commit_being_taken_in()?.filter(|tip| String::from_utf8_lossy(&bytes).contains(tip.as_str()));
    if !git.autostashes()?.is_empty() {
        run.context.warnings.add(
            "an earlier `db sync` put your uncommitted changes aside. If they do not come back, `git stash list` has them."
                .to_owned(),
        );
    }
    if let Some(tip) = tip {
        let (is_rebase, merges) = (git.is_rebasing(), BTreeMap::new());
        let stop = Stop { from: String::new(), tip, is_rebase, stage: Stage::InGit, merges };
        run.note(|unfinished| unfinished.stop = Some(stop))?;
    } else if git.operation()?.is_none() && !git.autostashes()?.is_empty() {
        // A merge that died early has only its autostash, which this moves to the list of stashes.
        run.runner.show(&["merge", "--quit"])?;
    }
    if if_present(patch.metadata()).on("inspect", &patch)?.is_some_and(|about| about.len() > 0) {
        let kept = git.dir.join(format!("db-staged-{}.patch", jiff::Timestamp::now().strftime("%Y%m%dT%H%M%SZ")));
        durable::rename(&patch, &kept).on("rename", &patch)?;
        run.context.warnings.add(format!("{} has what was staged before an earlier `db sync`.", kept.display()));
    }
    durable::remove(&patch)?;
    durable::remove(&note)
}
