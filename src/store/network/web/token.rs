//! Who may be sent the bearer token or the password.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use http::HeaderValue;
use url::Url;

use crate::store::network::fault::{Attempt, Fault};
use crate::store::network::settings::Settings;
use crate::store::network::transport::{authority, is_loopback};

pub(super) enum Token {
    Unset,
    /// Only a tracked file names the host. `allow` is the `token_host` that would trust it.
    Withheld {
        name: &'static str,
        allow: String,
    },
    /// With the variable that it came from.
    Granted(&'static str, HeaderValue),
}

/// A bare host stands for HTTPS, or else a tracked file could have the token sent in the clear.
fn names(allowed: &str, url: &Url) -> bool {
    let scheme = if is_loopback(url) { url.scheme() } else { "https" };
    let allowed = if allowed.contains("://") { allowed.to_owned() } else { format!("{scheme}://{allowed}") };
    Url::parse(&allowed).is_ok_and(|allowed| allowed.origin() == url.origin())
}

impl Token {
    pub fn for_remote(url: &Url, settings: &Settings) -> Attempt<Self> {
        let (name, value) =
            match ["DB_HTTP_TOKEN", "DB_HTTP_USER", "DB_HTTP_PASSWORD"].map(|name| settings.variable(name)) {
                [Some(token), ..] => ("DB_HTTP_TOKEN", format!("Bearer {token}")),
                [None, Some(user), Some(password)] => {
                    ("DB_HTTP_PASSWORD", format!("Basic {}", BASE64_STANDARD.encode(format!("{user}:{password}"))))
                }
                [None, None, None] => return Ok(Self::Unset),
                _ => {
                    return Err(Fault::fatal(
                        "only one of DB_HTTP_USER and DB_HTTP_PASSWORD is set",
                        "Set both, or neither.",
                    ));
                }
            };
        let allowed = [settings.variable("DB_HTTP_TOKEN_HOST"), settings.access.token_host.as_deref()];
        if !settings.access.named_by_user && !allowed.into_iter().flatten().any(|host| names(host, url)) {
            let bare = authority(url);
            let allow = if names(bare, url) { bare.to_owned() } else { url.origin().ascii_serialization() };
            return Ok(Self::Withheld { name, allow });
        }
        let mut header = HeaderValue::try_from(value)
            .map_err(|_| Fault::fatal("DB_HTTP_TOKEN holds a control character", "Copy it again."))?;
        header.set_sensitive(true);
        Ok(Self::Granted(name, header))
    }

    /// What to do about a server that denies access.
    pub fn advice(&self) -> String {
        match self {
            Self::Unset => {
                "Put a bearer token for this server in DB_HTTP_TOKEN, or a login in DB_HTTP_USER and DB_HTTP_PASSWORD."
                    .to_owned()
            }
            Self::Withheld { name, allow } => format!(
                "{name} was not sent, because only a tracked file names this host. If you trust it, set \
                 DB_HTTP_TOKEN_HOST={allow}, or token_host = \"{allow}\" in .stencila/db.local.toml."
            ),
            Self::Granted(name, _) => format!("Check that {name} is current, and allows this."),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_is_named_with_its_port_and_stands_for_https() {
        for (allowed, url, expected) in [
            ("Files.example", "https://files.example/a", true),
            ("files.example:443", "https://files.example/a", true),
            ("files.example", "https://files.example:8443/a", false),
            ("files.example", "https://files.example.other.example/a", false),
            ("files.example", "http://files.example/a", false),
            ("files.example:443", "http://files.example:443/a", false),
            ("http://files.example", "http://files.example/a", true),
            ("[::1]:8080", "http://[::1]:8080/a", true),
        ] {
            assert_eq!(names(allowed, &url.parse().unwrap()), expected, "{allowed} and {url}");
        }
    }
}
