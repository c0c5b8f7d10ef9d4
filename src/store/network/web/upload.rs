//! Stores a file on a web server.
//!
//! Many WebDAV servers write a PUT in place, so one that is cut off leaves a stump. Where the server
//! can MOVE, a file therefore gets its name only once it is whole. Elsewhere a stump is told from
//! the blob by its size.

use std::collections::HashSet;
use std::fs::File;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use http::Method;
use tokio::sync::{Mutex, OnceCell};
use url::Url;

use super::client::{Client, method, parent};
use crate::store::network::fault::{Attempt, Fault};
use crate::store::network::transport::{Outgoing, Tally};
use crate::util::progress::Meter;

const TIDYING_TIME: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct Uploader {
    speaks_webdav: OnceCell<bool>,
    refuses_move: AtomicBool,
    /// The folders that the server has been asked to make.
    folders: Mutex<HashSet<Url>>,
}

/// For requests that a server need not support: the status of a refusal is a result.
fn optional<T>(attempt: Attempt<T>) -> Attempt<Result<T, u16>> {
    match attempt {
        Ok(answer) => Ok(Ok(answer)),
        Err(fault) => match fault.status() {
            // A 500 or 502 is how some servers and proxies say that they cannot do this at all.
            Some(status) if !fault.is_transient() || matches!(status, 500 | 502) => Ok(Err(status)),
            _ => Err(fault),
        },
    }
}

impl Uploader {
    pub async fn upload(&self, client: &Client, key: &str, from: &File, size: u64, meter: &Meter) -> Attempt<()> {
        let file = Arc::new(from.try_clone().map_err(Fault::local)?);
        let (target, tally) = (client.url(key), Tally::new(meter));
        let put = async |url: &Url| {
            self.make_folder_for(client, url).await?;
            let body = || Outgoing::file(file.clone(), size, tally.clone());
            client.send(Method::PUT, url.clone(), &[("content-type", "application/octet-stream")], body).await.map(drop)
        };
        if client.retry.run(|| self.can_move(client)).await? {
            let staged = client.url(&format!("tmp/{:032x}", fastrand::u128(..)));
            // Both steps are repeated together: after a MOVE whose answer was lost, the file is gone.
            let stage_and_move = async || {
                put(&staged).await?;
                self.make_folder_for(client, &target).await?;
                let headers = [("destination", target.as_str()), ("overwrite", "T")];
                Ok(optional(client.ask(method("MOVE"), staged.clone(), &headers).await)?.is_ok())
            };
            let moved = client.retry.run(|| stage_and_move()).await;
            if matches!(moved, Ok(true)) {
                return Ok(());
            }
            _ = tokio::time::timeout(TIDYING_TIME, client.ask(Method::DELETE, staged, &[])).await;
            moved?;
            self.refuses_move.store(true, Relaxed);
        }
        client.retry.run(|| put(&target)).await
    }

    async fn can_move(&self, client: &Client) -> Attempt<bool> {
        let ask = async || {
            let answer = optional(client.ask(Method::OPTIONS, client.url(""), &[]).await)?;
            // Some servers answer only for a folder that exists.
            let answer = match answer {
                Err(404) => {
                    self.make_folder_for(client, &client.url("")).await?;
                    optional(client.ask(Method::OPTIONS, client.url(""), &[]).await)?
                }
                other => other,
            };
            Attempt::Ok(answer.is_ok_and(|answer| answer.headers().contains_key("dav")))
        };
        Ok(*self.speaks_webdav.get_or_try_init(ask).await? && !self.refuses_move.load(Relaxed))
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
            if matches!(optional(client.ask(method("MKCOL"), url.clone(), &[]).await)?, Err(409)) {
                next = parent(&url);
                orphans.push(url);
            }
        }
        for url in orphans.into_iter().rev() {
            _ = optional(client.ask(method("MKCOL"), url, &[]).await)?;
        }
        known.insert(folder);
        Ok(())
    }
}
