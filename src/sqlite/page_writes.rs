//! Writing single pages of the live database, through SQLite's `sqlite_dbpage` table.
//!
//! The pages go through the journal or the log like any others, so the change is one transaction,
//! and the application's open connections see it.

use std::ops::Range;

use super::{Conn, Image, PageSet, Value};
use crate::error::Result;
use crate::util::progress::Meter;

// Fields of the database header.
const PAGE_SIZE: Range<usize> = 16..18;
const JOURNAL_MODE: Range<usize> = 18..20;
const RESERVED: Range<usize> = 20..21;
const CHANGE_COUNTER: Range<usize> = 24..28;
const PAGE_COUNT: Range<usize> = 28..32;
const FREE_PAGES: Range<usize> = 36..40;
const SCHEMA_COOKIE: Range<usize> = 40..44;
/// Zero unless the database has auto-vacuum.
const LARGEST_ROOT: Range<usize> = 52..56;
const ENCODING: Range<usize> = 56..60;
const INCREMENTAL_VACUUM: Range<usize> = 64..68;
const VALID_FOR: Range<usize> = 92..96;

pub(super) type Header = [u8; 100];

pub(super) fn header(image: &Image) -> Result<Header> {
    let mut header = [0; 100];
    image.read(&mut header, 0)?;
    Ok(header)
}

fn number(header: &Header, field: Range<usize>) -> u32 {
    header[field].iter().fold(0, |number, byte| number << 8 | u32::from(*byte))
}

/// Whether a database with the header `old` can be given pages of one with the header `new`. The
/// connection goes on believing what the old one said until the commit.
pub(super) fn is_possible(conn: &Conn, old: &Header, new: &Header) -> bool {
    let has_auto_vacuum = |header: &Header| number(header, LARGEST_ROOT) != 0;
    // With full auto-vacuum, the commit would move pages into the free ones.
    let would_vacuum = has_auto_vacuum(new) && number(new, INCREMENTAL_VACUUM) == 0 && number(new, FREE_PAGES) != 0;
    [PAGE_SIZE, RESERVED, ENCODING, INCREMENTAL_VACUUM].into_iter().all(|field| old[field.clone()] == new[field])
        && has_auto_vacuum(old) == has_auto_vacuum(new)
        && !would_vacuum
        && conn.prepare("SELECT 1 FROM sqlite_dbpage").is_ok()
}

/// A copy of the first page and of `pages`, which depends on no other image.
pub(super) fn excerpt(image: &Image, pages: &PageSet) -> Result<Image> {
    let (copy, mut page) = (Image::blank(image.scratch())?, vec![0; image.require_page_size()? as usize]);
    for number in std::iter::once(1).chain(pages.iter()) {
        let offset = u64::from(number - 1) * page.len() as u64;
        image.read(&mut page, offset)?;
        copy.write(&page, offset)?;
    }
    copy.truncate(image.len())?;
    Ok(copy)
}

/// Makes the database `new`, which differs from it in `pages`, within the open write transaction.
/// Only a commit or a rollback may follow, and then [`Conn::release_memory`](rusqlite::Connection::release_memory):
/// what the connection has parsed of the old pages is stale.
pub(super) fn write(conn: &Conn, old: &Header, new: &Image, pages: &PageSet, meter: &Meter) -> Result<()> {
    let size = new.require_page_size()?;
    let (count, lock_byte_page) = ((new.len() / u64::from(size)) as u32, (1 << 30) / size + 1);
    let read = |number: u32| -> Result<Vec<u8>> {
        let mut page = vec![0; size as usize];
        new.read(&mut page, u64::from(number - 1) * u64::from(size))?;
        Ok(page)
    };
    let mut insert = conn.prepare("INSERT INTO sqlite_dbpage (pgno, data) VALUES (?, ?)")?;
    for number in pages.iter().filter(|number| (2..=count).contains(number) && *number != lock_byte_page) {
        insert.run([&Value::Integer(number.into()), &Value::Blob(read(number)?)])?;
        meter(size.into());
    }
    let mut first = read(1)?;
    for field in [JOURNAL_MODE, CHANGE_COUNTER] {
        first[field.clone()].copy_from_slice(&old[field]);
    }
    first[VALID_FOR].copy_from_slice(&old[CHANGE_COUNTER]);
    first[PAGE_COUNT].copy_from_slice(&count.to_be_bytes());
    // This has every connection read the schema again, so no statement may start after it.
    first[SCHEMA_COOKIE].copy_from_slice(&number(old, SCHEMA_COOKIE).wrapping_add(1).to_be_bytes());
    // A page with no data cuts the file off before it.
    let mut finish = conn.prepare("INSERT INTO sqlite_dbpage (pgno, data) VALUES (1, ?), (?, NULL)")?;
    finish.run([&Value::Blob(first), &Value::Integer(i64::from(count) + 1)])
}
