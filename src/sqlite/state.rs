//! One state of a database, readable both as pages and through SQL.

use std::path::{Path, PathBuf};

use super::image::unnamed_file;
use super::{Conn, Header, Image, Schema, checksums, vfs};
use crate::error::{OnFile, Result};
use crate::util::audience::Audience;
use crate::util::durable;
use crate::util::progress::Meter;

/// Where the header says that free pages are given back only on request.
const INCREMENTAL_VACUUM: u64 = 64;

pub(crate) struct State {
    pub conn: Conn,
    pub image: Image,
    /// Those that its connection has loaded. A fork loads them too.
    pub extensions: Vec<PathBuf>,
}

impl State {
    pub fn open(image: Image) -> Result<Self> {
        let conn = Conn::new(vfs::connect(&image)?)?;
        conn.run("PRAGMA synchronous = OFF")?;
        Ok(Self { conn, image, extensions: Vec::new() })
    }

    /// A database with no tables.
    pub fn empty(scratch: &Path, header: &Header) -> Result<Self> {
        let state = Self::open(Image::blank(scratch)?)?;
        state.conn.pragma_update(None, "encoding", &header.encoding)?;
        state.conn.forget_encoding();
        // The encoding reaches the file with the first table.
        state.conn.execute_batch("CREATE TABLE first (x); DROP TABLE first")?;
        header.write(&state.conn)?;
        Ok(state)
    }

    /// A database with no tables, and this one's encoding.
    pub fn emptied(&self) -> Result<Self> {
        Self::empty(self.image.scratch(), &Header { encoding: Header::read(&self.conn)?.encoding, ..Header::default() })
    }

    /// A copy to write to, which costs only what is written.
    pub fn fork(&self) -> Result<Self> {
        self.fork_with(&self.extensions)
    }

    pub fn fork_with(&self, extensions: &[PathBuf]) -> Result<Self> {
        Self::open_with(self.image.fork(), extensions)
    }

    fn open_with(image: Image, extensions: &[PathBuf]) -> Result<Self> {
        let state = Self::open(image)?;
        for path in extensions {
            super::extension::load(&state.conn, path)?;
        }
        Ok(Self { extensions: extensions.to_vec(), ..state })
    }

    /// A fork after one transaction of `edit`, in which every other page stays where it is.
    pub fn edited(&self, edit: impl FnOnce(&Conn) -> Result<()>) -> Result<Self> {
        let (image, mut own_setting) = (self.image.fork(), [0; 4]);
        // Full auto-vacuum would move other tables' pages into those that become free.
        let has_auto_vacuum = self.conn.integer("PRAGMA auto_vacuum")? != 0;
        image.read(&mut own_setting, INCREMENTAL_VACUUM)?;
        image.write(&u32::from(has_auto_vacuum).to_be_bytes(), INCREMENTAL_VACUUM)?;

        let work = Self::open(image.clone())?;
        work.conn.execute_batch("PRAGMA journal_mode = OFF; BEGIN")?;
        edit(&work.conn)?;
        work.conn.run("COMMIT")?;
        drop(work);
        image.write(&own_setting, INCREMENTAL_VACUUM)?;
        Self::open_with(image, &self.extensions)
    }

    /// A second connection to the same bytes, with no extension.
    pub fn plain(&self) -> Result<Self> {
        Self::open(self.image.clone())
    }

    /// A copy that depends on no other file.
    pub fn detached(&self, meter: &Meter) -> Result<Self> {
        let file = unnamed_file(self.image.scratch())?;
        self.image.copy_to(&file, meter)?;
        Self::open(Image::over_file(file, self.image.scratch())?)
    }

    /// Writes the state to `path` for an application to open, in WAL mode or not.
    pub fn export(&self, path: &Path, wal: bool, audience: Audience, meter: &Meter) -> Result<()> {
        let image = self.image.fork();
        image.set_wal(wal)?;
        durable::sweep(durable::parent(path));
        let staged = durable::stage_for(durable::parent(path), audience)?;
        image.copy_to(staged.as_file(), meter)?;
        checksums::renew(staged.as_file()).on("write", path)?;
        durable::publish(staged, path)
    }

    /// A rebuilt copy with no free pages and the given page size. Unlike `VACUUM` alone, this keeps
    /// hidden rowids.
    pub fn repacked(&self, page_size: u32, keep_auto_vacuum: bool) -> Result<Self> {
        let (source, copy) = (self.fork()?, Image::blank(self.image.scratch())?);
        source.conn.pragma_update(None, "page_size", page_size)?;
        if !keep_auto_vacuum {
            source.conn.run("PRAGMA auto_vacuum = NONE")?;
        }
        vfs::offer(&copy, |name| source.conn.prepare("VACUUM INTO ?")?.run([&name.into()]))?;
        Self::open(copy)
    }

    /// A second connection that accepts the application's collations by name, which is enough to
    /// scan a table from end to end, and for nothing else.
    pub fn scanner(&self) -> Result<Conn> {
        let conn = Conn::new(vfs::connect(&self.image)?)?;
        conn.accept_any_collation();
        conn.run("PRAGMA query_only = ON")?;
        Ok(conn)
    }

    pub fn schema(&self) -> Result<Schema> {
        Schema::read(&self.conn)
    }

    /// The names of the tables that `ANALYZE` has written.
    pub fn statistics(&self) -> Result<Vec<String>> {
        let sql = "SELECT name FROM main.sqlite_schema WHERE type = 'table' AND name GLOB 'sqlite_stat[1-4]'";
        Ok(self.conn.rows(sql, &[])?.iter().map(|row| row[0].name()).collect())
    }
}
