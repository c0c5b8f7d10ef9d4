//! Finds AWS credentials through `aws-config`, and renews those that expire.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use async_trait::async_trait;
use aws_config::ecs::EcsCredentialsProvider;
use aws_config::imds::credentials::ImdsCredentialsProvider;
use aws_config::profile::{ProfileFileCredentialsProvider, ProfileSet};
use aws_config::provider_config::ProviderConfig;
use aws_config::web_identity_token::WebIdentityTokenCredentialsProvider;
use aws_config::{BehaviorVersion, Region};
use aws_credential_types::Credentials;
use aws_credential_types::provider::error::CredentialsError;
use aws_credential_types::provider::{ProvideCredentials, SharedCredentialsProvider};
use aws_smithy_runtime_api::client::http::{HttpConnector, HttpConnectorFuture, SharedHttpConnector, http_client_fn};
use aws_smithy_runtime_api::client::orchestrator::{HttpRequest, HttpResponse};
use aws_smithy_runtime_api::client::result::ConnectorError;
use aws_smithy_types::body::SdkBody;
use object_store::CredentialProvider;
use object_store::aws::{AwsCredential, AwsCredentialProvider};

use super::aws_login::{Login, SignedOut};
use super::identity::{Identity, TOKEN_WAIT, firmware_says, into_store_error};
use crate::store::network::fault::{Attempt, Fault, causes};
use crate::store::network::settings::{Settings, header_safe};
use crate::store::network::transport::{Outgoing, Transport};
use crate::util::parallel::lock;

const RENEW_AHEAD: Duration = Duration::from_secs(300);
/// Spares a source whose credentials never last long from being asked before every request.
const RENEW_AT_MOST_EVERY: Duration = Duration::from_secs(20);

/// The last request for credentials that failed. The SDK's own errors can quote a response.
type LastFault = Arc<Mutex<Option<Fault>>>;

/// Has the SDK send its requests through our transport.
#[derive(Debug, Clone)]
struct SdkConnector {
    transport: Transport,
    last_fault: LastFault,
}

impl SdkConnector {
    async fn send(&self, request: HttpRequest) -> Attempt<HttpResponse> {
        let malformed = || Fault::fatal("the request or its answer is malformed", "");
        let (head, body) = request.try_into_http1x().map_err(|_| malformed())?.into_parts();
        let url = head.uri.to_string().parse().map_err(|_| malformed())?;
        let body = Outgoing::bytes(body.bytes().unwrap_or_default().to_vec().into());
        let (head, body) = self.transport.send(head.method, url, head.headers, body).await?.into_parts();
        let body = body.collect(1 << 20).await?;
        *lock(&self.last_fault) =
            (!head.status.is_success()).then(|| Fault::refused(head.status, &head.headers, &body, 0));
        http::Response::from_parts(head, SdkBody::from(body)).try_into().map_err(|_| malformed())
    }
}

impl HttpConnector for SdkConnector {
    fn call(&self, request: HttpRequest) -> HttpConnectorFuture {
        let connector = self.clone();
        HttpConnectorFuture::new(async move {
            connector.send(request).await.map_err(|fault| {
                *lock(&connector.last_fault) = Some(fault.clone());
                ConnectorError::io(fault.into())
            })
        })
    }
}

#[derive(Debug)]
struct Source {
    name: String,
    provider: SharedCredentialsProvider,
    last_fault: LastFault,
}

impl Source {
    /// `None` if this source is not set up.
    async fn fetch(&self) -> Attempt<Option<Credentials>> {
        *lock(&self.last_fault) = None;
        match self.provider.provide_credentials().await {
            Ok(credentials) => Ok(Some(credentials)),
            Err(CredentialsError::CredentialsNotLoaded(_)) if lock(&self.last_fault).is_none() => Ok(None),
            Err(error) => Err(self.explain(&error)),
        }
    }

