//! Streams of text that may be UTF-16.

use std::io::{self, BufRead, BufReader, Read};

/// Converts UTF-16, with or without a byte-order mark, and lets anything else through.
pub(crate) fn as_utf8<'r>(text: impl Read + 'r) -> io::Result<Box<dyn BufRead + 'r>> {
    let mut input = BufReader::with_capacity(1 << 16, text);
    Ok(match input.fill_buf()? {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => Box::new(BufReader::new(Utf16 { input, unit: u16::from_le_bytes })),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => Box::new(BufReader::new(Utf16 { input, unit: u16::from_be_bytes })),
        _ => Box::new(input),
    })
}

/// UTF-16, read as UTF-8.
struct Utf16<R> {
    input: R,
    unit: fn([u8; 2]) -> u16,
}

impl<R: BufRead> Read for Utf16<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut filled = 0;
        while buffer.len() - filled >= 4 && !self.input.fill_buf()?.is_empty() {
            let units = std::iter::from_fn(|| {
                let mut pair = [0; 2];
                self.input.read_exact(&mut pair).ok().map(|()| (self.unit)(pair))
            });
            let character = char::decode_utf16(units).next().and_then(Result::ok).ok_or(io::ErrorKind::InvalidData)?;
            filled += character.encode_utf8(&mut buffer[filled..]).len();
            if character == '\n' {
                break;
            }
        }
        Ok(filled)
    }
}
