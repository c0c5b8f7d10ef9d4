//! A SQLite file system in which the only databases are [`Image`]s.
//!
//! An image is private to one command, so there is nothing to lock or flush. Journals are unnamed
//! temporary files of the system's own file system.

use std::collections::BTreeMap;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::sync::{LazyLock, Mutex};
use std::{io, ptr, slice};

use rusqlite::{Connection, OpenFlags, ffi};

use super::Image;
use crate::error::Result;
use crate::util::parallel::lock;

const NAME: &CStr = c"dbsync-image";

/// The two header bytes that say whether a database uses a WAL. SQLite is shown a database that
/// does not, and the image keeps what it had.
const JOURNAL_FLAGS: std::ops::Range<usize> = 18..20;

static OFFERED: Mutex<BTreeMap<String, Image>> = Mutex::new(BTreeMap::new());

/// Runs `work` with a file name under which SQLite finds `image`.
pub(super) fn offer<T>(image: &Image, work: impl FnOnce(&str) -> T) -> T {
    let name = format!("image-{}-{:?}", image.id(), std::thread::current().id());
    lock(&OFFERED).insert(name.clone(), image.clone());
    let outcome = work(&name);
    lock(&OFFERED).remove(&name);
    outcome
}

pub(super) fn connect(image: &Image) -> Result<Connection> {
    LazyLock::force(&REGISTERED);
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    Ok(offer(image, |name| Connection::open_with_flags_and_vfs(name, flags, NAME))?)
}

#[repr(C)]
struct OpenImage {
    base: ffi::sqlite3_file,
    image: Image,
    wal: bool,
}

// SAFETY: the default file system exists once SQLite is initialised, which `sqlite3_vfs_find` sees
// to, and the copy is leaked, so it outlives every connection. The methods it inherits (sleep,
// randomness) do not look at the struct they are called on.
static REGISTERED: LazyLock<c_int> = LazyLock::new(|| unsafe {
    let system = *ffi::sqlite3_vfs_find(ptr::null());
    let own = ffi::sqlite3_vfs {
        szOsFile: system.szOsFile.max(size_of::<OpenImage>() as c_int),
        pNext: ptr::null_mut(),
        zName: NAME.as_ptr(),
        xOpen: Some(open),
        xDelete: Some(delete),
        xAccess: Some(access),
        xFullPathname: Some(full_name),
        xCurrentTimeInt64: Some(current_time),
        ..system
    };
    ffi::sqlite3_vfs_register(Box::leak(Box::new(own)), 0)
});

static METHODS: ffi::sqlite3_io_methods = ffi::sqlite3_io_methods {
    iVersion: 1,
    xClose: Some(close),
    xRead: Some(read),
    xWrite: Some(write),
    xTruncate: Some(truncate),
    xSync: Some(succeed),
    xFileSize: Some(file_size),
    xLock: Some(succeed),
    xUnlock: Some(succeed),
    xCheckReservedLock: Some(reserved),
    xFileControl: Some(control),
    xSectorSize: Some(sector_size),
    xDeviceCharacteristics: Some(characteristics),
    xShmMap: None,
    xShmLock: None,
    xShmBarrier: None,
    xShmUnmap: None,
    xFetch: None,
    xUnfetch: None,
};

// What makes the callbacks sound is SQLite's side of the interface: `file` has `szOsFile` aligned
// bytes and is the one `open` filled in, names are C strings, and buffers are as long as stated.

unsafe extern "C" fn open(
    _: *mut ffi::sqlite3_vfs,
    name: *const c_char,
    file: *mut ffi::sqlite3_file,
    flags: c_int,
    opened_as: *mut c_int,
) -> c_int {
    // SAFETY: see above.
    unsafe {
        (*file).pMethods = ptr::null();
        if name.is_null() || flags & ffi::SQLITE_OPEN_MAIN_DB == 0 {
            let system = ffi::sqlite3_vfs_find(ptr::null());
            let temporary = ffi::SQLITE_OPEN_READWRITE
                | ffi::SQLITE_OPEN_CREATE
                | ffi::SQLITE_OPEN_EXCLUSIVE
                | ffi::SQLITE_OPEN_DELETEONCLOSE
                | ffi::SQLITE_OPEN_TEMP_JOURNAL;
            return (*system)
                .xOpen
                .map_or(ffi::SQLITE_CANTOPEN, |open| open(system, ptr::null(), file, temporary, opened_as));
        }
        let Some(image) = lock(&OFFERED).get(&*CStr::from_ptr(name).to_string_lossy()).cloned() else {
            return ffi::SQLITE_CANTOPEN;
        };
        let mut journal = [0; 2];
        if image.read(&mut journal, JOURNAL_FLAGS.start as u64).is_err() {
            return ffi::SQLITE_IOERR_READ;
        }
        let wal = journal == [2, 2];
        file.cast::<OpenImage>().write(OpenImage { base: ffi::sqlite3_file { pMethods: &METHODS }, image, wal });
        if let Some(opened_as) = opened_as.as_mut() {
            *opened_as = flags;
        }
        ffi::SQLITE_OK
    }
}

