//! Changing git's index in one step, under a lock that a later run can recognise.
//!
//! Git leaves `index.lock` behind when it is killed, and nothing shows whose it was. So `db` takes that
//! lock itself, with its name in it, has git work on a copy, and renames the copy into place.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::PathBuf;
use std::process::Command;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::runner::{Runner, with_nuls};
use super::{Git, output_of};
use crate::error::{Error, OnFile, Result, if_present};
use crate::util::durable;

/// A path from the top of the work tree, in the bytes that git has for it.
pub(crate) type GitPath = Vec<u8>;

/// A file as a tree or the index has it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Entry {
    pub mode: String,
    pub object: String,
}

impl Entry {
    pub fn is_plain_file(&self) -> bool {
        self.mode.starts_with("100")
    }

    pub fn is_submodule(&self) -> bool {
        self.mode == "160000"
    }
}

/// An entry of an index.
pub(super) struct Listed {
    pub entry: Entry,
    /// Whether git was told to leave the file alone, as a sparse checkout does for those that it leaves out.
    pub is_skipped: bool,
    pub is_assumed_unchanged: bool,
}

const SIGNATURE: &[u8] = b"`db sync` holds this lock. If it was interrupted, run it again.\n";

/// How long another git, such as an editor's, may keep the index locked.
const PATIENCE: Duration = Duration::from_secs(2);

/// Git's lock on the index, until this is dropped.
pub(crate) struct IndexLock(PathBuf);

impl IndexLock {
    pub fn acquire(runner: &Runner) -> Result<Self> {
        let (path, signed) = (runner.git.dir.join("index.lock"), runner.write("index.lock", SIGNATURE)?);
        let deadline = Instant::now() + PATIENCE;
        loop {
            // A link puts the lock and its text in place at once. Some file systems have no links.
            let created = fs::hard_link(&signed, &path).or_else(|_| File::create_new(&path)?.write_all(SIGNATURE));
            match created {
                Ok(()) => return Ok(Self(path)),
                Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error).on("create", &path),
                Err(_) if Instant::now() < deadline => std::thread::sleep(Duration::from_millis(20)),
                Err(_) => {
                    return Err(Error::failed(
                        format!("git's index is locked by {}", path.display()),
                        "Let any git command in this clone finish. If none is running, delete that file. Then run the command again.",
                    ));
                }
            }
        }
    }

    /// Removes a lock of ours. The caller must know that whoever took it is gone.
    pub fn remove_abandoned(git: &Git) -> Result<()> {
        let path = git.dir.join("index.lock");
        let size = if_present(path.metadata()).on("inspect", &path)?.map(|about| about.len());
        if size == Some(SIGNATURE.len() as u64) && fs::read(&path).on("read", &path)? == SIGNATURE {
            durable::remove(&path)?;
        }
        Ok(())
    }
}

impl Drop for IndexLock {
    fn drop(&mut self) {
        // The next run removes a lock that stays.
        let _ = fs::remove_file(&self.0);
    }
}

/// An index in a temporary file.
pub(super) struct Index<'r> {
    runner: &'r Runner,
    file: PathBuf,
}

impl<'r> Index<'r> {
    pub fn empty(runner: &'r Runner) -> Self {
        Self { runner, file: runner.dir.join(format!("index-{:016x}", fastrand::u64(..))) }
    }

    /// A copy of the work tree's own.
    pub fn copy(runner: &'r Runner) -> Result<Self> {
        let (index, real) = (Self::empty(runner), runner.git.dir.join("index"));
        if let Some(mut source) = if_present(File::open(&real)).on("read", &real)? {
            let mut copy = File::create(&index.file).on("create", &index.file)?;
            std::io::copy(&mut source, &mut copy).on("write", &index.file)?;
            // Git distrusts the entries of files that are as new as the index.
            let about = source.metadata().on("inspect", &real)?;
            copy.set_modified(about.modified()?).on("write", &index.file)?;
            copy.set_permissions(about.permissions()).on("write", &index.file)?;
        }
        Ok(index)
    }

    /// Makes this the work tree's own.
    pub fn publish(self, _lock: &IndexLock) -> Result<()> {
        let real = self.runner.git.dir.join("index");
        durable::step("index")?;
        if_present(durable::rename(&self.file, &real)).map(drop).on("replace", &real)
    }

