//! What has still to be done in git before other people can get a workspace's pushes.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use serde::Serialize;

use crate::error::{Error, Result};
use crate::git::{self, Git, Staged};
use crate::system;
use crate::util::{parallel, text};
use crate::workspace::{Database, MAIN, Workspace, ignoring, paths, settings, tracked};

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
    /// The manifests whose changes git has been told to overlook.
    overlooked: Vec<Staged>,
    /// The database files that git itself tracks, which ignoring them does not undo.
    pub databases_in_git: BTreeSet<PathBuf>,
    live_files: LiveFiles,
    /// Why git could not tell. Nothing else is known then.
    failure: Option<String>,
}

impl Chores {
    /// If git cannot tell, [`Chores::check_none_is_ignored`] fails and [`Chores::warnings`] says why.
    pub fn find(workspace: &Workspace) -> Self {
        let Some(git) = workspace.git() else { return Self::default() };
        Self::ask(workspace, git).unwrap_or_else(|error| Self { failure: Some(error.to_string()), ..Self::default() })
    }

    fn ask(workspace: &Workspace, git: &Git) -> Result<Self> {
        let shared =
            ["db.json", "db", settings::TRACKED].map(|name| git::literal(&git.relative(&workspace.dir.join(name))));
        let pathspecs = [&shared[..2], &live_pathspecs(workspace, git)].concat();
        let (status, listing) =
            parallel::both(|| git.changed_and_ignored(&shared), || git.staged_and_untracked(&pathspecs));
        let ((changed, ignored), (staged, mut seen)) = (status?, listing?);

        let in_work_tree = |path: &String| git.top.join(path);
        let is_a_manifest = |path: &String| workspace.database_of(&in_work_tree(path)).is_some();
        let (mut overlooked, mut in_index): (Vec<_>, Vec<_>) =
            staged.into_iter().partition(|entry| is_a_manifest(&entry.path));
        overlooked.retain(is_overlooked);
        seen.retain(|path| !is_a_manifest(path));
        let mut databases = Vec::new();
        // A pattern also matches files that `untrack` leaves to git.
        if !in_index.is_empty() || !seen.is_empty() {
            databases = workspace.databases()?.iter().map(Database::path).collect::<Result<_>>()?;
            let own: BTreeSet<String> = ignoring::with_sidecars(git, &databases).into_iter().collect();
            in_index.retain(|entry| own.contains(&entry.path));
            seen.retain(|path| own.contains(path));
        }
        let live_files = LiveFiles::new(git, &databases, in_index, seen);
        Ok(Self {
            uncommitted: changed.iter().map(in_work_tree).collect(),
            ignored: ignored.iter().map(in_work_tree).collect(),
            overlooked,
            databases_in_git: live_files.databases.clone(),
            live_files,
            failure: None,
        })
    }

    /// `None` outside git, where git cannot tell, and where there is no manifest.
    pub fn standing(&self, db: &Database) -> Option<Standing> {
        let git = db.workspace.git()?;
        if self.failure.is_some() || !db.manifest_path.exists() {
            return None;
        }
        let is_overlooked = self.overlooked.iter().any(|entry| git.top.join(&entry.path) == db.manifest_path);
        Some(if is_overlooked || self.ignored.contains(&db.manifest_path) {
            Standing::Ignored
        } else if self.uncommitted.contains(&db.manifest_path) {
            Standing::Uncommitted
        } else {
            Standing::Committed
        })
    }

    /// Fails if git would leave a file that colleagues need out of a commit.
    pub fn check_none_is_ignored(&self, workspace: &Workspace) -> Result<()> {
        let Some(git) = workspace.git() else { return Ok(()) };
        if let Some(failure) = &self.failure {
            return Err(Error::failed(
                format!("cannot tell what git has committed: {failure}"),
                "Put that right, then run the command again.",
            ));
        }
        check_none_is_overlooked(workspace, git, &self.overlooked)?;
        let Some(first) = self.ignored.first() else { return Ok(()) };
        let rule = git.ignore_rules(&[git.relative(first)])?.pop().flatten();
        let rule = rule.map(|rule| format!(", by the rule {rule}")).unwrap_or_default();
        let lists = [".gitignore", ".gitattributes"].map(|name| workspace.dir.join(name));
        let files = self.ignored.iter().chain(lists.iter().filter(|list| list.exists()));
        Err(Error::failed(
            format!("{} cannot be committed, because git ignores it{rule}", workspace.display(first)),
            format!("Remove that rule, or run `git add --force -- {}`.", as_arguments(workspace, files)),
        ))
    }

    /// What in git would keep a push from others, store a database twice, or replace a live file.
    pub fn warnings(&self, workspace: &Workspace) -> Vec<String> {
        let as_warning = |error: Error| format!("{error}. {}", error.hint());
        let mut warnings = Vec::from_iter(self.check_none_is_ignored(workspace).err().map(as_warning));
        warnings.extend(self.live_files.warnings(workspace).unwrap_or_else(|error| vec![as_warning(error)]));
        warnings
    }
}

