//! Everything that may hold a commit or a manifest: work trees, stashes, and the refs of every git remote.
//!
//! `gc` deletes what is not found here, so each failure of git is an error.

use std::collections::HashSet;
use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use super::{Git, command, failure, host, not_run, without_passwords};
use crate::error::{Error, OnFile, Result};
use crate::system;
use crate::util::parallel;

/// A ref as a git remote has it.
#[derive(Debug, Clone)]
pub(crate) struct RemoteRef {
    /// The remote's name, or an address that it only pushes to.
    pub remote: String,
    pub name: String,
    pub object: String,
}

impl RemoteRef {
    pub fn is_a_branch_or_tag(&self) -> bool {
        self.name.starts_with("refs/heads/") || self.name.starts_with("refs/tags/")
    }
}

pub(crate) struct WorkTrees {
    pub found: Vec<Git>,
    /// Git does not record where the main work tree of a clone made with `--separate-git-dir` is.
    pub lacks_main: bool,
}

fn lost_work_tree(path: &Path) -> Error {
    Error::failed(
        format!("git has a work tree at {} that is not there", path.display()),
        "Run `git worktree repair NEW-PATH` if it moved, or `git worktree prune` if it is gone.",
    )
}

fn is_same_dir(a: &Path, b: &Path) -> Result<bool> {
    Ok(system::canonicalize(a).on("inspect", a)? == system::canonicalize(b).on("inspect", b)?)
}

/// The lines that git prints when given these lines, which may be more than a command line holds.
pub(super) fn pipe(mut git: Command, args: &[&str], input: &[String]) -> Result<Vec<String>> {
    let input: String = input.iter().flat_map(|line| [line.as_str(), "\n"]).collect();
    git.args(args).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = git.spawn().map_err(not_run)?;
    let stdin = child.stdin.take();
    let write = || stdin.map_or(Ok(()), |mut stdin| stdin.write_all(input.as_bytes()));
    let (output, written) = parallel::both(|| child.wait_with_output(), write);
    let output = output?;
    if !output.status.success() {
        return Err(failure(args[0], &output.stderr));
    }
    written?;
    Ok(String::from_utf8_lossy(&output.stdout).lines().map(str::to_owned).collect())
}

/// Somewhere to fetch from.
enum Source<'a> {
    Remote(&'a str),
    /// An address to which the user's `insteadOf` rules have been applied.
    Url(&'a str),
}

impl Source<'_> {
    fn name(&self) -> String {
        let (Self::Remote(name) | Self::Url(name)) = self;
        without_passwords(name)
    }

    /// Runs a command that takes a repository as its last argument.
    fn call(&self, git: &Git, args: &[&str], input: &[String]) -> Result<Vec<String>> {
        let mut call = command(&git.top);
        let repository = match self {
            Self::Remote(name) => name,
            Self::Url(url) => {
                call.arg(format!("--config-env={}=DB_ALIAS", host::alias_key(url))).env("DB_ALIAS", host::ALIAS);
                host::ALIAS
            }
        };
        pipe(call, &[args, &["--", repository]].concat(), input)
    }
}

impl Git {
    fn all_lines(&self, args: &[&str]) -> Result<Vec<String>> {
        Ok(self.run(args)?.lines().map(str::to_owned).collect())
    }

    fn pipe(&self, args: &[&str], input: &[String]) -> Result<Vec<String>> {
        pipe(command(&self.top), args, input)
    }

    /// Runs `git fetch` for every remote, and then fetches the commits of the refs that it leaves alone, such as
    /// those of pull requests and of a `pushurl`. These get no name in this clone. Returns the remotes' refs that are `wanted`.
    pub fn fetch_everything(&self, wanted: impl Fn(&str) -> bool) -> Result<Vec<RemoteRef>> {
        let mut all = Vec::new();
        // Each is fetched by name, since `--all` may be set to skip some.
        for remote in self.all_lines(&["remote"])? {
            self.run(&["fetch", "--tags", "--quiet", "--", &remote])?;
            let urls = host::push_only_urls(self, &remote)?;
            for source in [Source::Remote(&remote)].into_iter().chain(urls.iter().map(|url| Source::Url(url))) {
                let mut refs = self.refs_of(&source)?;
                refs.retain(|found| wanted(&found.name));
                self.fetch_objects(&source, &refs)?;
                all.append(&mut refs);
            }
        }
        Ok(all)
    }

    /// An annotated tag is listed twice: with its own object, and with the one that it points to.
    fn refs_of(&self, source: &Source) -> Result<Vec<RemoteRef>> {
        let listing = source.call(self, &["ls-remote", "--quiet"], &[])?;
        let pairs = listing.iter().filter_map(|line| line.split_once('\t'));
        let to_ref = |(object, name): (&str, &str)| RemoteRef {
            remote: source.name(),
            name: name.trim_end_matches("^{}").to_owned(),
            object: object.to_owned(),
        };
        Ok(pairs.map(to_ref).collect())
    }

