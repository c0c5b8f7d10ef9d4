//! `s3://`, `gs://` and `az://`, through `object_store`.
//!
//! It signs requests and speaks each protocol. Connections, timeouts and retries are ours, and so is
//! the choice of credentials.

mod aws_credentials;
mod azure;
mod bucket;
mod buffers;
mod client;
mod connector;
mod google;
mod identity;
mod s3;
mod upload;

pub(super) use client::Cloud;

use std::fs::File;
use std::ops::Range;

use async_trait::async_trait;
use futures_util::{StreamExt, TryStreamExt};
use jiff::Timestamp;
use object_store::list::{PaginatedListOptions, PaginatedListResult};
use object_store::{GetOptions, ObjectStore, ObjectStoreExt};

use self::client::Provider;
use super::fault::{Attempt, Fault};
use super::service::{Incoming, Service};
use crate::store::backend::Object;
use crate::util::progress::Meter;

/// Whether the credentials were accepted and lack a permission, as opposed to being wrong.
fn lacks_permission(fault: &Fault) -> bool {
    fault.is_denial()
        && matches!(
            fault.code(),
            Some("AccessDenied" | "AuthorizationPermissionMismatch" | "AuthorizationResourceTypeMismatch")
        )
}

impl Cloud {
    /// One page of a folder, or `None` if these credentials may not list.
    async fn page(&self, folder: &str, page_token: Option<String>) -> Attempt<Option<PaginatedListResult>> {
        let prefix = &format!("{}{folder}/", self.prefix);
        let options = &PaginatedListOptions { delimiter: Some("/".into()), page_token, ..Default::default() };
        match self.call(|store| async move { store.list_paginated(Some(prefix), options.clone()).await }).await {
            Err(fault) if lacks_permission(&fault) => Ok(None),
            page => page.map(Some),
        }
    }

    /// S3 tells only those who may list that an object is missing; others get a 403, as they may from
    /// Google. The answer to a HEAD gives no reason, so a listing settles whether that is what happened.
    async fn may_be_missing(&self, fault: &Fault) -> Attempt<bool> {
        if matches!(self.provider, Provider::Azure(_)) || fault.status() != Some(403) || self.identity.is_anonymous() {
            return Ok(false);
        }
        let probe = async || self.page("gc", None).await.map(|page| page.is_some());
        Ok(!*self.may_list.get_or_try_init(probe).await?)
    }
}

#[async_trait]
impl Service for Cloud {
    async fn size(&self, key: &str) -> Attempt<Option<u64>> {
        let path = &self.path(key)?;
        match Fault::if_found(self.call(|store| async move { store.head(path).await }).await) {
            Err(fault) if self.may_be_missing(&fault).await? => Ok(None),
            found => Ok(found?.map(|found| found.size)),
        }
    }

    async fn read(&self, key: &str, range: Option<Range<u64>>) -> Attempt<Incoming> {
        let (path, options) = (&self.path(key)?, &GetOptions::new().with_range(range.clone()));
        let found = self.call(|store| async move { store.get_opts(path, options.clone()).await }).await?;
        let (offset, total) = (range.map(|_| found.range.start), Some(found.meta.size));
        Ok(Incoming { offset, total, body: found.into_stream().map_err(Fault::from).boxed() })
    }

    async fn upload(&self, key: &str, from: &File, size: u64, meter: &Meter) -> Attempt<()> {
        upload::Job { cloud: self, path: &self.path(key)?, from, size, meter }.run().await
    }

    async fn list(&self, folder: &str) -> Attempt<Option<Vec<Object>>> {
        let (mut objects, mut token) = (Vec::new(), None);
        loop {
            let Some(page) = self.retry.run(|| self.page(folder, token.clone())).await? else { return Ok(None) };
            // Consoles make an empty object that stands for the folder itself.
            let files =
                page.result.objects.iter().filter(|found| found.location.as_ref() != self.prefix.clone() + folder);
            objects.extend(files.filter_map(|found| {
                let modified = Timestamp::from_millisecond(found.last_modified.timestamp_millis()).ok()?;
                Some(Object { name: found.location.filename()?.to_owned(), size: found.size, modified })
            }));
            match page.page_token.filter(|next| !next.is_empty()) {
                None => return Ok(Some(objects)),
                next if next == token => return Err(Fault::Broken("the server repeats a page of its listing".into())),
                next => token = next,
            }
        }
    }

    async fn delete(&self, key: &str) -> Attempt<()> {
        let path = &self.path(key)?;
        match &self.provider {
            Provider::Azure(deleter) => deleter.delete(path).await,
            _ => self.call(|store| async move { store.delete(path).await }).await,
        }
    }

    fn advise(&self, fault: &Fault) -> Option<String> {
        let is_s3 = matches!(self.provider, Provider::S3(_));
        if fault.is_missing_bucket() {
            return Some("Create the bucket, or correct its name. `db remote` shows where it is set.".to_owned());
        }
        match (fault.status()?, fault.code()) {
            (_, Some("RequestTimeTooSkewed")) => Some("Set this machine's clock.".to_owned()),
            (301 | 307, _) | (_, Some("AuthorizationHeaderMalformed")) if is_s3 => {
                Some("Set AWS_REGION to the bucket's region.".to_owned())
            }
            (403, None | Some("AccessDenied")) if is_s3 => Some(format!(
                "{} Without s3:ListBucket, S3 also answers 403 for an object that is missing; `db fsck` with that \
                 permission tells which it is.",
                self.identity.advice()
            )),
            (401 | 403, _) | (_, Some("ExpiredToken" | "InvalidToken")) => Some(self.identity.advice()),
            // Azure hides a private container from strangers.
            (404 | 409, _) if self.identity.is_anonymous() => Some(self.identity.advice()),
            _ => None,
        }
    }

    fn how_to_list(&self) -> String {
        format!("This needs permission to list the bucket. {}", self.identity.advice())
    }
}
