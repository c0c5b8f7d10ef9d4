//! Times as people type and read them.

use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;
use jiff::{Span, Timestamp, ZonedDateTime};

/// RFC 3339; a date or a date and time, in the local zone; or `2 hours ago`.
pub(super) fn parse(text: &str) -> Result<Timestamp, String> {
    let (text, now) = (text.trim(), ZonedDateTime::now());
    let local = |time: DateTime| time.to_zoned_datetime(TimeZone::system()).ok().map(|zoned| zoned.timestamp());
    let relative = || {
        let lower = text.to_lowercase();
        let span = match lower.as_str() {
            "now" => "0s".to_owned(),
            "yesterday" => "1 day".to_owned(),
            other => other.strip_suffix(" ago")?.replace("an ", "1 ").replace("a ", "1 "),
        };
        now.checked_sub(span.parse::<Span>().ok()?).ok().map(|zoned| zoned.timestamp())
    };
    let absolute = || {
        text.parse()
            .ok()
            .or_else(|| local(text.parse().ok().or_else(|| text.parse::<Date>().ok().map(DateTime::from))?))
    };
    absolute()
        .or_else(relative)
        .ok_or_else(|| "write it as 2026-03-01, 2026-03-01T12:00:00Z or \"2 hours ago\"".to_owned())
}

/// A stored time, in the local zone.
pub(super) fn show(time: &str) -> String {
    time.parse::<Timestamp>().map_or_else(
        |_| time.to_owned(),
        |time| time.to_zoned_datetime(TimeZone::system()).strftime("%Y-%m-%d %H:%M:%S").to_string(),
    )
}
