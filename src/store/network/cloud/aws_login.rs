//! The credentials of a profile that `aws login` signed in.
//!
//! They last a quarter of an hour. While they are fresh they are read from the AWS CLI's cache, and
//! after that the CLI is asked to renew them.

use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use aws_config::credential_process::CredentialProcessProvider;
use aws_credential_types::Credentials;
use aws_credential_types::provider::error::CredentialsError;
use aws_credential_types::provider::{ProvideCredentials, future};

use crate::chain::Hash;
use crate::store::network::settings::Settings;
use crate::util::text::shell_word;

/// Credentials that end sooner than this are not fresh.
const MARGIN: Duration = Duration::from_secs(300);

#[derive(Debug, thiserror::Error)]
#[error("the session of `aws login` cannot be used")]
pub(super) struct SignedOut;

#[derive(Debug)]
pub(super) struct Login {
    cached: Option<PathBuf>,
    renew: CredentialProcessProvider,
}

impl Login {
    /// `session` is the profile's `login_session`.
    pub fn new(settings: &Settings, profile: &str, session: &str) -> Self {
        let in_home = || Some(PathBuf::from(settings.variable("HOME")?).join(".aws/login/cache"));
        let dir = settings.variable("AWS_LOGIN_CACHE_DIRECTORY").map(PathBuf::from).or_else(in_home);
        let command = format!("aws configure export-credentials --format process --profile {}", shell_word(profile));
        Self {
            cached: dir.map(|dir| dir.join(format!("{}.json", Hash::of(session.trim().as_bytes())))),
            renew: CredentialProcessProvider::new(command),
        }
    }

    fn fresh(&self) -> Option<Credentials> {
        let cached: serde_json::Value = serde_json::from_slice(&std::fs::read(self.cached.as_ref()?).ok()?).ok()?;
        let field = |name: &str| cached["accessToken"][name].as_str();
        let end = SystemTime::try_from(field("expiresAt")?.parse::<jiff::Timestamp>().ok()?).ok()?;
        let token = field("sessionToken").map(str::to_owned);
        let credentials =
            Credentials::new(field("accessKeyId")?, field("secretAccessKey")?, token, Some(end), "aws login");
        (end > SystemTime::now() + MARGIN).then_some(credentials)
    }
}

impl ProvideCredentials for Login {
    fn provide_credentials<'a>(&'a self) -> future::ProvideCredentials<'a>
    where
        Self: 'a,
    {
        future::ProvideCredentials::new(async {
            match self.fresh() {
                Some(credentials) => Ok(credentials),
                None => self.renew.provide_credentials().await.map_err(|_| CredentialsError::provider_error(SignedOut)),
            }
        })
    }
}
