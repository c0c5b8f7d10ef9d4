//! The remote's address, which a tracked file may have chosen, and the user's own settings.

use std::time::Duration;

use percent_encoding::percent_decode_str;
use url::Url;

use super::fault::{Attempt, Fault};
use crate::error::{Error, Result};
use crate::store::Access;

const DEFAULT_STALL: Duration = Duration::from_secs(30);
/// More than any store allows, and far less than makes `object_store` panic.
const LONGEST_ADDRESS: usize = 4096;

/// An address whose parts cannot steer a request outside its bucket, or to another host.
pub(super) struct Address {
    pub url: Url,
    pub bucket: String,
    /// Decoded, and either empty or ending in a slash.
    pub prefix: String,
}

impl Address {
    pub fn parse(url: &Url) -> Result<Self> {
        let bucket = url.host_str().unwrap_or_default();
        let plain = bucket.starts_with(|c: char| c.is_ascii_alphanumeric())
            && bucket.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
        if !url.scheme().starts_with("http") && (!plain || url.port().is_some()) {
            return Err(Error::failed(
                format!("{url} does not start with the name of a bucket"),
                "A name has letters, digits, dots, hyphens and underscores. To use another server, set `endpoint` in \
                 .stencila/db.local.toml.",
            ));
        }
        if url.as_str().len() > LONGEST_ADDRESS {
            return Err(Error::failed("the remote's address is too long", "Use a shorter prefix."));
        }
        let mut prefix = String::new();
        for segment in url.path().split('/').filter(|segment| !segment.is_empty()) {
            let name = percent_decode_str(segment).decode_utf8().ok().filter(|name| {
                !matches!(&**name, "." | "..") && !name.contains(|c: char| c.is_control() || c == '/' || c == '\\')
            });
            prefix += &name.ok_or_else(|| {
                Error::failed(
                    format!("the path of {url} has an encoded slash, a backslash or a character that is not text"),
                    "Write the prefix as plain names with slashes between them.",
                )
            })?;
            prefix.push('/');
        }
        Ok(Self { url: url.clone(), bucket: bucket.to_owned(), prefix })
    }
}

pub(super) struct Settings {
    pub access: Access,
    /// How long a transfer may stand still.
    pub stall: Duration,
}

impl Settings {
    pub fn new(access: &Access) -> Result<Self> {
        Ok(Self { access: access.clone(), stall: access.stall()?.unwrap_or(DEFAULT_STALL) })
    }

    /// CI systems set a secret that does not exist to the empty string, and often add a newline to one that does.
    pub fn variable(&self, name: &str) -> Option<&str> {
        self.access.environment.get(name).map(|value| value.trim()).filter(|value| !value.is_empty())
    }

    /// The name and value of the first of these variables that is set.
    pub fn first_of(&self, names: &[&'static str]) -> Option<(&'static str, &str)> {
        names.iter().find_map(|name| Some((*name, self.variable(name)?)))
    }

    pub fn flag(&self, name: &str) -> Option<bool> {
        self.variable(name).map(|value| value == "1" || value.eq_ignore_ascii_case("true"))
    }

    /// The server that the user chose: in one of these variables, or else in `db.local.toml`.
    pub fn endpoint(&self, names: &[&'static str]) -> Option<(&'static str, &str)> {
        self.first_of(names).or_else(|| Some(("`endpoint` in db.local.toml", self.access.endpoint.as_deref()?)))
    }
}

/// Checks a server's address, and returns it with no final slash. The error does not repeat it.
pub(super) fn server(source: &str, text: &str, default_scheme: &str) -> Attempt<String> {
    let text = if text.contains("://") { text.to_owned() } else { format!("{default_scheme}://{text}") };
    let bare = |url: &Url| {
        matches!(url.scheme(), "http" | "https")
            && url.username().is_empty()
            && url.password().is_none()
            && url.query().is_none()
            && url.fragment().is_none()
            && url.as_str().parse::<http::Uri>().is_ok()
    };
    let url = Url::parse(&text).ok().filter(bare).ok_or_else(|| {
        Fault::fatal(
            format!("{source} is not the address of a server"),
            "Write it as https://HOST or http://HOST:PORT, with no password or query.",
        )
    })?;
    Ok(url.as_str().trim_end_matches('/').to_owned())
}

/// Libraries panic on a credential that does not fit in a header.
pub(super) fn header_safe(source: &str, secret: &str) -> Attempt<String> {
    if secret.chars().all(|c| c.is_ascii_graphic() || c == ' ') {
        return Ok(secret.to_owned());
    }
    Err(Fault::fatal(format!("{source} holds a line break or a character that is not ASCII"), "Copy it again."))
}
