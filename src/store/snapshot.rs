//! Snapshots: a database file as independent zstd frames, followed by a table of their sizes.
//!
//! Any zstd reader sees one ordinary stream. With the table, which is that of zstd's "seekable"
//! format, every core can work on a frame of its own in both directions.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, SeekFrom, Write};
use std::sync::Mutex;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use zstd::zstd_safe::{CParameter, Strategy};

use super::contents::{Contents, Reader};
use super::unpacking::{LEVEL, check_room, declared_pages, invalid};
use crate::chain::BlobKind;
use crate::error::{Error, Result};
use crate::sqlite::{Image, PageSet, btree};
use crate::system::{self, FileExt};
use crate::util::buffer::Buffer;
use crate::util::parallel;
use crate::util::progress::{Meter, Progress};

/// One table, which fits in a core's own cache: a sixth to a third faster than level 3, for 3 to 4% more bytes.
const FASTER: [CParameter; 3] =
    [CParameter::Strategy(Strategy::ZSTD_fast), CParameter::HashLog(17), CParameter::MinMatch(7)];
/// The window that level 3 uses, so larger frames would gain little.
const FRAME: u64 = 2 << 20;
/// Frames that claim more than this are decoded as a stream instead.
const MAX_FRAME: u64 = 2 * FRAME;
const SKIPPABLE_MAGIC: u32 = 0x184d_2a5e;
const SEEKABLE_MAGIC: u32 = 0x8f92_eab1;
/// How much unused space a file may have after its last page.
const MAX_PADDING: u64 = 64 << 20;

pub(crate) fn compress(image: &Image, out: &mut (impl Write + Send), meter: &Meter) -> Result<()> {
    let (frames, mut table) = (image.len().div_ceil(FRAME), Vec::new());
    let plain_len = |frame: u64| (image.len() - frame * FRAME).min(FRAME) as usize;
    let new_packer = || {
        let (mut compressor, mut plain) = (zstd::bulk::Compressor::new(LEVEL)?, Buffer::new(image.len().min(FRAME)));
        for parameter in FASTER {
            compressor.set_parameter(parameter)?;
        }
        Ok(move |frame: u64, packed: &mut Vec<u8>| {
            let plain = &mut plain[..plain_len(frame)];
            image.read(plain, frame * FRAME)?;
            packed.reserve(zstd::zstd_safe::compress_bound(plain.len()));
            compressor.compress_to_buffer(plain, packed)?;
            Ok(())
        })
    };
    parallel::in_order(frames, new_packer, |frame, packed| {
        out.write_all(packed)?;
        table.extend((packed.len() as u32).to_le_bytes());
        table.extend((plain_len(frame) as u32).to_le_bytes());
        meter(plain_len(frame) as u64);
        Ok(())
    })?;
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

/// Writes the database in `blob` to the empty file `to`. No more is written than the database's own
/// header declares, and that is held against the limit and the free space first. Returns pages that were
/// seen to start like those of a b-tree, which spares reading them again.
pub(crate) fn decompress(blob: &Contents, to: &File, how: &Unpack) -> Result<PageSet> {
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
    let declared = declared_pages(&header).map(|pages| u64::from(pages) * page_size);
    let len = declared.unwrap_or(0);
    check_room(BlobKind::Snapshot, len, len, to, how.limit)?;
    let meter = how.progress.start("Unpacking", declared.unwrap_or(0));
    let write = |bytes: &[u8], offset: u64| {
        to.write_all_at(bytes, offset)?;
        if how.durable {
            system::start_flush(to, offset, bytes.len() as u64);
        }
        meter(bytes.len() as u64);
        Ok::<(), Error>(())
    };

    if let Some(frames) = declared.and_then(|len| seek_table(&mut blob.reader().ok()?, len)) {
        drop(stream);
        to.set_len(len)?;
        return decompress_frames(blob, &frames, to, page_size, &write);
    }
    write(&header, 0)?;
    let (mut offset, mut buffer) = (header.len() as u64, Vec::with_capacity(1 << 20));
    while (&mut stream).take(1 << 20).read_to_end(&mut buffer).map_err(invalid)? > 0 {
        match declared {
            Some(len) if offset > len + MAX_PADDING => {
                return Err(Error::unfit("it unpacks to more than its database's header declares"));
            }
            Some(_) => {}
            None => check_room(BlobKind::Snapshot, offset, buffer.len() as u64, to, how.limit)?,
        }
        write(&buffer, offset)?;
        offset += buffer.len() as u64;
        buffer.clear();
    }
    match declared {
        Some(len) if offset < len => Err(Error::unfit("its database is cut short")),
        len => Ok(to.set_len(len.unwrap_or(offset)).map(|()| PageSet::default())?),
    }
}

fn open_stream(blob: &Contents) -> Result<Box<dyn Read + '_>> {
    let mut input = BufReader::with_capacity(1 << 17, blob.reader()?);
    let is_uncompressed = input.fill_buf()?.starts_with(b"SQLite");
    Ok(if is_uncompressed { Box::new(input) } else { Box::new(zstd::Decoder::with_buffer(input)?) })
}

