//! The `git` command: the repository, its history of manifests, drivers and hooks.

pub(crate) mod branch;
pub(crate) mod checkout;
pub(crate) mod config;
pub(crate) mod drivers;
mod file_merge;
mod file_writes;
mod history;
pub(crate) mod hooks;
pub(crate) mod host;
pub(crate) mod ignoring;
pub(crate) mod index;
pub(crate) mod large_files;
mod obstacles;
mod rebase;
pub(crate) mod runner;
pub(crate) mod scratch;
pub(crate) mod stale_locks;
mod status;
mod survey;
pub(crate) mod throwaway;

pub(crate) use history::{Commit, Objects, Staged, Version};
pub(crate) use survey::RemoteRef;

use std::ffi::OsStr;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::error::{Error, Result};
use crate::system;
use crate::util::text::{self, shell_word};

/// One work tree of a repository.
#[derive(Debug, Clone)]
pub(crate) struct Git {
    pub top: PathBuf,
    /// This work tree's own git directory.
    pub dir: PathBuf,
    /// The directory that all work trees share.
    pub common_dir: PathBuf,
}

/// The refs that stand for the branch into which a team merges its work.
pub(crate) const DEFAULT_BRANCHES: [&str; 3] = ["refs/remotes/*/HEAD", "refs/remotes/*/main", "refs/remotes/*/master"];

const REBASE_DIRS: [&str; 2] = ["rebase-merge", "rebase-apply"];

fn command(dir: &Path) -> Command {
    let mut command = Command::new("git");
    command.current_dir(dir).stdin(Stdio::null());
    // Git sets these for hooks and drivers, some relative to a directory that we have left.
    for name in ["GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_PREFIX", "GIT_COMMON_DIR", "GIT_LITERAL_PATHSPECS"]
    {
        command.env_remove(name);
    }
    command.env("GIT_NO_REPLACE_OBJECTS", "1").env("GIT_TERMINAL_PROMPT", "0").env("GIT_OPTIONAL_LOCKS", "0");
    command
}

/// Lets a command ask for a password at the terminal, unless the user has turned that off.
fn allow_prompts(git: &mut Command) {
    match std::env::var_os("GIT_TERMINAL_PROMPT") {
        Some(choice) => git.env("GIT_TERMINAL_PROMPT", choice),
        None => git.env_remove("GIT_TERMINAL_PROMPT"),
    };
}

fn not_run(error: std::io::Error) -> Error {
    Error::failed(format!("cannot run git: {error}"), "Install git and put it on the PATH.")
}

/// The command that git would page with, going by `GIT_PAGER`, `core.pager` and `PAGER`.
pub(crate) fn pager() -> Option<String> {
    let output = command(Path::new(".")).args(["var", "GIT_PAGER"]).output().ok()?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).trim_end().to_owned())
}

/// A path as a pathspec that matches nothing else.
pub(crate) fn literal(path: &str) -> String {
    format!(":(top,literal){path}")
}

/// A shell word that runs this program: from where it is now or, once moved, from the PATH.
fn shell_program(program: &Path) -> String {
    format!("\"$(command -v {} || command -v git-db || echo db)\"", shell_word(&system::with_slashes(program)))
}

impl Git {
    /// The work tree that holds `dir`, if there is one. It is an error if there is a `.git` that git
    /// will not use, as when the repository has another owner.
    pub fn find(dir: &Path) -> Result<Option<Self>> {
        let ask = ["rev-parse", "--path-format=absolute", "--show-toplevel", "--git-dir", "--git-common-dir"];
        let has_dot_git = || dir.ancestors().any(|above| above.join(".git").exists());
        let output = match command(dir).args(ask).env("LC_ALL", "C").output() {
            Ok(output) => output,
            Err(error) if has_dot_git() => return Err(not_run(error)),
            Err(_) => return Ok(None),
        };
        if !output.status.success() {
            let found_none = String::from_utf8_lossy(&output.stderr).contains("not a git repository (or any");
            return if has_dot_git() && !found_none { Err(failure("rev-parse", &output.stderr)) } else { Ok(None) };
        }
        // Git repeats an option that it does not know.
        if output.stdout.starts_with(b"--path-format") {
            return Err(Error::failed("this git is older than version 2.31", "Install a newer one."));
        }
        let mut paths = output.stdout.split(|byte| *byte == b'\n').map(system::path_from_git);
        let (Some(top), Some(dir), Some(common_dir)) = (paths.next(), paths.next(), paths.next()) else {
            return Ok(None);
        };
        Ok(Some(Self { top, dir, common_dir }))
    }

