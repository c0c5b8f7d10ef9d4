//! `db merge` for conflicts that `db sync` has kept apart from the work tree.

use std::path::{Path, PathBuf};

use crate::clone::{CloneState, ManifestMerge, Stage, Stop, Verdict};
use crate::error::Result;
use crate::git::Git;
use crate::merge::Policy;
use crate::sync::git_merge::{Purpose, Report, Side, Texts, incoming, merge_texts};
use crate::workspace::{Context, Database, Workspace};

/// The workspace with the settings of both sides, and its manifests that wait.
pub(crate) struct Waiting {
    pub workspace: Workspace,
    /// Each manifest's path in the work tree, and its key in the stop's merges.
    manifests: Vec<(PathBuf, String)>,
}

impl Waiting {
    /// `None` unless the workspace at `root` has such conflicts, and the branch is still where they were found.
    /// With `chooses_anew`, those that have been settled since the last sync count too.
    pub fn find(context: &Context, git: &Git, root: &Path, chooses_anew: bool) -> Result<Option<Self>> {
        let Some(stop) = CloneState::of_repository(git)?.unfinished_sync().stop else { return Ok(None) };
        let is_current = stop.stage == Stage::Waiting && git.commit_named("HEAD")?.as_ref() == Some(&stop.from);
        if !is_current || git.operation()?.is_some() {
            return Ok(None);
        }
        let from_the_top = Context { cwd: git.top.clone(), ..context.clone() };
        let (mut manifests, mut settings) = (Vec::new(), None);
        for (key, merge) in &stop.merges {
            let is_open = match merge.verdict {
                Verdict::Stopped { needs_only_the_texts, .. } => needs_only_the_texts,
                Verdict::Merged { is_settled, .. } => is_settled && chooses_anew,
                Verdict::Unfinished | Verdict::Failed { .. } => false,
            };
            if is_open {
                let situation = incoming::of_sync(&from_the_top, merge.path.as_ref(), &texts(merge), &stop.tip)?;
                if Workspace::find_root(&situation.manifest) == Some(root) {
                    manifests.push((situation.manifest, key.clone()));
                    settings = Some(situation.incoming);
                }
            }
        }
        let Some(settings) = settings else { return Ok(None) };
        let context = Context { is_rebasing_apart: stop.is_rebase, ..context.clone() };
        Ok(Some(Self { workspace: Workspace::open_with(root, &context, &settings)?, manifests }))
    }

    pub fn has(&self, db: &Database) -> bool {
        self.manifests.iter().any(|(path, _)| *path == db.manifest_path)
    }

    /// Merges the database's sides, and keeps the result for the next `db sync`.
    pub fn settle(&self, db: &Database, winner: Option<Side>, policy: &Policy) -> Result<Option<Report>> {
        let state = &self.workspace.clone_state;
        let key = self.manifests.iter().find(|(path, _)| *path == db.manifest_path).map(|(_, key)| key);
        let stop: Option<Stop> = state.unfinished_sync().stop;
        let Some((key, merge)) = key.zip(stop).and_then(|(key, mut stop)| stop.merges.remove_entry(key)) else {
            return Ok(None);
        };
        let (manifest, report) = merge_texts(db, &texts(&merge), Purpose::WorkTree, winner, policy)?;
        let verdict = Verdict::Merged { manifest: manifest.to_text(), is_settled: true };
        state.change_unfinished_sync(|unfinished| {
            if let Some(stop) = &mut unfinished.stop {
                stop.merges.insert(key, ManifestMerge { verdict, ..merge });
            }
        })?;
        Ok(Some(report))
    }
}

fn texts(merge: &ManifestMerge) -> Texts {
    Texts { base: merge.base.clone(), ours: merge.ours.clone(), theirs: merge.theirs.clone() }
}
