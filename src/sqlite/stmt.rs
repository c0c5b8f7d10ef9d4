//! Prepared statements that lose nothing. rusqlite's own pass all text through UTF-8, which alters
//! some UTF-16 values, and cannot name a column whose name is not UTF-8.

use std::ffi::{CStr, c_int};
use std::ptr;

use rusqlite::{Connection, ffi};

use super::encoding::from_utf16;
use super::{Value, to_utf16};
use crate::error::{Error, Result};

pub(crate) struct Stmt<'c> {
    conn: &'c Connection,
    /// Null when the SQL held only comments; SQLite's calls accept that.
    raw: *mut ffi::sqlite3_stmt,
    utf16: bool,
}

// Every block below passes SQLite a statement that this struct owns until `drop`, on a connection
// that it borrows, from one thread. Buffers that SQLite returns are copied before the next call.
impl<'c> Stmt<'c> {
    /// Prepares the first statement of `sql`, and returns how many bytes it took.
    pub(super) fn prepare(conn: &'c Connection, sql: &[u8], utf16: bool) -> Result<(Self, usize)> {
        let length = c_int::try_from(sql.len()).map_err(|_| Error::unfit("a statement is longer than 2 GiB"))?;
        let (mut raw, mut tail) = (ptr::null_mut(), sql.as_ptr().cast());
        // SAFETY: SQLite reads at most `length` bytes, and points `tail` into them.
        let code = unsafe { ffi::sqlite3_prepare_v2(conn.handle(), sql.as_ptr().cast(), length, &mut raw, &mut tail) };
        let stmt = Self { conn, raw, utf16 };
        stmt.check(code)?;
        Ok((stmt, tail.addr() - sql.as_ptr().addr()))
    }

    fn check(&self, code: c_int) -> Result<()> {
        if code == ffi::SQLITE_OK {
            return Ok(());
        }
        // SAFETY: the message is a C string that lasts until the next call on the connection.
        let message = unsafe { CStr::from_ptr(ffi::sqlite3_errmsg(self.conn.handle())) };
        Err(rusqlite::Error::SqliteFailure(ffi::Error::new(code), Some(message.to_string_lossy().into_owned())).into())
    }

    pub fn is_empty(&self) -> bool {
        self.raw.is_null()
    }

    /// Starts the statement over with these parameters.
    pub fn bind<'v>(&mut self, values: impl IntoIterator<Item = &'v Value>) -> Result<&mut Self> {
        self.reset();
        let (raw, copy) = (self.raw, ffi::SQLITE_TRANSIENT());
        for (at, value) in (1..).zip(values) {
            // SAFETY: each buffer is as long as stated, and SQLite copies it before returning.
            self.check(unsafe {
                match value {
                    Value::Null => ffi::sqlite3_bind_null(raw, at),
                    Value::Integer(number) => ffi::sqlite3_bind_int64(raw, at, *number),
                    Value::Real(number) => ffi::sqlite3_bind_double(raw, at, *number),
                    Value::Text(text) if self.utf16 => {
                        let units = to_utf16(text);
                        let length = 2 * units.len() as u64;
                        ffi::sqlite3_bind_text64(raw, at, units.as_ptr().cast(), length, copy, ffi::SQLITE_UTF16 as u8)
                    }
                    Value::Text(text) => ffi::sqlite3_bind_text64(
                        raw,
                        at,
                        text.as_ptr().cast(),
                        text.len() as u64,
                        copy,
                        ffi::SQLITE_UTF8 as u8,
                    ),
                    Value::Blob(blob) => {
                        ffi::sqlite3_bind_blob64(raw, at, blob.as_ptr().cast(), blob.len() as u64, copy)
                    }
                }
            })?;
        }
        Ok(self)
    }

    pub fn reset(&mut self) {
        // SAFETY: see above. The result repeats the last step's, which has been reported.
        unsafe { ffi::sqlite3_reset(self.raw) };
    }

    /// Moves to the next row, if there is one.
    pub fn step(&mut self) -> Result<bool> {
        if self.is_empty() {
            return Ok(false);
        }
        // SAFETY: see above.
        match unsafe { ffi::sqlite3_step(self.raw) } {
            ffi::SQLITE_ROW => Ok(true),
            ffi::SQLITE_DONE => Ok(false),
            code => self.check(code).map(|()| false),
        }
    }

    pub fn run<'v>(&mut self, values: impl IntoIterator<Item = &'v Value>) -> Result<()> {
        self.bind(values)?;
        while self.step()? {}
        Ok(())
    }

    pub fn next_row(&mut self) -> Result<Option<Vec<Value>>> {
        Ok(self.step()?.then(|| self.values(0)))
    }

    /// The first row for these parameters.
    pub fn first<'v>(&mut self, values: impl IntoIterator<Item = &'v Value>) -> Result<Option<Vec<Value>>> {
        let row = self.bind(values)?.next_row();
        self.reset();
        row
    }

    fn width(&self) -> c_int {
        // SAFETY: see above.
        unsafe { ffi::sqlite3_column_count(self.raw) }
    }

    pub fn column_names(&self) -> Vec<String> {
        let name = |at| {
            // SAFETY: a name is null or a C string.
            let name = unsafe { ffi::sqlite3_column_name(self.raw, at).as_ref().map(|name| CStr::from_ptr(name)) };
            name.map(|name| name.to_string_lossy().into_owned()).unwrap_or_default()
        };
        (0..self.width()).map(name).collect()
    }

    pub fn is_read_only(&self) -> bool {
        // SAFETY: see above.
        unsafe { ffi::sqlite3_stmt_readonly(self.raw) != 0 }
    }

    /// The current row, from column `first` on.
    pub fn values(&self, first: c_int) -> Vec<Value> {
        (first..self.width()).map(|at| self.value(at)).collect()
    }

    pub fn value(&self, at: c_int) -> Value {
        // SAFETY: the value belongs to the current row of a statement used by one thread. Each
        // buffer is asked for before its length, as SQLite requires, and may be null when empty.
        unsafe {
            let bytes = |data: *const u8, length: c_int| match data.is_null() {
                true => &[][..],
                false => std::slice::from_raw_parts(data, length as usize),
            };
            let value = ffi::sqlite3_column_value(self.raw, at);
            match ffi::sqlite3_value_type(value) {
                ffi::SQLITE_INTEGER => Value::Integer(ffi::sqlite3_value_int64(value)),
                ffi::SQLITE_FLOAT => Value::Real(ffi::sqlite3_value_double(value)),
                ffi::SQLITE_TEXT if self.utf16 => {
                    Value::Text(from_utf16(bytes(sqlite3_value_text16(value).cast(), sqlite3_value_bytes16(value))))
                }
                ffi::SQLITE_TEXT => {
                    Value::Text(bytes(ffi::sqlite3_value_text(value), ffi::sqlite3_value_bytes(value)).into())
                }
                ffi::SQLITE_BLOB => {
                    Value::Blob(bytes(ffi::sqlite3_value_blob(value).cast(), ffi::sqlite3_value_bytes(value)).into())
                }
                _ => Value::Null,
            }
        }
    }
}

// The bundled library has these, and rusqlite's bindings leave them out.
unsafe extern "C" {
    fn sqlite3_value_text16(value: *mut ffi::sqlite3_value) -> *const std::ffi::c_void;
    fn sqlite3_value_bytes16(value: *mut ffi::sqlite3_value) -> c_int;
}

impl Drop for Stmt<'_> {
    fn drop(&mut self) {
        // SAFETY: the statement is not used again.
        unsafe { ffi::sqlite3_finalize(self.raw) };
    }
}
