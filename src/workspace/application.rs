//! What this clone knows of the SQLite that its application uses.

use std::io::ErrorKind;

use super::Database;
use crate::error::{Cause, Result};
use crate::reals::Application;
use crate::sqlite::Live;

impl Database<'_> {
    pub fn application(&self) -> Application {
        Application { stated: self.workspace.settings.real_digits, note: self.undo_dir().join("sqlite-version") }
    }

    /// Remembers which SQLite last wrote the live database, since any write of ours erases that.
    pub(super) fn note_writer(&self, live: &Live) -> Result<()> {
        if !self.workspace.dir.try_exists()? {
            return Ok(());
        }
        let Err(error) = self.application().note_writer(&live.conn) else { return Ok(()) };
        // A checkout that cannot be written is only read, and that has to work on a full disk too.
        let unwritable = [ErrorKind::PermissionDenied, ErrorKind::ReadOnlyFilesystem, ErrorKind::StorageFull];
        match error.cause() {
            Cause::Io(source) | Cause::File { source, .. } if unwritable.contains(&source.kind()) => Ok(()),
            _ => Err(error),
        }
    }
}
