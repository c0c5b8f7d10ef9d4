//! Reading what a blob holds, whether or not it is encrypted.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::sync::Arc;

use crate::error::{Error, Result};
use crate::key::{self, Key};
use crate::system::FileExt;

pub(crate) struct Contents {
    file: File,
    key: Option<Arc<Key>>,
}

pub(crate) trait Reader: Read + Seek {}

impl<R: Read + Seek> Reader for R {}

impl Contents {
    /// The file's own bytes.
    pub fn clear(file: File) -> Self {
        Self { file, key: None }
    }

    /// With the first of `keys` that opens the file; `None` if none does.
    pub fn decrypted<'k>(file: File, keys: impl Iterator<Item = &'k Arc<Key>>) -> Result<Option<Self>> {
        for key in keys {
            if key.decrypt(BufReader::new(Place::start_of(&file)))?.is_some() {
                return Ok(Some(Self { file, key: Some(key.clone()) }));
            }
        }
        Ok(None)
    }

    pub fn key(&self) -> Option<&Key> {
        self.key.as_deref()
    }

    /// Any number of these may be in use at once.
    pub fn reader(&self) -> Result<Box<dyn Reader + '_>> {
        let bytes = Place::start_of(&self.file);
        let Some(key) = &self.key else { return Ok(Box::new(bytes)) };
        let stream = key.decrypt(BufReader::new(bytes))?.ok_or_else(|| Error::unfit("it changed while it was read"))?;
        Ok(Box::new(stream))
    }

    /// The file itself, to be read from its start, unless it is encrypted.
    pub fn into_clear_file(mut self) -> io::Result<Option<File>> {
        self.file.rewind()?;
        Ok(self.key.is_none().then_some(self.file))
    }
}

pub(crate) fn is_encrypted(blob: &File) -> bool {
    key::is_encrypted(Place::start_of(blob))
}

/// A position in a file that no other reader moves.
struct Place<'f> {
    file: &'f File,
    offset: u64,
}

impl<'f> Place<'f> {
    fn start_of(file: &'f File) -> Self {
        Self { file, offset: 0 }
    }
}

impl Read for Place<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.file.read_at(buffer, self.offset)?;
        self.offset += length as u64;
        Ok(length)
    }
}

impl Seek for Place<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let offset = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::Current(step) => self.offset.checked_add_signed(step),
            SeekFrom::End(step) => self.file.metadata()?.len().checked_add_signed(step),
        };
        self.offset = offset.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.offset)
    }
}
