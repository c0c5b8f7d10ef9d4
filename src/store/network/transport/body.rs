//! Bodies that report their progress and notice when there is none.

use std::fs::File;
use std::pin::Pin;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream::{BoxStream, StreamExt, TryStreamExt};
use http_body::{Body, Frame, SizeHint};
use http_body_util::BodyExt;
use tokio::time::{Instant, Sleep};

use crate::store::network::fault::{Attempt, Fault, root_cause};
use crate::system::FileExt;
use crate::util::parallel::lock;
use crate::util::progress::Meter;

/// How much of a body is handed to the connection at a time.
pub(crate) const PIECE: usize = 64 << 10;

/// Feeds a meter with the furthest that any attempt has got, so that no byte counts twice.
#[derive(Clone)]
pub(crate) struct Tally {
    meter: Meter,
    furthest: Arc<AtomicU64>,
}

impl Tally {
    pub fn new(meter: &Meter) -> Self {
        Self { meter: meter.clone(), furthest: Arc::default() }
    }

    fn reached(&self, position: u64) {
        (self.meter)(position.saturating_sub(self.furthest.fetch_max(position, Relaxed)));
    }
}

/// The body of a request.
pub(crate) struct Outgoing {
    pub length: u64,
    pub pieces: Box<dyn Iterator<Item = Attempt<Bytes>> + Send + Sync>,
    pub tally: Option<Tally>,
}

impl Outgoing {
    pub fn none() -> Self {
        Self::bytes(Bytes::new())
    }

    pub fn bytes(bytes: Bytes) -> Self {
        Self { length: bytes.len() as u64, pieces: Box::new(std::iter::once(Ok(bytes))), tally: None }
    }

    /// Reads the file as the connection takes it.
    pub fn file(file: Arc<File>, length: u64, tally: Tally) -> Self {
        let read = move |offset: u64| {
            let mut piece = vec![0; (length - offset).min(PIECE as u64) as usize];
            file.read_exact_at(&mut piece, offset).map(|()| piece.into()).map_err(Fault::local)
        };
        Self { length, pieces: Box::new((0..length).step_by(PIECE).map(read)), tally: Some(tally) }
    }
}

/// When a request's body last moved, and how much of it has.
pub(super) struct Pulse(Mutex<(Instant, u64)>);

impl Pulse {
    pub fn new() -> Self {
        Self(Mutex::new((Instant::now(), 0)))
    }

    /// Socket buffers take in megabytes at once, and then drain where we cannot see it. So each
    /// MiB that may be waiting in them earns another period.
    pub fn deadline(&self, stall: Duration) -> Instant {
        let (last, sent) = *lock(&self.0);
        last + stall.mul_f64(1.0 + sent.min(4 << 20) as f64 / f64::from(1 << 20))
    }
}

pub(super) struct Sending {
    body: Outgoing,
    sent: u64,
    pulse: Arc<Pulse>,
}

impl Sending {
    pub fn new(body: Outgoing, pulse: Arc<Pulse>) -> Self {
        Self { body, sent: 0, pulse }
    }
}

impl Body for Sending {
    type Data = Bytes;
    type Error = Fault;

    fn poll_frame(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Option<Attempt<Frame<Bytes>>>> {
        let piece = self.body.pieces.next();
        if let Some(Ok(piece)) = &piece {
            self.sent += piece.len() as u64;
            *lock(&self.pulse.0) = (Instant::now(), self.sent);
            self.body.tally.iter().for_each(|tally| tally.reached(self.sent));
        }
        Poll::Ready(piece.map(|piece| piece.map(Frame::data)))
    }

    /// With the length declared, a server can tell an upload that was cut short from a whole one.
    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.body.length.saturating_sub(self.sent))
    }
}

/// The body of a response.
pub(crate) struct Receiving {
    body: reqwest::Body,
    stall: Duration,
    /// Runs only while we wait for the server, and not while the caller is busy.
    timer: Option<Pin<Box<Sleep>>>,
}

impl Receiving {
    pub(super) fn new(body: reqwest::Body, stall: Duration) -> Self {
        Self { body, stall, timer: None }
    }

    pub fn stream(self) -> BoxStream<'static, Attempt<Bytes>> {
        self.into_data_stream().boxed()
    }

    pub async fn collect(self, most: usize) -> Attempt<Vec<u8>> {
        let (mut stream, mut all) = (self.stream(), Vec::new());
        while let Some(piece) = stream.try_next().await? {
            if all.len() + piece.len() > most {
                return Err(Fault::fatal("the server's answer is far too long", "Check the address with `db remote`."));
            }
            all.extend_from_slice(&piece);
        }
        Ok(all)
    }
}

impl Body for Receiving {
    type Data = Bytes;
    type Error = Fault;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Attempt<Frame<Bytes>>>> {
        if let Poll::Ready(frame) = Pin::new(&mut self.body).poll_frame(context) {
            self.timer = None;
            return Poll::Ready(frame.map(|frame| frame.map_err(|why| Fault::Broken(root_cause(&why.without_url())))));
        }
        let stall = self.stall;
        ready!(self.timer.get_or_insert_with(|| Box::pin(tokio::time::sleep(stall))).as_mut().poll(context));
        Poll::Ready(Some(Err(Fault::Stalled(stall))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_that_are_sent_again_count_once() {
        let total = Arc::new(AtomicU64::new(0));
        let counted = total.clone();
        let tally = Tally::new(&(Arc::new(move |bytes| _ = counted.fetch_add(bytes, Relaxed)) as Meter));
        [10, 20, 10, 20, 25].into_iter().for_each(|position| tally.reached(position));
        assert_eq!(total.load(Relaxed), 25);
    }
}
