//! Slowing every request to a server down when it says that there are too many.

use std::sync::Mutex;
use std::time::Duration;

use http::{HeaderMap, StatusCode};
use tokio::sync::Notify;
use tokio::time::Instant;

use crate::util::parallel::lock;

/// A server that asks for a longer pause is not waited for.
pub(super) const LONGEST_WAIT: Duration = Duration::from_secs(300);

#[derive(Debug, Default)]
pub(super) struct Throttle {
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
    not_before: Option<Instant>,
}

/// Leave to make one request.
pub(super) struct Turn<'t> {
    throttle: &'t Throttle,
    cuts: u64,
}

impl Throttle {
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
    /// Halves the limit on a complaint, and raises it by one after as many successes as it allows.
    pub fn answered(self, status: StatusCode, headers: &HeaderMap) {
        let mut state = lock(&self.throttle.state);
        if matches!(status.as_u16(), 429 | 503) && state.cuts == self.cuts {
            state.limit = Some((state.in_flight / 2).max(1));
            state.cuts += 1;
            state.successes = 0;
        } else if let Some(limit) = state.limit.filter(|_| status.as_u16() < 429) {
            state.successes += 1;
            if state.successes >= limit {
                (state.limit, state.successes) = (Some(limit + 1), 0);
            }
        }
        if let Some(wait) = retry_after(headers).filter(|wait| status.as_u16() >= 400 && *wait <= LONGEST_WAIT) {
            state.not_before = state.not_before.max(Some(Instant::now() + wait));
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