unsafe extern "C" fn close(file: *mut ffi::sqlite3_file) -> c_int {
    // SAFETY: see above; SQLite closes a file once.
    unsafe { file.cast::<OpenImage>().drop_in_place() };
    ffi::SQLITE_OK
}

unsafe extern "C" fn read(file: *mut ffi::sqlite3_file, buffer: *mut c_void, length: c_int, offset: i64) -> c_int {
    // SAFETY: see above. The buffer is cleared first because it may be uninitialised.
    let (file, buffer) = unsafe {
        buffer.cast::<u8>().write_bytes(0, length as usize);
        (&*file.cast::<OpenImage>(), slice::from_raw_parts_mut(buffer.cast::<u8>(), length as usize))
    };
    if file.image.read(buffer, offset as u64).is_err() {
        return ffi::SQLITE_IOERR_READ;
    }
    if let Some(flags) = buffer.get_mut(JOURNAL_FLAGS).filter(|_| offset == 0) {
        flags.iter_mut().filter(|flag| **flag == 2).for_each(|flag| *flag = 1);
    }
    if (offset + i64::from(length)) as u64 > file.image.len() { ffi::SQLITE_IOERR_SHORT_READ } else { ffi::SQLITE_OK }
}

unsafe extern "C" fn write(file: *mut ffi::sqlite3_file, bytes: *const c_void, length: c_int, offset: i64) -> c_int {
    // SAFETY: see above.
    let (file, bytes) =
        unsafe { (&*file.cast::<OpenImage>(), slice::from_raw_parts(bytes.cast::<u8>(), length as usize)) };
    status(file.image.write(bytes, offset as u64).and_then(|()| match offset == 0 && file.wal {
        true => file.image.write(&[2, 2], JOURNAL_FLAGS.start as u64),
        false => Ok(()),
    }))
}

unsafe extern "C" fn truncate(file: *mut ffi::sqlite3_file, len: i64) -> c_int {
    // SAFETY: see above.
    status(unsafe { &*file.cast::<OpenImage>() }.image.truncate(len as u64))
}

fn status(outcome: io::Result<()>) -> c_int {
    match outcome {
        Ok(()) => ffi::SQLITE_OK,
        Err(error) if error.kind() == io::ErrorKind::StorageFull => ffi::SQLITE_FULL,
        Err(_) => ffi::SQLITE_IOERR_WRITE,
    }
}

unsafe extern "C" fn file_size(file: *mut ffi::sqlite3_file, len: *mut i64) -> c_int {
    // SAFETY: see above.
    unsafe { *len = (*file.cast::<OpenImage>()).image.len() as i64 };
    ffi::SQLITE_OK
}

unsafe extern "C" fn reserved(_: *mut ffi::sqlite3_file, answer: *mut c_int) -> c_int {
    // SAFETY: see above.
    unsafe { *answer = 0 };
    ffi::SQLITE_OK
}

unsafe extern "C" fn access(_: *mut ffi::sqlite3_vfs, _: *const c_char, _: c_int, exists: *mut c_int) -> c_int {
    // SAFETY: see above.
    unsafe { *exists = 0 };
    ffi::SQLITE_OK
}

unsafe extern "C" fn full_name(_: *mut ffi::sqlite3_vfs, name: *const c_char, room: c_int, full: *mut c_char) -> c_int {
    // SAFETY: see above.
    unsafe { ffi::sqlite3_snprintf(room, full, c"%s".as_ptr(), name) };
    ffi::SQLITE_OK
}

unsafe extern "C" fn current_time(_: *mut ffi::sqlite3_vfs, time: *mut i64) -> c_int {
    // SAFETY: see above.
    unsafe { *time = super::chance::now() };
    ffi::SQLITE_OK
}

extern "C" fn delete(_: *mut ffi::sqlite3_vfs, _: *const c_char, _: c_int) -> c_int {
    ffi::SQLITE_OK
}

extern "C" fn succeed(_: *mut ffi::sqlite3_file, _: c_int) -> c_int {
    ffi::SQLITE_OK
}

extern "C" fn control(_: *mut ffi::sqlite3_file, _: c_int, _: *mut c_void) -> c_int {
    ffi::SQLITE_NOTFOUND
}

extern "C" fn sector_size(_: *mut ffi::sqlite3_file) -> c_int {
    512
}

extern "C" fn characteristics(_: *mut ffi::sqlite3_file) -> c_int {
    ffi::SQLITE_IOCAP_POWERSAFE_OVERWRITE
}
