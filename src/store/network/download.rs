//! Copies an object into a file: several ranges at once, each resumed from where it broke off.

use std::fs::File;
use std::ops::Range;

use futures_util::future::try_join;
use futures_util::stream::{self, StreamExt, TryStreamExt};
use tokio::sync::Semaphore;

use super::fault::{Attempt, Fault};
use super::retry::Retry;
use super::service::{Incoming, Service};
use crate::store::backend::Download;
use crate::system::FileExt;
use crate::util::progress::Meter;

const RANGE: u64 = 8 << 20;
const RANGES_AT_ONCE: usize = 8;

/// Connections beyond each download's first. They hold buffers, so all downloads share these.
static FURTHER_CONNECTIONS: Semaphore = Semaphore::const_new(16);

pub(super) struct Job<'a> {
    pub service: &'a dyn Service,
    pub retry: Retry,
    pub key: &'a str,
    pub size: u64,
    pub to: &'a File,
    pub meter: &'a Meter,
}

enum Stop {
    WrongSize,
    /// The body ended early, from a server that gives no length: cut off, or all there is.
    EndedAt(u64),
    Fault(Fault),
}

impl From<Fault> for Stop {
    fn from(fault: Fault) -> Self {
        if fault.status() == Some(416) { Self::WrongSize } else { Self::Fault(fault) }
    }
}

impl Job<'_> {
    pub async fn run(&self) -> Attempt<Download> {
        match self.copy_all().await {
            Ok(()) => Ok(Download::Done),
            Err(Stop::WrongSize | Stop::EndedAt(_)) => Ok(Download::Damaged),
            Err(Stop::Fault(fault)) => Fault::if_found::<()>(Err(fault)).map(|_| Download::Missing),
        }
    }

    async fn copy_all(&self) -> Result<(), Stop> {
        // The first answer tells whether the server serves ranges at all.
        let head = 0..self.size.min(RANGE);
        let first = self.retry.run(|| self.request(head.clone())).await?;
        let encoding = first.encoding.clone();
        match (self.copy_from(head, first).await, encoding) {
            (Err(Stop::WrongSize | Stop::EndedAt(_)), Some(encoding)) => {
                let name: String = encoding.chars().filter(char::is_ascii_alphanumeric).take(20).collect();
                let cause = format!("the server sent it with `Content-Encoding: {name}`, which was not asked for");
                Err(Fault::fatal(
                    cause,
                    "Turn compression off for this path, in the server and in any proxy before it.",
                )
                .into())
            }
            (outcome, _) => outcome,
        }
    }

    /// `first` is the answer to the request for `head`.
    async fn copy_from(&self, head: Range<u64>, first: Incoming) -> Result<(), Stop> {
        if first.offset.is_none() {
            return self.copy(0..self.size, Some(first)).await;
        }
        let starts = stream::iter((RANGE..self.size).step_by(RANGE as usize)).map(Ok);
        let rest = starts.try_for_each_concurrent(RANGES_AT_ONCE - 1, async |start| {
            let _connection = FURTHER_CONNECTIONS.acquire().await;
            self.copy(start..self.size.min(start.saturating_add(RANGE)), None).await
        });
        try_join(self.copy(head, Some(first)), rest).await.map(drop)
    }

    async fn request(&self, range: Range<u64>) -> Attempt<Incoming> {
        self.service.read(self.key, (range != (0..self.size)).then_some(range)).await
    }

    async fn copy(&self, mut wanted: Range<u64>, mut opened: Option<Incoming>) -> Result<(), Stop> {
        let (mut retry, mut ended_at) = (self.retry, None);
        loop {
            let before = wanted.start;
            let incoming = match opened.take() {
                Some(incoming) => Ok(incoming),
                None => self.request(wanted.clone()).await,
            };
            let outcome = match incoming {
                Ok(incoming) => self.receive(incoming, &mut wanted).await,
                Err(fault) => Err(fault.into()),
            };
            let fault = match outcome {
                Err(Stop::Fault(fault)) if fault.is_transient() && wanted.is_empty() => return Ok(()),
                Err(Stop::Fault(fault)) => fault,
                Err(Stop::EndedAt(end)) if ended_at.replace(end) != Some(end) => Fault::Broken("it ended early".into()),
                settled => return settled,
            };
            if wanted.start > before {
                retry = self.retry;
            }
            retry.after(fault).await?;
        }
    }

    /// Writes those bytes of the body that are `wanted`, and takes them off that range.
    async fn receive(&self, mut incoming: Incoming, wanted: &mut Range<u64>) -> Result<(), Stop> {
        if incoming.total.is_some_and(|total| total != self.size) {
            return Err(Stop::WrongSize);
        }
        let mut position = incoming.offset.unwrap_or(0);
        if position > wanted.start {
            return Err(Fault::Broken("the server sent another range than the one asked for".into()).into());
        }
        while let Some(piece) = incoming.body.try_next().await? {
            let end = position.saturating_add(piece.len() as u64);
            if end > self.size {
                return Err(Stop::WrongSize);
            }
            let useful = wanted.start..wanted.end.min(end);
            if !useful.is_empty() {
                let bytes = &piece[(useful.start - position) as usize..(useful.end - position) as usize];
                self.to.write_all_at(bytes, useful.start).map_err(Fault::local)?;
                (self.meter)(bytes.len() as u64);
                wanted.start = useful.end;
            }
            position = end;
            // A body that ends with the range is read to its end, which frees the connection for reuse.
            if position > wanted.end {
                break;
            }
        }
        if wanted.is_empty() { Ok(()) } else { Err(Stop::EndedAt(position)) }
    }
}
