//! Stores a file in a bucket: a small one in one request, a large one in parts.

use std::fs::File;
use std::time::Duration;

use futures_util::stream::{self, StreamExt, TryStreamExt};
use object_store::multipart::PartId;
use object_store::path::Path;
use object_store::{MultipartId, ObjectStoreExt};

use super::connector::TALLY;
use super::{Cloud, buffers};
use crate::store::network::fault::Attempt;
use crate::store::network::transport::Tally;
use crate::util::progress::Meter;

const SMALLEST_PART: u64 = 8 << 20;
const MOST_PARTS: u64 = 10_000;
const PARTS_AT_ONCE: usize = 8;
const ABORT_TIME: Duration = Duration::from_secs(10);

/// The size of every part but the last: R2 wants them equal.
fn part_size(size: u64) -> u64 {
    size.div_ceil(MOST_PARTS).next_multiple_of(1 << 20).max(SMALLEST_PART)
}

#[derive(Clone, Copy)]
pub(super) struct Job<'a> {
    pub cloud: &'a Cloud,
    pub path: &'a Path,
    pub from: &'a File,
    pub size: u64,
    pub meter: &'a Meter,
}

impl Job<'_> {
    pub async fn run(&self) -> Attempt<()> {
        let Self { cloud, path, .. } = *self;
        if self.size <= SMALLEST_PART {
            let whole = &buffers::load(self.from, 0..self.size).await?;
            let put = || cloud.call(|store| async move { store.put(path, whole.payload.clone()).await });
            return TALLY.scope(Tally::new(self.meter), cloud.retry.run(put)).await.map(drop);
        }
        let id = &cloud.retry.run(|| cloud.call(|store| async move { store.create_multipart(path).await })).await?;
        let outcome = self.send_parts(id).await;
        if outcome.is_err() {
            // Parts that are left behind are billed, and no listing shows them.
            let abort = || cloud.call(|store| async move { store.abort_multipart(path, id).await });
            _ = tokio::time::timeout(ABORT_TIME, cloud.retry.run(abort)).await;
        }
        outcome
    }

    async fn send_parts(&self, id: &MultipartId) -> Attempt<()> {
        let Self { cloud, path, .. } = *self;
        let sending = stream::iter(0..self.size.div_ceil(part_size(self.size))).map(|index| self.send_part(id, index));
        let mut parts: Vec<_> = sending.buffer_unordered(PARTS_AT_ONCE).try_collect().await?;
        parts.sort_by_key(|(index, _)| *index);
        let parts: &Vec<_> = &parts.into_iter().map(|(_, part)| part).collect();
        let complete = || cloud.call(|store| async move { store.complete_multipart(path, id, parts.clone()).await });
        cloud.retry.run(complete).await.map(drop)
    }

    async fn send_part(&self, id: &MultipartId, index: u64) -> Attempt<(u64, PartId)> {
        let (Self { cloud, path, .. }, length) = (*self, part_size(self.size));
        let part = &buffers::load(self.from, index * length..self.size.min((index + 1) * length)).await?;
        let put =
            || cloud.call(|store| async move { store.put_part(path, id, index as usize, part.payload.clone()).await });
        Ok((index, TALLY.scope(Tally::new(self.meter), cloud.retry.run(put)).await?))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_grow_so_that_there_are_never_too_many() {
        assert_eq!(part_size(SMALLEST_PART * MOST_PARTS), SMALLEST_PART);
        for size in [SMALLEST_PART * MOST_PARTS + 1, 256 << 30, 5 << 40] {
            assert!(size.div_ceil(part_size(size)) <= MOST_PARTS, "{size}");
        }
    }
}
