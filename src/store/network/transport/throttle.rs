//! Slowing every request to a server down when it says that there are too many.

use std::sync::Mutex;
use std::time::Duration;

use http::{HeaderMap, StatusCode};
use tokio::sync::Notify;
use tokio::time::Instant;

use crate::store::network::fault::is_throttling;
use crate::store::network::retry;
use crate::util::parallel::lock;

/// A server that asks for a longer pause is not waited for.
pub(super) const LONGEST_WAIT: Duration = Duration::from_secs(300);

/// How many requests a server had served when it gave an answer. Each response carries this.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Served(pub u64);

#[derive(Debug)]
pub(super) struct Throttle {
    stall: Duration,
    state: Mutex<State>,
    has_room: Notify,
}

#[derive(Debug, Default)]
struct State {
    /// `None` until the server has complained.
    limit: Option<usize>,
    in_flight: usize,
    /// Since the limit last changed.
    successes: usize,
    /// How often the limit has been cut. Requests that were in flight together cut it once.
    cuts: u64,
    /// The cuts since a request was last served.
    cuts_in_a_row: u32,
    served: u64,
    not_before: Option<Instant>,
}

/// Leave to make one request.
pub(super) struct Turn<'t> {
    throttle: &'t Throttle,
    cuts: u64,
}

impl Throttle {
    pub fn new(stall: Duration) -> Self {
        Self { stall, state: Mutex::default(), has_room: Notify::new() }
    }

    pub async fn wait(&self) -> Turn<'_> {
        loop {
            let has_room = self.has_room.notified();
            let pause = {
                let mut state = lock(&self.state);
                let pause = state.not_before.filter(|time| *time > Instant::now());
                if pause.is_none() && state.limit.is_none_or(|limit| state.in_flight < limit) {
                    state.in_flight += 1;
                    return Turn { throttle: self, cuts: state.cuts };
                }
                pause
            };
            match pause {
                Some(time) => tokio::time::sleep_until(time).await,
                None => has_room.await,
            }
        }
    }
}

impl Turn<'_> {
    /// A complaint halves the limit and pauses every request, for twice as long each time until one is served.
    /// The limit grows by one after as many successes as it allows.
    pub fn answered(self, status: StatusCode, headers: &HeaderMap) -> Served {
        let mut state = lock(&self.throttle.state);
        if is_throttling(status) && state.cuts == self.cuts {
            state.limit = Some((state.in_flight / 2).max(1));
            state.cuts += 1;
            state.successes = 0;
            state.cuts_in_a_row += 1;
            // A server that serves nothing after all those pauses is down, and the requests should fail soon.
            if state.cuts_in_a_row < retry::PATIENCE {
                let pause = retry::pause_after(state.cuts_in_a_row, self.throttle.stall);
                state.pause_for(pause);
            }
        } else if status.as_u16() < 429 && !status.is_redirection() {
            state.count_success();
        }
        if let Some(wait) = retry_after(headers).filter(|wait| status.as_u16() >= 400 && *wait <= LONGEST_WAIT) {
            state.pause_for(wait);
        }
        Served(state.served)
    }
}

impl State {
    fn pause_for(&mut self, pause: Duration) {
        self.not_before = self.not_before.max(Some(Instant::now() + pause));
    }

    fn count_success(&mut self) {
        self.served += 1;
        self.cuts_in_a_row = 0;
        self.successes += 1;
        if let Some(limit) = self.limit
            && self.successes >= limit
        {
            self.limit = Some(limit + 1);
            self.successes = 0;
        }
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        lock(&self.throttle.state).in_flight -= 1;
        self.throttle.has_room.notify_waiters();
    }
}

/// The pause that an answer asks for, in seconds or as a date.
pub(super) fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = headers.get(http::header::RETRY_AFTER)?.to_str().ok()?.trim();
    if let Ok(seconds) = text.parse() {
        return Some(Duration::from_secs(seconds));
    }
    let parse = |date: &str| jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(date).ok();
    // The server's own clock is the one that it means.
    let now = headers
        .get(http::header::DATE)
        .and_then(|date| parse(date.to_str().ok()?))
        .unwrap_or_else(jiff::Timestamp::now);
    parse(text)?.duration_since(now).try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pause_is_read_as_seconds_or_as_a_date() {
        for (value, seconds) in [
            ("7", Some(7)),
            ("Sun, 01 Mar 2026 10:00:30 GMT", Some(30)),
            ("Sun, 01 Mar 2026 09:00:00 GMT", None),
            ("soon", None),
        ] {
            let mut headers = HeaderMap::new();
            headers.insert("date", "Sun, 01 Mar 2026 10:00:00 GMT".parse().unwrap());
            headers.insert("retry-after", value.parse().unwrap());
            assert_eq!(retry_after(&headers), seconds.map(Duration::from_secs));
        }
    }
}
