//! What a bucket and a web server have in common.

use std::fs::File;
use std::ops::Range;

use async_trait::async_trait;
use bytes::Bytes;
use futures_util::stream::BoxStream;

use super::fault::{Attempt, Fault};
use crate::store::backend::Object;
use crate::util::progress::Meter;

/// The answer to a read, whose body has yet to arrive.
pub(super) struct Incoming {
    /// Where in the object the body starts, or `None` if the body is the whole object.
    pub offset: Option<u64>,
    /// The size of the whole object, if the server says.
    pub total: Option<u64>,
    /// The `Content-Encoding` that the body came with, unasked.
    pub encoding: Option<String>,
    pub body: BoxStream<'static, Attempt<Bytes>>,
}

/// `upload` and `list` take several requests and retry each. The other calls make one attempt.
#[async_trait]
pub(super) trait Service: Send + Sync {
    async fn size(&self, key: &str) -> Attempt<Option<u64>>;

    /// A server may ignore `range`.
    async fn read(&self, key: &str, range: Option<Range<u64>>) -> Attempt<Incoming>;

    async fn upload(&self, key: &str, from: &File, size: u64, meter: &Meter) -> Attempt<()>;

    async fn list(&self, folder: &str) -> Attempt<Option<Vec<Object>>>;

    async fn delete(&self, key: &str) -> Attempt<()>;

    /// A better next step than the fault's own, from knowing which credentials were sent.
    fn advise(&self, fault: &Fault) -> Option<String>;

    /// Whether `size` has had to take a denial for "no such object".
    fn hides_absence(&self) -> bool {
        false
    }

    /// What to do when `list` gives `None` and a listing is needed.
    fn how_to_list(&self) -> String;
}
