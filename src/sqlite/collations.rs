//! Standing in for the application's collations, where their order does not matter.

use std::ffi::{c_char, c_int, c_void};
use std::ptr;

use rusqlite::ffi;

use super::Conn;

impl Conn {
    /// Has every unknown collation compare bytes. Rusqlite's own way does nothing in a database of UTF-16.
    pub fn accept_any_collation(&self) {
        // SAFETY: the handle is open, and the callback needs no data.
        unsafe { ffi::sqlite3_collation_needed(self.handle(), ptr::null_mut(), Some(define)) };
    }
}

unsafe extern "C" fn define(_: *mut c_void, db: *mut ffi::sqlite3, encoding: c_int, name: *const c_char) {
    // SAFETY: SQLite passes its own open handle and a name. If this fails, the statement that needs it does.
    unsafe { ffi::sqlite3_create_collation_v2(db, name, encoding, ptr::null_mut(), Some(compare), None) };
}

unsafe extern "C" fn compare(_: *mut c_void, a_len: c_int, a: *const c_void, b_len: c_int, b: *const c_void) -> c_int {
    let bytes = |start: *const c_void, len: c_int| match len {
        // SAFETY: SQLite passes so many bytes, which last for this call.
        1.. => unsafe { std::slice::from_raw_parts(start.cast::<u8>(), len as usize) },
        _ => &[],
    };
    bytes(a, a_len).cmp(bytes(b, b_len)) as c_int
}
