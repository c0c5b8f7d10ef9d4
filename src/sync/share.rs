//! Git's half of `db sync` and `db push --commit`.
//!
//! No workspace is open during any of this, since git's hooks and drivers run `db` themselves.

use std::fs;
use std::path::PathBuf;

use super::git_chores::Chores;
use super::live_files;
use crate::error::{Error, OnFile, Result, if_present};
use crate::git::branch::Upstream;
use crate::git::{self, Git};
use crate::util::{durable, text};
use crate::workspace::{Database, Workspace};

/// What git tracks of a workspace, under its `.stencila`.
const OWN_FILES: [&str; 6] = ["db.json", "db.toml", "db", "migrations", ".gitignore", ".gitattributes"];

pub(crate) struct Sharing {
    git: Git,
    own_files: Vec<String>,
    manifests: [String; 2],
    /// The database files, as git names them.
    databases: Vec<String>,
    /// There while a pull of ours is unfinished. It holds the patch that the user had staged.
    note: PathBuf,
    /// Whether messages are sealed, and so must stay out of git's own history.
    is_encrypted: bool,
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
        Ok(Self { databases, note: git.dir.join("db-sync"), own_files, manifests, git, is_encrypted })
    }

    pub fn upstream(&self) -> Result<Option<Upstream>> {
        self.git.upstream()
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

    /// Finishes the pull at which an earlier run stopped. Returns whether the user's staged work is as it was.
    pub fn resume(&self) -> Result<bool> {
        let Some(staged) = if_present(fs::read(&self.note)).on("read", &self.note)? else { return Ok(true) };
        let Some(name @ ("merge" | "rebase")) = self.git.operation() else {
            return durable::remove(&self.note).map(|()| true);
        };
        self.stop_at_conflicts()?;
        // A rule that settled the conflict belongs with the result.
        let settled = self.git.changed(&self.own_files)?;
        let is_staged = settled.is_empty() || self.git.stage_all(&settled)?;
        let finish: &[&str] =
            if name == "merge" { &["commit", "--quiet", "--no-edit"] } else { &["rebase", "--continue"] };
        let is_done = is_staged && self.git.show(finish, b"")?;
        self.after_pull(is_done, name, &staged)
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

    /// Returns whether the user's staged work is as it was.
    pub fn pull(&self, upstream: &Upstream) -> Result<bool> {
        live_files::check_pull(&self.git, upstream, &self.databases)?;
        // Git's autostash brings changes back, and forgets which of them were staged.
        let staged = match self.git.resolve("HEAD") {
            Some(_) => {
                self.git.bytes(&["diff-index", "--cached", "--binary", "--patch", "--no-ext-diff", "HEAD", "--"])?
            }
            None => Vec::new(),
        };
        durable::replace_unflushed(&self.note, &staged)?;
        self.after_pull(upstream.pull(&self.git)?, "pull", &staged)
    }

    fn after_pull(&self, has_succeeded: bool, command: &str, staged: &[u8]) -> Result<bool> {
        self.stop_at_conflicts()?;
        if self.git.operation().is_some() {
            return Err(git_failed(command));
        }
        let is_restaged = staged.is_empty()
            || self.git.show(&["reset", "--quiet"], b"")?
                && self.git.show(&["apply", "--cached", "--whitespace=nowarn"], staged)?;
        durable::remove(&self.note)?;
        if has_succeeded { Ok(is_restaged) } else { Err(git_failed(command)) }
    }

    /// Whether the branch has commits that the upstream lacks.
    pub fn is_ahead(&self, upstream: &Upstream) -> bool {
        self.git.resolve("HEAD").is_some_and(|head| Some(head) != upstream.tip(&self.git))
    }

    /// Returns false if somebody else pushed first.
    pub fn push(&self, upstream: &Upstream) -> Result<bool> {
        if upstream.push(&self.git)? {
            return Ok(true);
        }
        if self.is_behind(upstream)? { Ok(false) } else { Err(git_failed("push")) }
    }
}
