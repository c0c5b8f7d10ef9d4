//! Getting a committed file of any size out of git, or out of Git LFS.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;
use std::process::Stdio;

use super::{Git, allow_prompts, command, failure, not_run, without_passwords};
use crate::error::{Error, OnFile, Result};
use crate::util::sniff::FileKind;

/// Git LFS takes no larger file for a pointer.
const MAX_POINTER: u64 = 1024;

impl Git {
    pub fn has_file(&self, commit: &str, path: &str) -> bool {
        self.ask(&["cat-file", "-t", &format!("{commit}:{path}")]).as_deref() == Some("blob")
    }

    /// Writes a commit's file to `to`, as a checkout would.
    pub fn copy_out(&self, commit: &str, path: &str, to: &Path) -> Result<()> {
        let mut git = command(&self.top);
        git.args(["cat-file", "blob", &format!("{commit}:{path}")]).stdout(File::create(to).on("create", to)?);
        let output = git.output().map_err(not_run)?;
        if !output.status.success() {
            return Err(failure("cat-file", &output.stderr));
        }
        let is_pointer =
            to.metadata().on("read", to)?.len() <= MAX_POINTER && FileKind::of_file(to) == FileKind::LfsPointer;
        if is_pointer { self.replace_pointer(commit, path, to) } else { Ok(()) }
    }

    fn replace_pointer(&self, commit: &str, path: &str, file: &Path) -> Result<()> {
        let pointer = fs::read(file).on("read", file)?;
        let mut git = command(&self.top);
        allow_prompts(&mut git);
        git.args(["lfs", "smudge", "--", path]).env_remove("GIT_LFS_SKIP_SMUDGE");
        git.stdin(Stdio::piped()).stdout(File::create(file).on("create", file)?).stderr(Stdio::piped());
        let mut child = git.spawn().map_err(not_run)?;
        // A git that stops reading has failed, and says why.
        let _ = child.stdin.take().map(|mut stdin| stdin.write_all(&pointer));
        let output = child.wait_with_output()?;
        if output.status.success() && FileKind::of_file(file) != FileKind::LfsPointer {
            return Ok(());
        }
        let said = without_passwords(&String::from_utf8_lossy(&output.stderr));
        Err(Error::failed(
            format!("commit {commit:.10} keeps {path} in Git LFS, which did not hand it over: {said:.300}"),
            format!("Install git-lfs if it is missing, and check that `git lfs fetch origin {commit:.10}` works."),
        ))
    }
}
