//! The database that the application uses: consistent views of it, and installs into it.
//!
//! Closing any descriptor of a file drops all of the process's POSIX locks on that file. So the
//! database and its `-shm` are only ever read through SQLite's own handles.

use std::cell::RefCell;
use std::ffi::{c_int, c_void};
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::atomic::{Ordering, fence};
use std::sync::{Arc, PoisonError, RwLock};
use std::time::{Duration, Instant};
use std::{io, ptr};

use rusqlite::{Connection, OpenFlags, ffi};

use super::explain::{explain, is_busy};
use super::frozen::Frozen;
use super::live_pages::{Handle, LivePages};
use super::mark::COUNTER_OFFSET;
use super::page_writes::{self, header};
use super::{Conn, Image, Mark, PageSet, State, checksums, litter, sidecars, wal};
use crate::error::{Error, OnFile, Result};
use crate::system;
use crate::util::fingerprint::Fingerprint;
use crate::util::progress::Meter;
use crate::util::{durable, ownership};

pub(crate) struct Live {
    pub conn: Conn,
    path: PathBuf,
    scratch: PathBuf,
    patience: Duration,
    /// Set where the file is read without locks; see [`Frozen`].
    frozen: Option<Frozen>,
    /// The mark that this connection's latest write began from, if it has written since its last view.
    written_over: RefCell<Option<Option<Mark>>>,
}

/// The database as one view saw it, by which to tell later whether anybody else has written since.
pub(crate) struct Sighting {
    /// Changes with each commit of another connection's.
    data_version: i64,
    mark: Mark,
}

/// The live database as of one commit. It lasts until it is dropped or its transaction ends.
pub(crate) struct View<'l> {
    pub state: State,
    /// Its bytes exactly. Those of `state` are [swept](litter::swept).
    pub unswept: Image,
    live: &'l Live,
    handle: Arc<RwLock<Option<Handle>>>,
}

impl Live {
    /// Opens an existing database. No call waits longer than `patience` for a lock.
    pub fn open(path: &Path, scratch: &Path, patience: Duration) -> Result<Self> {
        let frozen = Frozen::if_needed(path);
        let connect = || -> Result<Conn> {
            let raw = match &frozen {
                Some(frozen) => frozen.open()?,
                None => Connection::open_with_flags(
                    path,
                    OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX,
                )?,
            };
            raw.busy_timeout(patience)?;
            let conn = Conn::with_page_table(raw)?;
            conn.execute_batch(
                "PRAGMA synchronous = EXTRA; PRAGMA fullfsync = ON; SELECT count(*) FROM sqlite_schema",
            )?;
            Ok(conn)
        };
        let conn = connect().map_err(|error| explain(error, path, patience))?;
        // SQLite makes these in this user's group, which the database's other users may not be in.
        let about = path.metadata().on("inspect", path)?;
        for sidecar in sidecars(path) {
            ownership::join_group_of(&sidecar, &about);
        }
        Ok(Self {
            conn,
            path: path.into(),
            scratch: scratch.into(),
            patience,
            frozen,
            written_over: RefCell::default(),
        })
    }

    /// Gives the file another path, which must be free and on the same file system.
    pub fn move_to(self, path: &Path) -> Result<()> {
        // Only with no other connection can this one lock the file for good and empty its log.
        let alone = "PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT; PRAGMA wal_checkpoint(TRUNCATE)";
        self.conn.execute_batch(alone).map_err(|error| match Error::from(error) {
            error if is_busy(&error) => Error::failed(
                format!("{} has to move to {}, and another program has it open", self.path.display(), path.display()),
                "Close that program, then run the command again.",
            ),
            error => self.explain(error),
        })?;
        durable::create_dirs(durable::parent(path))?;
        for stale in sidecars(path) {
            durable::remove(&stale)?;
        }
        durable::step("rename")?;
        // Where an open file cannot be renamed, that is also what keeps other programs out.
        let lock = system::RENAMES_OPEN_FILES.then_some(self.conn);
        durable::rename(&self.path, path).on("move", &self.path)?;
        durable::sync_dir(durable::parent(path))?;
        drop(lock);
        sidecars(&self.path).iter().try_for_each(|sidecar| durable::remove(sidecar))
    }

