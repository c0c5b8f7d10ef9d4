//! Running the git commands that change the repository, with the user's hooks and prompts.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::config::Config;
use super::{Git, allow_prompts, command, hooks, not_run, output_of};
use crate::error::{OnFile, Result};
use crate::util::durable;

pub(crate) struct Runner {
    pub git: Git,
    pub config: Config,
    /// A directory for temporary files, on the same file system as the index.
    pub dir: PathBuf,
    /// What hooks and merge drivers are to find in their environment.
    pub environment: Vec<(&'static str, OsString)>,
    /// A locked file. Git gets it as its standard input, so the lock lasts as long as git does, also
    /// if `db` is killed first.
    pub lock: Option<File>,
}

impl Runner {
    /// A git command whose messages go to the user.
    pub(super) fn command(&self) -> Result<Command> {
        durable::step("git")?;
        let mut git = command(&self.git.top);
        allow_prompts(&mut git);
        git.envs(self.environment.iter().cloned()).env("GIT_EDITOR", "true").stdout(std::io::stderr());
        if let Some(lock) = &self.lock {
            git.stdin(lock.try_clone()?);
        }
        Ok(git)
    }

    /// Says whether the command succeeded.
    pub fn show<S: AsRef<OsStr>>(&self, args: &[S]) -> Result<bool> {
        succeeds(self.command()?.args(args))
    }

    /// As [`Runner::command`], for talking to a host. Such a command may hang, so it does not keep the lock.
    pub(super) fn network_command(&self) -> Result<Command> {
        let mut git = self.command()?;
        git.stdin(Stdio::null());
        Ok(git)
    }

    /// Moves a ref unless somebody else has, and keeps the commit that it leaves as `ORIG_HEAD`.
    pub fn move_ref(&self, name: &str, from: Option<&str>, to: &str, reason: &str) -> Result<()> {
        let updates = match from {
            Some(from) => format!("update {name} {to} {from}\nupdate ORIG_HEAD {from}\n"),
            None => format!("create {name} {to}\n"),
        };
        let mut git = self.command()?;
        git.args(["update-ref", "-m", reason, "--stdin"]).stdin(self.input(updates.as_bytes())?);
        output_of(&mut git, "update-ref").map(drop)
    }

    /// Writes a temporary file, and returns its path.
    pub(super) fn write(&self, name: &str, bytes: &[u8]) -> Result<PathBuf> {
        let path = self.dir.join(name);
        fs::write(&path, bytes).on("write", &path)?;
        Ok(path)
    }

    /// Bytes as the standard input of a command.
    pub(super) fn input(&self, bytes: &[u8]) -> Result<File> {
        let path = self.write("input", bytes)?;
        File::open(&path).on("read", &path)
    }

    fn hook_path(&self, name: &str) -> Result<PathBuf> {
        match self.config.get("core.hookspath") {
            Some(_) => Ok(hooks::directory(&self.git)?.join(name)),
            None => Ok(self.git.common_dir.join("hooks").join(name)),
        }
    }

    pub fn has_hook(&self, name: &str) -> Result<bool> {
        let path = self.hook_path(name)?;
        path.try_exists().on("inspect", &path)
    }

    /// Runs one of the user's hooks as git would, and says whether it agreed. One that is not there agrees.
    pub fn run_hook<S: AsRef<OsStr>>(&self, name: &str, args: &[S], input: &[u8]) -> Result<bool> {
        if !self.has_hook(name)? {
            return Ok(true);
        }
        // An alias runs in git's own shell, which Windows needs. `git hook run` takes no input before git 2.40.
        let alias = r#"alias.db-run-hook=!test ! -x "$DB_HOOK" || "$DB_HOOK""#;
        let mut git = self.command()?;
        git.args(["-c", alias, "db-run-hook"]).args(args).env("DB_HOOK", self.hook_path(name)?);
        succeeds(git.stdin(self.input(input)?))
    }
}

pub(super) fn succeeds(git: &mut Command) -> Result<bool> {
    Ok(git.status().map_err(not_run)?.success())
}

/// Paths as `-z --stdin` takes them.
pub(super) fn with_nuls<P: AsRef<[u8]>>(paths: impl IntoIterator<Item = P>) -> Vec<u8> {
    paths.into_iter().flat_map(|path| [path.as_ref(), b"\0"].concat()).collect()
}

/// Whether anything is at a path, if only a link that leads nowhere.
pub(super) fn is_taken(path: &Path) -> Result<bool> {
    match path.symlink_metadata() {
        Ok(_) => Ok(true),
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(false),
        Err(error) if error.kind() == std::io::ErrorKind::NotADirectory => Ok(true),
        Err(error) => Err(error).on("inspect", path),
    }
}
