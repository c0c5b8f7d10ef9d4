//! A throwaway work tree, in which git merges or rebases while the user's own is left alone.
//!
//! It shares the repository's objects, refs and settings, and git does not list it, so nothing is left
//! to repair if `db` dies. It is sparse: only attributes and conflicts are ever written to it.

use std::ffi::OsString;
use std::fs::{self, File};
use std::path::PathBuf;
use std::process::Command;

use super::branch::{Method, Upstream};
use super::runner::{Runner, succeeds};
use super::{failure, output_of};
use crate::error::{Error, OnFile, Result, if_present};
use crate::system;
use crate::util::{durable, text};

/// Settings that would reach outside the throwaway tree, or that do not fit it.
const OVERRIDES: [&str; 13] = [
    "core.sparseCheckout=true",
    "core.sparseCheckoutCone=false",
    "index.sparse=false",
    "core.splitIndex=false",
    "core.fsmonitor=",
    "submodule.recurse=false",
    "rerere.enabled=false",
    "gc.auto=0",
    "maintenance.auto=false",
    "merge.autoStash=false",
    "rebase.autoStash=false",
    "rebase.updateRefs=false",
    "rebase.backend=merge",
];

/// The sections that say who commits and signs. They are passed on, since git may have read them from a
/// file that counts only for the user's own work tree or branch.
const IDENTITY: [&str; 5] = ["user", "author", "committer", "commit", "gpg"];

/// The only hook here. It keeps git's list of the rewritten commits, for the user's own hook.
const POST_REWRITE: &str = "#!/bin/sh\n[ \"$1\" != rebase ] || cat >\"$GIT_DIR/rewritten\"\n";

pub(crate) enum Computed {
    Commit {
        id: String,
        /// After a rebase, the input for the hook `post-rewrite`.
        rewritten: Option<String>,
    },
    /// The paths that git could not merge.
    Conflicts(Vec<String>),
}

pub(crate) struct Scratch<'r> {
    runner: &'r Runner,
    dir: PathBuf,
}

impl<'r> Scratch<'r> {
    /// A work tree whose `HEAD` is detached at `commit`.
    pub fn at(runner: &'r Runner, commit: &str) -> Result<Self> {
        let scratch = Self { runner, dir: runner.dir.join(format!("scratch-{:08x}", fastrand::u32(..))) };
        let common_dir = &runner.git.common_dir;
        scratch.write("git/commondir", &system::with_slashes(&scratch.way_up_to(common_dir)))?;
        scratch.write("git/HEAD", &format!("{commit}\n"))?;
        scratch.write("git/info/sparse-checkout", ".gitattributes\n")?;
        let hook = scratch.write("hooks/post-rewrite", POST_REWRITE)?;
        if let Some(executable) = system::permissions(0o755) {
            fs::set_permissions(&hook, executable).on("make executable", &hook)?;
        }
        scratch.make_dir("tree")?;
        if runner.config.get("extensions.refstorage") == Some("reftable") {
            scratch.make_dir("git/reftable")?;
            scratch.run(&["update-ref", "--no-deref", "HEAD", commit])?;
        }
        scratch.run(&["read-tree", "--reset", "-u", commit])?;
        Ok(scratch)
    }

    /// A directory above this one, as seen from its git directory.
    fn way_up_to(&self, above: &std::path::Path) -> PathBuf {
        match self.dir.join("git").strip_prefix(above) {
            Ok(way_down) => way_down.components().map(|_| "..").collect(),
            Err(_) => above.to_owned(),
        }
    }

    fn make_dir(&self, name: &str) -> Result<()> {
        let dir = self.dir.join(name);
        fs::create_dir_all(&dir).on("create the directory", &dir)
    }

    fn write(&self, name: &str, text: &str) -> Result<PathBuf> {
        let path = self.dir.join(name);
        fs::create_dir_all(durable::parent(&path)).and_then(|()| fs::write(&path, text)).on("write", &path)?;
        Ok(path)
    }

