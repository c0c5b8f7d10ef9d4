//! A remote that is a directory.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::Once;

use super::backend::{Backend, Download, Object};
use crate::error::{OnFile, Result, if_present};
use crate::system::{self, FileExt};
use crate::util::buffer::Buffer;
use crate::util::progress::Meter;
use crate::util::{durable, ownership};

/// The name, in `.git`, of the remote that is used until another is set.
pub(crate) const EMBEDDED: &str = "db-store";

/// How much of an upload may be on its way to the disk. The memory of what came before is used again, since
/// this clone has the blob in its cache and will not read the remote's copy.
const IN_FLIGHT: u64 = 16 << 20;

pub(super) struct Directory {
    root: PathBuf,
    swept: Once,
}

impl Directory {
    pub fn new(root: PathBuf) -> Self {
        Self { root, swept: Once::new() }
    }

    /// Makes a folder of the remote, with the permissions of the remote's own directory.
    fn make_folder(&self, folder: &Path) -> Result<()> {
        if !folder.is_dir() {
            durable::create_dirs(folder)?;
            let _ = fs::metadata(&self.root).and_then(|root| fs::set_permissions(folder, root.permissions()));
        }
        Ok(())
    }
}

/// Copies `size` bytes, calling `copied` with the offset and length of each piece.
fn copy(from: &File, to: &File, size: u64, copied: impl Fn(u64, u64)) -> std::io::Result<()> {
    let mut buffer = Buffer::new(size.min(1 << 20));
    for offset in (0..size).step_by(1 << 20) {
        let piece = &mut buffer[..(size - offset).min(1 << 20) as usize];
        from.read_exact_at(piece, offset)?;
        to.write_all_at(piece, offset)?;
        copied(offset, piece.len() as u64);
    }
    Ok(())
}

impl Backend for Directory {
    fn size(&self, key: &str) -> Result<Option<u64>> {
        let path = self.root.join(key);
        Ok(if_present(fs::metadata(&path)).on("reach", &path)?.map(|found| found.len()))
    }

    fn download(&self, key: &str, size: u64, to: &File, meter: &Meter) -> Result<Download> {
        match self.size(key)? {
            None => return Ok(Download::Missing),
            Some(found) if found != size => return Ok(Download::Damaged),
            Some(_) => {}
        }
        let path = self.root.join(key);
        File::open(&path).and_then(|from| copy(&from, to, size, |_, length| meter(length))).on("copy", &path)?;
        Ok(Download::Done)
    }

    fn upload(&self, key: &str, from: &File, meter: &Meter) -> Result<()> {
        let (path, staging) = (self.root.join(key), self.root.join("tmp"));
        self.swept.call_once(|| durable::sweep(&staging));
        for folder in [&staging, durable::parent(&path)] {
            self.make_folder(folder)?;
        }
        let staged = durable::stage(&staging)?;
        // Whoever may read the remote may read its blobs, whatever this user's umask.
        if let Some(root) = ownership::rights_of(&self.root) {
            let _ = ownership::set_mode(staged.as_file(), root.mode & 0o666);
        }
        let copied = |offset, length| {
            system::start_flush(staged.as_file(), offset, length);
            if let Some(earlier) = offset.checked_sub(IN_FLIGHT) {
                system::release_memory(staged.as_file(), earlier, length);
            }
            meter(length);
        };
        from.metadata().and_then(|about| copy(from, staged.as_file(), about.len(), copied)).on("write", &path)?;
        durable::publish(staged, &path)
    }

    fn list(&self, folder: &str) -> Result<Option<Vec<Object>>> {
        let dir = self.root.join(folder);
        let mut objects = Vec::new();
        for entry in if_present(fs::read_dir(&dir)).on("list", &dir)?.into_iter().flatten() {
            let entry = entry.on("list", &dir)?;
            let Some(about) = if_present(entry.metadata()).on("inspect", &entry.path())? else { continue };
            if about.is_file() {
                let modified = about.modified().ok().and_then(|time| time.try_into().ok());
                objects.push(Object {
                    name: entry.file_name().to_string_lossy().into_owned(),
                    size: about.len(),
                    modified: modified.unwrap_or_else(jiff::Timestamp::now),
                });
            }
        }
        Ok(Some(objects))
    }

    fn delete(&self, key: &str) -> Result<()> {
        durable::remove(&self.root.join(key))
    }

    fn why_missing(&self) -> Option<&'static str> {
        if self.root.ends_with(EMBEDDED) {
            return Some(
                "No remote has been set, so each push stays in the .git of the clone that made it. Whoever pushed should \
                 run `db remote set origin` (or a URL), and commit and share .stencila/db.toml.",
            );
        }
        (!self.root.exists()).then_some(
            "That directory does not exist here. If it is on a share or a disk, mount that. If it has another path on this \
             machine, set `remote` in .stencila/db.local.toml.",
        )
    }

    fn concurrency(&self) -> usize {
        2
    }
}
