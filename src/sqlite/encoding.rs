//! Text between the bytes that SQLite holds and the strings that Rust does, with nothing lost.

use std::borrow::Cow;

/// Bytes of a name that are not UTF-8 stand in a `String` as this private-use character plus the byte.
const RAW_BYTE: u32 = 0x10_fe00;

pub(super) fn sql_text(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().filter_map(|&byte| char::from_u32(RAW_BYTE + u32::from(byte))));
    }
    text
}

/// The bytes that a name or a statement read from a schema had there.
pub(crate) fn sql_bytes(text: &str) -> Cow<'_, [u8]> {
    if !text.as_bytes().contains(&0xf4) {
        return text.as_bytes().into();
    }
    let mut bytes = Vec::new();
    for character in text.chars() {
        match u32::from(character).checked_sub(RAW_BYTE) {
            Some(byte @ 0x80..=0xff) => bytes.push(byte as u8),
            _ => bytes.extend(character.encode_utf8(&mut [0; 4]).bytes()),
        }
    }
    bytes.into()
}

pub(super) fn from_utf16(bytes: &[u8]) -> Vec<u8> {
    let units = bytes.as_chunks::<2>().0.iter().copied().map(u16::from_ne_bytes);
    let mut text = Vec::with_capacity(bytes.len());
    for decoded in char::decode_utf16(units) {
        match decoded.map_err(|error| error.unpaired_surrogate()) {
            Ok(character) => text.extend(character.encode_utf8(&mut [0; 4]).bytes()),
            Err(unit) => text.extend([0xed, 0x80 | (unit >> 6 & 0x3f) as u8, 0x80 | (unit & 0x3f) as u8]),
        }
    }
    text
}

/// Text as UTF-16, after a byte-order mark: SQLite strips one from what is bound, so it is given one.
pub(crate) fn to_utf16(mut text: &[u8]) -> Vec<u16> {
    let mut units = vec![0xfeff];
    while let Some(chunk) = text.utf8_chunks().next() {
        units.extend(chunk.valid().encode_utf16());
        text = match &text[chunk.valid().len()..] {
            [0xed, high @ 0xa0..=0xbf, low @ 0x80..=0xbf, rest @ ..] => {
                units.push(0xd000 | u16::from(high & 0x3f) << 6 | u16::from(low & 0x3f));
                rest
            }
            [_, rest @ ..] => {
                units.push(0xfffd);
                rest
            }
            [] => &[],
        };
    }
    units
}
