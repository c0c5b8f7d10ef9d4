//! Git's half of `db sync` and `db push --commit`.
//!
//! No workspace is open during any of this, since git's hooks and drivers run `db` themselves.

use std::path::PathBuf;

use super::git_chores::Chores;
use super::live_files;
use super::pull_note::PullNote;
use crate::error::{Error, Result};
use crate::git::branch::Upstream;
use crate::git::{self, Git};
use crate::store::Location;
use crate::store::git_host::Repository;
use crate::util::text;
use crate::workspace::{Database, Workspace, settings};

/// What git tracks of a workspace, under its `.stencila`.
const OWN_FILES: [&str; 6] = ["db.json", "db.toml", "db", "migrations", ".gitignore", ".gitattributes"];

pub(crate) struct Sharing {
    git: Git,
    own_files: Vec<String>,
    manifests: [String; 2],
    /// The database files, as git names them.
    databases: Vec<String>,
    /// Whether messages are sealed, and so must stay out of git's own history.
    is_encrypted: bool,
    /// Whether `db.toml` keeps the data in `origin`, which each clone takes to be the host that it shares with.
    keeps_data_in_origin: bool,
}

fn git_failed(command: &str) -> Error {
    Error::failed(
        format!("`git {command}` failed"),
        "Put right what git reports above, then run the command again. Nothing is lost.",
    )
}

impl Sharing {
    pub fn new(workspace: &Workspace) -> Result<Self> {
        let git = workspace.repository()?.clone();
        Chores::find(workspace).check_none_is_ignored(workspace)?;
        let own_files = OWN_FILES.iter().map(|name| git::literal(&git.relative(&workspace.dir.join(name)))).collect();
        let is_sealed =
            |db: &Database| matches!(db.read_locked_manifest(), Ok(Some(manifest)) if manifest.key().is_some());
        let is_encrypted = workspace.is_encrypted() || workspace.databases()?.iter().any(is_sealed);
        let manifests =
            ["db.json", "db/"].map(|name| git::literal(&format!("{}/{name}", git.relative(&workspace.dir))));
        let databases = workspace.databases()?.iter().filter_map(|db| Some(git.relative(&db.path().ok()?))).collect();
        let origin = Repository::Remote("origin".to_owned());
        let keeps_data_in_origin = workspace.remote_source == settings::TRACKED
            && matches!(&workspace.remote, Some(Location::GitHost(address)) if address.repository == origin);
        Ok(Self { keeps_data_in_origin, databases, own_files, manifests, git, is_encrypted })
    }

    pub fn upstream(&self) -> Result<Option<Upstream>> {
        let upstream = self.git.upstream()?;
        if let Some(Upstream { push_remote, .. }) = &upstream
            && self.keeps_data_in_origin
            && self.git.is_another_host_than_origin(push_remote)
        {
            return Err(Error::stopped(
                format!("the commits would go to {push_remote}, and their data to origin"),
                format!(
                    "To share both with origin, run `git config remote.pushDefault origin`. To share both with {push_remote}, \
                     put `remote = \"git+remote://{push_remote}\"` in .stencila/db.local.toml."
                ),
            ));
        }
        Ok(upstream)
    }

    /// Git commits nothing but everything while it is in the middle of something.
    pub fn check_idle(&self) -> Result<()> {
        self.stop_at_conflicts()?;
        match self.git.operation() {
            Some(name) => Err(Error::stopped(
                format!("git is in the middle of a {name}"),
                format!(
                    "Finish it with `git {name} --continue`, or give it up with `git {name} --abort`. Then run the command again."
                ),
            )),
            None => Ok(()),
        }
    }

    fn stop_at_conflicts(&self) -> Result<()> {
        let paths = self.git.unmerged_paths()?;
        if paths.is_empty() {
            return Ok(());
        }
        if let Some(file) = paths.iter().find(|path| self.databases.contains(path)) {
            let word = text::shell_word(&format!(":/{file}"));
            return Err(Error::stopped(
                format!("you have committed edits to {file}, which `db` now keeps in git's place"),
                format!(
                    "Run `git rm --cached {word}`, which leaves the file, and `git {} --continue`. `db pull` then says how to keep your edits.",
                    self.git.operation().unwrap_or("merge")
                ),
            ));
        }
        let is_a_manifest = |path: &String| path.ends_with(".json") && path.contains(".stencila/db");
        let how = match paths.iter().any(is_a_manifest) {
            true => {
                "`db conflicts` shows the rows, and `db merge` settles them. Resolve any other file and `git add` it."
            }
            false => "Resolve each file and `git add` it.",
        };
        Err(Error::stopped(
            format!("there are conflicts in {}", text::some_of(&paths, 5)),
            format!("{how} Then run `db sync` again."),
        ))
    }

