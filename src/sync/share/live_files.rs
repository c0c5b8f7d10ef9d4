//! Keeping git away from the live databases.
//!
//! Git replaces a file that it checks out, also an ignored one. That would lose the rows of local
//! tables, and leave the application writing to a file that has no name.

use std::collections::BTreeSet;
use std::path::PathBuf;

use super::incoming::Incoming;
use crate::error::{Error, Result};
use crate::git::Git;
use crate::git::checkout::Changes;
use crate::git::index::GitPath;
use crate::sqlite::sidecars;
use crate::util::sniff::FileKind;
use crate::util::text;
use crate::workspace::{Workspace, tracked};

/// A workspace's databases and their sidecar files, as git names them.
pub(super) struct LiveFiles {
    databases: BTreeSet<String>,
    sidecars: BTreeSet<String>,
}

impl LiveFiles {
    pub fn of(workspace: &Workspace, git: &Git) -> Result<Self> {
        // A database whose path is refused is reported by its push or pull.
        let files: Vec<PathBuf> = workspace.databases()?.iter().filter_map(|db| db.path().ok()).collect();
        Ok(Self {
            databases: files.iter().map(|file| git.relative(file)).collect(),
            sidecars: files.iter().flat_map(|file| sidecars(file)).map(|file| git.relative(&file)).collect(),
        })
    }

    pub fn has_database(&self, path: &str) -> bool {
        self.databases.contains(path)
    }

    fn has(&self, path: &str) -> bool {
        self.databases.contains(path) || self.sidecars.contains(path)
    }

    /// Stops if git tracks a database, here or in what comes in.
    pub fn check_untracked(&self, git: &Git, incoming: &Incoming) -> Result<()> {
        if let Some(file) = git.run(&["ls-files", "-z"])?.split_terminator('\0').find(|path| self.has_database(path)) {
            return Err(Error::stopped(
                format!("git still tracks {file}, and would replace it while pulling"),
                format!("Run `db adopt {}`, then `db sync` again.", whole_path(git, file)),
            ));
        }
        for (path, change) in &incoming.changes {
            let path = String::from_utf8_lossy(path);
            if change.after.is_some() && self.has_database(&path) {
                return Err(committed_meanwhile(git, &path));
            }
        }
        Ok(())
    }

    /// The files that `changes` delete and that must stay. Stops if they would write a live file.
    pub fn kept_through(&self, git: &Git, changes: &Changes) -> Result<BTreeSet<GitPath>> {
        let adds_a_manifest = changes
            .iter()
            .any(|(path, change)| change.before.is_none() && tracked::is_manifest(&String::from_utf8_lossy(path)));
        let mut kept = BTreeSet::new();
        for (path, change) in changes {
            let name = String::from_utf8_lossy(path);
            if change.after.is_some() {
                if self.is_in_the_way(&name) {
                    return Err(would_be_replaced(&name));
                }
            } else if self.has(&name) {
                kept.insert(path.clone());
            } else if adds_a_manifest && FileKind::of_file(&git.file_at(path)) == FileKind::Sqlite {
                // A colleague has adopted it. The next pull updates it in place, or stops for its edits.
                kept.insert(path.clone());
                kept.extend(sidecars(name.as_ref().as_ref()).map(|file| file.into_os_string().into_encoded_bytes()));
            }
        }
        Ok(kept)
    }

    /// Whether a file at `path` would take the place of a live file, or of a directory that holds one.
    fn is_in_the_way(&self, path: &str) -> bool {
        let as_dir = format!("{path}/");
        let holds_one = self.databases.range(as_dir.clone()..).next().is_some_and(|file| file.starts_with(&as_dir));
        self.has(path) || holds_one || path.match_indices('/').any(|(at, _)| self.has(&path[..at]))
    }

    /// The first live file that git's own merge or rebase would write or delete on its way.
    pub fn touched_by_git(&self, git: &Git, head: &str, tip: &str, is_rebase: bool) -> Result<Option<String>> {
        let range = if is_rebase { format!("{head}...{tip}") } else { format!("{head}..{tip}") };
        let listing = git.run(&["log", "-z", "--cc", "--name-only", "--no-renames", "--format=", &range, "--"])?;
        Ok(listing.split_terminator('\0').find(|path| self.is_in_the_way(path)).map(str::to_owned))
    }
}

pub(super) fn whole_path(git: &Git, file: &str) -> String {
    text::shell_word(&git.top.join(file).to_string_lossy())
}

fn would_be_replaced(file: &str) -> Error {
    Error::stopped(
        format!("the commits that come in have a file at {file}, and would replace a file of your database"),
        format!(
            "Have whoever committed it run `git rm --cached {}` and share that. Then run `db sync` again.",
            text::shell_word(&format!(":/{file}"))
        ),
    )
}

fn committed_meanwhile(git: &Git, file: &str) -> Error {
    let [path, aside] = [file, &format!("{file}.mine")].map(|name| whole_path(git, name));
    Error::stopped(
        format!("somebody has committed edits to {file} itself, and pulling them would replace your file"),
        format!(
            "Close the application, and run `mv {path} {aside}`, `git pull --no-rebase`, which stops at a conflict, and \
             `mv {aside} {path}`. Then `db adopt {path}` merges their rows with yours."
        ),
    )
}