    pub fn command(&self) -> Result<Command> {
        let mut git = self.runner.command()?;
        git.env("GIT_INDEX_FILE", &self.file);
        Ok(git)
    }

    pub fn run(&self, args: &[&str]) -> Result<Vec<u8>> {
        output_of(self.command()?.args(args), args[0])
    }

    /// Runs a command that takes paths with `-z --stdin`, unless there are none.
    pub fn run_on<P: AsRef<[u8]>>(&self, args: &[&str], paths: impl IntoIterator<Item = P>) -> Result<()> {
        self.run_with(&[args, &["-z", "--stdin"]].concat(), &with_nuls(paths))
    }

    fn run_with(&self, args: &[&str], input: &[u8]) -> Result<()> {
        if input.is_empty() {
            return Ok(());
        }
        output_of(self.command()?.args(args).stdin(self.runner.input(input)?), args[0]).map(drop)
    }

    /// Replaces entries, and removes those given as `None`. Git forgets what it knew of their files.
    /// `any_object` shows how long this repository's object names are.
    pub fn set<'e>(
        &self,
        entries: impl IntoIterator<Item = (&'e GitPath, &'e Option<Entry>)>,
        any_object: &str,
    ) -> Result<()> {
        let line = |(path, entry): (&GitPath, &Option<Entry>)| match entry {
            Some(Entry { mode, object }) => [format!("{mode} {object}\t").as_bytes(), path].concat(),
            None => [format!("0 {}\t", "0".repeat(any_object.len())).as_bytes(), path].concat(),
        };
        self.run_with(&["update-index", "-z", "--index-info"], &with_nuls(entries.into_iter().map(line)))
    }

    /// Gives entries that have been replaced the flags that they had in `before`.
    pub fn set_flags_again(&self, before: &[(&GitPath, &Listed)]) -> Result<()> {
        let with =
            |flag: fn(&Listed) -> bool| before.iter().filter(move |(_, listed)| flag(listed)).map(|(path, _)| path);
        self.run_on(&["update-index", "--skip-worktree"], with(|listed| listed.is_skipped))?;
        self.run_on(&["update-index", "--assume-unchanged"], with(|listed| listed.is_assumed_unchanged))
    }

    pub fn entries(&self, is_wanted: impl Fn(&[u8]) -> bool) -> Result<BTreeMap<GitPath, Listed>> {
        let mut entries = BTreeMap::new();
        for line in self.run(&["ls-files", "-v", "--stage", "-z"])?.split(|byte| *byte == 0) {
            let Some(tab) = line.iter().position(|byte| *byte == b'\t') else { continue };
            let (about, path) = (String::from_utf8_lossy(&line[..tab]), &line[tab + 1..]);
            if is_wanted(path)
                && let [tag, mode, object, _] = about.split(' ').collect::<Vec<_>>()[..]
            {
                let entry = Entry { mode: mode.to_owned(), object: object.to_owned() };
                let is_skipped = tag.eq_ignore_ascii_case("S");
                let is_assumed_unchanged = tag.starts_with(char::is_lowercase);
                entries.insert(path.to_owned(), Listed { entry, is_skipped, is_assumed_unchanged });
            }
        }
        Ok(entries)
    }
}

impl Runner {
    /// Puts these files in the index as the work tree has them, or takes out those that it lacks.
    pub fn stage(&self, paths: &[String]) -> Result<()> {
        if paths.is_empty() {
            return Ok(());
        }
        let lock = IndexLock::acquire(self)?;
        let index = Index::copy(self)?;
        index.run_on(&["update-index", "--add", "--remove"], paths)?;
        index.publish(&lock)
    }

    /// Commits these files, which are staged, and leaves whatever else is staged as it is. Says whether git did.
    pub fn commit_only(&self, paths: &[String], message: &str) -> Result<bool> {
        let pathspecs = self.write("pathspecs", &with_nuls(paths.iter().map(|path| super::literal(path))))?;
        let mut git = Index::copy(self)?.command()?;
        git.args(["commit", "--quiet", "--only", "--message", message, "--pathspec-file-nul", "--pathspec-from-file"]);
        super::runner::succeeds(git.arg(pathspecs))
    }
}
