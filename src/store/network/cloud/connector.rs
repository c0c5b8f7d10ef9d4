//! Has `object_store` send its requests through our transport.

use async_trait::async_trait;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use http::header::{CONTENT_RANGE, RANGE};
use http::{HeaderName, HeaderValue, StatusCode};
use http_body_util::BodyExt;
use md5::{Digest, Md5};
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpResponseBody, HttpService,
};
use object_store::{ClientOptions, RetryConfig};
use url::{Position, Url};

use crate::store::network::fault::{Attempt, Fault};
use crate::store::network::transport::{Outgoing, Response, Tally, Transport, expect_success};

tokio::task_local! {
    /// Counts the bodies of the PUTs made within its scope, for which `object_store` has no hook.
    pub(super) static TALLY: Tally;
}

/// `object_store` counts a slow transfer's time against its retries, so we do the retrying.
pub(super) fn no_retries() -> RetryConfig {
    RetryConfig { max_retries: 0, ..RetryConfig::default() }
}

#[derive(Debug, Clone)]
pub(super) struct Connector {
    transport: Transport,
    /// Where every request goes, in place of the addresses built into `object_store`. If this has
    /// no path, each request keeps its own.
    only: Option<String>,
    sends_md5: bool,
}

impl Connector {
    pub fn new(transport: &Transport) -> Self {
        Self { transport: transport.clone(), only: None, sends_md5: false }
    }

    pub fn only_to(self, only: Option<String>) -> Self {
        Self { only, ..self }
    }

    /// A bucket with Object Lock takes no upload without a checksum, and this is the one that every S3 knows.
    pub fn sending_md5(self) -> Self {
        Self { sends_md5: true, ..self }
    }

    fn destination(&self, asked: &str) -> Result<Url, url::ParseError> {
        let asked = Url::parse(asked)?;
        match self.only.as_deref().map(Url::parse).transpose()? {
            Some(server) if server.path() == "/" => server.join(&asked[Position::BeforePath..]),
            only => Ok(only.unwrap_or(asked)),
        }
    }

    pub async fn send(&self, request: HttpRequest) -> Attempt<Response> {
        let (mut head, mut body) = request.into_parts();
        let url = self.destination(&head.uri.to_string()).map_err(|why| {
            Fault::fatal(format!("an endpoint is not a URL: {why}"), "Check the endpoints set in the environment.")
        })?;
        // The body is in memory already, and its pieces are shared, not copied.
        let (length, mut pieces) = (body.content_length() as u64, Vec::new());
        while let Some(Ok(frame)) = body.frame().await {
            pieces.extend(frame.into_data().ok().map(Ok));
        }
        if self.sends_md5 && head.method == http::Method::PUT {
            let digest = pieces.iter().flatten().fold(Md5::new(), Md5::chain_update).finalize();
            head.headers.extend(
                HeaderValue::try_from(BASE64_STANDARD.encode(digest))
                    .map(|value| (HeaderName::from_static("content-md5"), value)),
            );
        }
        let is_for_a_range = head.headers.contains_key(RANGE);
        let tally = TALLY.try_with(Tally::clone).ok().filter(|_| head.method == http::Method::PUT);
        let body = Outgoing { length, pieces: Box::new(pieces.into_iter()), tally };
        let mut response = expect_success(self.transport.send(head.method, url, head.headers, body).await?).await?;
        if is_for_a_range && response.status() == StatusCode::OK {
            if !response.headers().contains_key(CONTENT_RANGE) {
                return Err(Fault::IgnoresRanges);
            }
            // rclone sends the range, under the wrong status.
            *response.status_mut() = StatusCode::PARTIAL_CONTENT;
        }
        Ok(response)
    }
}

impl HttpConnector for Connector {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.clone()))
    }
}

#[async_trait]
impl HttpService for Connector {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let wrap = |fault| HttpError::new(HttpErrorKind::Unknown, fault);
        Ok(self.send(request).await.map_err(wrap)?.map(|body| HttpResponseBody::new(body.map_err(wrap))))
    }
}
