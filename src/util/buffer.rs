//! Buffers for bulk reads.

use std::ops::{Deref, DerefMut};

const ALIGNMENT: usize = 4096;

/// Zeroed bytes that start on a page boundary. The kernel fills such a buffer from its cache about
/// half as fast again as one that the allocator placed.
pub(crate) struct Buffer {
    bytes: Vec<u8>,
    start: usize,
}

impl Buffer {
    pub fn new(len: u64) -> Self {
        let mut bytes = vec![0; len as usize + ALIGNMENT];
        let start = bytes.as_ptr().addr().wrapping_neg() % ALIGNMENT;
        bytes.truncate(start + len as usize);
        Self { bytes, start }
    }
}

impl Deref for Buffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[self.start..]
    }
}

impl DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.bytes[self.start..]
    }
}