    fn fetch_objects(&self, source: &Source, refs: &[RemoteRef]) -> Result<()> {
        let objects: Vec<String> = refs.iter().map(|found| found.object.clone()).collect();
        let mut ask = command(&self.top);
        // A partial clone would otherwise fetch each object that it is asked about, one at a time.
        ask.env("GIT_NO_LAZY_FETCH", "1");
        let answers = pipe(ask, &["cat-file", "--batch-check"], &objects)?;
        let absent: Vec<String> =
            answers.iter().filter_map(|answer| answer.strip_suffix(" missing")).map(str::to_owned).collect();
        if absent.is_empty() {
            return Ok(());
        }
        let flags = ["--no-tags", "--no-prune", "--no-write-fetch-head", "--no-recurse-submodules", "--no-auto-gc"];
        source.call(self, &[&["fetch", "--quiet", "--stdin"], &flags[..]].concat(), &absent).map(drop)
    }

    /// The commits that `objects` reach, and that no ref of this clone does.
    pub fn commits_beyond_refs(&self, objects: &[String]) -> Result<HashSet<String>> {
        Ok(self.pipe(&["rev-list", "--stdin", "--not", "--all"], objects)?.into_iter().collect())
    }

    /// The commits among `objects` and those that this clone's refs point to.
    pub fn tips(&self, objects: &[String]) -> Result<Vec<String>> {
        self.pipe(&["rev-list", "--no-walk", "--stdin", "--all"], objects)
    }

    /// `commit`, and its descendants among the commits that `objects` reach.
    pub fn descendants(&self, commit: &str, objects: &[String]) -> Result<HashSet<String>> {
        let found = self.pipe(&["rev-list", "--ancestry-path", "--stdin", &format!("^{commit}")], objects)?;
        Ok(found.into_iter().chain([commit.to_owned()]).collect())
    }

    pub fn stashes(&self) -> Result<Vec<String>> {
        if self.run(&["for-each-ref", "refs/stash"])?.is_empty() {
            return Ok(Vec::new());
        }
        self.all_lines(&["rev-list", "--walk-reflogs", "refs/stash", "--"])
    }

    /// What the refs point to that belong to this work tree, and that the others do not see.
    pub fn private_tips(&self) -> Result<Vec<String>> {
        self.all_lines(&["for-each-ref", "--format=%(objectname)", "refs/worktree", "refs/bisect", "refs/rewritten"])
    }

    /// Every work tree of the repository. One that was moved or deleted behind git's back is an error.
    pub fn work_trees(&self) -> Result<WorkTrees> {
        let listing = self.bytes(&["worktree", "list", "--porcelain"])?;
        let lines: Vec<&[u8]> = listing.split(|byte| *byte == b'\n').collect();
        let mut paths = lines.iter().filter_map(|line| line.strip_prefix(b"worktree ")).map(system::path_from_git);
        let mut trees = WorkTrees { found: Vec::new(), lacks_main: false };
        // The first entry is the main work tree, or the repository itself if it is bare.
        let first = paths.next().ok_or_else(|| lost_work_tree(&self.top))?;
        if self.dir != self.common_dir && !lines.contains(&&b"bare"[..]) {
            match self.main_work_tree(&first)? {
                Some(main) => trees.found.push(main),
                None => trees.lacks_main = true,
            }
        }
        for path in paths {
            trees.found.push(self.work_tree_at(&path)?.ok_or_else(|| lost_work_tree(&path))?);
        }
        if trees.found.iter().all(|tree| tree.top != self.top) {
            trees.found.push(self.clone());
        }
        Ok(trees)
    }

    /// The work tree of this repository whose top is `path`.
    fn work_tree_at(&self, path: &Path) -> Result<Option<Git>> {
        let dot_git = path.join(".git");
        if !dot_git.try_exists().on("inspect", &dot_git)? {
            return Ok(None);
        }
        match Self::find(path)? {
            Some(tree) if is_same_dir(&tree.common_dir, &self.common_dir)? => Ok(Some(tree)),
            _ => Ok(None),
        }
    }

    /// `listed` is git's guess: the git directory, without any `/.git` at its end.
    fn main_work_tree(&self, listed: &Path) -> Result<Option<Git>> {
        // This gives `core.worktree`, which a submodule has, and otherwise the directory that it runs in.
        let mut ask = command(listed);
        ask.env("GIT_DIR", &self.common_dir).args(["rev-parse", "--show-toplevel"]);
        let output = ask.output().map_err(not_run)?;
        if !output.status.success() {
            return Err(failure("rev-parse", &output.stderr));
        }
        let top = system::path_from_git(output.stdout.strip_suffix(b"\n").unwrap_or(&output.stdout));
        let Some(main) = self.work_tree_at(&top)? else { return Ok(None) };
        // A separate git directory that is called `.git` makes its parent look like a work tree with no files.
        let absent = main.bytes(&["ls-files", "--deleted"])?;
        if !absent.is_empty() && absent == main.bytes(&["ls-files"])? {
            return Ok(None);
        }
        Ok(Some(main))
    }
}
