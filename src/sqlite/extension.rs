//! Loading the extensions that a clone's own settings name.

use std::ffi::{CStr, CString};
use std::path::Path;
use std::ptr;

use rusqlite::config::DbConfig;
use rusqlite::ffi;

use super::Conn;
use crate::error::{Error, Result};

/// SQL cannot load one, before or after.
pub(super) fn load(conn: &Conn, path: &Path) -> Result<()> {
    let cannot = |why: &str| {
        Error::failed(
            format!("cannot load the extension {}: {why}", path.display()),
            "Correct `extensions` in .stencila/db.local.toml.",
        )
    };
    let file = CString::new(path.as_os_str().as_encoded_bytes()).map_err(|_| cannot("its name holds a NUL"))?;
    let mut message = ptr::null_mut();
    // SAFETY: the handle is this connection's, and the option takes an int and a pointer that may be
    // null. SQLite allocates the message, which is copied and then freed. The library's own code is
    // trusted because only this clone's user can name it.
    let failure = unsafe {
        let allow = |on: i32| {
            ffi::sqlite3_db_config(
                conn.handle(),
                ffi::SQLITE_DBCONFIG_ENABLE_LOAD_EXTENSION,
                on,
                ptr::null_mut::<i32>(),
            )
        };
        allow(1);
        let code = ffi::sqlite3_load_extension(conn.handle(), file.as_ptr(), ptr::null(), &mut message);
        allow(0);
        let why = message.as_ref().map(|text| CStr::from_ptr(text).to_string_lossy().into_owned());
        ffi::sqlite3_free(message.cast());
        (code != ffi::SQLITE_OK).then(|| why.unwrap_or_default())
    };
    if let Some(why) = failure {
        return Err(cannot(&why));
    }
    // Indexes and generated columns may use its functions only in a schema that is trusted.
    conn.set_db_config(DbConfig::SQLITE_DBCONFIG_TRUSTED_SCHEMA, true)?;
    Ok(())
}
