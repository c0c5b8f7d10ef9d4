//! SQLite values, compared by type and bytes.

use std::fmt::{self, Write};

/// Text is bytes, since SQLite stores whatever it is given. Text from a UTF-16 database is held as
/// UTF-8, with any unpaired surrogate encoded like a character.
#[derive(Debug, Clone)]
pub(crate) enum Value {
    Null,
    Integer(i64),
    Real(f64),
    Text(Vec<u8>),
    Blob(Vec<u8>),
}

impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Null, Self::Null) => true,
            (Self::Integer(a), Self::Integer(b)) => a == b,
            (Self::Real(a), Self::Real(b)) => a.to_bits() == b.to_bits(),
            (Self::Text(a), Self::Text(b)) | (Self::Blob(a), Self::Blob(b)) => a == b,
            _ => false,
        }
    }
}

impl Eq for Value {}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

impl From<i64> for Value {
    fn from(number: i64) -> Self {
        Self::Integer(number)
    }
}

impl Value {
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    /// About how many bytes of memory it takes.
    pub fn size(&self) -> usize {
        match self {
            Self::Text(bytes) | Self::Blob(bytes) => size_of::<Self>() + bytes.len(),
            _ => size_of::<Self>(),
        }
    }

    pub fn integer(&self) -> Option<i64> {
        if let Self::Integer(number) = self { Some(*number) } else { None }
    }

    /// Text read as a name or as SQL; empty for any other type.
    pub fn name(&self) -> String {
        if let Self::Text(bytes) = self { super::encoding::sql_text(bytes) } else { String::new() }
    }

    /// The value much as SQL writes it, cut short past `most` characters.
    pub fn shortened(&self, most: usize) -> String {
        match self {
            Self::Null => "NULL".to_owned(),
            Self::Integer(number) => number.to_string(),
            Self::Real(number) => format!("{number:?}"),
            Self::Text(bytes) => {
                let text = String::from_utf8_lossy(&bytes[..bytes.len().min(most.saturating_add(1).saturating_mul(4))]);
                match text.char_indices().nth(most) {
                    Some((end, _)) => format!("'{}…' ({} bytes)", text[..end].replace('\'', "''"), bytes.len()),
                    None => format!("'{}'", text.replace('\'', "''")),
                }
            }
            Self::Blob(bytes) if bytes.len() > most / 2 => {
                format!("x'{}…' ({} bytes)", hex(&bytes[..most / 2]), bytes.len())
            }
            Self::Blob(bytes) => format!("x'{}'", hex(bytes)),
        }
    }

    /// A row's key, for a message.
    pub fn key_text(key: &[Value]) -> String {
        let parts = key.iter().map(Value::to_string).collect::<Vec<_>>().join(", ");
        if key.len() == 1 { parts } else { format!("({parts})") }
    }

    /// Numbers, text and NULL as themselves; what JSON cannot hold, as an object with one field.
    pub fn json(&self) -> serde_json::Value {
        use serde_json::json;
        match self {
            Self::Null => json!(null),
            Self::Integer(number) => json!(number),
            Self::Real(number) if number.is_finite() => json!(number),
            Self::Real(number) => json!({ "real": number.to_string() }),
            Self::Text(bytes) => {
                std::str::from_utf8(bytes).map_or_else(|_| json!({ "text": hex(bytes) }), |text| json!(text))
            }
            Self::Blob(bytes) => json!({ "blob": hex(bytes) }),
        }
    }

    pub fn hex(bytes: &[u8]) -> String {
        hex(bytes)
    }
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().fold(String::with_capacity(bytes.len() * 2), |mut text, byte| {
        let _ = write!(text, "{byte:02x}");
        text
    })
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.shortened(60))
    }
}
