//! Getting a committed file of any size out of git, through Git LFS or the filter that it is kept behind.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use super::{Git, allow_prompts, command, failure, literal, not_run, without_passwords};
use crate::error::{Error, OnFile, Result};
use crate::system;
use crate::util::durable;
use crate::util::sniff::{self, FileKind};
use crate::util::text::shell_word;

/// Git LFS takes no larger file for a pointer.
const MAX_POINTER: u64 = 1024;

/// One version of a file.
#[derive(Debug, Clone)]
pub(crate) struct GitFile {
    /// From the top of the repository.
    pub path: String,
    pub object: String,
    /// `None` for a version that is only known from the index.
    pub commit: Option<String>,
}

impl std::fmt::Display for GitFile {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.commit {
            Some(commit) => write!(f, "{} in commit {commit:.10}", self.path),
            None => write!(f, "{} as git's object {:.10}", self.path, self.object),
        }
    }
}

/// What came of [`Git::copy_out`].
pub(crate) enum Copied {
    Done,
    /// No filter applies, and the file is not of the wanted kind.
    OtherKind,
    /// A filter applies, and did not give a file of the wanted kind.
    StillFiltered(Error),
}

impl Git {
    /// `None` if the commit has no file there. Only trees are read, so a partial clone can tell.
    pub fn file_in(&self, commit: &str, path: &str) -> Result<Option<GitFile>> {
        let entry = self.run(&["ls-tree", "-z", commit, "--", &literal(path)])?;
        let [_mode, "blob", object] = entry.split([' ', '\t']).take(3).collect::<Vec<_>>()[..] else { return Ok(None) };
        Ok(Some(GitFile { path: path.to_owned(), object: object.to_owned(), commit: Some(commit.to_owned()) }))
    }

    /// Writes a file to `to`, as a checkout would. `is_wanted` tells by a file's first bytes whether it
    /// is of the right kind. Filters may write in the directory of `to`.
    pub fn copy_out(&self, file: &GitFile, to: &Path, is_wanted: impl Fn(&[u8]) -> bool) -> Result<Copied> {
        let mut git = command(&self.top);
        git.args(["cat-file", "blob", &file.object]).stdout(File::create(to).on("create", to)?);
        let output = git.output().map_err(not_run)?;
        if !output.status.success() {
            return Err(failure("cat-file", &output.stderr));
        }
        let start = start_of(to)?;
        if start.is_empty() {
            return Ok(Copied::Done);
        }
        if is_a_pointer(to)? {
            self.replace_pointer(file, to)?;
            let start = start_of(to)?;
            return Ok(if start.is_empty() || is_wanted(&start) { Copied::Done } else { Copied::OtherKind });
        }

        // The commit's own attributes count first. Today's may name a filter that was set up outside them.
        let mut outcome = Copied::OtherKind;
        for attributes in file.commit.as_deref().map(Some).into_iter().chain([None]) {
            if let Some(filter) = self.filter_of(&file.path, attributes)? {
                let smudged = durable::parent(to).join("smudged");
                let said = self.smudge(file, &filter, attributes, &smudged)?;
                if is_wanted(&start_of(&smudged)?) {
                    fs::rename(&smudged, to).on("move", &smudged)?;
                    return Ok(Copied::Done);
                }
                outcome = Copied::StillFiltered(Error::failed(
                    format!("git keeps {file} behind the filter `{filter}`, which did not hand it over{said:.300}"),
                    format!("Set up or unlock that filter, and check `git config filter.{filter}.smudge`."),
                ));
            }
            // Somebody who lacked the filter has committed the file as it is.
            if is_wanted(&start) {
                return Ok(Copied::Done);
            }
        }
        Ok(outcome)
    }

    /// A command that goes by the attributes of this commit, or else of the work tree. Before version
    /// 2.41 git knows only the work tree's.
    fn with_attributes_of(&self, commit: Option<&str>) -> Command {
        let mut git = command(&self.top);
        git.envs(commit.map(|commit| ("GIT_ATTR_SOURCE", commit)));
        git
    }

