//! Times as people type and read them.

mod words;

use jiff::tz::{AmbiguousOffset, TimeZone};
use jiff::{SignedDuration, Span, Timestamp, ZonedDateTime};

use self::words::{FORMS, Written};

/// The instant that a time names. A date alone is the start of that day.
pub(super) fn parse(text: &str) -> Result<Timestamp, String> {
    parse_from(text, &ZonedDateTime::now())
}

/// The last instant that is written so, which takes in a push made during that second.
pub(super) fn parse_inclusive(text: &str) -> Result<Timestamp, String> {
    let time = parse(text)?;
    let Some((_, after_clock)) = text.split_once(':') else { return Ok(time) };
    let fraction = after_clock.trim_start_matches(|c: char| c.is_ascii_digit() || c == ':').strip_prefix('.');
    let digits = fraction.map_or(0, |fraction| fraction.bytes().take_while(u8::is_ascii_digit).count().min(9));
    let rest = SignedDuration::from_nanos(10_i64.pow(9 - digits as u32) - 1);
    Ok(time.checked_add(rest).unwrap_or(time))
}

fn parse_from(text: &str, now: &ZonedDateTime) -> Result<Timestamp, String> {
    let text = text.trim();
    if let Some(time) = text.parse().ok().or_else(|| unix_time(text)).or_else(|| relative(text, now)) {
        return Ok(time);
    }
    let written = match text.parse() {
        Ok(local) => Written { local, offset: None },
        Err(_) => words::read(text, now.date())?,
    };
    let out_of_range = |_| FORMS.to_owned();
    if let Some(offset) = written.offset {
        return offset.to_timestamp(written.local).map_err(out_of_range);
    }
    let local = now.time_zone().to_ambiguous_timestamp(written.local);
    if let AmbiguousOffset::Fold { before, after } = local.offset() {
        return Err(format!(
            "it is ambiguous: the clocks went back, so that time came twice. Add {before} for the first, or {after} for the second"
        ));
    }
    local.compatible().map_err(out_of_range)
}

/// `@1772368200`, or git's raw form `1772368200 +0100`.
fn unix_time(text: &str) -> Option<Timestamp> {
    let word = text.split(' ').next()?;
    let digits = word.strip_prefix('@').or(Some(word).filter(|word| (9..=10).contains(&word.len())))?;
    Timestamp::from_second(digits.parse().ok()?).ok()
}

/// `now`, `yesterday`, `last week`, `2 hours ago` or git's `2.hours.ago`.
fn relative(text: &str, now: &ZonedDateTime) -> Option<Timestamp> {
    let lower = text.to_lowercase();
    let spaced = if lower.ends_with(".ago") { lower.replace('.', " ") } else { lower };
    let span = match spaced.as_str() {
        "now" => "0s".to_owned(),
        "yesterday" => "1 day".to_owned(),
        other => match other.strip_prefix("last ") {
            Some(unit) => format!("1 {unit}"),
            None => other.strip_suffix(" ago")?.replace("an ", "1 ").replace("a ", "1 "),
        },
    };
    now.checked_sub(span.parse::<Span>().ok()?).ok().map(|zoned| zoned.timestamp())
}

/// A stored time, in the local zone.
pub(super) fn show(time: &str) -> String {
    time.parse().map_or_else(|_| time.to_owned(), |time| show_in(time, &TimeZone::system(), false))
}

/// As [`show`], with the fraction of its second, for a push that shares that second with a later one.
pub(super) fn show_exactly(time: &str) -> String {
    time.parse().map_or_else(|_| time.to_owned(), |time| show_in(time, &TimeZone::system(), true))
}

fn show_in(time: Timestamp, zone: &TimeZone, with_fraction: bool) -> String {
    let zoned = time.to_zoned_datetime(zone.clone());
    let fraction = if with_fraction { "%.3f" } else { "" };
    let offset = if zone.to_ambiguous_timestamp(zoned.datetime()).is_ambiguous() { " %z" } else { "" };
    zoned.strftime(&format!("%Y-%m-%d %H:%M:%S{fraction}{offset}")).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn zone() -> TimeZone {
        TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap()
    }

    /// On Wednesday 11 March 2026, at 10:00 in a zone that is an hour ahead of UTC.
    fn read(text: &str) -> Result<String, String> {
        let now = "2026-03-11T09:00:00Z".parse::<Timestamp>().unwrap().to_zoned_datetime(zone());
        parse_from(text, &now).map(|time| time.strftime("%y-%m-%d %H:%M:%S").to_string())
    }

    #[test]
    fn reads_what_people_and_git_write() {
        let same = [
            "2026-03-01T13:30:00Z",
            "2026-03-01 14:30",
            "2026-03-01 14:30:00 +0100",
            "2026-03-01 13:30:00 UTC",
            "Sun Mar 1 08:30:00 2026 -0500",
            "Sun, 1 Mar 2026 13:30:00 GMT",
            "Sun Mar 1 14:30:00 2026",
            "@1772371800",
            "1772371800 +0100",
            "1 March 2026 14:30",
            "March 1st, 2026 at 2:30 pm",
            "mar 1 2:30PM",
            "1-Mar-2026 14:30",
            "2026/3/1 14:30",
            "1.3.2026 14:30",
        ];
        for text in same {
            assert_eq!(read(text).as_deref(), Ok("26-03-01 13:30:00"), "{text}");
        }
        for (text, wanted) in [
            ("25/02/2026", "26-02-24 23:00:00"),
            ("02/25/2026", "26-02-24 23:00:00"),
            ("December 25", "25-12-24 23:00:00"),
            ("2.hours.ago", "26-03-11 07:00:00"),
            ("last week", "26-03-04 09:00:00"),
            ("last wednesday", "26-03-03 23:00:00"),
            ("yesterday 3pm", "26-03-10 14:00:00"),
            ("monday noon", "26-03-09 11:00:00"),
            ("9:15", "26-03-11 08:15:00"),
        ] {
            assert_eq!(read(text).as_deref(), Ok(wanted), "{text}");
        }
    }

    #[test]
    fn names_what_is_ambiguous() {
        for (text, named) in [
            ("03/04/2026", "2026-03-04 or 2026-04-03"),
            ("1/2/26", "four digits"),
            ("2026-03-01 14:30 CST", "CST"),
            ("2026-10-25 02:30", "came twice"),
            ("31 February 2026", "no such day"),
            ("Monday 1 March 2026", "is a Sunday"),
            ("soon", "write it as"),
            ("", "write it as"),
        ] {
            assert!(read(text).unwrap_err().contains(named), "{text}: {:?}", read(text));
        }
    }

    #[test]
    fn a_time_that_came_twice_is_shown_so_that_it_reads_back() {
        let shown = show_in("2026-10-25T01:30:00Z".parse().unwrap(), &zone(), false);
        assert_eq!(read(&shown).as_deref(), Ok("26-10-25 01:30:00"), "{shown}");
    }
}
