//! Layers: snapshots that hold only the pages in which they differ from an earlier snapshot.
//!
//! docs/format.md has the layout. Each page is compressed against its own earlier version.

use std::io::{self, BufReader, Read, Write};

use zstd::zstd_safe::{self, CCtx, CParameter, DCtx};

use super::unpacking::{LEVEL, check_room, declared_pages};
use crate::chain::{BlobKind, Hash};
use crate::error::{Error, Result};
use crate::sqlite::{Image, PageSet, unnamed_file};
use crate::util::parallel;
use crate::util::progress::Progress;

const MAGIC: [u8; 8] = *b"db-layer";
/// How many bytes of pages are compressed together.
const GROUP: usize = 1 << 20;
/// The window holds a group and its earlier version.
const WINDOW_LOG: u32 = 22;

/// The snapshot that a layer rests on.
pub(crate) struct Beneath<'a> {
    pub hash: Hash,
    /// Exactly the bytes that were stored.
    pub image: &'a Image,
}

/// Writes the layer that turns `beneath` into `new`, which has the same page size and these
/// `differing` pages. Returns false, with the layer unfinished, if it would outgrow `budget` bytes.
pub(crate) fn write(
    beneath: &Beneath,
    new: &Image,
    differing: &PageSet,
    budget: u64,
    out: &mut (impl Write + Send),
    progress: &Progress,
) -> Result<bool> {
    /// So many groups show roughly what all will take.
    const SAMPLE: u64 = 16;
    let page_size = new.page_size().unwrap_or(4096);
    let count = (new.len() / u64::from(page_size)) as u32;
    let numbers: Vec<u32> = differing.iter().filter(|number| *number <= count).collect();
    let groups: Vec<&[u32]> = numbers.chunks(GROUP / page_size as usize).collect();
    let meter = progress.start("Compressing", numbers.len() as u64 * u64::from(page_size));
    let fields = [page_size, count, numbers.len() as u32].map(u32::to_le_bytes).concat();
    let heading = [&MAGIC[..], beneath.hash.as_bytes(), &fields].concat();
    out.write_all(&heading)?;

    let pack = |index: u64, packed: &mut Vec<u8>| {
        let group = groups[index as usize];
        let frame = compress(&read_pages(beneath.image, group, page_size)?, &read_pages(new, group, page_size)?)?;
        for number in group.iter().chain([&(frame.len() as u32)]) {
            packed.extend(number.to_le_bytes());
        }
        packed.extend(frame);
        Ok(())
    };
    let (mut size, mut is_too_large) = (heading.len() as u64, false);
    let outcome = parallel::in_order(
        groups.len() as u64,
        || Ok(pack),
        |index, packed| {
            size += packed.len() as u64;
            let forecast = if index < SAMPLE { 0 } else { size / (index + 1) * groups.len() as u64 };
            if size > budget || forecast > budget.saturating_mul(2) {
                is_too_large = true;
                return Err(Error::unfit("the layer is too large"));
            }
            meter(groups[index as usize].len() as u64 * u64::from(page_size));
            Ok(out.write_all(packed)?)
        },
    );
    if is_too_large { Ok(false) } else { outcome.map(|()| true) }
}

/// A page past the image's end reads as zeros.
fn read_pages(image: &Image, numbers: &[u32], page_size: u32) -> io::Result<Vec<u8>> {
    let mut pages = vec![0; numbers.len() * page_size as usize];
    for (page, number) in pages.chunks_mut(page_size as usize).zip(numbers) {
        image.read(page, u64::from(number - 1) * u64::from(page_size))?;
    }
    Ok(pages)
}

fn compress(old: &[u8], new: &[u8]) -> io::Result<Vec<u8>> {
    let failed = |code| io::Error::other(zstd_safe::get_error_name(code));
    let (mut context, mut frame) = (CCtx::create(), Vec::with_capacity(zstd_safe::compress_bound(new.len())));
    // The checksum shows if a page was unpacked against anything but the bytes that it was packed against.
    for parameter in
        [CParameter::CompressionLevel(LEVEL), CParameter::WindowLog(WINDOW_LOG), CParameter::ChecksumFlag(true)]
    {
        context.set_parameter(parameter).map_err(failed)?;
    }
    context.ref_prefix(old).map_err(failed)?;
    context.compress2(&mut frame, new).map_err(failed)?;
    Ok(frame)
}

