//! A local directory of blobs, laid out like a remote.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use sha2::{Digest, Sha256};
use tempfile::NamedTempFile;

use crate::chain::{Blob, BlobKind, Hash};
use crate::error::{OnFile, Result, if_present};
use crate::system::FileExt;
use crate::util::audience::Audience;
use crate::util::buffer::Buffer;
use crate::util::durable;
use crate::util::parallel::lock;
use crate::util::progress::{Meter, unmetered};

pub(crate) struct Shelf {
    dir: PathBuf,
    /// A cache is not flushed: it is verified when read, and refilled when wrong.
    durable: bool,
    /// Who may read the blobs that are added.
    pub audience: Audience,
    verified: Mutex<HashSet<Blob>>,
}

/// Hashes what is written to a new blob.
pub(crate) struct BlobWriter<'f> {
    out: BufWriter<&'f File>,
    hasher: Sha256,
    size: u64,
}

impl Write for BlobWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.out.write_all(bytes)?;
        self.hasher.update(bytes);
        self.size += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

fn write_blob<T>(
    staged: &NamedTempFile,
    kind: BlobKind,
    write: impl FnOnce(&mut BlobWriter) -> Result<T>,
) -> Result<(Blob, T)> {
    let out = BufWriter::with_capacity(1 << 16, staged.as_file());
    let mut writer = BlobWriter { out, hasher: Sha256::new(), size: 0 };
    let answer = write(&mut writer)?;
    writer.flush().on("write", staged.path())?;
    Ok((Blob { kind, hash: writer.hasher.into(), size: writer.size }, answer))
}

pub(super) fn matches(file: &File, blob: &Blob, meter: &Meter) -> io::Result<bool> {
    if file.metadata()?.len() != blob.size {
        return Ok(false);
    }
    let (mut hasher, mut buffer) = (Sha256::new(), Buffer::new(blob.size.min(1 << 18)));
    for offset in (0..blob.size).step_by(1 << 18) {
        let piece = &mut buffer[..(blob.size - offset).min(1 << 18) as usize];
        file.read_exact_at(piece, offset)?;
        hasher.update(&piece);
        meter(piece.len() as u64);
    }
    Ok(Hash::from(hasher) == blob.hash)
}

impl Shelf {
    pub fn new(dir: PathBuf, durable: bool) -> Self {
        durable::sweep(&dir.join("tmp"));
        Self { dir, durable, audience: Audience::Everybody, verified: Mutex::default() }
    }

    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// Opens a blob that matches its hash. One that does not is as good as absent.
    pub fn open(&self, blob: &Blob) -> Result<Option<File>> {
        let path = self.dir.join(blob.key());
        let Ok(mut file) = File::open(&path) else { return Ok(None) };
        let known = lock(&self.verified).contains(blob);
        if !known && !matches(&file, blob, &unmetered()).unwrap_or(false) {
            return Ok(None);
        }
        lock(&self.verified).insert(*blob);
        file.rewind().on("read", &path)?;
        Ok(Some(file))
    }

    pub(super) fn stage(&self) -> Result<NamedTempFile> {
        durable::stage_for(&self.dir.join("tmp"), self.audience)
    }

    /// Shelves a staged file that is known to be `blob`.
    pub(super) fn accept(&self, staged: NamedTempFile, blob: &Blob) -> Result<()> {
        let path = self.dir.join(blob.key());
        if self.durable {
            durable::publish(staged, &path)?;
        } else {
            durable::step("cache")?;
            durable::make_dirs(durable::parent(&path)).on("create the directory of", &path)?;
            durable::persist(staged, &path).on("write", &path)?;
        }
        lock(&self.verified).insert(*blob);
        Ok(())
    }

    /// Makes a blob of what `write` writes.
    pub fn add(&self, kind: BlobKind, write: impl FnOnce(&mut BlobWriter) -> Result<()>) -> Result<Blob> {
        let staged = self.stage()?;
        let (blob, ()) = write_blob(&staged, kind, write)?;
        self.accept(staged, &blob)?;
        Ok(blob)
    }

    /// As [`Shelf::add`], unless `write` gives up by returning false.
    pub fn try_add(&self, kind: BlobKind, write: impl FnOnce(&mut BlobWriter) -> Result<bool>) -> Result<Option<Blob>> {
        let staged = self.stage()?;
        let (blob, true) = write_blob(&staged, kind, write)? else { return Ok(None) };
        self.accept(staged, &blob)?;
        Ok(Some(blob))
    }

    /// Deletes the blobs that `needed` does not list, and returns their sizes.
    pub fn retain(&self, needed: &HashSet<Hash>) -> Result<Vec<u64>> {
        let mut freed = Vec::new();
        for dir in BlobKind::ALL.map(|kind| self.dir.join(kind.folder())) {
            for entry in if_present(fs::read_dir(&dir)).on("list", &dir)?.into_iter().flatten().flatten() {
                if entry.file_name().to_string_lossy().parse().is_ok_and(|hash| !needed.contains(&hash)) {
                    freed.push(entry.metadata().map_or(0, |about| about.len()));
                    durable::remove(&entry.path())?;
                }
            }
        }
        Ok(freed)
    }
}