    fn command(&self) -> Result<Command> {
        let (mut git, tree) = (self.runner.command()?, self.dir.join("tree"));
        git.current_dir(&tree).env("GIT_DIR", self.dir.join("git")).env("GIT_WORK_TREE", &tree);
        for (key, value) in IDENTITY.iter().flat_map(|section| self.runner.config.section(section)) {
            git.arg("-c").arg(format!("{key}={value}"));
        }
        for setting in OVERRIDES {
            git.args(["-c", setting]);
        }
        let mut hooks = OsString::from("core.hooksPath=");
        hooks.push(self.dir.join("hooks"));
        git.arg("-c").arg(hooks);
        Ok(git)
    }

    fn run(&self, args: &[&str]) -> Result<String> {
        let output = output_of(self.command()?.args(args), args[0])?;
        Ok(String::from_utf8_lossy(&output).trim_end().to_owned())
    }

    /// Takes in `tip` as `git pull` would. What git and the merge driver say is shown if that succeeds.
    pub fn take_in(&self, upstream: &Upstream, head: &str, tip: &str) -> Result<Computed> {
        let log_path = self.dir.join("log");
        let log = File::create(&log_path).on("create", &log_path)?;
        let mut git = self.command()?;
        if let Some(options) = upstream.merge_options(&self.runner.config) {
            // Git looks these up under the branch's name, which is `HEAD` when it is detached.
            git.arg("-c").arg(format!("branch.HEAD.mergeOptions={options}"));
        }
        git.args(upstream.arguments_to_take_in(&self.runner.git, head, tip)?).stdout(log.try_clone()?).stderr(log);
        let has_succeeded = succeeds(&mut git)?;
        let said = fs::read(&log_path).on("read", &log_path)?;
        if !has_succeeded {
            let paths = self.run(&["diff", "--name-only", "--diff-filter=U", "--no-ext-diff", "-z"])?;
            if paths.is_empty() {
                return Err(failure(upstream.method.command(), &said));
            }
            return Ok(Computed::Conflicts(paths.split_terminator('\0').map(str::to_owned).collect()));
        }
        // There is nowhere to report a failure to write to standard error.
        let _ = std::io::Write::write_all(&mut std::io::stderr(), &said);
        let id = self.run(&["rev-parse", "--verify", "HEAD"])?;
        let rewritten = text::read(&self.dir.join("git/rewritten"))?;
        if matches!(upstream.method, Method::Merge { .. }) && id != tip {
            return Ok(Computed::Commit { id: self.with_message_from_hooks(id)?, rewritten });
        }
        Ok(Computed::Commit { id, rewritten })
    }

    /// Has the user's hooks write and check the message of the merge `commit`. They run in the user's own
    /// work tree, which has the tools that they need.
    fn with_message_from_hooks(&self, commit: String) -> Result<String> {
        let runner = self.runner;
        if !runner.has_hook("prepare-commit-msg")? && !runner.has_hook("commit-msg")? {
            return Ok(commit);
        }
        let message = self.run(&["log", "-1", "--no-show-signature", "--format=%B", &commit])? + "\n";
        let file = self.write("MERGE_MSG", &message)?;
        for (hook, args) in
            [("prepare-commit-msg", &[file.as_os_str(), "merge".as_ref()][..]), ("commit-msg", &[file.as_os_str()])]
        {
            if !runner.run_hook(hook, args, b"")? {
                return Err(refused_by(hook));
            }
        }
        if fs::read(&file).on("read", &file)? == message.as_bytes() {
            return Ok(commit);
        }
        let amend = ["commit", "--quiet", "--amend", "--allow-empty", "--file"];
        output_of(self.command()?.args(amend).arg(&file), "commit")?;
        self.run(&["rev-parse", "--verify", "HEAD"])
    }
}

impl Drop for Scratch<'_> {
    fn drop(&mut self) {
        // It goes with the runner's directory otherwise.
        let _ = if_present(fs::remove_dir_all(&self.dir));
    }
}

pub(crate) fn refused_by(hook: &str) -> Error {
    Error::failed(
        format!("git's hook {hook} refused"),
        "Put right what it reports above, then run `db sync` again. Your branch is as it was.",
    )
}
