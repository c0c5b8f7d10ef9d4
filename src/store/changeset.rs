//! Changesets as format 2 stores them: one zstd frame that states its size.

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::path::Path;

use zstd::zstd_safe;

use super::Contents;
use super::unpacking::{LEVEL, check_room, invalid};
use crate::chain::BlobKind;
use crate::error::{Error, Result};
use crate::sqlite::{Spool, unnamed_file};

/// An update holds the old value and then the new. This window lets a value of megabytes refer to its old self.
const WINDOW_LOG: u32 = 23;

pub(crate) fn compress(changeset: &mut Spool, out: &mut impl Write) -> Result<()> {
    let mut encoder = zstd::Encoder::new(out, LEVEL)?;
    encoder.set_pledged_src_size(Some(changeset.len()))?;
    encoder.window_log(WINDOW_LOG)?;
    encoder.long_distance_matching(changeset.len() > 1 << 17)?;
    changeset.copy_to(&mut encoder)?;
    encoder.finish()?;
    Ok(())
}

/// The changeset in a blob of either format, which may be at most `limit` bytes. A plain one starts with `T`.
pub(crate) fn unpack(blob: Contents, scratch: &Path, limit: u64) -> Result<File> {
    let mut start = Vec::new();
    blob.reader()?.take(18).read_to_end(&mut start)?;
    if !start.starts_with(&zstd_safe::MAGICNUMBER.to_le_bytes()) {
        return blob.into_clear_file()?.ok_or_else(|| Error::unfit("it is encrypted, and not compressed"));
    }
    let Ok(Some(len)) = zstd_safe::get_frame_content_size(&start) else {
        return Err(Error::unfit("it is compressed, and does not state its size"));
    };
    let mut plain = unnamed_file(scratch)?;
    check_room(BlobKind::Changeset, len, len, &plain, limit)?;
    let mut decoder = zstd::Decoder::new(blob.reader()?)?;
    decoder.window_log_max(WINDOW_LOG)?;
    if io::copy(&mut decoder.take(len.saturating_add(1)), &mut plain).map_err(invalid)? != len {
        return Err(Error::unfit("it unpacks to another size than it states"));
    }
    plain.rewind()?;
    Ok(plain)
}