    /// Sees the database as it is now, while other programs go on writing.
    pub fn view(&self) -> Result<View<'_>> {
        self.written_over.take();
        // SQLite does not tell which commit a transaction sees. It is known if the WAL index shows
        // the same commit before and after the transaction starts.
        let deadline = Instant::now() + self.patience.max(Duration::from_secs(1));
        loop {
            let before = self.wal_index()?;
            let started = self.conn.execute_batch("BEGIN; SELECT count(*) FROM sqlite_schema");
            let found = started.map_err(Error::from).and_then(|()| Ok((self.wal_index()?, self.wal_index()?)));
            match found {
                Ok((None, _)) => return self.capture(None),
                // The third reading shows that the second's checkpoint count is of the same log.
                Ok((Some(index), Some(after)))
                    if before.is_some_and(|before| before.same_commit(&index) && index.same_commit(&after)) =>
                {
                    return self.capture(Some(index));
                }
                Ok(_) => self.end(),
                Err(error) => {
                    self.end();
                    return Err(self.explain(error));
                }
            }
            if Instant::now() > deadline {
                return self.lock();
            }
        }
    }

    /// Sees the database as it is now, and keeps other programs from writing until the view ends.
    pub fn lock(&self) -> Result<View<'_>> {
        self.begin_write()?;
        self.capture(self.wal_index().inspect_err(|_| self.end())?)
    }

    /// Fails if writing to this database would make it unreadable to its application.
    pub fn refuse_checksums(&self) -> Result<()> {
        let path = self.path.display();
        let mut page = vec![0u8; self.conn.integer("PRAGMA page_size")? as usize];
        self.read_file(&mut page, 0)?;
        if checksums::are_kept(&page) {
            return Err(Error::failed(
                format!(
                    "{path} has the page checksums of cksumvfs, which `db` cannot keep up to date, so it was not written to"
                ),
                "Make a copy without them, as `sqlite3 OLD .dump | sqlite3 NEW` does, and use that in its place.",
            ));
        }
        Ok(())
    }

    fn begin_write(&self) -> Result<()> {
        self.refuse_checksums()?;
        // SQLite's own waiting backs off until a busy writer always wins, so ask often instead.
        let deadline = Instant::now() + self.patience;
        self.conn.busy_timeout(self.patience.min(Duration::from_millis(3)))?;
        let outcome = loop {
            match self.conn.execute_batch("BEGIN IMMEDIATE").map_err(Error::from) {
                Err(error) if is_busy(&error) && Instant::now() < deadline => {
                    std::thread::sleep(Duration::from_micros(200))
                }
                outcome => break outcome,
            }
        };
        self.conn.busy_timeout(self.patience)?;
        outcome.map_err(|error| self.explain(error))?;
        self.written_over.replace(Some(self.mark()));
        Ok(())
    }

    /// To call while a view is open. `None` where the file's times cannot be trusted.
    pub fn mark(&self) -> Option<Mark> {
        let mut counter = [0; 4];
        self.read_file(&mut counter, COUNTER_OFFSET).ok()?;
        Mark::new(&self.path, counter, self.wal_index().ok()?)
    }

    /// To call while a view is open.
    pub fn sighting(&self) -> Option<Sighting> {
        Some(Sighting { data_version: self.conn.integer("PRAGMA data_version").ok()?, mark: self.mark()? })
    }

    /// A mark that any later write changes, if nobody but this connection has written since `seen`.
    pub fn mark_since(&self, seen: &Sighting) -> Option<Mark> {
        let written_over = self.written_over.take();
        if self.conn.integer("PRAGMA data_version").ok()? != seen.data_version {
            return None;
        }
        if written_over.is_some() {
            // Closing the last connection would do this, and change the file after it was marked.
            self.conn.rows("PRAGMA wal_checkpoint(PASSIVE)", &[]).ok()?;
        }
        let file = Fingerprint::of(&self.path).filter(Fingerprint::settle)?;
        let _view = self.view().ok()?;
        let now = self.sighting()?;
        let before = written_over.unwrap_or(Some(now.mark.clone()))?;
        let is_alone = now.data_version == seen.data_version && before.shows_same_as(&seen.mark);
        (is_alone && now.mark.file == file).then_some(now.mark)
    }

    /// `seen`, brought up to date after a write of this connection's, so that another may follow.
    pub fn sighting_since(&self, seen: &Sighting) -> Option<Sighting> {
        Some(Sighting { data_version: seen.data_version, mark: self.mark_since(seen)? })
    }

    /// Reads the database file itself, without its log. What is past its end reads as zeros.
    fn read_file(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        let Handle(file) = self.handle()?;
        // SAFETY: the handle is open, and the buffer is as long as stated.
        let code = unsafe {
            (*(*file).pMethods)
                .xRead
                .map(|read| read(file, buffer.as_mut_ptr().cast(), buffer.len() as c_int, offset as i64))
        };
        match code {
            Some(ffi::SQLITE_OK | ffi::SQLITE_IOERR_SHORT_READ) => Ok(()),
            _ => Err(io::Error::other("its first page could not be read")).on("read", &self.path),
        }
    }

    /// Runs `work` in one write transaction.
    pub fn write(&self, work: impl FnOnce(&Conn) -> Result<()>) -> Result<()> {
        self.begin_write()?;
        let outcome = self.commit(work);
        self.end();
        outcome
    }

    fn commit(&self, work: impl FnOnce(&Conn) -> Result<()>) -> Result<()> {
        let commit = || {
            work(&self.conn)?;
            durable::step("commit")?;
            self.conn.run("COMMIT")?;
            durable::step("committed")
        };
        commit().map_err(|error| self.explain(error))
    }

    fn end(&self) {
        if !self.conn.is_autocommit() {
            // Should this fail, closing the connection rolls back.
            let _ = self.conn.execute_batch("ROLLBACK");
        }
    }

    fn explain(&self, error: Error) -> Error {
        explain(error, &self.path, self.patience)
    }

    pub fn uses_wal(&self) -> Result<bool> {
        Ok(self.conn.value("PRAGMA journal_mode", &[])?.name() == "wal")
    }

    /// Switches the journal mode, which takes a moment alone with the database.
    pub fn set_wal(&self, on: bool) -> Result<bool> {
        match self.conn.run(if on { "PRAGMA journal_mode = WAL" } else { "PRAGMA journal_mode = DELETE" }) {
            Err(error) if is_busy(&error) => Ok(false),
            outcome => outcome.and_then(|()| Ok(self.uses_wal()? == on)),
        }
    }

    /// Asks SQLite for one value about the main database file.
    ///
    /// # Safety
    /// `request` must write a `T`.
    unsafe fn file_control<T>(&self, request: c_int, mut answer: T) -> Result<T> {
        // SAFETY: the connection is open, and the caller vouches for the type.
        let code = unsafe {
            ffi::sqlite3_file_control(self.conn.handle(), c"main".as_ptr(), request, (&raw mut answer).cast())
        };
        if code == ffi::SQLITE_OK { Ok(answer) } else { Err(failure(code)) }
    }

    fn handle(&self) -> Result<Handle> {
        // SAFETY: this request writes a pointer, which is never null for a database in a file.
        unsafe { self.file_control(ffi::SQLITE_FCNTL_FILE_POINTER, ptr::null_mut()) }.map(Handle)
    }

    fn file_len(&self) -> Result<u64> {
        let (Handle(file), mut len) = (self.handle()?, 0);
        // SAFETY: the handle is open, and the call writes one integer.
        if unsafe { (*(*file).pMethods).xFileSize.map(|size| size(file, &mut len)) } != Some(ffi::SQLITE_OK) {
            return Err(io::Error::other("its size is unknown")).on("read", &self.path);
        }
        Ok(len as u64)
    }

    /// A number that changes when this connection notices a commit.
    fn version(&self) -> Result<u32> {
        // SAFETY: this request writes an unsigned int.
        unsafe { self.file_control(ffi::SQLITE_FCNTL_DATA_VERSION, 0u32) }
    }

    fn wal_index(&self) -> Result<Option<wal::Index>> {
        if !self.uses_wal()? {
            return Ok(None);
        }
        let Handle(file) = self.handle()?;
        let mut region: *mut c_void = ptr::null_mut();
        // SAFETY: in WAL mode the connection has mapped the first 32 KiB of the index, and this
        // returns that mapping. Other processes write to it, hence the volatile reads.
        unsafe {
            (*(*file).pMethods).xShmMap.map(|map| map(file, 0, 32_768, 0, &mut region));
            if region.is_null() {
                let message = format!("the write-ahead log index of {} cannot be read", self.path.display());
                return Err(Error::failed(message, "Make the database's directory writable."));
            }
            fence(Ordering::SeqCst);
            let mut index = [0; wal::INDEX_BYTES];
            for (at, word) in index.as_chunks_mut::<4>().0.iter_mut().enumerate() {
                *word = region.cast::<u32>().add(at).read_volatile().to_ne_bytes();
            }
            fence(Ordering::SeqCst);
            Ok(Some(wal::Index(index)))
        }
    }

    /// The view of the transaction that has just begun.
    fn capture(&self, index: Option<wal::Index>) -> Result<View<'_>> {
        let handle = Arc::new(RwLock::new(Some(self.handle().inspect_err(|_| self.end())?)));
        let bytes = || -> Result<Image> {
            let page_size = self.conn.integer("PRAGMA page_size")? as u64;
            let file_len = self.file_len()?;
            if file_len == 0 {
                return Ok(State::empty(&self.scratch, &super::Header::default())?.image);
            }
            let log = index.map(|index| -> Result<_> {
                // SQLite names the log after the file that any symbolic link leads to.
                let [path, ..] = sidecars(&system::canonicalize(&self.path).on("read", &self.path)?);
                let log = File::open(&path).on("read", &path)?;
                let frames = index.locate_pages(&log, page_size as u32)?;
                Ok((log, frames))
            });
            let pages = LivePages {
                handle: handle.clone(),
                file_len,
                page_size,
                log: log.transpose()?,
                frozen: self.frozen.clone(),
            };
            Ok(Image::of_source(pages, self.conn.integer("PRAGMA page_count")? as u64 * page_size, &self.scratch))
        };
        let opened = bytes().and_then(|unswept| Ok((State::open(litter::swept(&unswept)?)?, unswept)));
        opened.inspect_err(|_| self.end()).map(|(state, unswept)| View { state, unswept, live: self, handle })
    }
}

