//! One HTTP request. It follows no redirect, and has no time limit while bytes are moving.

mod body;
mod throttle;

pub(super) use self::body::{Outgoing, PIECE, Receiving, Tally};

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use http::header::CONTENT_LENGTH;
use http::{HeaderMap, Method};
use reqwest::Certificate;
use tokio::time::{Instant, timeout_at};
use url::{Host, Url};

use self::body::{Pulse, Sending};
use self::throttle::{LONGEST_WAIT, Served, Throttle, retry_after};
use super::fault::{Attempt, Fault, root_cause};
use super::settings::Settings;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const LONGEST_ERROR: usize = 64 << 10;

pub(super) type Response = http::Response<Receiving>;

#[derive(Debug, Clone)]
pub(super) struct Transport {
    /// By whether they use TLS and whether they may use a proxy. Reading the system's root
    /// certificates takes longer than a small transfer, so each is made when first needed.
    clients: Arc<[[OnceLock<Attempt<reqwest::Client>>; 2]; 2]>,
    proxy_uses_tls: bool,
    answered: Arc<AtomicBool>,
    throttle: Arc<Throttle>,
    /// The authorities to trust in place of the system's.
    roots: Option<Vec<Certificate>>,
    stall: Duration,
}

/// Whether a host is this machine or its metadata service, neither of which a proxy can reach.
fn is_local(url: &Url) -> bool {
    is_loopback(url)
        || match url.host() {
            Some(Host::Domain(name)) => name == "metadata.google.internal",
            Some(Host::Ipv4(ip)) => ip.is_link_local(),
            Some(Host::Ipv6(ip)) => ip.segments().starts_with(&[0xfd00, 0xec2]),
            None => false,
        }
}

pub(super) fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(ip)) => ip.is_loopback(),
        Some(Host::Ipv6(ip)) => ip.is_loopback(),
        None => false,
    }
}

/// `HOST`, or `HOST:PORT` if the port is not the scheme's own.
pub(super) fn authority(url: &Url) -> &str {
    &url[url::Position::BeforeHost..url::Position::AfterPort]
}

/// Turns any answer but a success into a fault.
pub(super) async fn expect_success(response: Response) -> Attempt<Response> {
    if response.status().is_success() {
        return Ok(response);
    }
    let (head, body) = response.into_parts();
    let Served(served) = head.extensions.get().copied().unwrap_or_default();
    Err(Fault::refused(head.status, &head.headers, &body.collect(LONGEST_ERROR).await.unwrap_or_default(), served))
}

impl Transport {
    pub fn new(settings: &Settings) -> Self {
        let proxy = settings.first_of(&["HTTP_PROXY", "http_proxy", "ALL_PROXY", "all_proxy"]);
        Self {
            clients: Arc::default(),
            proxy_uses_tls: proxy.is_some_and(|(_, url)| url.starts_with("https:")),
            answered: Arc::default(),
            throttle: Arc::new(Throttle::new(settings.stall)),
            roots: None,
            stall: settings.stall,
        }
    }

    /// For another server, which should answer within `stall`.
    pub fn impatient(&self, stall: Duration) -> Self {
        let stall = stall.min(self.stall);
        Self { stall, answered: Arc::default(), throttle: Arc::new(Throttle::new(stall)), ..self.clone() }
    }

    /// Trusts only the authorities in a PEM file, which `source` names.
    pub fn trusting(&self, source: &str, file: &str) -> Attempt<Self> {
        let roots = std::fs::read(file).ok().and_then(|pem| Certificate::from_pem_bundle(&pem).ok());
        match roots.filter(|roots| !roots.is_empty()) {
            Some(roots) => Ok(Self { roots: Some(roots), clients: Arc::default(), ..self.clone() }),
            None => Err(Fault::fatal(
                format!("{source} does not name a readable PEM file of certificates"),
                "Correct or unset it.",
            )),
        }
    }

    fn client(&self, url: &Url) -> Attempt<reqwest::Client> {
        let proxied = !is_local(url);
        let tls = url.scheme() == "https" || (proxied && self.proxy_uses_tls);
        let build = || {
            let builder = reqwest::Client::builder()
                .user_agent(concat!("db/", env!("CARGO_PKG_VERSION")))
                .redirect(reqwest::redirect::Policy::none())
                .connect_timeout(CONNECT_TIMEOUT);
            // Its default of 30 s would overrule a longer DB_NETWORK_TIMEOUT.
            #[cfg(target_os = "linux")]
            let builder = builder.tcp_user_timeout(None);
            let builder = match &self.roots {
                _ if !tls => builder.tls_certs_only([]),
                Some(roots) => builder.tls_certs_only(roots.clone()),
                None => builder,
            };
            let builder = if proxied { builder } else { builder.no_proxy() };
            builder.build().map_err(|why| {
                Fault::fatal(
                    format!("cannot set up TLS: {}", root_cause(&why)),
                    "Install the system's CA certificates, or name a PEM file of them in SSL_CERT_FILE.",
                )
            })
        };
        self.clients[usize::from(tls)][usize::from(proxied)].get_or_init(build).clone()
    }

    pub async fn send(&self, method: Method, url: Url, headers: HeaderMap, body: Outgoing) -> Attempt<Response> {
        let turn = self.throttle.wait().await;
        let (client, host, pulse) = (self.client(&url)?, authority(&url).to_owned(), Arc::new(Pulse::new()));
        let mut request = reqwest::Request::new(method, url);
        *request.headers_mut() = headers;
        if body.length > 0 {
            *request.body_mut() = Some(reqwest::Body::wrap(Sending::new(body, pulse.clone())));
        } else if matches!(*request.method(), Method::PUT | Method::POST) {
            request.headers_mut().insert(CONTENT_LENGTH, 0.into());
        }
        let mut answer = std::pin::pin!(client.execute(request));
        let answer = loop {
            match timeout_at(pulse.deadline(self.stall), &mut answer).await {
                Ok(answer) => break answer,
                Err(_) if pulse.deadline(self.stall) <= Instant::now() => return Err(Fault::Stalled(self.stall)),
                Err(_) => {}
            }
        };
        let response = answer.map_err(|error| {
            let error = error.without_url();
            Fault::within(&error).unwrap_or_else(|| match root_cause(&error) {
                reason if error.is_connect() && !self.answered.load(Relaxed) => Fault::Unreachable { host, reason },
                reason => Fault::Broken(reason),
            })
        })?;
        self.answered.store(true, Relaxed);
        let served = turn.answered(response.status(), response.headers());
        if let Some(wait) =
            retry_after(response.headers()).filter(|wait| response.status().as_u16() >= 429 && *wait > LONGEST_WAIT)
        {
            let cause = format!(
                "the server answered {}, and asks for a pause of {} seconds",
                response.status(),
                wait.as_secs()
            );
            return Err(Fault::fatal(cause, "Run the command again after that."));
        }
        let mut response = http::Response::from(response).map(|body| Receiving::new(body, self.stall));
        response.extensions_mut().insert(served);
        Ok(response)
    }
}
