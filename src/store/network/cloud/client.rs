//! Connecting to a bucket of any provider, and making one request of it.

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};

use object_store::path::Path;

use super::bucket::{Opened, Store};
use super::identity::Identity;
use super::{azure, google, s3};
use crate::store::network::fault::{Attempt, Fault};
use crate::store::network::retry::Retry;
use crate::store::network::settings::{Address, Settings};
use crate::store::network::transport::Transport;
use crate::util::parallel::lock;

/// What each provider needs beyond its [`Store`].
pub(super) enum Provider {
    S3(Box<s3::Regions>),
    Google,
    Azure(azure::Deleter),
}

pub(in crate::store::network) struct Cloud {
    /// Replaced if S3 says that the bucket is in another region.
    pub(super) store: Mutex<Arc<dyn Store>>,
    pub(super) identity: Identity,
    pub(super) provider: Provider,
    pub(super) prefix: String,
    pub(super) retry: Retry,
    pub(super) may_not_list: AtomicBool,
}

impl Cloud {
    pub async fn connect(address: &Address, settings: &Settings) -> Attempt<Self> {
        let (bucket, transport) = (&address.bucket, Transport::new(settings));
        let Opened { store, identity, provider } = match address.url.scheme() {
            "s3" => s3::open(bucket, settings, &transport).await?.map(Provider::S3),
            "gs" => google::open(bucket, settings, &transport).await?.map(|()| Provider::Google),
            _ => azure::open(bucket, settings, &transport).await?.map(Provider::Azure),
        };
        let (prefix, retry) = (address.prefix.clone(), Retry::new(settings.stall));
        Ok(Self { store: Mutex::new(store), identity, provider, prefix, retry, may_not_list: AtomicBool::new(false) })
    }

    pub(super) fn path(&self, key: &str) -> Attempt<Path> {
        Path::parse(format!("{}{key}", self.prefix))
            .map_err(|_| Fault::fatal("that is not a valid name for an object", "Use a plainer prefix."))
    }

    /// Makes a request, and makes it again in the right region if it went to the wrong one.
    pub(super) async fn call<T, F>(&self, request: impl Fn(Arc<dyn Store>) -> F) -> Attempt<T>
    where
        F: Future<Output = object_store::Result<T>>,
    {
        let store = lock(&self.store).clone();
        let fault = match request(store).await {
            Ok(answer) => return Ok(answer),
            Err(error) => Fault::from(error),
        };
        let Provider::S3(regions) = &self.provider else { return Err(fault) };
        let Some(moved) = regions.follow(&fault)? else { return Err(fault) };
        *lock(&self.store) = moved.clone();
        Ok(request(moved).await?)
    }
}