impl View<'_> {
    fn close_pages(&self) {
        *self.handle.write().unwrap_or_else(PoisonError::into_inner) = None;
    }

    /// Changes the database that a [`Live::lock`] view shows, in the same transaction.
    pub fn write(self, work: impl FnOnce(&Conn) -> Result<()>) -> Result<()> {
        self.close_pages();
        self.live.commit(work)
    }

    /// Whether [`View::write_pages`] can turn the database into `new`.
    pub fn can_take_pages_of(&self, new: &Image) -> Result<bool> {
        let has_pages = self.live.file_len()? > 0;
        Ok(has_pages && page_writes::is_possible(&self.live.conn, &header(&self.state.image)?, &header(new)?))
    }

    /// Turns the database that a [`Live::lock`] view shows into `new`, in the same transaction.
    /// `pages` are all in which the two differ.
    pub fn write_pages(self, new: &Image, pages: &PageSet, meter: &Meter) -> Result<()> {
        let (live, old) = (self.live, header(&self.state.image)?);
        let rests_on_view = new.root().id() == self.state.image.id();
        let new = if rests_on_view { page_writes::excerpt(new, pages)? } else { new.clone() };
        let outcome = self.write(|conn| page_writes::write(conn, &old, &new, pages, meter));
        live.conn.release_memory()?;
        outcome
    }

    /// Replaces every page with those of `new`, which must not rest on this view, in one
    /// transaction. Returns false, having done nothing, if another program committed first.
    pub fn replace(self, new: &State, meter: &Meter) -> Result<bool> {
        let (live, version) = (self.live, self.live.version()?);
        // The backup API starts its own transaction, so the lock has to be let go for an instant.
        drop(self);
        let page_size = u64::from(new.image.page_size().unwrap_or(0));
        // SAFETY: both connections outlive the backup, which is finished exactly once, and neither
        // is used for anything else meanwhile.
        let (outcome, code) = unsafe {
            let backup =
                ffi::sqlite3_backup_init(live.conn.handle(), c"main".as_ptr(), new.conn.handle(), c"main".as_ptr());
            if backup.is_null() {
                return Err(failure(ffi::sqlite3_errcode(live.conn.handle())));
            }
            let copy = || {
                // A step of no pages only takes the locks.
                let mut code = ffi::sqlite3_backup_step(backup, 0);
                if code == ffi::SQLITE_OK && live.version()? != version {
                    return Ok(false);
                }
                durable::step("replace")?;
                while code == ffi::SQLITE_OK {
                    code = ffi::sqlite3_backup_step(backup, 1024);
                    meter(1024 * page_size);
                }
                if code == ffi::SQLITE_DONE { Ok(true) } else { Err(failure(code)) }
            };
            (copy(), ffi::sqlite3_backup_finish(backup))
        };
        match outcome {
            Ok(true) if code != ffi::SQLITE_OK => Err(failure(code)),
            Ok(true) => durable::step("committed").map(|()| true),
            other => other,
        }
        .map_err(|error| live.explain(error))
    }
}

impl Drop for View<'_> {
    fn drop(&mut self) {
        self.close_pages();
        self.live.end();
    }
}

fn failure(code: c_int) -> Error {
    rusqlite::Error::SqliteFailure(ffi::Error::new(code), None).into()
}
