//! Why a request failed.
//!
//! Libraries quote URLs, headers and response bodies in their errors, and any of those may hold a
//! secret. So every failure is reduced to a [`Fault`], which has no room for them.

use std::error::Error as StdError;
use std::time::Duration;

use http::{HeaderMap, StatusCode};

pub(super) type Attempt<T> = Result<T, Fault>;

#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum Fault {
    #[error("the server answered {status}{}", code.as_ref().map(|code| format!(" ({code})")).unwrap_or_default())]
    Refused {
        status: StatusCode,
        code: Option<String>,
        region: Option<String>,
        /// How many requests the server had served by then.
        served: u64,
    },
    /// The server has not answered once since the command began.
    #[error("cannot connect to {host}: {reason}")]
    Unreachable { host: String, reason: String },
    #[error("the transfer failed: {0}")]
    Broken(String),
    #[error("the transfer stalled: nothing moved for {0:?}")]
    Stalled(Duration),
    #[error("the server sent a whole object when asked for a range")]
    IgnoresRanges,
    /// Another attempt would end the same way.
    #[error("{cause}")]
    Fatal { cause: String, next_step: String },
}

/// An error and everything that led to it.
pub(super) fn causes<'e>(error: &'e (dyn StdError + 'static)) -> impl Iterator<Item = &'e (dyn StdError + 'static)> {
    std::iter::successors(Some(error), |&error| error.source())
}

/// The innermost cause, up to where it might start to quote a query string or a document.
pub(super) fn root_cause(error: &(dyn StdError + 'static)) -> String {
    let text = causes(error).last().map(ToString::to_string).unwrap_or_default();
    text.split(['?', '<', '{', '"', '\n']).next().unwrap_or_default().trim_end_matches([' ', ':']).to_owned()
}

impl Fault {
    pub fn fatal(cause: impl Into<String>, next_step: impl Into<String>) -> Self {
        Self::Fatal { cause: cause.into(), next_step: next_step.into() }
    }

    pub fn local(error: std::io::Error) -> Self {
        Self::fatal(error.to_string(), "Check the free disk space (`db clean` may help), then run the command again.")
    }

    /// Keeps only the error code and the bucket's region: the rest of such an answer can repeat the request.
    pub fn refused(status: StatusCode, headers: &HeaderMap, body: &[u8], served: u64) -> Self {
        let body = String::from_utf8_lossy(body);
        let word = |header: &str, tag: &str, allowed: fn(char) -> bool| {
            let element = || Some(body.split_once(&format!("<{tag}>"))?.1.split_once('<')?.0);
            let word = headers.get(header).and_then(|value| value.to_str().ok()).or_else(element)?;
            ((1..=48).contains(&word.len()) && word.chars().all(allowed)).then(|| word.to_owned())
        };
        Self::Refused {
            status,
            code: word("x-ms-error-code", "Code", |c| c.is_ascii_alphabetic()),
            region: word("x-amz-bucket-region", "Region", is_region_character),
            served,
        }
    }

    /// The fault that our transport gave a library, which wrapped it.
    pub fn within(error: &(dyn StdError + 'static)) -> Option<Self> {
        causes(error).find_map(|cause| cause.downcast_ref::<Self>()).cloned()
    }

    pub fn status(&self) -> Option<u16> {
        match self {
            Self::Refused { status, .. } => Some(status.as_u16()),
            _ => None,
        }
    }

    pub fn code(&self) -> Option<&str> {
        match self {
            Self::Refused { code, .. } => code.as_deref(),
            _ => None,
        }
    }

    pub fn is_denial(&self) -> bool {
        matches!(self.status(), Some(401 | 403))
    }

    pub fn is_missing_bucket(&self) -> bool {
        matches!(self.code(), Some("NoSuchBucket" | "ContainerNotFound"))
    }

    pub fn is_transient(&self) -> bool {
        match self {
            Self::Refused { status, .. } => {
                // The 5xx left out say that the server cannot do this at all, or has no room.
                let is_an_outage = status.is_server_error() && !matches!(status.as_u16(), 501 | 505 | 507);
                // S3 reports an idle connection, or a body that was harmed on its way, with a 400.
                let is_a_mishap =
                    matches!(self.code(), Some("RequestTimeout" | "IncompleteBody" | "BadDigest" | "OperationAborted"));
                is_an_outage || is_a_mishap || matches!(status.as_u16(), 408 | 423 | 429)
            }
            Self::Fatal { .. } | Self::IgnoresRanges => false,
            _ => true,
        }
    }

    /// Turns "no such object" into `None`.
    pub fn if_found<T>(attempt: Attempt<T>) -> Attempt<Option<T>> {
        // With this code Azure hides a private container from a stranger.
        let about_more = |fault: &Self| fault.is_missing_bucket() || fault.code() == Some("ResourceNotFound");
        match attempt {
            Err(fault) if matches!(fault.status(), Some(404 | 410)) && !about_more(&fault) => Ok(None),
            other => other.map(Some),
        }
    }

    pub fn next_step(&self) -> String {
        match self {
            Self::Fatal { next_step, .. } => next_step,
            Self::Unreachable { reason, .. } if reason.contains("certificate") => {
                "If the server's certificate comes from a private authority, name its PEM file in SSL_CERT_FILE."
            }
            Self::Unreachable { .. } => {
                "Check the network, the address (`db remote`) and any endpoint or proxy setting."
            }
            Self::Stalled(_) => "Run the command again. To wait longer, set DB_NETWORK_TIMEOUT, for example to 5m.",
            _ if self.is_transient() => "Several attempts failed. Run the command again when the server has recovered.",
            _ => "Check the address with `db remote`, and the server's log.",
        }
        .to_owned()
    }
}

/// Whether a server may mean that it gets too many requests.
pub(super) fn is_throttling(status: StatusCode) -> bool {
    matches!(status, StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE)
}

/// A region becomes part of a host name, so it may hold no dot or slash.
pub(super) fn is_region_character(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '-' || c == '_'
}

impl From<object_store::Error> for Fault {
    fn from(error: object_store::Error) -> Self {
        Self::within(&error).unwrap_or_else(|| Self::Broken(root_cause(&error)))
    }
}
