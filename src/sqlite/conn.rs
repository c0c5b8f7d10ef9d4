//! Connections set up to copy data and do nothing else.

use std::cell::{Cell, OnceCell};
use std::ffi::{c_int, c_void};
use std::ops::{Deref, DerefMut};
use std::sync::atomic::AtomicI32;
use std::sync::{Arc, Once};
use std::time::Instant;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, ffi};

use super::{Digits, Stmt, Value, sql_bytes};
use crate::error::Result;

/// The one way an identifier enters SQL.
pub(crate) fn quote(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

pub(crate) fn quote_all<T: AsRef<str>>(names: impl IntoIterator<Item = T>) -> String {
    names.into_iter().map(|name| quote(name.as_ref())).collect::<Vec<_>>().join(", ")
}

/// A connection on which triggers, foreign keys and CHECK constraints are off: their effects are
/// already in the rows being copied, and a schema may be somebody else's input.
pub(crate) struct Conn {
    raw: Connection,
    utf16: Cell<Option<bool>>,
    /// What its stand-ins for SQLite's functions print a REAL with, once it has needed those.
    pub(super) digits: OnceCell<Arc<AtomicI32>>,
}

impl Conn {
    /// Other people's SQL may run here, so the table that reads and writes raw pages is taken away.
    pub(super) fn new(raw: Connection) -> Result<Self> {
        // SAFETY: the handle is open, and a null module removes the one of that name.
        unsafe {
            ffi::sqlite3_create_module_v2(
                raw.handle(),
                c"sqlite_dbpage".as_ptr(),
                std::ptr::null(),
                std::ptr::null_mut(),
                None,
            )
        };
        Self::with_page_table(raw)
    }

    pub(super) fn with_page_table(raw: Connection) -> Result<Self> {
        for setting in [
            DbConfig::SQLITE_DBCONFIG_ENABLE_FKEY,
            DbConfig::SQLITE_DBCONFIG_ENABLE_TRIGGER,
            DbConfig::SQLITE_DBCONFIG_TRUSTED_SCHEMA,
            DbConfig::SQLITE_DBCONFIG_ENABLE_FTS3_TOKENIZER,
        ] {
            raw.set_db_config(setting, false)?;
        }
        raw.execute_batch("PRAGMA ignore_check_constraints = ON; PRAGMA cell_size_check = ON")?;
        super::math::register(&raw)?;
        let conn = Self { raw, utf16: Cell::new(None), digits: OnceCell::new() };
        conn.print_reals_with(Digits::current())?;
        super::chance::join_any_repetition(&conn)?;
        Ok(conn)
    }

    /// A private database that moves to an unnamed file once it outgrows a few megabytes.
    pub fn scratch() -> Result<Self> {
        let conn = Self::new(Connection::open("")?)?;
        conn.run("PRAGMA cache_size = -8000")?;
        Ok(conn)
    }

    pub fn prepare(&self, sql: &str) -> Result<Stmt<'_>> {
        Ok(self.prepare_first(&sql_bytes(sql))?.0)
    }

    /// Prepares the first statement of `sql`, and returns the rest.
    pub fn prepare_first<'s>(&self, sql: &'s [u8]) -> Result<(Stmt<'_>, &'s [u8])> {
        if self.utf16.get().is_none() {
            let encoding: String = self.raw.query_row("PRAGMA encoding", [], |row| row.get(0))?;
            self.utf16.set(Some(encoding != "UTF-8"));
        }
        let (stmt, taken) = Stmt::prepare(self, sql, self.utf16.get() == Some(true))?;
        Ok((stmt, &sql[taken..]))
    }

    /// Runs one statement. Anything after it is ignored, so SQL from a schema cannot bring more.
    pub fn run(&self, sql: &str) -> Result<()> {
        self.prepare(sql)?.run([])
    }

    /// All the rows of a query whose result is small.
    pub fn rows(&self, sql: &str, parameters: &[Value]) -> Result<Vec<Vec<Value>>> {
        let mut stmt = self.prepare(sql)?;
        stmt.bind(parameters)?;
        std::iter::from_fn(|| stmt.next_row().transpose()).collect()
    }

    /// The first value of a query, or NULL.
    pub fn value(&self, sql: &str, parameters: &[Value]) -> Result<Value> {
        Ok(self.prepare(sql)?.first(parameters)?.and_then(|row| row.into_iter().next()).unwrap_or(Value::Null))
    }

    pub fn integer(&self, sql: &str) -> Result<i64> {
        Ok(self.value(sql, &[])?.integer().unwrap_or(0))
    }

    /// Runs `work` so that an error takes back all it wrote.
    pub fn atomically<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.run("SAVEPOINT work")?;
        let outcome = work().and_then(|value| self.run("RELEASE work").map(|()| value));
        if outcome.is_err() {
            // This fails only where SQLite has rolled back by itself.
            let _ = self.raw.execute_batch("ROLLBACK TO work; RELEASE work");
        }
        outcome
    }

    /// Runs `work`, interrupting any statement that is still running at the deadline.
    pub fn until<T>(&self, deadline: Instant, work: impl FnOnce() -> T) -> T {
        extern "C" fn is_late(deadline: *mut c_void) -> c_int {
            // SAFETY: the pointer is the one given below, whose target outlives the handler.
            c_int::from(Instant::now() > unsafe { *deadline.cast::<Instant>() })
        }
        /// Removes the handler, also when `work` panics.
        struct Guard<'c>(&'c Connection);
        impl Drop for Guard<'_> {
            fn drop(&mut self) {
                // SAFETY: the connection is open, and a null handler removes the present one.
                unsafe { ffi::sqlite3_progress_handler(self.0.handle(), 0, None, std::ptr::null_mut()) };
            }
        }
        let _guard = Guard(&self.raw);
        // SAFETY: the handle is this connection's, and the guard removes the handler before `deadline` goes.
        unsafe {
            ffi::sqlite3_progress_handler(
                self.raw.handle(),
                100_000,
                Some(is_late),
                (&raw const deadline).cast_mut().cast(),
            );
        }
        work()
    }

    pub fn enable_triggers(&self, on: bool) -> Result<()> {
        Ok(self.raw.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_TRIGGER, on).map(drop)?)
    }

    pub fn enforce_checks(&self, on: bool) -> Result<()> {
        self.run(if on { "PRAGMA ignore_check_constraints = OFF" } else { "PRAGMA ignore_check_constraints = ON" })
    }

    /// To call when a new database has been given an encoding.
    pub fn forget_encoding(&self) {
        self.utf16.set(None);
    }
}