/// What git makes of some databases and their sidecar files, all of which it should leave alone.
#[derive(Default)]
pub(crate) struct LiveFiles {
    in_index: Vec<Staged>,
    /// The databases themselves among those.
    databases: BTreeSet<PathBuf>,
    /// The paths that git may not ignore.
    to_check: Vec<String>,
}

impl LiveFiles {
    /// Also covers the sidecar files that are not there now.
    pub fn of(workspace: &Workspace, databases: &[PathBuf]) -> Result<Self> {
        let Some(git) = workspace.git() else { return Ok(Self::default()) };
        let (paths, mut in_index) = (ignoring::with_sidecars(git, databases), Vec::new());
        // A command line has room for only so many.
        for batch in paths.chunks(200) {
            in_index.extend(git.staged(&batch.iter().map(|path| git::literal(path)).collect::<Vec<_>>())?);
        }
        Ok(Self::new(git, databases, in_index, paths))
    }

    fn new(git: &Git, databases: &[PathBuf], mut in_index: Vec<Staged>, to_check: Vec<String>) -> Self {
        // An unmerged path has an entry for each side.
        in_index.dedup_by(|a, b| a.path == b.path);
        let tracked: BTreeSet<PathBuf> = in_index.iter().map(|entry| git.top.join(&entry.path)).collect();
        Self {
            in_index,
            databases: databases.iter().filter(|file| tracked.contains(*file)).cloned().collect(),
            to_check,
        }
    }

    pub fn tracks(&self, database: &Path) -> bool {
        self.databases.contains(database)
    }

    pub fn warnings(&self, workspace: &Workspace) -> Result<Vec<String>> {
        let Some(git) = workspace.git() else { return Ok(Vec::new()) };
        Ok(self
            .tracked_warning(workspace, git)
            .into_iter()
            .chain(ignoring::warning(workspace, git, &self.to_check)?)
            .collect())
    }

    fn tracked_warning(&self, workspace: &Workspace, git: &Git) -> Option<String> {
        let files: Vec<PathBuf> = self.in_index.iter().map(|entry| git.top.join(&entry.path)).collect();
        if files.is_empty() {
            return None;
        }
        let names: Vec<String> = files.iter().map(|file| workspace.display(file)).collect();
        let mut warning = format!(
            "git still tracks {}, so it stores each version whole, and a checkout or stash replaces the file under the application.",
            text::some_of(&names, 5)
        );
        let adopt = match self.databases.first() {
            Some(database) => format!("`db adopt {}`", as_arguments(workspace, [database])),
            None => "`db adopt` on the database".to_owned(),
        };
        // Taking a conflicted file out of git would drop the other side's rows.
        if self.in_index.iter().any(|entry| entry.stage > 0) {
            return Some(format!("{warning} It is in conflict: run {adopt}, which merges both sides' rows."));
        }
        // `git rm` passes over a file with the flag skip-worktree.
        let mut remove = "git rm --cached";
        if let Some(entry) = self.in_index.iter().find(|entry| is_overlooked(entry)) {
            warning += &format!(" The flag {} only hides its edits from `git status`.", flag_of(entry));
            remove = "git update-index --force-remove";
        }
        let files = as_arguments(workspace, files.iter().take(50));
        Some(format!("{warning} To stop that, run {adopt}, or `{remove} -- {files}` and commit."))
    }
}

fn is_overlooked(entry: &Staged) -> bool {
    entry.is_assumed_unchanged || entry.is_sparse
}

fn flag_of(entry: &Staged) -> &'static str {
    if entry.is_assumed_unchanged { "assume-unchanged" } else { "skip-worktree" }
}

/// Fails if a flag in the index would keep changes to one of these files out of a commit.
pub(super) fn check_none_is_overlooked(workspace: &Workspace, git: &Git, entries: &[Staged]) -> Result<()> {
    let Some(entry) = entries.iter().find(|entry| is_overlooked(entry)) else { return Ok(()) };
    let (file, flag) = (git.top.join(&entry.path), flag_of(entry));
    Err(Error::failed(
        format!("changes to {} cannot be committed, because it has git's flag {flag}", workspace.display(&file)),
        format!("Run `git update-index --no-{flag} -- {}`.", as_arguments(workspace, [&file])),
    ))
}

/// Paths as a command that is typed in the current directory takes them.
pub(crate) fn as_arguments<'p>(workspace: &Workspace, files: impl IntoIterator<Item = &'p PathBuf>) -> String {
    let word = |file: &PathBuf| text::shell_word(&system::with_slashes(&paths::relative(file, &workspace.context.cwd)));
    files.into_iter().map(word).collect::<Vec<_>>().join(" ")
}

/// Pathspecs for every database and its sidecar files. A path that is not valid is its own database's error.
fn live_pathspecs(workspace: &Workspace, git: &Git) -> Vec<String> {
    let main = Vec::from_iter(workspace.database(MAIN).path());
    let mut pathspecs: Vec<String> =
        ignoring::with_sidecars(git, &main).iter().map(|path| git::literal(path)).collect();
    for pattern in &workspace.settings.track {
        let pattern = tracked::from_top(workspace, git, pattern);
        pathspecs.extend([""].iter().chain(&tracked::SIDECARS).map(|suffix| format!(":(top,glob){pattern}{suffix}")));
    }
    pathspecs
}
