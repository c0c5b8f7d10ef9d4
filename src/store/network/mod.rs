//! Remotes behind a network, with everything asynchronous kept behind the blocking [`Backend`].

mod cloud;
mod download;
mod fault;
mod retry;
mod service;
mod settings;
mod transport;
mod web;

use std::fs::File;
use std::sync::{LazyLock, OnceLock};

use tokio::runtime::Runtime;
use url::Url;

use self::fault::{Attempt, Fault};
use self::retry::Retry;
use self::service::Service;
use self::settings::{Address, Settings};
use super::access::Access;
use super::backend::{Backend, Download, Object};
use crate::error::{Error, Result};
use crate::util::progress::Meter;

/// Enough for the longest chain of changesets to travel in one round trip.
const CONCURRENCY: usize = 64;

pub(super) fn open(url: &Url, access: &Access) -> Result<Box<dyn Backend>> {
    let (address, settings) = (Address::parse(url)?, Settings::new(access)?);
    Ok(Box::new(Network { address, retry: Retry::new(settings.stall), settings, service: OnceLock::new() }))
}

struct Network {
    address: Address,
    settings: Settings,
    retry: Retry,
    /// A failure is kept too, so that waiting threads do not each run a credential helper again.
    service: OnceLock<Attempt<Box<dyn Service>>>,
}

/// Callers poll their own requests, so the workers only drive sockets. The runtime is never
/// dropped, which would wait for any name lookup that hangs.
fn runtime() -> Result<&'static Runtime> {
    static RUNTIME: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| {
        let workers = crate::util::parallel::cores().min(4);
        tokio::runtime::Builder::new_multi_thread().worker_threads(workers).enable_all().build()
    });
    RUNTIME.as_ref().map_err(|why| {
        Error::failed(format!("cannot start the network threads: {why}"), "Check `ulimit`, then run the command again.")
    })
}

impl Network {
    async fn connect(&self) -> Attempt<Box<dyn Service>> {
        Ok(match self.address.url.scheme() {
            "http" | "https" => Box::new(web::Web::new(&self.address.url, &self.settings)?),
            _ => Box::new(cloud::Cloud::connect(&self.address, &self.settings).await?),
        })
    }

    fn run<T>(&self, verb: &str, key: &str, work: impl AsyncFnOnce(&dyn Service) -> Attempt<T>) -> Result<T> {
        let (runtime, url) = (runtime()?, &self.address.url);
        let service = self.service.get_or_init(|| runtime.block_on(self.connect())).as_deref();
        let service =
            service.map_err(|fault| Error::failed(format!("cannot use {url}: {fault}"), fault.next_step()))?;
        runtime.block_on(work(service)).map_err(|fault| {
            let hint = service.advise(&fault).unwrap_or_else(|| fault.next_step());
            Error::failed(format!("cannot {verb} {}/{key}: {fault}", url.as_str().trim_end_matches('/')), hint)
        })
    }
}

impl Backend for Network {
    fn size(&self, key: &str) -> Result<Option<u64>> {
        self.run("look for", key, async |service| self.retry.run(|| service.size(key)).await)
    }

    fn is_visible(&self, key: &str) -> Result<bool> {
        self.run("look for", key, async |service| match self.retry.run(|| service.size(key)).await {
            Err(fault) if fault.is_denial() => Ok(false),
            size => Ok(size?.is_some()),
        })
    }

    fn download(&self, key: &str, size: u64, to: &File, meter: &Meter) -> Result<Download> {
        self.run("download", key, async |service| {
            download::Job { service, retry: self.retry, key, size, to, meter }.run().await
        })
    }

    fn upload(&self, key: &str, from: &File, meter: &Meter) -> Result<()> {
        let size = from.metadata()?.len();
        self.run("upload", key, async |service| service.upload(key, from, size, meter).await)
    }

    fn list(&self, folder: &str) -> Result<Option<Vec<Object>>> {
        self.run("list", folder, async |service| service.list(folder).await)
    }

    fn how_to_list(&self) -> Option<String> {
        Some(self.service.get()?.as_ref().ok()?.how_to_list())
    }

    fn delete(&self, key: &str) -> Result<()> {
        self.run("delete", key, async |service| Fault::if_found(self.retry.run(|| service.delete(key)).await).map(drop))
    }

    fn hides_absence(&self) -> bool {
        matches!(self.service.get(), Some(Ok(service)) if service.hides_absence())
    }

    fn concurrency(&self) -> usize {
        CONCURRENCY
    }
}
