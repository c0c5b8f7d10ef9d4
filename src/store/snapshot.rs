//! Snapshots: a database file as independent zstd frames, followed by a table of their sizes.
//!
//! Any zstd reader sees one ordinary stream. With the table, which is that of zstd's "seekable"
//! format, every core can work on a frame of its own in both directions.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, Write};
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Condvar, Mutex};

use crate::error::{Error, Result};
use crate::sqlite::Image;
use crate::util::buffer::Buffer;
use crate::util::progress::{Meter, Progress};
use crate::util::{durable, parallel, text};

const LEVEL: i32 = 3;
/// The window that level 3 uses, so larger frames would gain little.
const FRAME: u64 = 2 << 20;
/// Frames that claim more than this are decoded as a stream instead.
const MAX_FRAME: u64 = 2 * FRAME;
const SKIPPABLE_MAGIC: u32 = 0x184d_2a5e;
const SEEKABLE_MAGIC: u32 = 0x8f92_eab1;
/// How much unused space a file may have after its last page.
const MAX_PADDING: u64 = 64 << 20;

pub(crate) fn compress(image: &Image, out: &mut (impl Write + Send), meter: &Meter) -> Result<()> {
    struct Output<W> {
        out: W,
        table: Vec<u8>,
        failed: bool,
    }
    let (frames, next) = (image.len().div_ceil(FRAME), AtomicU64::new(0));
    let (output, turn) = (Mutex::new(Output { out: &mut *out, table: Vec::new(), failed: false }), Condvar::new());
    let work = || -> io::Result<()> {
        let mut compressor = zstd::bulk::Compressor::new(LEVEL)?;
        let mut plain = Buffer::new(image.len().min(FRAME));
        let mut packed = Vec::with_capacity(zstd::zstd_safe::compress_bound(plain.len()));
        loop {
            let frame = next.fetch_add(1, Relaxed);
            if frame >= frames {
                return Ok(());
            }
            let plain = &mut plain[..(image.len() - frame * FRAME).min(FRAME) as usize];
            image.read(plain, frame * FRAME)?;
            compressor.compress_to_buffer(plain, &mut packed)?;
            let mut output =
                parallel::wait_for(&output, &turn, |output| output.failed || output.table.len() as u64 == 8 * frame);
            if output.failed {
                return Ok(());
            }
            output.out.write_all(&packed)?;
            output.table.extend([packed.len(), plain.len()].into_iter().flat_map(|size| (size as u32).to_le_bytes()));
            turn.notify_all();
            meter(plain.len() as u64);
        }
    };
    let stop_others = |_: &io::Error| {
        parallel::lock(&output).failed = true;
        turn.notify_all();
    };
    parallel::on_cores(frames, || work().inspect_err(stop_others)).into_iter().collect::<io::Result<()>>()?;
    let table = std::mem::take(&mut parallel::lock(&output).table);
    let heading = [SKIPPABLE_MAGIC, table.len() as u32 + 9].map(u32::to_le_bytes).concat();
    Ok(out.write_all(
        &[&heading[..], &table, &(frames as u32).to_le_bytes(), &[0], &SEEKABLE_MAGIC.to_le_bytes()].concat(),
    )?)
}

/// How to unpack a snapshot.
pub(crate) struct Unpack<'a> {
    /// The largest database to accept.
    pub limit: u64,
    /// Whether the file is about to be flushed, so that writing it out should start early.
    pub durable: bool,
    pub progress: &'a Progress,
}

struct Frame {
    packed: (u64, usize),
    plain: (u64, usize),
}

fn invalid(error: io::Error) -> Error {
    match error.raw_os_error() {
        Some(_) => error.into(),
        None => Error::unfit(format!("it is not a zstd stream: {error}")),
    }
}

/// Writes the database in `blob` to the empty file `to`. No more is written than the database's own
/// header declares, and that is held against the limit and the free space first.
pub(crate) fn decompress(blob: &File, to: &File, how: &Unpack) -> Result<()> {
    let mut header = [0; 100];
    let not_sqlite = || Error::unfit("it does not hold a SQLite database");
    let mut stream = open_stream(blob)?;
    stream
        .read_exact(&mut header)
        .map_err(|error| if error.kind() == io::ErrorKind::UnexpectedEof { not_sqlite() } else { invalid(error) })?;
    if !header.starts_with(b"SQLite format 3\0") {
        return Err(not_sqlite());
    }
    let page_size = u64::from(header[16]) << 8 | u64::from(header[17]) << 16;
    if page_size < 512 || !page_size.is_power_of_two() || page_size > 65_536 {
        return Err(not_sqlite());
    }
    let pages = u64::from(u32::from_be_bytes([header[28], header[29], header[30], header[31]]));
    // SQLite before 3.7 left the count stale, which it shows by these two fields differing.
    let declared = (pages > 0 && header[24..28] == header[92..96]).then_some(pages * page_size);
    check_room(declared.unwrap_or(0), to, how.limit)?;
    let meter = how.progress.start("Unpacking", declared.unwrap_or(0));
    let write = |bytes: &[u8], offset: u64| {
        to.write_all_at(bytes, offset)?;
        if how.durable {
            durable::start_flush(to, offset, bytes.len() as u64);
        }
        meter(bytes.len() as u64);
        Ok::<(), Error>(())
    };

    if let Some(frames) = declared.and_then(|len| seek_table(blob, len)) {
        drop(stream);
        return decompress_frames(blob, &frames, &write);
    }
    write(&header, 0)?;
    let (mut offset, mut buffer) = (header.len() as u64, Vec::with_capacity(1 << 20));
    while (&mut stream).take(1 << 20).read_to_end(&mut buffer).map_err(invalid)? > 0 {
        match declared {
            Some(len) if offset > len + MAX_PADDING => {
                return Err(Error::unfit("it unpacks to more than its database's header declares"));
            }
            Some(_) => {}
            None => check_room(offset, to, how.limit)?,
        }
        write(&buffer, offset)?;
        offset += buffer.len() as u64;
        buffer.clear();
    }
    match declared {
        Some(len) if offset < len => Err(Error::unfit("its database is cut short")),
        len => Ok(to.set_len(len.unwrap_or(offset))?),
    }
}

