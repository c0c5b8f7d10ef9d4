//! `http://` and `https://`: any static file server for reading, and PUT or WebDAV for writing.
//!
//! `object_store`'s HTTP client is not used here: it holds a whole upload in memory, and insists on
//! headers that plain file servers leave out.

mod client;
mod gzip;
mod listing;
mod token;
mod upload;

use std::fs::File;
use std::ops::Range;

use async_trait::async_trait;
use futures_util::TryStreamExt;
use http::header::{CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_RANGE};
use http::{Method, StatusCode};
use url::Url;

use self::client::Client;
use self::upload::Uploader;
use super::fault::{Attempt, Fault};
use super::service::{Incoming, Service};
use super::settings::Settings;
use super::transport::Response;
use crate::store::backend::Object;
use crate::util::progress::Meter;

pub(super) struct Web {
    client: Client,
    uploader: Uploader,
}

impl Web {
    pub fn new(url: &Url, settings: &Settings) -> Attempt<Self> {
        Ok(Self { client: Client::new(url, settings)?, uploader: Uploader::default() })
    }
}

fn content_length(response: &Response) -> Option<u64> {
    response.headers().get(CONTENT_LENGTH)?.to_str().ok()?.parse().ok()
}

fn content_encoding(response: &Response) -> Option<String> {
    let encoding = response.headers().get(CONTENT_ENCODING)?.to_str().ok()?.to_lowercase();
    (encoding != "identity").then_some(encoding)
}

/// The first byte and the total of `bytes FIRST-LAST/TOTAL`, where the total may be `*`.
fn content_range(response: &Response) -> Option<(u64, Option<u64>)> {
    let (range, total) =
        response.headers().get(CONTENT_RANGE)?.to_str().ok()?.strip_prefix("bytes ")?.split_once('/')?;
    Some((range.split_once('-')?.0.parse().ok()?, total.parse().ok()))
}

#[async_trait]
impl Service for Web {
    async fn size(&self, key: &str) -> Attempt<Option<u64>> {
        match Fault::if_found(self.client.ask(Method::HEAD, self.client.url(key), &[]).await) {
            Ok(None) => return Ok(None),
            Ok(Some(head)) if content_encoding(&head).is_some() => {}
            // Some servers declare the length of the HEAD's own empty body.
            Ok(Some(head)) if content_length(&head).is_some_and(|size| size > 0) => return Ok(content_length(&head)),
            Err(fault) if !matches!(fault.status(), Some(405 | 501)) => return Err(fault),
            _ => {}
        }
        let Some(incoming) = Fault::if_found(self.read(key, None).await)? else { return Ok(None) };
        match incoming.total {
            Some(size) => Ok(Some(size)),
            None => incoming.body.try_fold(0, async |size, piece| Ok(size + piece.len() as u64)).await.map(Some),
        }
    }

    async fn read(&self, key: &str, range: Option<Range<u64>>) -> Attempt<Incoming> {
        let range = range.map(|range| format!("bytes={}-{}", range.start, range.end - 1));
        let headers = Vec::from_iter(range.as_deref().map(|range| ("range", range)));
        let response = self.client.ask(Method::GET, self.client.url(key), &headers).await?;
        let encoding = content_encoding(&response);
        // Some servers send a range under the status 200.
        let is_a_part =
            response.status() == StatusCode::PARTIAL_CONTENT || range.is_some() && content_range(&response).is_some();
        if matches!(encoding.as_deref(), Some("gzip" | "x-gzip")) {
            // A range would be one of the compressed bytes.
            if is_a_part && range.is_some() {
                return self.read(key, None).await;
            }
            return Ok(Incoming {
                offset: None,
                total: None,
                encoding: None,
                body: gzip::unpack(response.into_body().stream()),
            });
        }
        let (offset, total) = if is_a_part {
            let unplaced = || Fault::Broken("the server sent a part without saying which".into());
            content_range(&response).map(|(offset, total)| (Some(offset), total)).ok_or_else(unplaced)?
        } else {
            (None, content_length(&response))
        };
        Ok(Incoming { offset, total, encoding, body: response.into_body().stream() })
    }

    async fn upload(&self, key: &str, from: &File, size: u64, meter: &Meter) -> Attempt<()> {
        self.uploader.upload(&self.client, key, from, size, meter).await?;
        // A catch-all handler answers 200 to anything, and keeps nothing.
        if self.client.retry.run(|| self.size(key)).await? == Some(size) {
            return Ok(());
        }
        Err(Fault::fatal(
            "the server accepted the upload, but does not serve it back whole",
            "Check that it stores what is PUT, and that no cache in front of it remembers a 404.",
        ))
    }

    async fn list(&self, folder: &str) -> Attempt<Option<Vec<Object>>> {
        self.client.retry.run(|| listing::list(&self.client, folder)).await
    }

    async fn delete(&self, key: &str) -> Attempt<()> {
        self.client.ask(Method::DELETE, self.client.url(key), &[]).await.map(drop)
    }

    fn advise(&self, fault: &Fault) -> Option<String> {
        match fault.status()? {
            401 => Some(self.client.token.advice()),
            403 => Some(format!("{} Some servers also answer 403 for a missing file.", self.client.token.advice())),
            405 | 501 => Some(
                "This server is read-only. Allow PUT and DELETE on it, or give `--remote` the directory that it serves."
                    .to_owned(),
            ),
            413 => Some("Raise the server's limit on uploads (`client_max_body_size` in nginx).".to_owned()),
            300..=399 => Some("Set the remote to the address that the server redirects to.".to_owned()),
            _ => None,
        }
    }

    fn how_to_list(&self) -> String {
        let token = self.client.token.advice();
        format!("Use a server that allows WebDAV's PROPFIND, or its directory as the remote. If it does: {token}")
    }
}