fn malformed(why: &str) -> Error {
    Error::unfit(format!("it is not a valid layer: {why}"))
}

fn read_exact(input: &mut impl Read, buffer: &mut [u8]) -> Result<()> {
    input.read_exact(buffer).map_err(|error| match error.kind() {
        io::ErrorKind::UnexpectedEof => malformed("it is cut short"),
        _ => error.into(),
    })
}

fn read_number(input: &mut impl Read) -> Result<u32> {
    let mut bytes = [0; 4];
    read_exact(input, &mut bytes)?;
    Ok(u32::from_le_bytes(bytes))
}

/// Turns `beneath.image` into the layer's snapshot, which may be at most `limit` bytes. Returns the pages that it wrote.
pub(crate) fn apply(blob: impl Read, beneath: &Beneath, limit: u64) -> Result<PageSet> {
    let (image, mut input, mut start) = (beneath.image, BufReader::with_capacity(1 << 16, blob), [0; 40]);
    read_exact(&mut input, &mut start)?;
    if !start.starts_with(&MAGIC) {
        return Err(malformed("it does not start like one"));
    }
    if !start.ends_with(beneath.hash.as_bytes()) {
        return Err(malformed("it rests on another snapshot than the manifest says"));
    }
    let (page_size, count, changed) = (read_number(&mut input)?, read_number(&mut input)?, read_number(&mut input)?);
    if image.page_size() != Some(page_size) {
        return Err(malformed("its pages have another size than those beneath it"));
    }
    let (len, old_count) = (u64::from(count) * u64::from(page_size), image.len() / u64::from(page_size));
    check_room(
        BlobKind::Snapshot,
        len,
        u64::from(changed.min(count)) * u64::from(page_size),
        &unnamed_file(image.scratch())?,
        limit,
    )?;

    let (mut left, mut last, mut added) = (changed as usize, 0, 0);
    let mut written = PageSet::default();
    while left > 0 {
        let mut group = vec![0; left.min(GROUP / page_size as usize)];
        for number in &mut group {
            *number = read_number(&mut input)?;
            if *number <= last || *number > count {
                return Err(malformed("its page numbers are out of order, or past its end"));
            }
            added += u64::from(u64::from(*number) > old_count);
            if u64::from(*number) > old_count + added {
                return Err(malformed("it leaves out a page that nothing beneath it has"));
            }
            last = *number;
            written.insert(last);
        }
        let pages = unpack_group(&mut input, &read_pages(image, &group, page_size)?)?;
        for (page, number) in pages.chunks(page_size as usize).zip(&group) {
            image.write(page, u64::from(number - 1) * u64::from(page_size))?;
        }
        left -= group.len();
    }
    if u64::from(count) > old_count + added {
        return Err(malformed("it leaves out a page that nothing beneath it has"));
    }
    if input.read(&mut [0])? > 0 {
        return Err(malformed("there is more after its last page"));
    }
    image.truncate(len)?;
    let mut header = [0; 100];
    image.read(&mut header, 0)?;
    if image.page_size() != Some(page_size) || declared_pages(&header).is_some_and(|declared| declared != count) {
        return Err(malformed("its first page does not describe its database"));
    }
    Ok(written)
}

fn unpack_group(input: &mut impl Read, old: &[u8]) -> Result<Vec<u8>> {
    let frame_len = read_number(input)? as usize;
    if frame_len > zstd_safe::compress_bound(old.len()) {
        return Err(malformed("a frame is longer than its pages"));
    }
    let (mut frame, mut pages, mut context) = (vec![0; frame_len], Vec::with_capacity(old.len()), DCtx::create());
    read_exact(input, &mut frame)?;
    context
        .ref_prefix(old)
        .and_then(|_| context.decompress(&mut pages, &frame))
        .map_err(|code| malformed(&format!("zstd says \"{}\"", zstd_safe::get_error_name(code))))?;
    if pages.len() != old.len() {
        return Err(malformed("a frame does not hold its pages"));
    }
    Ok(pages)
}
