//! Whose credentials are in use, and where they were looked for.

use std::fmt::Debug;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use object_store::CredentialProvider;

use crate::store::network::fault::{Attempt, Fault};
use crate::store::network::retry::Retry;

/// How long a service that issues tokens may take.
pub(super) const TOKEN_WAIT: Duration = Duration::from_secs(10);

pub(super) enum Identity {
    /// Where the credentials came from.
    From(String),
    Anonymous {
        tried: Vec<String>,
    },
}

impl Identity {
    pub fn is_anonymous(&self) -> bool {
        matches!(self, Self::Anonymous { .. })
    }

    /// What to do about a bucket that denies access.
    pub fn advice(&self) -> String {
        match self {
            Self::From(source) => format!("Check that the credentials from {source} are current, and allow this."),
            Self::Anonymous { tried } => format!(
                "No credentials were found, so the request was anonymous. Provide one of those tried: {}.",
                tried.join("; ")
            ),
        }
    }
}

/// Whether the firmware names a cloud in this file under `/sys`. Metadata addresses are tried only
/// on such a sign: on another network they cost a timeout, and anybody could be answering.
pub(super) fn firmware_says(file: &str, start: &str) -> bool {
    std::fs::read_to_string(format!("/sys/{file}")).is_ok_and(|text| text.to_lowercase().starts_with(start))
}

/// A source of credentials whose failures cannot be taken for the bucket's, nor quote a token.
#[derive(Debug)]
pub(super) struct Source<T> {
    name: String,
    provider: Arc<dyn CredentialProvider<Credential = T>>,
}

impl<T: Debug + Send + Sync + 'static> Source<T> {
    /// Gets the first credentials now, and returns the source for renewing them.
    pub async fn prove(
        name: &str,
        provider: &Arc<dyn CredentialProvider<Credential = T>>,
    ) -> Attempt<Arc<dyn CredentialProvider<Credential = T>>> {
        let source = Self { name: name.to_owned(), provider: provider.clone() };
        source.fetch().await?;
        Ok(Arc::new(source))
    }

    /// As [`Source::prove`], for a machine's own identity. `None` if the machine has none. A service that
    /// is there, and slow or busy, is an error: going on would act as somebody else.
    pub async fn probe(
        name: &str,
        provider: &Arc<dyn CredentialProvider<Credential = T>>,
    ) -> Attempt<Option<Arc<dyn CredentialProvider<Credential = T>>>> {
        let source = Self { name: name.to_owned(), provider: provider.clone() };
        match source.attempts().await {
            Ok(_) => Ok(Some(Arc::new(source))),
            Err(fault) if fault.is_transient() && !matches!(fault, Fault::Unreachable { .. }) => {
                Err(Fault::fatal(format!("cannot get credentials from {name}: {fault}"), fault.next_step()))
            }
            Err(_) => Ok(None),
        }
    }

    async fn attempts(&self) -> Attempt<Arc<T>> {
        let attempt = async || {
            let unusable = || Fault::fatal("it gave no usable token", "");
            self.provider.get_credential().await.map_err(|error| Fault::within(&error).unwrap_or_else(unusable))
        };
        Retry::new(TOKEN_WAIT).run(attempt).await
    }

    async fn fetch(&self) -> Attempt<Arc<T>> {
        self.attempts().await.map_err(|fault| {
            Fault::fatal(
                format!("cannot get credentials from {}: {fault}", self.name),
                "Sign in again, or correct them.",
            )
        })
    }
}

#[async_trait]
impl<T: Debug + Send + Sync + 'static> CredentialProvider for Source<T> {
    type Credential = T;

    async fn get_credential(&self) -> object_store::Result<Arc<T>> {
        self.fetch().await.map_err(into_store_error)
    }
}

/// Wraps a fault so that it comes back out of `object_store` as it went in.
pub(super) fn into_store_error(fault: Fault) -> object_store::Error {
    object_store::Error::Generic { store: "credentials", source: Box::new(fault) }
}
