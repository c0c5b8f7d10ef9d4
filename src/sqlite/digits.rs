//! How many digits a connection prints a REAL with.
//!
//! SQLite 3.52 went from 15 digits to 17. Whatever SQL makes of a REAL as text differs between the two.

use std::cell::Cell;
use std::ffi::c_int;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::Relaxed;

use rusqlite::ffi;
use serde::Deserialize;

use super::{Conn, Value, printing};
use crate::error::Result;

const FIRST_VERSION_WITH_17: u32 = 3_052_000;
/// Where the header has the version of the SQLite that last wrote it.
const VERSION_OFFSET: usize = 96;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(try_from = "i64")]
pub(crate) enum Digits {
    Fifteen = 15,
    /// The bundled SQLite's own. Every stored changeset is proved and replayed with these.
    Seventeen = 17,
    /// No SQLite prints this many. They show how close a number is to being rounded the other way.
    Eighteen = 18,
}

thread_local! {
    static CURRENT: Cell<Digits> = const { Cell::new(Digits::Seventeen) };
}

impl Digits {
    /// `version` is a number such as 3040001.
    pub fn of_version(version: u32) -> Self {
        if version < FIRST_VERSION_WITH_17 { Self::Fifteen } else { Self::Seventeen }
    }

    /// Those of the SQLite versions on the other side of 3.52.
    pub fn other(self) -> Self {
        if self == Self::Fifteen { Self::Seventeen } else { Self::Fifteen }
    }

    /// Those that a connection gets if this thread opens it now.
    pub fn current() -> Self {
        CURRENT.get()
    }

    /// Runs `work`, and gives these digits to every connection that it opens on this thread. It must
    /// not build a state from stored changesets.
    pub fn during<T>(self, work: impl FnOnce() -> T) -> T {
        struct Restore(Digits);
        impl Drop for Restore {
            fn drop(&mut self) {
                CURRENT.set(self.0);
            }
        }
        let _restore = Restore(CURRENT.replace(self));
        work()
    }
}

impl TryFrom<i64> for Digits {
    type Error = &'static str;

    fn try_from(count: i64) -> Result<Self, Self::Error> {
        match count {
            15 => Ok(Self::Fifteen),
            17 => Ok(Self::Seventeen),
            _ => Err("expected 15, for an application with SQLite before 3.52, or 17"),
        }
    }
}

impl Conn {
    /// This takes effect at once, also in statements that are running. None may be running the first
    /// time that it is given other digits than 17.
    pub fn print_reals_with(&self, digits: Digits) -> Result<()> {
        match self.digits.get() {
            Some(shared) => shared.store(digits as i32, Relaxed),
            None if digits == Digits::Seventeen => return Ok(()),
            None => printing::register(self, self.digits.get_or_init(|| Arc::new(AtomicI32::new(digits as i32))))?,
        }
        // SQLite 3.55 ignores SQLITE_DBCONFIG_FP_DIGITS, and has kept only this way to the setting.
        // SAFETY: this control takes an open handle, an int, and a pointer that may be null.
        unsafe {
            ffi::sqlite3_test_control(
                ffi::SQLITE_TESTCTRL_FP_DIGITS,
                self.handle(),
                digits as c_int,
                ptr::null_mut::<c_int>(),
            )
        };
        Ok(())
    }

    /// The version of the SQLite that last wrote the live database's header, unless `db` has that version too.
    pub fn foreign_writer(&self) -> Result<Option<u32>> {
        let mut field = [0u8; 4];
        let sql = format!("SELECT substr(data, {}, 4) FROM sqlite_dbpage WHERE pgno = 1", VERSION_OFFSET + 1);
        match self.value(&sql, &[]) {
            Ok(Value::Blob(bytes)) if bytes.len() == field.len() => field.copy_from_slice(&bytes),
            Err(error) if !error.is_about_content() => return Err(error),
            // A build without that table sees the header as of the last checkpoint.
            _ => self.read_main_file(&mut field, VERSION_OFFSET),
        }
        let version = u32::from_be_bytes(field);
        let is_foreign = version / 1_000_000 == 3 && version != rusqlite::version_number() as u32;
        Ok(is_foreign.then_some(version))
    }

    /// Reads through SQLite's own handle. What cannot be read is left as zeros.
    fn read_main_file(&self, buffer: &mut [u8], offset: usize) {
        let mut file: *mut ffi::sqlite3_file = ptr::null_mut();
        // SAFETY: the request writes a pointer to a file that lives as long as the connection, and the
        // buffer is as long as stated.
        unsafe {
            let request = ffi::SQLITE_FCNTL_FILE_POINTER;
            ffi::sqlite3_file_control(self.handle(), c"main".as_ptr(), request, (&raw mut file).cast());
            if let Some(read) = file.as_ref().and_then(|file| file.pMethods.as_ref()?.xRead) {
                read(file, buffer.as_mut_ptr().cast(), buffer.len() as c_int, offset as i64);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn connections_print_with_the_digits_of_their_time() {
        let print = || Conn::scratch().unwrap().value("SELECT (0.1 + 0.2) || ''", &[]).unwrap().name();
        assert_eq!(Digits::Fifteen.during(print), "0.3");
        assert_eq!(print(), "0.30000000000000004");
    }
}