    pub fn bytes<S: AsRef<OsStr>>(&self, args: &[S]) -> Result<Vec<u8>> {
        let name = args.first().map(|name| name.as_ref().to_string_lossy()).unwrap_or_default();
        output_of(command(&self.top).args(args), &name)
    }

    /// The output of a command, without its last newline.
    pub fn run<S: AsRef<OsStr>>(&self, args: &[S]) -> Result<String> {
        let text = String::from_utf8_lossy(&self.bytes(args)?).into_owned();
        Ok(text.strip_suffix('\n').unwrap_or(&text).to_owned())
    }

    /// The output of a command that answers "no" or "there is none" by exiting with 1, without a word. Any
    /// other failure is an error.
    pub fn query(&self, args: &[&str]) -> Result<Option<String>> {
        let output = command(&self.top).args(args).output().map_err(not_run)?;
        let has_complained =
            ["error:", "fatal:"].iter().any(|word| String::from_utf8_lossy(&output.stderr).contains(word));
        match output.status.code() {
            Some(0) => Ok(Some(String::from_utf8_lossy(&output.stdout).trim_end_matches('\n').to_owned())),
            Some(1) if !has_complained => Ok(None),
            _ => Err(failure(args[0], &output.stderr)),
        }
    }

    /// The lines of output of such a command.
    pub fn lines(&self, args: &[&str]) -> Result<Vec<String>> {
        Ok(self.query(args)?.unwrap_or_default().lines().map(str::to_owned).collect())
    }

    /// Whether a boolean setting is on.
    pub fn is_set(&self, key: &str) -> Result<bool> {
        Ok(self.query(&["config", "--type=bool", "--get", key])?.as_deref() == Some("true"))
    }

    /// The commit that a user's revision names.
    pub fn resolve(&self, revision: &str) -> Result<Option<String>> {
        let Some(object) = self.query(&["rev-parse", "--verify", "--quiet", "--end-of-options", revision])? else {
            return Ok(None);
        };
        // This lists nothing for a file, a tree, or an id that git does not have.
        Ok(self.lines(&["rev-list", "--no-walk", "--ignore-missing", "--end-of-options", &object, "--"])?.pop())
    }

    pub fn remotes(&self) -> Result<Vec<String>> {
        self.lines(&["remote"])
    }

    pub fn is_shallow(&self) -> Result<bool> {
        Ok(self.run(&["rev-parse", "--is-shallow-repository"])? == "true")
    }

    /// A path under the top of the work tree, as git writes it.
    pub fn relative(&self, path: &Path) -> String {
        system::with_slashes(path.strip_prefix(&self.top).unwrap_or(path))
    }

    pub fn tracks(&self, path: &Path) -> Result<bool> {
        Ok(!self.run(&["ls-files", "--", &literal(&self.relative(path))])?.is_empty())
    }

    /// Puts a file of the work tree in the index.
    pub fn stage(&self, path: &str) -> Result<()> {
        self.run(&["update-index", "--add", "--", path]).map(drop)
    }

