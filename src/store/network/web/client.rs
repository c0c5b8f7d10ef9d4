//! Requests to a web server, with the token and the redirects that it may follow.

use http::header::{ACCEPT_ENCODING, AUTHORIZATION, LOCATION};
use http::{HeaderMap, HeaderValue, Method};
use url::Url;

use super::token::Token;
use crate::store::network::fault::{Attempt, Fault};
use crate::store::network::retry::Retry;
use crate::store::network::settings::Settings;
use crate::store::network::transport::{Outgoing, Response, Transport, expect_success};

const MOST_REDIRECTS: usize = 10;

pub(super) type Headers<'a> = &'a [(&'static str, &'a str)];

pub(super) struct Client {
    pub token: Token,
    pub retry: Retry,
    /// Ends in a slash.
    root: Url,
    transport: Transport,
}

/// One of WebDAV's methods.
pub(super) fn method(name: &'static str) -> Method {
    Method::from_bytes(name.as_bytes()).expect("a method's name is a token")
}

/// The folder that holds a file or folder, unless that is the server's root.
pub(super) fn parent(url: &Url) -> Option<Url> {
    url.join(if url.path().ends_with('/') { ".." } else { "." }).ok().filter(|parent| parent != url)
}

impl Client {
    pub fn new(url: &Url, settings: &Settings) -> Attempt<Self> {
        let mut root = url.clone();
        root.set_path(&format!("{}/", url.path().trim_end_matches('/')));
        let token = Token::for_remote(url, settings)?;
        Ok(Self { token, retry: Retry::new(settings.stall), root, transport: Transport::new(settings) })
    }

    pub fn url(&self, key: &str) -> Url {
        let mut url = self.root.clone();
        url.set_path(&format!("{}{key}", self.root.path()));
        url
    }

    /// Whether `url` is on the remote's own server, which may have moved us from HTTP to HTTPS.
    fn is_home(&self, url: &Url) -> bool {
        let upgraded = url.scheme() == "https" && url.port().is_none() && self.root.port().is_none();
        url.origin() == self.root.origin() || (upgraded && url.host() == self.root.host())
    }

    pub async fn ask(&self, method: Method, url: Url, headers: Headers<'_>) -> Attempt<Response> {
        self.send(method, url, headers, Outgoing::none).await
    }

    pub async fn send(
        &self,
        method: Method,
        mut url: Url,
        headers: Headers<'_>,
        body: impl Fn() -> Outgoing,
    ) -> Attempt<Response> {
        let mut sent = HeaderMap::from_iter([(ACCEPT_ENCODING, HeaderValue::from_static("identity"))]);
        for (name, value) in headers {
            sent.insert(*name, HeaderValue::from_str(value).expect("our own headers are ASCII"));
        }
        if let Token::Granted(_, token) = &self.token {
            sent.insert(AUTHORIZATION, token.clone());
        }
        for _ in 0..=MOST_REDIRECTS {
            let response = self.transport.send(method.clone(), url.clone(), sent.clone(), body()).await?;
            let Some(next) = self.redirect(&method, &url, &response) else { return expect_success(response).await };
            if !self.is_home(&next) {
                sent.remove(AUTHORIZATION);
            }
            url = next;
        }
        Err(Fault::fatal("the server redirects without end", "Check the address with `db remote`."))
    }

    /// Reads may go anywhere, since blobs are verified. Writes stay on the remote's own server.
    fn redirect(&self, method: &Method, from: &Url, response: &Response) -> Option<Url> {
        let to = from.join(response.headers().get(LOCATION)?.to_str().ok()?).ok()?;
        let follow = match response.status().as_u16() {
            301 | 302 | 303 | 307 | 308 if matches!(*method, Method::GET | Method::HEAD) => true,
            301 | 307 | 308 => self.is_home(&to),
            _ => false,
        };
        (follow && (to.scheme() == "https" || to.scheme() == from.scheme())).then_some(to)
    }
}