    /// Finishes the pull at which an earlier run stopped. Returns as [`Sharing::pull`] does.
    pub fn resume(&self) -> Result<Option<PathBuf>> {
        let Some(note) = PullNote::read(&self.git)? else { return Ok(None) };
        let Some(name) = self.git.operation().filter(|_| note.is_under_way(&self.git)) else {
            return note.abandon(&self.git);
        };
        self.stop_at_conflicts()?;
        // A rule that settled the conflict belongs with the result.
        let settled = self.git.changed(&self.own_files)?;
        let is_staged = settled.is_empty() || self.git.stage_all(&settled)?;
        let finish: &[&str] =
            if name == "merge" { &["commit", "--quiet", "--no-edit"] } else { &["rebase", "--continue"] };
        let is_done = is_staged && self.git.show(finish, b"")?;
        self.after_pull(is_done, name, note)
    }

    /// Commits the workspace's own files, and says whether any had changed.
    pub fn commit(&self, message: Option<&str>) -> Result<bool> {
        if let Some(path) = self.git.changed_and_ignored(&self.manifests)?.1.first() {
            let command = format!(
                "git -C {} add --force -- {}",
                text::shell_word(&self.git.top.to_string_lossy()),
                text::shell_word(path)
            );
            return Err(Error::failed(
                format!("{path} cannot be committed, because git ignores it"),
                format!("Remove the rule that `git check-ignore -v` names, or run `{command}`. Then run this again."),
            ));
        }
        let paths = self.git.changed(&self.own_files)?;
        let message =
            message.filter(|message| !self.is_encrypted && !message.trim().is_empty()).unwrap_or("Update the database");
        if !paths.is_empty() && !self.git.commit_only(&paths, message)? {
            return Err(git_failed("commit"));
        }
        Ok(!paths.is_empty())
    }

    /// Fetches, and says whether the upstream has commits that the branch lacks.
    pub fn is_behind(&self, upstream: &Upstream) -> Result<bool> {
        if !upstream.fetch(&self.git)? {
            return Err(git_failed("fetch"));
        }
        Ok(upstream
            .tip(&self.git)
            .is_some_and(|tip| self.git.ask(&["merge-base", "--is-ancestor", &tip, "HEAD"]).is_none()))
    }

    /// Returns a file that holds the user's staged work as a patch, if that could not be staged again.
    pub fn pull(&self, upstream: &Upstream) -> Result<Option<PathBuf>> {
        live_files::check_pull(&self.git, upstream, &self.databases)?;
        let note = PullNote::begin(&self.git, upstream.tip(&self.git))?;
        self.after_pull(upstream.pull(&self.git)?, "pull", note)
    }

    fn after_pull(&self, has_succeeded: bool, command: &str, mut note: PullNote) -> Result<Option<PathBuf>> {
        let is_unfinished = self.git.operation().is_some();
        if is_unfinished {
            note.follow_the_pull(&self.git)?;
        }
        self.stop_at_conflicts()?;
        if is_unfinished {
            return Err(git_failed(command));
        }
        match note.finish(&self.git)? {
            patch if has_succeeded => Ok(patch),
            None => Err(git_failed(command)),
            Some(patch) => {
                let failure = git_failed(command);
                let hint = format!("{} {} has what was staged.", failure.hint(), patch.display());
                Err(Error::failed(failure.to_string(), hint))
            }
        }
    }

    /// Whether the branch has commits that the upstream lacks.
    pub fn is_ahead(&self, upstream: &Upstream) -> bool {
        self.git.resolve("HEAD").is_some_and(|head| Some(head) != upstream.pushed_tip(&self.git))
    }

    /// Returns false if somebody else pushed first.
    pub fn push(&self, upstream: &Upstream) -> Result<bool> {
        if upstream.push(&self.git)? {
            return Ok(true);
        }
        if self.is_behind(upstream)? { Ok(false) } else { Err(git_failed("push")) }
    }
}