    /// Makes a path unmerged, with these objects as its base, ours and theirs.
    pub fn set_unmerged(&self, path: &str, objects: [Option<&String>; 3]) -> Result<()> {
        let digits = objects.iter().flatten().next().map_or(40, |object| object.len());
        let mut entries = format!("0 {}\t{path}\0", "0".repeat(digits));
        for (stage, object) in (1..).zip(objects) {
            let Some(object) = object else { continue };
            entries += &format!("100644 {object} {stage}\t{path}\0");
        }
        let mut update = command(&self.top);
        update
            .args(["update-index", "-z", "--index-info"])
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::piped());
        let mut child = update.spawn().map_err(not_run)?;
        if let Some(mut input) = child.stdin.take() {
            input.write_all(entries.as_bytes())?;
        }
        let output = child.wait_with_output()?;
        if output.status.success() { Ok(()) } else { Err(failure("update-index", &output.stderr)) }
    }

    /// Whether any commit has a file at this path.
    pub fn has_ever_tracked(&self, path: &Path) -> Result<bool> {
        if !path.starts_with(&self.top) {
            return Ok(false);
        }
        let pathspec = literal(&self.relative(path));
        Ok(!self.run(&["rev-list", "--all", "--full-history", "--max-count=1", "--", &pathspec])?.is_empty())
    }

    /// Whether a rebase or `git am` is under way.
    pub fn is_rebasing(&self) -> bool {
        REBASE_DIRS.iter().any(|name| self.dir.join(name).exists())
    }

    /// The commit that one of a rebase's notes names. Git has no command that tells, and keeps these
    /// as plain files however it stores refs.
    fn rebase_note(&self, name: &str) -> Result<Option<String>> {
        for dir in REBASE_DIRS {
            if let Some(commit) = text::read(&self.dir.join(dir).join(name))? {
                return self.commit_named(commit.trim());
            }
        }
        Ok(None)
    }

    /// The commit that a name of git's own, such as `HEAD`, stands for.
    pub fn commit_named(&self, name: &str) -> Result<Option<String>> {
        self.query(&["rev-parse", "--verify", "--quiet", "--end-of-options", &format!("{name}^{{commit}}")])
    }

    /// The commit that the merge which is under way takes in, or that the rebase goes onto.
    pub fn commit_being_taken_in(&self) -> Result<Option<String>> {
        if self.is_rebasing() { self.rebase_note("onto") } else { self.commit_named("MERGE_HEAD") }
    }

    /// The commits in which a rebase or merge that is under way has put the work tree's changes.
    pub fn autostashes(&self) -> Result<Vec<String>> {
        Ok(self.rebase_note("autostash")?.into_iter().chain(self.commit_named("MERGE_AUTOSTASH")?).collect())
    }

    /// The commits that an operation under way in this work tree holds, and that no ref need reach.
    pub fn commits_in_flight(&self) -> Result<Vec<String>> {
        let heads = ["MERGE_HEAD", "CHERRY_PICK_HEAD", "REBASE_HEAD", "REVERT_HEAD", "MERGE_AUTOSTASH"];
        let mut commits =
            self.lines(&[&["rev-list", "--no-walk", "--ignore-missing"][..], &heads, &["--"]].concat())?;
        for name in ["autostash", "orig-head"] {
            commits.extend(self.rebase_note(name)?);
        }
        Ok(commits)
    }

    /// Whether the rebase that is under way has no commit to replay, and so only moves the branch.
    pub fn is_rebasing_by_fast_forward(&self) -> Result<bool> {
        let (Some(from), Some(onto)) = (self.rebase_note("orig-head")?, self.rebase_note("onto")?) else {
            return Ok(false);
        };
        Ok(self.query(&["merge-base", "--is-ancestor", &from, &onto])?.is_some())
    }
}

/// What git said, on one line. A remote's address can carry a password.
fn without_passwords(said: &str) -> String {
    let hide =
        |word: &str| match word.split_once("://").and_then(|(scheme, rest)| Some((scheme, rest.rsplit_once('@')?.1))) {
            Some((scheme, host)) => format!("{scheme}://{host}"),
            None => word.to_owned(),
        };
    said.split_whitespace().map(hide).collect::<Vec<_>>().join(" ")
}

/// Runs the git command called `name`, which must succeed.
fn output_of(git: &mut Command, name: &str) -> Result<Vec<u8>> {
    let output = git.stdout(Stdio::piped()).stderr(Stdio::piped()).output().map_err(not_run)?;
    if output.status.success() { Ok(output.stdout) } else { Err(failure(name, &output.stderr)) }
}

fn failure(name: &str, stderr: &[u8]) -> Error {
    Error::failed(
        format!("`git {name}` failed: {}", without_passwords(&String::from_utf8_lossy(stderr))),
        "Fix what git reports, then run the command again.",
    )
}
