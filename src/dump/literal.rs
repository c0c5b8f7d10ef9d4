//! Values as SQL that any version of SQLite reads back exactly.

use crate::sqlite::{Value, to_utf16};

pub(super) struct Literals {
    /// How a UTF-16 database orders the bytes of a unit.
    utf16: Option<fn(u16) -> [u8; 2]>,
}

impl Literals {
    pub fn new(encoding: &str) -> Self {
        let utf16 = match encoding {
            "UTF-16le" => Some(u16::to_le_bytes as fn(u16) -> [u8; 2]),
            "UTF-16be" => Some(u16::to_be_bytes as fn(u16) -> [u8; 2]),
            _ => None,
        };
        Self { utf16 }
    }

    pub fn list(&self, values: &[Value]) -> String {
        values.iter().map(|value| self.of(value)).collect::<Vec<_>>().join(", ")
    }

    pub fn of(&self, value: &Value) -> String {
        match value {
            Value::Null => "NULL".to_owned(),
            Value::Integer(number) => number.to_string(),
            Value::Real(number) => real(*number),
            Value::Blob(bytes) => format!("x'{}'", Value::hex(bytes)),
            Value::Text(bytes) => self.text(bytes),
        }
    }

    fn text(&self, bytes: &[u8]) -> String {
        let awkward =
            |c: char| c.is_control() && !matches!(c, '\n' | '\t' | '\r') || matches!(c, '\u{fffe}' | '\u{ffff}');
        match str::from_utf8(bytes).ok().filter(|text| !text.contains(awkward)).map(|text| text.replace('\'', "''")) {
            // Whatever reads the file may take a CR for part of a line end.
            Some(text) if text.contains('\r') => {
                let mark = (0..).map(|n| format!("{{cr{n}}}")).find(|mark| !text.contains(mark)).unwrap_or_default();
                format!("replace('{}', '{mark}', char(13))", text.replace('\r', &mark))
            }
            Some(text) => format!("'{text}'"),
            None => match self.utf16 {
                // Joining, unlike a cast, takes a blob's bytes to be in the database's encoding.
                Some(order) => format!(
                    "(x'{}' || '')",
                    Value::hex(&to_utf16(bytes).into_iter().skip(1).flat_map(order).collect::<Vec<u8>>())
                ),
                None => format!("CAST(x'{}' AS TEXT)", Value::hex(bytes)),
            },
        }
    }
}

/// SQLite's reading of decimals is not always correctly rounded, and differs between versions. It
/// is safe for a decimal that is well within half a step of the number, at a moderate exponent.
fn real(number: f64) -> String {
    let size = number.abs();
    if size.is_infinite() {
        return if number > 0.0 { "9e999" } else { "-9e999" }.to_owned();
    }
    if size != 0.0 && !(1e-30..1e30).contains(&size) {
        return scaled(number);
    }
    let digits = |text: String| {
        let (mantissa, exponent) = text.split_once('e')?;
        Some((format!("{:0<26}", mantissa.replace('.', "")).parse::<i128>().ok()?, exponent.to_owned()))
    };
    let is_near = || {
        let (short, exact) = (digits(format!("{size:e}"))?, digits(format!("{size:.25e}"))?);
        let error = (short.0 - exact.0).abs() as f64 / exact.0 as f64 * size;
        Some(short.1 == exact.1 && error < 0.45 * (size - size.next_down()))
    };
    if size == 0.0 || is_near() == Some(true) { format!("{number:?}") } else { format!("{number:.17e}") }
}

/// A number as an integer times or over powers of two, all of which is exact.
fn scaled(number: f64) -> String {
    let (bits, sign) = (number.to_bits(), if number < 0.0 { "-" } else { "" });
    let (fraction, biased) = (bits & ((1 << 52) - 1), (bits >> 52 & 0x7ff) as i32);
    let (mantissa, exponent) = if biased == 0 { (fraction, -1074) } else { (fraction | 1 << 52, biased - 1075) };
    let (operator, steps) = (if exponent < 0 { '/' } else { '*' }, exponent.unsigned_abs());
    let factors: String =
        (0..steps).step_by(62).map(|done| format!("{operator}{}", 1u64 << (steps - done).min(62))).collect();
    format!("(CAST({sign}{mantissa} AS REAL){factors})")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sqlite::Conn;

    #[test]
    fn every_real_reads_back_exactly() {
        let (conn, mut random) = (Conn::scratch().unwrap(), fastrand::Rng::with_seed(1));
        let mut numbers =
            vec![0.0, -0.0, 0.1, 0.1 + 0.2, 1e22, 1e23, f64::MAX, f64::MIN_POSITIVE, 5e-324, f64::NEG_INFINITY];
        numbers.extend(
            (0..2000).flat_map(|_| {
                [f64::from_bits(random.u64(..)), random.f64() * 1000.0, f64::from(random.u32(..)) / 100.0]
            }),
        );
        for number in numbers.into_iter().filter(|number| !number.is_nan()) {
            assert_eq!(
                conn.value(&format!("SELECT {}", real(number)), &[]).unwrap(),
                Value::Real(number),
                "{}",
                real(number)
            );
        }
        assert_eq!([real(0.1), real(2.5), real(100.0)], ["0.1", "2.5", "100.0"]);
    }
}
