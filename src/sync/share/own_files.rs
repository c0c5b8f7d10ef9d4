//! Committing a workspace's own files, and no others.

use super::Request;
use super::run::Run;
use crate::error::{Error, Result};
use crate::git;
use crate::store::Location;
use crate::sync::git_chores::Chores;
use crate::util::text;
use crate::workspace::{Workspace, paths, settings};

/// What git tracks of a workspace, under its `.stencila`.
const OWN_FILES: [&str; 6] = ["db.json", "db.toml", "db", "migrations", ".gitignore", ".gitattributes"];
/// What a directory remote holds, apart from uploads that are under way.
const REMOTE_FOLDERS: [&str; 5] = ["snapshots", "changesets", "workspaces", "gc", "released"];

const DEFAULT_SUBJECT: &str = "Update the database";

/// What became of the user's message in a commit.
pub(crate) enum Subject {
    AsAsked,
    Replaced,
}

impl Subject {
    pub const WHY_REPLACED: &str = "Under a key your message is encrypted, so the commit's subject is \"Update the database\". \
        `--commit-message MSG` gives another, which everybody can read.";
}

pub(super) struct OwnFiles {
    /// The workspace's `.stencila`, as git names it.
    pub dir: String,
    /// The team's remote, as git names it, if that is a directory in the work tree.
    pub remote: Option<String>,
    /// Whether messages are sealed, and so must stay out of git's own history.
    is_encrypted: bool,
}

impl OwnFiles {
    pub fn of(workspace: &Workspace) -> Result<Self> {
        let git = workspace.repository()?;
        let mut is_encrypted = workspace.is_encrypted();
        for db in workspace.databases()?.iter().filter(|db| !db.is_unmerged()) {
            // The push of a database whose manifest cannot be read fails, and nothing is committed then.
            is_encrypted |= matches!(db.read_locked_manifest(), Ok(Some(manifest)) if manifest.key().is_some());
        }
        let mut remote = None;
        if let Some(Location::Directory(dir)) = &workspace.remote
            && workspace.remote_source == settings::TRACKED
        {
            let dir = paths::resolve(dir);
            let is_in_git = dir.starts_with(&git.common_dir) || dir.starts_with(&git.dir);
            remote = (dir.starts_with(&git.top) && dir != git.top && !is_in_git).then(|| git.relative(&dir));
        }
        Ok(Self { dir: git.relative(&workspace.dir), remote, is_encrypted })
    }

    /// Fails, before anything is uploaded, if git would leave a file that colleagues need out of the commit.
    pub fn check(workspace: &Workspace) -> Result<()> {
        Chores::find(workspace).check_none_is_ignored(workspace)
    }

    /// Stages the files that have changed, and returns them.
    pub fn stage(&self, run: &Run) -> Result<Vec<String>> {
        let mut pathspecs = OWN_FILES.map(|name| git::literal(&format!("{}/{name}", self.dir))).to_vec();
        if let Some(remote) = &self.remote {
            pathspecs.extend(REMOTE_FOLDERS.map(|name| git::literal(&format!("{remote}/{name}"))));
        }
        let (changed, ignored) = run.git().changed_and_ignored(&pathspecs)?;
        let (manifest, manifests) = (format!("{}/db.json", self.dir), format!("{}/db/", self.dir));
        if let Some(path) = ignored.iter().find(|path| **path == manifest || path.starts_with(&manifests)) {
            let top = text::shell_word(&run.git().top.to_string_lossy());
            let command = format!("git -C {top} add --force -- {}", text::shell_word(path));
            return Err(Error::failed(
                format!("{path} cannot be committed, because git ignores it"),
                format!("Remove the rule that `git check-ignore -v` names, or run `{command}`. Then run this again."),
            ));
        }
        if let Some(remote) = &self.remote
            && ignored.iter().any(|path| path.starts_with(&format!("{remote}/")))
        {
            run.context.warnings.add(format!(
                "git ignores the remote {remote}, so its data is not committed. Unless that directory is shared in another way, other clones cannot pull."
            ));
        }
        run.runner.stage(&changed)?;
        Ok(changed)
    }

    /// `None` if none had changed.
    pub fn commit(&self, run: &Run, request: &Request) -> Result<Option<Subject>> {
        let paths = self.stage(run)?;
        if paths.is_empty() {
            return Ok(None);
        }
        let for_the_push = request.options.message.as_deref().filter(|message| !message.trim().is_empty());
        let (message, subject) = match (request.commit_message, for_the_push) {
            (Some(message), _) => (message, Subject::AsAsked),
            (None, Some(_)) if self.is_encrypted => (DEFAULT_SUBJECT, Subject::Replaced),
            (None, message) => (message.unwrap_or(DEFAULT_SUBJECT), Subject::AsAsked),
        };
        if run.runner.commit_only(&paths, message)? {
            return Ok(Some(subject));
        }
        // Perhaps only the index differed from the last commit, and staging has put that right.
        if self.stage(run)?.is_empty() {
            return Ok(None);
        }
        let failure = super::git_failed("commit");
        match subject {
            Subject::AsAsked => Err(failure),
            Subject::Replaced => {
                Err(Error::failed(failure.to_string(), format!("{} {}", failure.hint(), Subject::WHY_REPLACED)))
            }
        }
    }
}
