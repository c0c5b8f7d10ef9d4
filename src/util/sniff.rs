//! Telling what kind of file something is from its first bytes.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum FileKind {
    Sqlite,
    /// The few lines that Git LFS commits in a file's place.
    LfsPointer,
    /// Compressed or packed, in the format of this name.
    Packed(&'static str),
    Text,
    Unknown,
}

const SIGNATURES: [(&[u8], FileKind); 7] = [
    (b"SQLite format 3\0", FileKind::Sqlite),
    (b"version https://git-lfs.github.com/spec/", FileKind::LfsPointer),
    (b"\x1f\x8b", FileKind::Packed("gzip")),
    (b"\x28\xb5\x2f\xfd", FileKind::Packed("zstd")),
    (b"\xfd7zXZ\0", FileKind::Packed("xz")),
    (b"BZh91AY&SY", FileKind::Packed("bzip2")),
    (b"PK\x03\x04", FileKind::Packed("zip")),
];

/// Reads as much as [`FileKind::of`] looks at.
pub(crate) fn read_start(source: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut start = Vec::new();
    source.take(64).read_to_end(&mut start)?;
    Ok(start)
}

impl FileKind {
    pub fn of(start: &[u8]) -> Self {
        if let Some((_, kind)) = SIGNATURES.iter().find(|(signature, _)| start.starts_with(signature)) {
            return *kind;
        }
        let is_text = start.iter().all(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace());
        if is_text && !start.is_empty() { Self::Text } else { Self::Unknown }
    }

    /// Closing a file drops this process's locks on it, so SQLite must hold none on this one.
    pub fn of_file(path: &Path) -> Self {
        File::open(path).and_then(|mut file| read_start(&mut file)).map_or(Self::Unknown, |start| Self::of(&start))
    }
}
