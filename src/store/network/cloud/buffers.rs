//! The memory that all uploads share. A part is held whole, because its hash is signed before it is sent.

use std::fs::File;
use std::ops::Range;
use std::sync::Mutex;

use bytes::Bytes;
use object_store::PutPayload;
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::store::network::fault::{Attempt, Fault};
use crate::store::network::transport::PIECE;
use crate::system::FileExt;
use crate::util::parallel::lock;

const PIECES: usize = (64 << 20) / PIECE;

static BUDGET: Semaphore = Semaphore::const_new(PIECES);

/// The allocator keeps freed memory with the thread that asked for it, so with dozens of threads
/// the budget holds only if they pass the same buffers around.
static SPARE: Mutex<Vec<Vec<u8>>> = Mutex::new(Vec::new());

struct Buffer(Vec<u8>);

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        lock(&SPARE).push(std::mem::take(&mut self.0));
    }
}

/// Part of a file, in memory.
pub(super) struct Loaded {
    pub payload: PutPayload,
    _share: Option<SemaphorePermit<'static>>,
}

/// Waits for room. A part that is larger than the whole budget goes alone.
pub(super) async fn load(file: &File, range: Range<u64>) -> Attempt<Loaded> {
    let pieces = (range.end - range.start).div_ceil(PIECE as u64).min(PIECES as u64);
    let share = BUDGET.acquire_many(pieces as u32).await.ok();
    let read = |offset: u64| {
        let mut buffer = Buffer(lock(&SPARE).pop().unwrap_or_else(|| vec![0; PIECE]));
        let length = (range.end - offset).min(PIECE as u64) as usize;
        file.read_exact_at(&mut buffer.0[..length], offset).map_err(Fault::local)?;
        Ok(Bytes::from_owner(buffer).slice(..length))
    };
    Ok(Loaded { payload: range.clone().step_by(PIECE).map(read).collect::<Attempt<_>>()?, _share: share })
}
