//! Stores a file on a web server.
//!
//! Many WebDAV servers write a PUT in place, so one that is cut off leaves a stump. Where the server
//! can MOVE, a file therefore gets its name only once it is whole. Elsewhere a stump is told from
//! the blob by its size.

use std::collections::HashSet;
use std::fs::File;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Duration;

use http::Method;
use tokio::sync::{Mutex, OnceCell};
use url::Url;

use super::client::{Client, Headers, method, parent};
use crate::store::network::fault::{Attempt, Fault};
use crate::store::network::transport::{Outgoing, Response, Tally};
use crate::util::progress::Meter;

const TIDYING_TIME: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct Uploader {
    speaks_webdav: OnceCell<bool>,
    refuses_move: AtomicBool,
    /// The folders that the server has been asked to make.
    folders: Mutex<HashSet<Url>>,
}

/// Makes a request that a server need not support, so that the status of a refusal is a result.
async fn optional(client: &Client, method: Method, url: &Url, headers: Headers<'_>) -> Attempt<Result<Response, u16>> {
    let attempts = AtomicUsize::new(0);
    let attempt = async || match client.ask(method.clone(), url.clone(), headers).await {
        Ok(answer) => Ok(Ok(answer)),
        Err(fault) => match fault.status() {
            Some(status) if !fault.is_transient() => Ok(Err(status)),
            // Said three times, this is how some servers and proxies say that they cannot do it at all.
            Some(status @ (500 | 502)) if attempts.fetch_add(1, Relaxed) >= 2 => Ok(Err(status)),
            _ => Err(fault),
        },
    };
    client.retry.run(attempt).await
}

impl Uploader {
    pub async fn upload(&self, client: &Client, key: &str, from: &File, size: u64, meter: &Meter) -> Attempt<()> {
        let file = Arc::new(from.try_clone().map_err(Fault::local)?);
        let (target, tally) = (client.url(key), Tally::new(meter));
        let body = || Outgoing::file(file.clone(), size, tally.clone());
        let put = async |url: &Url| {
            self.make_folder_for(client, url).await?;
            let headers = [("content-type", "application/octet-stream")];
            client.retry.run(|| client.send(Method::PUT, url.clone(), &headers, body)).await.map(drop)
        };
        if self.can_move(client).await? {
            let staged = client.url(&format!("tmp/{:032x}", fastrand::u128(..)));
            let moved = match put(&staged).await {
                Ok(()) => self.rename(client, &staged, &target).await,
                Err(fault) => Err(fault),
            };
            if matches!(moved, Ok(true)) {
                return Ok(());
            }
            _ = tokio::time::timeout(TIDYING_TIME, client.ask(Method::DELETE, staged, &[])).await;
            moved?;
            self.refuses_move.store(true, Relaxed);
        }
        put(&target).await
    }

    async fn can_move(&self, client: &Client) -> Attempt<bool> {
        let ask = async || {
            let root = client.url("");
            let mut answer = optional(client, Method::OPTIONS, &root, &[]).await?;
            // Some servers answer only for a folder that exists.
            if matches!(answer, Err(404)) {
                self.make_folder_for(client, &root).await?;
                answer = optional(client, Method::OPTIONS, &root, &[]).await?;
            }
            Attempt::Ok(answer.is_ok_and(|answer| answer.headers().contains_key("dav")))
        };
        Ok(*self.speaks_webdav.get_or_try_init(ask).await? && !self.refuses_move.load(Relaxed))
    }

    /// `false` if the server refuses.
    async fn rename(&self, client: &Client, from: &Url, to: &Url) -> Attempt<bool> {
        self.make_folder_for(client, to).await?;
        match optional(client, method("MOVE"), from, &[("destination", to.as_str()), ("overwrite", "T")]).await? {
            // An attempt whose answer was lost may have moved it.
            Err(404) => Ok(matches!(optional(client, Method::HEAD, from, &[]).await?, Err(404))),
            answer => Ok(answer.is_ok()),
        }
    }

    /// Asks ahead, because a server may say that the folder is missing only after the whole upload.
    /// A refusal is no error: the folder exists, or the server has no folders, or the PUT will tell.
    async fn make_folder_for(&self, client: &Client, url: &Url) -> Attempt<()> {
        let Ok(folder) = url.join(".") else { return Ok(()) };
        let mut known = self.folders.lock().await;
        if known.contains(&folder) {
            return Ok(());
        }
        let (mut next, mut orphans) = (Some(folder.clone()), Vec::new());
        while let Some(url) = next.take() {
            if matches!(optional(client, method("MKCOL"), &url, &[]).await?, Err(409)) {
                next = parent(&url);
                orphans.push(url);
            }
        }
        for url in orphans.iter().rev() {
            _ = optional(client, method("MKCOL"), url, &[]).await?;
        }
        known.insert(folder);
        Ok(())
    }
}