    pub fn filter_of(&self, path: &str, attributes: Option<&str>) -> Result<Option<String>> {
        let mut git = self.with_attributes_of(attributes);
        let output = git.args(["check-attr", "-z", "filter", "--", path]).output().map_err(not_run)?;
        if !output.status.success() {
            return Err(failure("check-attr", &output.stderr));
        }
        let answer = String::from_utf8_lossy(&output.stdout);
        let name = answer.split('\0').nth(2).filter(|name| !["unspecified", "unset", "set"].contains(name));
        Ok(name.map(str::to_owned))
    }

    /// Leaves `to` empty if git gives up. Returns what git said, as the end of a sentence.
    fn smudge(&self, file: &GitFile, filter: &str, attributes: Option<&str>, to: &Path) -> Result<String> {
        let mut git = self.with_attributes_of(attributes);
        allow_prompts(&mut git);
        // A filter such as `sqlite3 %f` writes to the path that it is given, which must not be the live database's.
        let stand_in = to.with_extension("d").join(file.path.rsplit('/').next().unwrap_or(&file.path));
        durable::make_dirs(durable::parent(&stand_in)).on("create the directory of", &stand_in)?;
        durable::remove(&stand_in)?;
        let key = format!("filter.{filter}.smudge");
        let configured = self.run(&["config", "--default=", "--get", &key])?;
        if configured.contains("%f") {
            let word = shell_word(&system::with_slashes(&stand_in)).replace('%', "%%");
            let parts: Vec<String> = configured.split("%%").map(|part| part.replace("%f", &word)).collect();
            git.arg("-c").arg(format!("{key}={}", parts.join("%%")));
        }
        git.args(["cat-file", "--filters", &format!("--path={}", file.path), &file.object]);
        let output = git.stdout(File::create(to).on("create", to)?).output().map_err(not_run)?;
        if !output.status.success() {
            File::create(to).on("create", to)?;
        } else if start_of(to)?.is_empty() && stand_in.is_file() {
            fs::rename(&stand_in, to).on("move", &stand_in)?;
        }
        let said = without_passwords(&String::from_utf8_lossy(&output.stderr));
        Ok(if said.is_empty() { said } else { format!(": {said}") })
    }

    fn replace_pointer(&self, file: &GitFile, at: &Path) -> Result<()> {
        let pointer = fs::read(at).on("read", at)?;
        let mut git = command(&self.top);
        allow_prompts(&mut git);
        git.args(["lfs", "smudge", "--", &file.path]).env_remove("GIT_LFS_SKIP_SMUDGE");
        git.stdin(Stdio::piped()).stdout(File::create(at).on("create", at)?).stderr(Stdio::piped());
        let mut child = git.spawn().map_err(not_run)?;
        // A git that stops reading has failed, and says why.
        let _ = child.stdin.take().map(|mut stdin| stdin.write_all(&pointer));
        let output = child.wait_with_output()?;
        if output.status.success() && !is_a_pointer(at)? {
            return Ok(());
        }
        let said = without_passwords(&String::from_utf8_lossy(&output.stderr));
        let commit = file.commit.as_deref().unwrap_or("--all");
        Err(Error::failed(
            format!("git keeps {file} in Git LFS, which did not hand it over: {said:.300}"),
            format!("Install git-lfs if it is missing, and check that `git lfs fetch origin {commit:.10}` works."),
        ))
    }
}

fn start_of(path: &Path) -> Result<Vec<u8>> {
    File::open(path).and_then(|mut file| sniff::read_start(&mut file)).on("read", path)
}

/// Two pointers that git has merged as text still start like one.
fn is_a_pointer(path: &Path) -> Result<bool> {
    if path.metadata().on("read", path)?.len() > MAX_POINTER {
        return Ok(false);
    }
    let bytes = fs::read(path).on("read", path)?;
    Ok(FileKind::of(&bytes) == FileKind::LfsPointer && !bytes.contains(&b'<'))
}
