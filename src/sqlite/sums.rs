//! A checksum for each piece of an image, so that two images can be compared with one of them unread.

use twox_hash::XxHash3_128;

/// How many bytes one sum covers. The sums take a thousandth of the image's size.
pub(crate) const PIECE: u64 = 16 << 10;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Sums {
    /// Random and private to a clone, so that whoever writes the rows cannot aim for a collision.
    pub seed: u64,
    /// The image's length in bytes.
    pub len: u64,
    pub pieces: Vec<u128>,
}

impl Sums {
    /// For an image that has yet to be read.
    pub fn blank(seed: u64, len: u64) -> Self {
        Self { seed, len, pieces: vec![0; len.div_ceil(PIECE) as usize] }
    }

    /// A copy for an image that has been cut or extended to `len` bytes. The pieces that this changes have
    /// yet to be summed.
    pub fn resized(&self, len: u64) -> Self {
        let mut resized = Self::blank(self.seed, len);
        let shared = resized.pieces.len().min(self.pieces.len());
        resized.pieces[..shared].copy_from_slice(&self.pieces[..shared]);
        resized
    }

    pub fn of_piece(seed: u64, piece: &[u8]) -> u128 {
        XxHash3_128::oneshot_with_seed(seed, piece)
    }

    /// The last piece may be short, and one past the end is empty.
    pub fn piece_len(&self, index: usize) -> usize {
        self.len.saturating_sub(index as u64 * PIECE).min(PIECE) as usize
    }

    /// Whether a piece is the same here and in `other`, which must have the same seed.
    pub fn shares(&self, other: &Self, index: usize) -> bool {
        self.pieces.get(index) == other.pieces.get(index)
    }
}
