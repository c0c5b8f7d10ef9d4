//! Opens a Google Cloud Storage bucket.

use std::path::PathBuf;
use std::sync::Arc;

use object_store::StaticCredentialProvider;
use object_store::gcp::{GcpCredential, GcpCredentialProvider, GoogleCloudStorageBuilder};

use super::bucket::Opened;
use super::connector::{Connector, no_retries};
use super::google_federation::Federation;
use super::identity::{Identity, Source, TOKEN_WAIT, firmware_says};
use crate::store::network::fault::{Attempt, Fault};
use crate::store::network::settings::{Settings, header_safe, server};
use crate::store::network::transport::Transport;

const TOKENS: [&str; 3] = ["GOOGLE_OAUTH_ACCESS_TOKEN", "CLOUDSDK_AUTH_ACCESS_TOKEN", "GOOGLE_BEARER_TOKEN"];
const FILES: [&str; 3] = ["GOOGLE_APPLICATION_CREDENTIALS", "GOOGLE_SERVICE_ACCOUNT", "GOOGLE_SERVICE_ACCOUNT_PATH"];
const KEY: &str = "GOOGLE_SERVICE_ACCOUNT_KEY";
const GCLOUD: &str = "`gcloud auth application-default login`";
const METADATA: &str = "instance metadata";

pub(super) async fn open(bucket: &str, settings: &Settings, transport: &Transport) -> Attempt<Opened<()>> {
    let mut builder = GoogleCloudStorageBuilder::new().with_bucket_name(bucket).with_retry(no_retries());
    if let Some((source, text)) = settings.endpoint(&["STORAGE_EMULATOR_HOST", "GOOGLE_BASE_URL"]) {
        let scheme = if source == "STORAGE_EMULATOR_HOST" { "http" } else { "https" };
        builder = builder.with_base_url(&server(source, text, scheme)?);
    }
    let (credentials, identity) = find(&builder, settings, transport).await?;
    let store = builder
        .with_credentials(credentials)
        .with_skip_signature(identity.is_anonymous())
        .with_http_connector(Connector::new(transport))
        .build()?;
    Ok(Opened { store: Arc::new(store), identity, provider: () })
}

fn fixed(bearer: String) -> GcpCredentialProvider {
    Arc::new(StaticCredentialProvider::new(GcpCredential { bearer }))
}

/// `object_store` hands out a source of credentials only as part of a store.
async fn prove(name: &str, builder: GoogleCloudStorageBuilder, connector: Connector) -> Attempt<GcpCredentialProvider> {
    let store = builder.with_http_connector(connector).build().map_err(|_| {
        Fault::fatal(
            format!(
                "the credentials from {name} are not a service account's key, a user's login or an external account"
            ),
            format!("For any other kind, put what `gcloud auth print-access-token` prints in {}.", TOKENS[0]),
        )
    })?;
    Source::prove(name, store.credentials()).await
}

fn credentials_file(settings: &Settings) -> Option<(&'static str, PathBuf)> {
    settings.first_of(&FILES).map(|(name, path)| (name, path.into())).or_else(|| {
        let default = || Some(PathBuf::from(settings.variable("HOME")?).join(".config/gcloud"));
        let dir = settings.variable("CLOUDSDK_CONFIG").map(PathBuf::from).or_else(default)?;
        Some((GCLOUD, dir.join("application_default_credentials.json"))).filter(|(_, file)| file.exists())
    })
}

async fn find(
    builder: &GoogleCloudStorageBuilder,
    settings: &Settings,
    transport: &Transport,
) -> Attempt<(GcpCredentialProvider, Identity)> {
    let from = |name: &str, provider| (provider, Identity::From(name.to_owned()));
    let connector = Connector::new(&transport.impatient(TOKEN_WAIT));
    if let Some((name, token)) = settings.first_of(&TOKENS) {
        return Ok(from(name, fixed(header_safe(name, token)?)));
    }
    if let Some(key) = settings.variable(KEY) {
        return Ok(from(KEY, prove(KEY, builder.clone().with_service_account_key(key), connector).await?));
    }
    if let Some((name, file)) = credentials_file(settings) {
        // The path is not shown: people put the key itself in that variable by mistake.
        let text = std::fs::read(&file).map_err(|why| {
            Fault::fatal(format!("cannot read the file from {name}: {why}"), "Give the path of a JSON key file.")
        })?;
        let json: serde_json::Value = serde_json::from_slice(&text).unwrap_or_default();
        if json["type"] == "external_account" {
            let federation: GcpCredentialProvider =
                Arc::new(Federation::new(name, json, transport.impatient(TOKEN_WAIT))?);
            return Ok(from(name, Source::prove(name, &federation).await?));
        }
        let issuer = json["token_uri"].as_str().map(|uri| server("its token_uri", uri, "https")).transpose()?;
        let builder = builder.clone().with_application_credentials(file.to_string_lossy());
        return Ok(from(name, prove(name, builder, connector.only_to(issuer)).await?));
    }

    let chosen = settings.first_of(&["GCE_METADATA_HOST", "GCE_METADATA_ROOT", "GCE_METADATA_IP"]);
    let on_google = || {
        settings.first_of(&["K_SERVICE", "CLOUD_RUN_JOB", "GAE_SERVICE"]).is_some()
            || firmware_says("class/dmi/id/product_name", "google")
    };
    let outcome = if settings.flag("NO_GCE_CHECK") == Some(true) {
        "disabled"
    } else if chosen.is_some() || on_google() {
        // Left alone, `object_store` goes on to the usual address when the chosen one fails.
        let only = chosen.map(|(name, host)| server(name, host, "http")).transpose()?;
        let connector = Connector::new(&transport.impatient(TOKEN_WAIT)).only_to(only);
        match Source::probe(METADATA, builder.clone().with_http_connector(connector).build()?.credentials()).await? {
            Some(provider) => return Ok(from(METADATA, provider)),
            None => "gave none",
        }
    } else {
        "skipped: this machine does not look like Google Cloud"
    };
    let tried = [TOKENS[0], KEY, FILES[0], GCLOUD, &format!("{METADATA} ({outcome})")].map(str::to_owned).into();
    Ok((fixed(String::new()), Identity::Anonymous { tried }))
}