fn read_at(blob: &mut impl Reader, buffer: &mut [u8], offset: u64) -> io::Result<()> {
    blob.seek(SeekFrom::Start(offset))?;
    blob.read_exact(buffer)
}

/// The frames, if there is a table that accounts for the whole blob and for `len` bytes of output.
fn seek_table(blob: &mut impl Reader, len: u64) -> Option<Vec<Frame>> {
    let word = |bytes: &[u8]| bytes.first_chunk().copied().map(u32::from_le_bytes);
    let (mut footer, end) = ([0; 9], blob.seek(SeekFrom::End(0)).ok()?.checked_sub(9)?);
    read_at(blob, &mut footer, end).ok()?;
    let count = u64::from(word(&footer)?);
    if footer[4] != 0 || word(&footer[5..])? != SEEKABLE_MAGIC || count > len.div_ceil(FRAME) {
        return None;
    }
    let start = end.checked_sub(8 + 8 * count)?;
    let mut table = vec![0; (end - start) as usize];
    read_at(blob, &mut table, start).ok()?;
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

fn decompress_frames(
    blob: &Contents,
    frames: &[Frame],
    to: &File,
    page_size: u64,
    write: &(impl Fn(&[u8], u64) -> Result<()> + Sync),
) -> Result<PageSet> {
    let (next, of_a_tree) = (AtomicUsize::new(0), Mutex::new(PageSet::default()));
    let work = || -> Result<()> {
        let (mut decompressor, mut input) = (zstd::bulk::Decompressor::new()?, blob.reader()?);
        let (mut packed, mut plain) = (Vec::new(), Vec::new());
        while let Some(frame) = frames.get(next.fetch_add(1, Relaxed)) {
            packed.resize(frame.packed.1, 0);
            plain.resize(frame.plain.1, 0);
            read_at(&mut input, &mut packed, frame.packed.0)?;
            if decompressor.decompress_to_buffer(&packed, &mut plain[..]).map_err(invalid)? != plain.len() {
                return Err(Error::unfit("a frame is shorter than its seek table says"));
            }
            let (start, end) = (frame.plain.0, frame.plain.0 + plain.len() as u64);
            system::claim_memory(to, start, end - start);
            write(&plain, start)?;
            let mut of_a_tree = parallel::lock(&of_a_tree);
            for index in start.div_ceil(page_size)..end.div_ceil(page_size) {
                if btree::is_of_a_tree(&plain[(index * page_size - start) as usize..]) {
                    of_a_tree.insert(index as u32 + 1);
                }
            }
        }
        Ok(())
    };
    parallel::on_cores(frames.len() as u64, || work().inspect_err(|_| next.store(frames.len(), Relaxed)))
        .into_iter()
        .collect::<Result<()>>()?;
    Ok(std::mem::take(&mut parallel::lock(&of_a_tree)))
}
