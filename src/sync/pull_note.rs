//! What `db sync` keeps while its `git pull` is unfinished.
//!
//! Git's autostash brings changes back, and forgets which of them were staged.

use std::fs;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::error::{OnFile, Result, if_present};
use crate::git::{self, Git};
use crate::util::durable;

#[derive(Serialize, Deserialize)]
pub(super) struct PullNote {
    /// The commit that is being pulled.
    commit: Option<String>,
    /// The files added with `git add -N`, which git cannot stash.
    intended: Vec<String>,
}

fn note_path(git: &Git) -> PathBuf {
    git.dir.join("db-sync")
}

fn patch_path(git: &Git) -> PathBuf {
    git.dir.join("db-sync.patch")
}

impl PullNote {
    /// Notes what is staged, and leaves the index such that git can stash it.
    pub fn begin(git: &Git, commit: Option<String>) -> Result<Self> {
        let added = git.run(&["diff-files", "--name-only", "--diff-filter=A", "--ita-invisible-in-index", "-z"])?;
        let note = Self { commit, intended: added.split_terminator('\0').map(str::to_owned).collect() };
        let mut staged = Vec::new();
        if git.resolve("HEAD").is_some() {
            let form = ["--binary", "--patch", "--no-ext-diff", "--ita-invisible-in-index"];
            staged = git.bytes(&[&["diff-index", "--cached"][..], &form, &["HEAD", "--"]].concat())?;
        }
        durable::replace_unflushed(&patch_path(git), &staged)?;
        note.write(git)?;
        if !note.intended.is_empty() {
            git.show(&["update-index", "--force-remove", "-z", "--stdin"], added.as_bytes())?;
        }
        Ok(note)
    }

    fn write(&self, git: &Git) -> Result<()> {
        durable::replace_unflushed(&note_path(git), &serde_json::to_vec(self).map_err(std::io::Error::from)?)
    }

    pub fn read(git: &Git) -> Result<Option<Self>> {
        let path = note_path(git);
        Ok(if_present(fs::read(&path)).on("read", &path)?.and_then(|bytes| serde_json::from_slice(&bytes).ok()))
    }

    /// `git pull` fetches again, and so may have stopped at a later commit than the one that it began for.
    pub fn follow_the_pull(&mut self, git: &Git) -> Result<()> {
        self.commit = git.commit_being_taken_in();
        self.write(git)
    }

    /// Whether the merge or rebase that is under way is this pull.
    pub fn is_under_way(&self, git: &Git) -> bool {
        self.commit.is_some() && self.commit == git.commit_being_taken_in()
    }

    /// Stages again what was staged. Returns a file that holds it as a patch, if that cannot be done.
    pub fn finish(self, git: &Git) -> Result<Option<PathBuf>> {
        let (patch, unstage) = (read_patch(git)?, || git.show(&["reset", "--quiet"], b""));
        let is_restaged = patch.is_empty()
            || unstage()? && git.show(&["apply", "--cached", "--3way", "--quiet", "--whitespace=nowarn"], &patch)?;
        if !is_restaged {
            unstage()?;
        }
        if !self.intended.is_empty() {
            let pathspecs: Vec<String> = self.intended.iter().map(|path| git::literal(path)).collect();
            let add = ["add", "--intent-to-add", "--force", "--pathspec-from-file=-", "--pathspec-file-nul"];
            git.show(&add, pathspecs.join("\0").as_bytes())?;
        }
        end(git, !is_restaged)
    }

    /// For a pull that the user has finished or given up. Returns a file that holds what was staged, if anything was.
    pub fn abandon(self, git: &Git) -> Result<Option<PathBuf>> {
        end(git, !read_patch(git)?.is_empty())
    }
}

fn read_patch(git: &Git) -> Result<Vec<u8>> {
    let path = patch_path(git);
    Ok(if_present(fs::read(&path)).on("read", &path)?.unwrap_or_default())
}

fn end(git: &Git, keeps_the_patch: bool) -> Result<Option<PathBuf>> {
    let name = format!("db-staged-{}.patch", jiff::Timestamp::now().strftime("%Y%m%dT%H%M%S%.3fZ"));
    let (patch, kept) = (patch_path(git), keeps_the_patch.then(|| git.dir.join(name)));
    match &kept {
        Some(kept) => fs::rename(&patch, kept).on("rename", &patch)?,
        None => durable::remove(&patch)?,
    }
    durable::remove(&note_path(git))?;
    Ok(kept)
}
