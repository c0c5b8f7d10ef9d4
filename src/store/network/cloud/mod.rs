//! `s3://`, `gs://` and `az://`, through `object_store`.
//!
//! It signs requests and speaks each protocol. Connections, timeouts and retries are ours, and so is
//! the choice of credentials.

mod aws_credentials;
mod aws_login;
mod azure;
mod bucket;
mod buffers;
mod client;
mod connector;
mod google;
mod google_federation;
mod identity;
mod s3;
mod upload;

pub(super) use client::Cloud;

use std::fs::File;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use async_trait::async_trait;
use futures_util::{StreamExt, TryStreamExt};
use http::StatusCode;
use jiff::Timestamp;
use object_store::list::{PaginatedListOptions, PaginatedListResult};
use object_store::path::Path;
use object_store::{Attribute, GetOptions, ObjectStore, ObjectStoreExt};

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
    /// One page of the keys that begin with `start`, or `None` if these credentials may not list.
    async fn page(&self, start: &str, page_token: Option<String>) -> Attempt<Option<PaginatedListResult>> {
        let prefix = &format!("{}{start}", self.prefix);
        let options = &PaginatedListOptions { delimiter: Some("/".into()), page_token, ..Default::default() };
        match self.call(|store| async move { store.list_paginated(Some(prefix), options.clone()).await }).await {
            Err(fault) if lacks_permission(&fault) => Ok(None),
            page => page.map(Some),
        }
    }

    /// A 403 may stand for a missing object: from S3 and Google to those who may not list, and from Ceph
    /// to anybody. A listing of that one key settles it, where one is allowed.
    async fn meaning_of(&self, fault: &Fault, key: &str) -> Attempt<Meaning> {
        if matches!(self.provider, Provider::Azure(_)) || fault.status() != Some(403) || self.identity.is_anonymous() {
            return Ok(Meaning::Failure);
        }
        if !self.may_not_list.load(Relaxed)
            && let Some(page) = self.page(key, None).await?
        {
            let path = self.path(key)?;
            let is_listed = page.result.objects.iter().any(|found| found.location == path);
            return Ok(if is_listed { Meaning::Failure } else { Meaning::Missing });
        }
        self.may_not_list.store(true, Relaxed);
        Ok(Meaning::DeniedOrMissing)
    }

    async fn get(&self, path: &Path, range: Option<Range<u64>>) -> Attempt<Incoming> {
        let options = &GetOptions::new().with_range(range.clone());
        let found = self.call(|store| async move { store.get_opts(path, options.clone()).await }).await?;
        let encoding = found.attributes.get(&Attribute::ContentEncoding).map(|value| value.to_string());
        let (offset, total) = (range.map(|_| found.range.start), Some(found.meta.size));
        Ok(Incoming { offset, total, encoding, body: found.into_stream().map_err(Fault::from).boxed() })
    }
}

/// What a failed request for an object says about it.
#[derive(PartialEq)]
enum Meaning {
    Failure,
    Missing,
    DeniedOrMissing,
}

#[async_trait]
impl Service for Cloud {
    async fn size(&self, key: &str) -> Attempt<Option<u64>> {
        let path = &self.path(key)?;
        match Fault::if_found(self.call(|store| async move { store.head(path).await }).await) {
            Err(fault) if self.meaning_of(&fault, key).await? != Meaning::Failure => Ok(None),
            found => Ok(found?.map(|found| found.size)),
        }
    }

    async fn read(&self, key: &str, range: Option<Range<u64>>) -> Attempt<Incoming> {
        let path = &self.path(key)?;
        match self.get(path, range).await {
            Err(Fault::IgnoresRanges) => self.get(path, None).await,
            Err(fault) if matches!(self.meaning_of(&fault, key).await, Ok(Meaning::Missing)) => {
                Err(Fault::Refused { status: StatusCode::NOT_FOUND, code: None, region: None, served: 0 })
            }
            outcome => outcome,
        }
    }

    async fn upload(&self, key: &str, from: &File, size: u64, meter: &Meter) -> Attempt<()> {
        upload::Job { cloud: self, path: &self.path(key)?, from, size, meter }.run().await
    }

    async fn list(&self, folder: &str) -> Attempt<Option<Vec<Object>>> {
        let (start, mut objects, mut token) = (format!("{folder}/"), Vec::new(), None);
        loop {
            let Some(page) = self.retry.run(|| self.page(&start, token.clone())).await? else { return Ok(None) };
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

    fn hides_absence(&self) -> bool {
        self.may_not_list.load(Relaxed)
    }

    fn how_to_list(&self) -> String {
        format!("This needs permission to list the bucket. {}", self.identity.advice())
    }
}
