//! Text as editors save it, and quantities as people write them.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::time::Duration;

use crate::error::{Error, OnFile, Result, if_present};

/// The most that a manifest, a settings file or a migration may hold.
pub(crate) const MAX_TEXT_FILE: u64 = 64 << 20;

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark. The error says what is wrong.
pub(crate) fn decode(bytes: &[u8]) -> Result<String, String> {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let (pairs, rest) = bytes.as_chunks::<2>();
        let text: Option<String> = char::decode_utf16(pairs.iter().copied().map(unit)).map(Result::ok).collect();
        text.filter(|_| rest.is_empty()).ok_or_else(|| "it is not valid UTF-16".to_owned())
    };
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => Err("it is UTF-32".to_owned()),
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes),
        _ => std::str::from_utf8(bytes).map(str::to_owned).map_err(|error| {
            let line = 1 + bytes[..error.valid_up_to()].iter().filter(|&&byte| byte == b'\n').count();
            format!("line {line} is not UTF-8")
        }),
    }?;
    Ok(text.trim_start_matches('\u{feff}').to_owned())
}

/// Reads a text file that people edit; `None` if there is none.
pub(crate) fn read(path: &Path) -> Result<Option<String>> {
    let Some(file) = if_present(File::open(path)).on("read", path)? else { return Ok(None) };
    let mut bytes = Vec::with_capacity(1 << 14);
    file.take(MAX_TEXT_FILE + 1).read_to_end(&mut bytes).on("read", path)?;
    if bytes.len() as u64 > MAX_TEXT_FILE {
        let message = format!("{} is larger than the limit of {}", path.display(), size(MAX_TEXT_FILE));
        return Err(Error::failed(message, "Check that it is the right file."));
    }
    let unreadable = |why| Error::failed(format!("cannot read {}: {why}", path.display()), "Save it as UTF-8.");
    decode(&bytes).map(Some).map_err(unreadable)
}

/// `1536` as `1.5 KiB`.
pub(crate) fn size(bytes: u64) -> String {
    let power = (bytes.max(1).ilog2() / 10).min(4);
    match power {
        0 => format!("{bytes} B"),
        _ => format!("{:.1} {}iB", bytes as f64 / (1u64 << (10 * power)) as f64, &" KMGT"[power as usize..][..1]),
    }
}

/// `1 row`, `2 rows`.
pub(crate) fn count(number: impl TryInto<u64>, noun: &str) -> String {
    let number = number.try_into().unwrap_or(u64::MAX);
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// The first few of `items`, and how many were left out.
pub(crate) fn some_of<T: AsRef<str>>(items: &[T], most: usize) -> String {
    let shown = items.iter().take(most).map(AsRef::as_ref).collect::<Vec<_>>().join(", ");
    if items.len() > most { format!("{shown} and {} more", items.len() - most) } else { shown }
}

fn quantity(text: &str) -> Option<(f64, String)> {
    let text = text.trim();
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let number: f64 = number.trim().parse().ok()?;
    (number >= 0.0).then(|| (number, unit.to_lowercase()))
}

/// Parses `50 MiB`, `2GB` or a number of bytes.
pub(crate) fn parse_size(text: &str) -> Result<u64, String> {
    let units = [("k", 1), ("m", 2), ("g", 3), ("t", 4)];
    let parsed = quantity(text).and_then(|(number, unit)| {
        if matches!(unit.as_str(), "" | "b") {
            return Some(number);
        }
        let (rest, power) = units.iter().find_map(|(name, power)| Some((unit.strip_prefix(name)?, *power)))?;
        let base: f64 = [("ib", 1024.0), ("b", 1000.0)].iter().find(|(name, _)| *name == rest)?.1;
        Some(number * base.powi(power))
    });
    parsed.map(|bytes| bytes as u64).ok_or_else(|| format!("`{text}` is not a size such as \"50 MiB\""))
}

/// Parses `14d`, `30s` or `2 hours`.
pub(crate) fn parse_duration(text: &str) -> Result<Duration, String> {
    let parsed = quantity(text).and_then(|(number, unit)| {
        let seconds = match unit.as_str() {
            "" if number == 0.0 => 0.0,
            "ms" => 0.001,
            "s" | "sec" | "secs" | "second" | "seconds" => 1.0,
            "m" | "min" | "mins" | "minute" | "minutes" => 60.0,
            "h" | "hour" | "hours" => 3600.0,
            "d" | "day" | "days" => 86_400.0,
            "w" | "week" | "weeks" => 604_800.0,
            _ => return None,
        };
        Duration::try_from_secs_f64(number * seconds).ok()
    });
    parsed.ok_or_else(|| format!("`{text}` is not a duration such as \"30s\" or \"14d\""))
}

/// Text as one word of a shell command, quoted if it has to be.
pub(crate) fn shell_word(text: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "/._-+@:".contains(c);
    if !text.is_empty() && text.chars().all(is_plain) {
        text.to_owned()
    } else {
        format!("'{}'", text.replace('\'', r"'\''"))
    }
}

/// Whether a name fits a pattern in which `*` stands for any characters, and `?` for one. Case does not count.
pub(crate) fn matches_pattern(pattern: &str, name: &str) -> bool {
    let name: Vec<char> = name.to_ascii_lowercase().chars().collect();
    // For each length, whether the pattern so far fits that much of the name.
    let mut fits = vec![false; name.len() + 1];
    fits[0] = true;
    for wanted in pattern.to_ascii_lowercase().chars() {
        if wanted == '*' {
            let shortest = fits.iter().position(|fit| *fit).unwrap_or(fits.len());
            fits[shortest..].fill(true);
        } else {
            for length in (0..=name.len()).rev() {
                fits[length] = length > 0 && fits[length - 1] && (wanted == '?' || wanted == name[length - 1]);
            }
        }
    }
    fits[name.len()]
}

pub(crate) fn matches_any(patterns: &[String], name: &str) -> bool {
    patterns.iter().any(|pattern| matches_pattern(pattern, name))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decodes_what_editors_save() {
        let text = "{\"é\": \"🙂\"}";
        let le: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let be: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        let marked = [
            [b"\xef\xbb\xbf", text.as_bytes()].concat(),
            [b"\xff\xfe", &le[..]].concat(),
            [b"\xfe\xff", &be[..]].concat(),
        ];
        for bytes in marked.iter().chain([&le, &be]) {
            assert_eq!(decode(bytes).unwrap(), text);
        }
        assert_eq!(decode(b"a\n\xe9").unwrap_err(), "line 2 is not UTF-8");
    }

    #[test]
    fn reads_and_writes_quantities() {
        assert_eq!(parse_size("50 MiB"), Ok(50 << 20));
        assert_eq!(parse_size("1.5kb"), Ok(1500));
        assert!(parse_size("-1").is_err() && parse_size("5 parsecs").is_err());
        assert_eq!(parse_duration("14d"), Ok(Duration::from_secs(14 * 86_400)));
        assert!(parse_duration("14").is_err());
        assert_eq!([size(0), size(1536), size(3 << 30)], ["0 B", "1.5 KiB", "3.0 GiB"]);
    }
}
