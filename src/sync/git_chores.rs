//! What has still to be done in git before other people can get a workspace's pushes.

use std::collections::BTreeSet;
use std::path::PathBuf;

use serde::Serialize;

use crate::error::{Error, Result};
use crate::git::{self, Git};
use crate::system;
use crate::util::{parallel, text};
use crate::workspace::{Database, MAIN, Workspace, paths, settings, tracked};

/// Where a manifest stands in git.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Standing {
    Committed,
    Uncommitted,
    Ignored,
}

#[derive(Default)]
pub(crate) struct Chores {
    /// The manifests and settings that differ from the last commit.
    pub uncommitted: BTreeSet<PathBuf>,
    /// Those that git ignores.
    ignored: BTreeSet<PathBuf>,
    /// The database files that git itself tracks, which ignoring them does not undo.
    pub databases_in_git: BTreeSet<PathBuf>,
}

impl Chores {
    /// Whatever git cannot tell counts as done.
    pub fn find(workspace: &Workspace) -> Self {
        let Some(git) = workspace.git() else { return Self::default() };
        let shared =
            ["db.json", "db", settings::TRACKED].map(|name| git::literal(&git.relative(&workspace.dir.join(name))));
        let in_work_tree = |path: &String| git.top.join(path);
        let ((changed, ignored), databases_in_git) = parallel::both(
            || git.changed_and_ignored(&shared).unwrap_or_default(),
            || databases_in_git(workspace, git),
        );
        let uncommitted = changed.iter().map(in_work_tree).collect();
        let ignored = ignored.iter().map(in_work_tree).collect();
        Self { uncommitted, ignored, databases_in_git }
    }

    /// `None` outside git, and where there is no manifest.
    pub fn standing(&self, db: &Database) -> Option<Standing> {
        db.workspace.git().filter(|_| db.manifest_path.exists())?;
        Some(if self.ignored.contains(&db.manifest_path) {
            Standing::Ignored
        } else if self.uncommitted.contains(&db.manifest_path) {
            Standing::Uncommitted
        } else {
            Standing::Committed
        })
    }

    /// Fails if git ignores a file that colleagues need.
    pub fn check_none_is_ignored(&self, workspace: &Workspace) -> Result<()> {
        let (Some(git), Some(first)) = (workspace.git(), self.ignored.first()) else { return Ok(()) };
        let rule =
            git.ignoring_rule(&git.relative(first)).map(|rule| format!(", by the rule {rule}")).unwrap_or_default();
        let lists = [".gitignore", ".gitattributes"].map(|name| workspace.dir.join(name));
        let files = self.ignored.iter().chain(lists.iter().filter(|list| list.exists()));
        Err(Error::failed(
            format!("{} cannot be committed, because git ignores it{rule}", workspace.display(first)),
            format!("Remove that rule, or run `git add --force -- {}`.", as_arguments(workspace, files)),
        ))
    }
}

/// Paths as a command that is typed in the current directory takes them.
pub(crate) fn as_arguments<'p>(workspace: &Workspace, files: impl IntoIterator<Item = &'p PathBuf>) -> String {
    let word = |file: &PathBuf| text::shell_word(&system::with_slashes(&paths::relative(file, &workspace.context.cwd)));
    files.into_iter().map(word).collect::<Vec<_>>().join(" ")
}

fn databases_in_git(workspace: &Workspace, git: &Git) -> BTreeSet<PathBuf> {
    let main = workspace.database(MAIN).path().ok().filter(|file| file.starts_with(&git.top));
    let mut pathspecs: Vec<String> = main.iter().map(|file| git::literal(&git.relative(file))).collect();
    let root = PathBuf::from(tracked::escape(&git.relative(&workspace.root)));
    for pattern in &workspace.settings.track {
        pathspecs.push(format!(":(top,glob){}", system::with_slashes(&root.join(pattern))));
    }
    if pathspecs.is_empty() {
        return BTreeSet::new();
    }
    let mut files: BTreeSet<PathBuf> =
        git.staged(&pathspecs).into_iter().flatten().map(|entry| git.top.join(entry.path)).collect();
    if !files.is_empty() {
        let synced: BTreeSet<PathBuf> =
            workspace.databases().into_iter().flatten().filter_map(|db| db.path().ok()).collect();
        files.retain(|file| synced.contains(file));
    }
    files
}
