//! Keeping the copies that `db` makes as private as the databases are.

use std::fs::File;
use std::io::ErrorKind;
use std::path::PathBuf;

use super::{Database, Workspace, remote};
use crate::error::{OnFile, Result};
use crate::store::Location;
use crate::util::audience::Audience;
use crate::util::durable;

impl Database<'_> {
    /// Who may read the live file.
    pub fn audience(&self) -> Audience {
        self.path().map_or(Audience::Everybody, |path| Audience::of(&path, &self.workspace.dir))
    }
}

impl Workspace {
    /// Closes the cache, the undo records and the embedded remote to whoever may not read every database.
    /// It is their directories that are closed, so that copies made earlier are covered too.
    pub(super) fn protect_copies(&mut self, audience: Audience) -> Result<()> {
        self.audience = audience;
        if self.audience == Audience::Everybody {
            return Ok(());
        }
        // Other workspaces may use the same directory of blobs, so there each file is closed instead.
        self.store.cache.audience = self.audience;
        for dir in self.dirs_of_copies() {
            match durable::make_dirs(&dir).and_then(|_| self.audience.restrict(&File::open(&dir)?)) {
                // It is somebody else's, whose next command closes it.
                Err(error) if matches!(error.kind(), ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem) => {}
                outcome => outcome.on("set the permissions of", &dir)?,
            }
        }
        Ok(())
    }

    /// Who may read the copies. They outlast a database that is deleted, and so tell who could read that.
    pub fn audience_of_copies(&self) -> Audience {
        Audience::of(&self.dir.join("undo"), &self.dir)
    }

    fn dirs_of_copies(&self) -> Vec<PathBuf> {
        let mut dirs = vec![self.cache_dir().to_owned(), self.dir.join("undo")];
        if let Ok(Location::Directory(embedded)) = remote::embedded(self.git())
            && (self.remote.is_none() || embedded.exists())
        {
            dirs.push(embedded);
        }
        dirs
    }
}