impl Deref for Conn {
    type Target = Connection;

    fn deref(&self) -> &Connection {
        &self.raw
    }
}

impl DerefMut for Conn {
    fn deref_mut(&mut self) -> &mut Connection {
        &mut self.raw
    }
}

/// Stops SQLite counting its memory, which it does under one lock that all threads would wait on. It
/// has no effect once the process has opened a database.
pub(crate) fn configure_library() {
    static ONCE: Once = Once::new();
    // SAFETY: this option takes one int, and SQLite refuses the call once it is initialised.
    ONCE.call_once(|| unsafe {
        ffi::sqlite3_config(ffi::SQLITE_CONFIG_MEMSTATUS, 0);
    });
}

#[cfg(test)]
mod tests {
    use std::panic::{AssertUnwindSafe, catch_unwind};

    use super::*;

    #[test]
    fn a_deadline_ends_with_work_that_panics() {
        let count =
            "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n LIMIT 100000) SELECT count(*) FROM n";
        let (conn, past) = (Conn::scratch().unwrap(), Instant::now());
        assert!(conn.until(past, || conn.integer(count)).is_err());
        assert!(catch_unwind(AssertUnwindSafe(|| conn.until(past, || panic!("in the work")))).is_err());
        assert_eq!(conn.integer(count).unwrap(), 100_000);
    }
}
