//! Google's `external_account`: another issuer's token, exchanged for one of Google's.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use http::header::{AUTHORIZATION, CONTENT_TYPE};
use http::{HeaderMap, HeaderValue, Method};
use object_store::CredentialProvider;
use object_store::gcp::GcpCredential;
use serde::Deserialize;
use serde_json::{Value as Json, json};
use tokio::sync::Mutex;
use url::{Url, form_urlencoded};

use super::identity::into_store_error;
use crate::store::network::fault::{Attempt, Fault};
use crate::store::network::settings::header_safe;
use crate::store::network::transport::{Outgoing, Transport, expect_success};

const SCOPE: &str = "https://www.googleapis.com/auth/cloud-platform";
/// What a token lasts unless its issuer says otherwise.
const USUAL_LIFE: u64 = 3600;

#[derive(Deserialize)]
struct Account {
    audience: String,
    subject_token_type: String,
    token_url: String,
    credential_source: SubjectSource,
    service_account_impersonation_url: Option<String>,
    workforce_pool_user_project: Option<String>,
}

/// Where the other issuer's token is.
#[derive(Deserialize)]
struct SubjectSource {
    file: Option<String>,
    url: Option<String>,
    /// Set where the token is a signed request to AWS.
    environment_id: Option<String>,
    #[serde(default)]
    headers: BTreeMap<String, String>,
    #[serde(default)]
    format: Json,
}

pub(super) struct Federation {
    account: Account,
    transport: Transport,
    /// The token, and when to get the next.
    held: Mutex<Option<(Arc<GcpCredential>, Instant)>>,
}

/// The account holds secrets.
impl fmt::Debug for Federation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Federation")
    }
}

fn unusable(what: &str) -> Fault {
    Fault::fatal(format!("{what} is not usable"), "")
}

fn token_in(answer: &Json, field: &str) -> Attempt<String> {
    header_safe("the token", answer[field].as_str().ok_or_else(|| unusable("the token that it was given"))?)
}

impl Federation {
    /// `source` says where the file came from.
    pub fn new(source: &str, file: Json, transport: Transport) -> Attempt<Self> {
        let is_supported = |account: &Account| {
            let subject = &account.credential_source;
            subject.environment_id.is_none() && (subject.file.is_some() || subject.url.is_some())
        };
        let account = serde_json::from_value(file).ok().filter(is_supported).ok_or_else(|| {
            Fault::fatal(
                format!(
                    "the external account from {source} is incomplete, or takes its token from neither a file nor a URL"
                ),
                "Put what `gcloud auth print-access-token` prints in GOOGLE_OAUTH_ACCESS_TOKEN.",
            )
        })?;
        Ok(Self { account, transport, held: Mutex::default() })
    }

    async fn ask(&self, method: Method, url: &str, headers: HeaderMap, body: String) -> Attempt<Vec<u8>> {
        let url = Url::parse(url).map_err(|_| unusable("one of its addresses"))?;
        let response = self.transport.send(method, url, headers, Outgoing::bytes(body.into())).await?;
        expect_success(response).await?.into_body().collect(1 << 20).await
    }

    async fn subject_token(&self) -> Attempt<String> {
        let source = &self.account.credential_source;
        let bytes = match (&source.file, &source.url) {
            (Some(file), _) => std::fs::read(file).map_err(|_| unusable("its token file"))?,
            (None, url) => {
                let header = |(name, value): (&String, &String)| {
                    Some((name.parse::<http::HeaderName>().ok()?, value.parse().ok()?))
                };
                let headers = source
                    .headers
                    .iter()
                    .map(header)
                    .collect::<Option<_>>()
                    .ok_or_else(|| unusable("one of its headers"))?;
                self.ask(Method::GET, url.as_deref().unwrap_or_default(), headers, String::new()).await?
            }
        };
        match source.format["subject_token_field_name"].as_str().filter(|_| source.format["type"] == "json") {
            Some(field) => token_in(&serde_json::from_slice(&bytes).unwrap_or_default(), field),
            None => Ok(String::from_utf8_lossy(&bytes).trim().to_owned()),
        }
    }

    async fn post(&self, url: &str, kind: &'static str, bearer: Option<&str>, body: String) -> Attempt<Json> {
        let mut headers = HeaderMap::from_iter([(CONTENT_TYPE, HeaderValue::from_static(kind))]);
        headers.extend(bearer.and_then(|token| Some((AUTHORIZATION, format!("Bearer {token}").parse().ok()?))));
        Ok(serde_json::from_slice(&self.ask(Method::POST, url, headers, body).await?).unwrap_or_default())
    }

    /// Returns a token, and how many seconds it lasts.
    async fn exchange(&self) -> Attempt<(String, u64)> {
        let (account, subject) = (&self.account, self.subject_token().await?);
        let options =
            account.workforce_pool_user_project.as_ref().map(|project| json!({ "userProject": project }).to_string());
        let fields = [
            ("grant_type", "urn:ietf:params:oauth:grant-type:token-exchange"),
            ("requested_token_type", "urn:ietf:params:oauth:token-type:access_token"),
            ("audience", &account.audience),
            ("scope", SCOPE),
            ("subject_token_type", &account.subject_token_type),
            ("subject_token", &subject),
        ];
        let form = form_urlencoded::Serializer::new(String::new())
            .extend_pairs(fields)
            .extend_pairs(options.as_deref().map(|options| ("options", options)))
            .finish();
        let answer = self.post(&account.token_url, "application/x-www-form-urlencoded", None, form).await?;
        let token = token_in(&answer, "access_token")?;
        let Some(url) = &account.service_account_impersonation_url else {
            return Ok((token, answer["expires_in"].as_u64().unwrap_or(USUAL_LIFE).min(USUAL_LIFE)));
        };
        let request = json!({ "scope": [SCOPE], "lifetime": format!("{USUAL_LIFE}s") }).to_string();
        Ok((token_in(&self.post(url, "application/json", Some(&token), request).await?, "accessToken")?, USUAL_LIFE))
    }
}

#[async_trait]
impl CredentialProvider for Federation {
    type Credential = GcpCredential;

    async fn get_credential(&self) -> object_store::Result<Arc<GcpCredential>> {
        let mut held = self.held.lock().await;
        if let Some((credential, _)) = held.as_ref().filter(|(_, renew_at)| Instant::now() < *renew_at) {
            return Ok(credential.clone());
        }
        let (bearer, life) = self.exchange().await.map_err(into_store_error)?;
        let renew_at = Instant::now() + Duration::from_secs(life * 3 / 4);
        Ok(held.insert((Arc::new(GcpCredential { bearer }), renew_at)).0.clone())
    }
}
