//! Dates and times of day in words and numbers, in any order.

use jiff::ToSpan;
use jiff::civil::{Date, DateTime, Time};
use jiff::tz::Offset;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

pub(super) const FORMS: &str =
    "write it as 2026-03-01, \"1 March 2026 14:30\", 2026-03-01T14:30:00Z or \"2 hours ago\"";

pub(super) struct Written {
    pub local: DateTime,
    /// `None` for the local zone.
    pub offset: Option<Offset>,
}

/// What the words have said so far. Each part may be said once.
#[derive(Default)]
struct Parts {
    date: Option<Date>,
    year: Option<i16>,
    month: Option<i8>,
    day: Option<i8>,
    /// From 0 for Monday.
    weekday: Option<i8>,
    time: Option<Time>,
    offset: Option<Offset>,
}

fn set<T>(part: &mut Option<T>, value: T) -> Result<(), String> {
    if part.replace(value).is_none() { Ok(()) } else { Err(FORMS.to_owned()) }
}

pub(super) fn read(text: &str, today: Date) -> Result<Written, String> {
    let text = text.to_lowercase().replace(',', " ").replace(" am", "am").replace(" pm", "pm");
    let mut parts = Parts::default();
    for word in text.split_whitespace() {
        let is_compound =
            word.contains(|c: char| c.is_alphabetic()) && !word.contains(':') && word.contains(['-', '/']);
        if is_compound {
            word.split(['-', '/']).try_for_each(|piece| parts.add(piece, today))?;
        } else {
            parts.add(word, today)?;
        }
    }
    Ok(Written { local: parts.date(today)?.to_datetime(parts.time.unwrap_or_default()), offset: parts.offset })
}

impl Parts {
    fn add(&mut self, word: &str, today: Date) -> Result<(), String> {
        let place_in = |names: &[&str]| {
            let short = word.trim_end_matches('.');
            names.iter().position(|name| short.len() >= 3 && name.starts_with(short)).map(|at| at as i8)
        };
        let number = ["st", "nd", "rd", "th", "."].iter().find_map(|ending| word.strip_suffix(ending)).unwrap_or(word);
        if let Some(month) = place_in(&MONTHS) {
            return set(&mut self.month, month + 1);
        }
        if let Some(weekday) = place_in(&WEEKDAYS) {
            return set(&mut self.weekday, weekday);
        }
        if let Some(offset) = offset(word) {
            return set(&mut self.offset, offset);
        }
        if let Some(time) = time_of_day(word) {
            return set(&mut self.time, time);
        }
        match (word, number.parse::<i16>()) {
            ("at" | "on" | "of" | "the" | "last", _) => Ok(()),
            ("today", _) => set(&mut self.date, today),
            ("yesterday", _) => set(&mut self.date, today.saturating_sub(1.day())),
            (_, Ok(year @ 1000..)) => set(&mut self.year, year),
            (_, Ok(day @ 1..=31)) => set(&mut self.day, day as i8),
            _ if self.time.is_some() && word.len() <= 5 && word.ends_with('t') => Err(format!(
                "it is ambiguous: several zones may go by {}. Give the offset, such as -0500",
                word.to_uppercase()
            )),
            _ => set(&mut self.date, numeric_date(word)?),
        }
    }

    /// Where the year or the week is not said, the last such day is meant.
    fn date(&self, today: Date) -> Result<Date, String> {
        let date = match (self.date, self.year, self.month, self.day, self.weekday) {
            (Some(date), None, None, None, _) => date,
            (None, Some(year), Some(month), Some(day), _) => calendar_date(year, month, day)?,
            (None, None, Some(month), Some(day), _) => {
                let is_still_to_come = (month, day) > (today.month(), today.day());
                calendar_date(today.year() - i16::from(is_still_to_come), month, day)?
            }
            (None, None, None, None, Some(weekday)) => {
                let days_back = (today.weekday().to_monday_zero_offset() - weekday + 6) % 7 + 1;
                today.saturating_sub(days_back.days())
            }
            (None, None, None, None, None) if self.time.is_some() => today,
            _ => return Err(FORMS.to_owned()),
        };
        match self.weekday {
            Some(weekday) if weekday != date.weekday().to_monday_zero_offset() => {
                Err(format!("{date} is a {}", date.strftime("%A")))
            }
            _ => Ok(date),
        }
    }
}

fn calendar_date(year: i16, month: i8, day: i8) -> Result<Date, String> {
    Date::new(year, month, day).map_err(|_| "the calendar has no such day".to_owned())
}

/// `2026/3/1`, `1.3.2026`, or `25/02/2026` where only one order is possible.
fn numeric_date(word: &str) -> Result<Date, String> {
    let numbers: Option<Vec<i16>> = word.split(['-', '/', '.']).map(|part| part.parse().ok()).collect();
    let small = |number: i16| number.try_into().unwrap_or(0);
    match numbers.as_deref() {
        Some(&[year @ 1000..=9999, month, day]) => calendar_date(year, small(month), small(day)),
        // Nobody who writes dots puts the month first.
        Some(&[day, month, year @ 1000..=9999]) if word.contains('.') => calendar_date(year, small(month), small(day)),
        Some(&[first, second, year @ 1000..=9999]) => {
            match (calendar_date(year, small(first), small(second)), calendar_date(year, small(second), small(first))) {
                (Ok(one), Ok(other)) if one != other => Err(format!("it is ambiguous: write {one} or {other}")),
                (one, other) => one.or(other),
            }
        }
        Some([_, _] | [_, _, _]) => {
            Err("it is ambiguous: put the year first, with four digits, as in 2026-03-01".to_owned())
        }
        _ => Err(FORMS.to_owned()),
    }
}

/// `14:30`, `14:30:05.250`, `2:30pm`, `3pm` or `noon`.
fn time_of_day(word: &str) -> Option<Time> {
    let (clock, half_day) = match word {
        "noon" => ("12:00", None),
        "midnight" => ("0:00", None),
        _ if word.ends_with("am") => (word.trim_end_matches("am"), Some(0)),
        _ if word.ends_with("pm") => (word.trim_end_matches("pm"), Some(12)),
        _ if word.contains(':') => (word, None),
        _ => return None,
    };
    let (hour, rest) = clock.split_once(':').unwrap_or((clock, "00"));
    let hour = match (hour.parse::<u8>().ok()?, half_day) {
        (hour, None) => hour,
        (hour @ 1..=12, Some(start)) => start + hour % 12,
        _ => return None,
    };
    let is_only_digits = rest.bytes().all(|byte| byte.is_ascii_digit() || b":.".contains(&byte));
    format!("{hour:02}:{rest}").parse().ok().filter(|_| is_only_digits)
}

/// `utc`, `+01`, `+0100` or `-05:00`.
fn offset(word: &str) -> Option<Offset> {
    if matches!(word, "z" | "utc" | "gmt") {
        return Some(Offset::UTC);
    }
    let digits = word.strip_prefix(['+', '-'])?.replace(':', "");
    let (hours, minutes) = match digits.len() {
        2 => (&*digits, "0"),
        4 => digits.split_at_checked(2)?,
        _ => return None,
    };
    let seconds = i32::from(hours.parse::<u8>().ok()?) * 3600 + i32::from(minutes.parse::<u8>().ok()?) * 60;
    Offset::from_seconds(if word.starts_with('-') { -seconds } else { seconds }).ok()
}
