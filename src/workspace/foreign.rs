//! Reading SQLite files that are not the workspace's own.

use std::fs;
use std::path::Path;

use super::Workspace;
use crate::error::{OnFile, Result, if_present};
use crate::sqlite::{Live, State, soundness};
use crate::util::durable;

impl Workspace {
    /// A checked copy of a database, with what its log holds.
    pub fn copy_of_file(&self, path: &Path) -> Result<State> {
        let meter = self.context.progress.start("Reading", path.metadata().on("read", path)?.len());
        let source = Live::open(path, &self.scratch(), self.settings.lock_timeout)?;
        let copy = source.view()?.state.detached(&meter)?;
        soundness::check_all(&copy)?;
        Ok(copy)
    }

    /// As [`Workspace::copy_of_file`], for a database that `write` puts at the path that it is given.
    pub fn copy_of_written(&self, write: impl FnOnce(&Path) -> Result<()>) -> Result<State> {
        // The workspace's lock keeps other commands out, so anything here was left by a killed one.
        let dir = self.scratch().join("foreign");
        if_present(fs::remove_dir_all(&dir)).on("clear", &dir)?;
        durable::make_dirs(&dir).on("create the directory", &dir)?;
        let path = dir.join("db");
        let copy = write(&path).and_then(|()| self.copy_of_file(&path));
        let _ = fs::remove_dir_all(&dir);
        copy
    }
}