    /// The SDK's words choose among ours and are never shown: they include what a helper printed.
    fn explain(&self, error: &CredentialsError) -> Fault {
        let mentions = |words: &str| causes(error).any(|cause| cause.to_string().to_lowercase().contains(words));
        let last_fault = lock(&self.last_fault).as_ref().map(Fault::to_string);
        let (why, next_step) = if mentions("external process") {
            ("its credential_process failed, or did not print credentials", "Run that command yourself to see why.")
        } else if causes(error).any(|cause| cause.is::<SignedOut>()) {
            ("its session is missing or has expired, or the AWS CLI is not there to renew it", "Run `aws login`.")
        } else if mentions("sso") && !mentions("assumerole") {
            ("its SSO session is missing or has expired", "Run `aws sso login`.")
        } else {
            (
                "its settings are incomplete, or name a file that cannot be read",
                "`aws sts get-caller-identity` says more.",
            )
        };
        Fault::fatal(
            format!("cannot get credentials from {}: {}", self.name, last_fault.as_deref().unwrap_or(why)),
            next_step,
        )
    }

    fn convert(&self, credentials: &Credentials) -> Attempt<Arc<AwsCredential>> {
        Ok(Arc::new(AwsCredential {
            key_id: header_safe(&self.name, credentials.access_key_id())?,
            secret_key: credentials.secret_access_key().to_owned(),
            token: credentials.session_token().map(|token| header_safe(&self.name, token)).transpose()?,
        }))
    }
}

#[derive(Debug)]
struct Renewing {
    source: Source,
    /// The credentials, and when new ones were last asked for.
    held: tokio::sync::Mutex<(Credentials, Instant)>,
}

#[async_trait]
impl CredentialProvider for Renewing {
    type Credential = AwsCredential;

    async fn get_credential(&self) -> object_store::Result<Arc<AwsCredential>> {
        let (credentials, asked) = &mut *self.held.lock().await;
        let ends_within = |time| credentials.expiry().is_some_and(|end| end <= SystemTime::now() + time);
        if ends_within(RENEW_AHEAD) && asked.elapsed() >= RENEW_AT_MOST_EVERY {
            let (fresh, expired) = (self.source.fetch().await, ends_within(Duration::ZERO));
            *asked = Instant::now();
            match fresh {
                Ok(Some(fresh)) => *credentials = fresh,
                Err(fault) if expired => return Err(into_store_error(fault)),
                _ => {}
            }
        }
        self.source.convert(credentials).map_err(into_store_error)
    }
}

/// Why the instance metadata service is left alone, if it is.
fn skips_metadata(settings: &Settings, profiles: &ProfileSet) -> Option<&'static str> {
    let disabled = settings.flag("AWS_EC2_METADATA_DISABLED");
    if disabled == Some(true) {
        return Some("disabled");
    }
    let expected = disabled == Some(false)
        || settings.variable("AWS_EC2_METADATA_SERVICE_ENDPOINT").is_some()
        || profiles.get("ec2_metadata_service_endpoint").is_some()
        || firmware_says("class/dmi/id/sys_vendor", "amazon")
        || firmware_says("hypervisor/uuid", "ec2");
    (!expected).then_some("skipped: this machine does not look like EC2")
}

fn from_variables(settings: &Settings) -> Attempt<Option<Credentials>> {
    match ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN"].map(|name| settings.variable(name)) {
        [Some(id), Some(key), token] => {
            Ok(Some(Credentials::new(id, key, token.map(str::to_owned), None, "variables")))
        }
        [None, None, _] => Ok(None),
        _ => {
            Err(Fault::fatal("only one of AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY is set", "Set both, or neither."))
        }
    }
}

