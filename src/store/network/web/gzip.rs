//! Bodies that a server compresses although it was asked not to.

use std::io::Write;

use bytes::Bytes;
use flate2::write::GzDecoder;
use futures_util::stream::{self, BoxStream, StreamExt, TryStreamExt};

use crate::store::network::fault::{Attempt, Fault};

/// So much is unpacked at a time, which can grow a thousandfold.
const SLICE: usize = 1 << 10;
/// No blob starts like this.
const MAGIC: u8 = 0x1f;

type Body = BoxStream<'static, Attempt<Bytes>>;

/// Unpacks a body that is labelled as gzip, unless the label is all that the server got wrong.
pub(super) fn unpack(body: Body) -> Body {
    let slices = |piece: Bytes| {
        stream::iter((0..piece.len()).step_by(SLICE).map(move |at| Ok(piece.slice(at..piece.len().min(at + SLICE)))))
    };
    let (mut decoder, mut is_gzip) = (GzDecoder::new(Vec::new()), None);
    let unpack = move |slice: Attempt<Bytes>| {
        let slice = slice?;
        if !*is_gzip.get_or_insert(slice[0] == MAGIC) {
            return Ok(slice);
        }
        decoder
            .write_all(&slice)
            .and_then(|()| decoder.flush())
            .map_err(|_| Fault::Broken("the server's gzip is malformed".into()))?;
        Ok(std::mem::take(decoder.get_mut()).into())
    };
    body.map_ok(slices).try_flatten().map(unpack).boxed()
}
