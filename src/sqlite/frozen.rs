//! Reading a database in WAL mode that this user may not write.
//!
//! SQLite would make a log and an index beside it. Where it cannot, it refuses to read; and where it
//! can, it leaves them behind as this user's, which locks the owner out. With no log there, nobody has
//! the database open, so the file is read as it is and watched for any change.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use rusqlite::{Connection, OpenFlags};

use super::sidecars;
use crate::error::Result;
use crate::system;
use crate::util::durable;

#[derive(Clone)]
pub(super) struct Frozen {
    path: PathBuf,
    seen: (u64, SystemTime),
}

fn look(path: &Path) -> io::Result<(u64, SystemTime)> {
    let about = path.metadata()?;
    Ok((about.len(), about.modified()?))
}

impl Frozen {
    pub fn if_needed(path: &Path) -> Option<Self> {
        if system::is_writable(path) && system::is_writable(durable::parent(path)) {
            return None;
        }
        let seen = look(path).ok()?;
        let mut header = [0; 20];
        File::open(path).and_then(|mut file| file.read_exact(&mut header)).ok()?;
        let [log, ..] = sidecars(path);
        (header[18..] == [2, 2] && !log.try_exists().ok()?).then(|| Self { path: path.to_owned(), seen })
    }

    pub fn open(&self) -> Result<Connection> {
        let path = percent_encode(self.path.as_os_str().as_encoded_bytes(), NON_ALPHANUMERIC);
        let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        Ok(Connection::open_with_flags(format!("file:{path}?immutable=1"), flags)?)
    }

    /// To call after reading.
    pub fn check(&self) -> io::Result<()> {
        if look(&self.path)? == self.seen {
            return Ok(());
        }
        Err(io::Error::other(format!("{} changed while it was being read", self.path.display())))
    }
}