/// Takes the first source that is set up. If that one fails, no other is tried in its place, since
/// the user would then act as somebody else without knowing.
pub(super) async fn find(
    settings: &Settings,
    profiles: &ProfileSet,
    region: &str,
    transport: &Transport,
) -> Attempt<(Option<AwsCredentialProvider>, Identity)> {
    let last_fault = LastFault::default();
    let connector = SdkConnector { transport: transport.clone(), last_fault: last_fault.clone() };
    let config = ProviderConfig::without_region()
        .with_region(Some(Region::new(region.to_owned())))
        .with_behavior_version(Some(BehaviorVersion::latest()))
        .with_http_client(http_client_fn(move |limits, _| {
            let transport = connector.transport.impatient(limits.read_timeout().unwrap_or(TOKEN_WAIT));
            SharedHttpConnector::new(SdkConnector { transport, ..connector.clone() })
        }));
    let consult = async |name: &str, provider: SharedCredentialsProvider| {
        let source = Source { name: name.to_owned(), provider, last_fault: last_fault.clone() };
        Attempt::Ok(source.fetch().await?.map(|credentials| {
            let renewing = Renewing { source, held: (credentials, Instant::now()).into() };
            (Some(Arc::new(renewing) as AwsCredentialProvider), Identity::From(name.to_owned()))
        }))
    };

    let profile = profiles.selected_profile();
    let profile_name = format!("the AWS profile `{profile}`");
    let variables = from_variables(settings)?;
    if variables.is_none() && profile != "default" && profiles.get_profile(profile).is_none() {
        return Err(Fault::fatal(format!("{profile_name} does not exist"), "Correct or unset AWS_PROFILE."));
    }
    let is_set = |names| settings.first_of(names).is_some();
    let (mut tried, config) = (Vec::new(), &config);
    type Build<'a> = &'a dyn Fn() -> Option<SharedCredentialsProvider>;
    let sources: [(&str, Build); 4] = [
        ("AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY", &|| variables.clone().map(SharedCredentialsProvider::new)),
        (&profile_name, &|| {
            let has_more = ["aws_access_key_id", "role_arn"].iter().any(|name| profiles.get(name).is_some());
            if let Some(session) = profiles.get("login_session").filter(|_| !has_more) {
                return Some(SharedCredentialsProvider::new(Login::new(settings, profile, session)));
            }
            let builder = ProfileFileCredentialsProvider::builder().configure(config).profile_name(profile);
            Some(SharedCredentialsProvider::new(builder.build()))
        }),
        ("web identity (AWS_WEB_IDENTITY_TOKEN_FILE and AWS_ROLE_ARN)", &|| {
            let build = || WebIdentityTokenCredentialsProvider::builder().configure(config).build();
            is_set(&["AWS_WEB_IDENTITY_TOKEN_FILE"]).then(build).map(SharedCredentialsProvider::new)
        }),
        ("the container's role", &|| {
            is_set(&["AWS_CONTAINER_CREDENTIALS_RELATIVE_URI", "AWS_CONTAINER_CREDENTIALS_FULL_URI"])
                .then(|| SharedCredentialsProvider::new(EcsCredentialsProvider::builder().configure(config).build()))
        }),
    ];
    for (name, build) in sources {
        if let Some(provider) = build()
            && let Some(found) = consult(name, provider).await?
        {
            return Ok(found);
        }
        tried.push(name.to_owned());
    }

    // An instance need not have a role, so a failure here only means that there are no credentials.
    let skipped = skips_metadata(settings, profiles);
    if skipped.is_none() {
        let client = aws_config::imds::Client::builder().configure(config).max_attempts(2).build();
        let provider = ImdsCredentialsProvider::builder().configure(config).imds_client(client).build();
        if let Ok(Some(found)) = consult("instance metadata", SharedCredentialsProvider::new(provider)).await {
            return Ok(found);
        }
    }
    tried.push(format!("instance metadata ({})", skipped.unwrap_or("gave none")));
    Ok((None, Identity::Anonymous { tried }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credentials_are_renewed_only_near_their_end() {
        let keys = |id: &str, life| Credentials::new(id, "secret", None, Some(SystemTime::now() + life), "test");
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        for (life, expected) in [(RENEW_AHEAD * 2, "old"), (RENEW_AHEAD / 2, "new")] {
            let provider = SharedCredentialsProvider::new(keys("new", RENEW_AHEAD * 10));
            let source = Source { name: "a test".into(), provider, last_fault: LastFault::default() };
            let renewing = Renewing { source, held: (keys("old", life), Instant::now() - RENEW_AT_MOST_EVERY).into() };
            assert_eq!(runtime.block_on(renewing.get_credential()).unwrap().key_id, expected);
        }
    }
}