fn open_stream(mut blob: &File) -> Result<Box<dyn Read + '_>> {
    let mut start = [0; 6];
    let uncompressed = blob.read_exact_at(&mut start, 0).is_ok() && &start == b"SQLite";
    blob.rewind()?;
    let input = BufReader::with_capacity(1 << 17, blob);
    Ok(if uncompressed { Box::new(input) } else { Box::new(zstd::Decoder::with_buffer(input)?) })
}

fn check_room(len: u64, to: &File, limit: u64) -> Result<()> {
    if len > limit {
        let message = format!("the snapshot unpacks to {}, past the limit of {}", text::size(len), text::size(limit));
        return Err(Error::failed(message, "If that is right, raise `max_database_size` in .stencila/db.local.toml."));
    }
    // Some file systems report no sizes at all.
    let free = rustix::fs::fstatvfs(to)
        .ok()
        .filter(|disk| disk.f_blocks > 0)
        .map(|disk| disk.f_bavail.saturating_mul(disk.f_frsize));
    match free.filter(|free| free.saturating_add(to.metadata().map_or(0, |about| about.len())) < len) {
        Some(free) => Err(Error::failed(
            format!("the snapshot unpacks to {}, and the disk has {} free", text::size(len), text::size(free)),
            "Free some disk space, then run the command again.",
        )),
        None => Ok(()),
    }
}

/// The frames, if there is a table that accounts for the whole blob and for `len` bytes of output.
fn seek_table(blob: &File, len: u64) -> Option<Vec<Frame>> {
    let word = |bytes: &[u8]| bytes.first_chunk().copied().map(u32::from_le_bytes);
    let (mut footer, end) = ([0; 9], blob.metadata().ok()?.len().checked_sub(9)?);
    blob.read_exact_at(&mut footer, end).ok()?;
    let count = u64::from(word(&footer)?);
    if footer[4] != 0 || word(&footer[5..])? != SEEKABLE_MAGIC || count > len.div_ceil(FRAME) {
        return None;
    }
    let start = end.checked_sub(8 + 8 * count)?;
    let mut table = vec![0; (end - start) as usize];
    blob.read_exact_at(&mut table, start).ok()?;
    let (mut frames, mut packed_at, mut plain_at) = (Vec::new(), 0, 0);
    for entry in table[8..].chunks(8) {
        let [packed, plain] = [word(entry)?, word(&entry[4..])?].map(u64::from);
        if packed.max(plain) > MAX_FRAME {
            return None;
        }
        frames.push(Frame { packed: (packed_at, packed as usize), plain: (plain_at, plain as usize) });
        (packed_at, plain_at) = (packed_at + packed, plain_at + plain);
    }
    (word(&table)? == SKIPPABLE_MAGIC && (packed_at, plain_at) == (start, len)).then_some(frames)
}

fn decompress_frames(blob: &File, frames: &[Frame], write: &(impl Fn(&[u8], u64) -> Result<()> + Sync)) -> Result<()> {
    let next = AtomicUsize::new(0);
    let work = || -> Result<()> {
        let mut decompressor = zstd::bulk::Decompressor::new()?;
        let (mut packed, mut plain) = (Vec::new(), Vec::new());
        while let Some(frame) = frames.get(next.fetch_add(1, Relaxed)) {
            packed.resize(frame.packed.1, 0);
            plain.resize(frame.plain.1, 0);
            blob.read_exact_at(&mut packed, frame.packed.0)?;
            if decompressor.decompress_to_buffer(&packed, &mut plain[..]).map_err(invalid)? != plain.len() {
                return Err(Error::unfit("a frame is shorter than its seek table says"));
            }
            write(&plain, frame.plain.0)?;
        }
        Ok(())
    };
    parallel::on_cores(frames.len() as u64, || work().inspect_err(|_| next.store(frames.len(), Relaxed)))
        .into_iter()
        .collect()
}
