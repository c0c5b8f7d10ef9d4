//! Opens an Azure Blob Storage container. The account, which is part of the host's name, comes
//! only from the user's own settings.

use std::collections::HashMap;
use std::sync::Arc;

use object_store::StaticCredentialProvider;
use object_store::azure::{
    AzureAuthorizer, AzureConfigKey as Key, AzureCredential, AzureCredentialProvider, MicrosoftAzureBuilder,
};
use object_store::client::{HttpRequest, HttpRequestBody};
use object_store::path::Path;
use url::Url;

use super::bucket::Opened;
use super::connector::{Connector, no_retries};
use super::identity::{Identity, Source, TOKEN_WAIT, firmware_says};
use crate::store::network::fault::{Attempt, Fault};
use crate::store::network::settings::{Settings, header_safe, server};
use crate::store::network::transport::Transport;

const CONNECTION: &str = "AZURE_STORAGE_CONNECTION_STRING";
const KEYS: [&str; 3] = ["AZURE_STORAGE_KEY", "AZURE_STORAGE_ACCOUNT_KEY", "AZURE_STORAGE_ACCESS_KEY"];
const SIGNATURES: [&str; 2] = ["AZURE_STORAGE_SAS_TOKEN", "AZURE_STORAGE_SAS_KEY"];
const TOKEN: &str = "AZURE_STORAGE_TOKEN";
const MANAGED: &str = "the managed identity";
const CLI: &str = "`az login`";
const EMULATOR_ACCOUNT: &str = "devstoreaccount1";
/// The asset tag of every Azure virtual machine.
const ASSET_TAG: &str = "7783-7084-3265-9085-8269-3286-77";

/// The fields of the connection string, with their names in lower case.
struct Connection<'a>(HashMap<String, &'a str>);

impl<'a> Connection<'a> {
    fn new(settings: &'a Settings) -> Self {
        let fields = settings.variable(CONNECTION).unwrap_or_default().split(';');
        let fields = fields.filter_map(|field| field.split_once('='));
        Self(fields.map(|(name, value)| (name.trim().to_lowercase(), value.trim())).collect())
    }

    fn get(&self, name: &str) -> Option<&'a str> {
        self.0.get(name).copied()
    }

    fn is_emulator(&self) -> bool {
        self.get("usedevelopmentstorage").is_some_and(|value| value.eq_ignore_ascii_case("true"))
    }
}

/// The account's name and the address of its blob service.
fn locate(settings: &Settings, connection: &Connection) -> Attempt<(String, String)> {
    let endpoint = settings
        .first_of(&["AZURE_STORAGE_ENDPOINT", "AZURE_STORAGE_SERVICE_ENDPOINT"])
        .or_else(|| Some((CONNECTION, connection.get("blobendpoint")?)))
        .or_else(|| settings.endpoint(&[]))
        .map(|(source, text)| server(source, text, "https"))
        .transpose()?;
    // An emulator has the account in its path, and Azure at the start of the host's name.
    let implied = endpoint.as_deref().and_then(|endpoint| {
        let rest = endpoint.split_once("://")?.1;
        rest.rsplit_once('/').map(|(_, last)| last).or_else(|| rest.split(['.', ':']).next())
    });
    let named = connection
        .get("accountname")
        .or(connection.is_emulator().then_some(EMULATOR_ACCOUNT))
        .or_else(|| Some(settings.first_of(&["AZURE_STORAGE_ACCOUNT", "AZURE_STORAGE_ACCOUNT_NAME"])?.1));
    let is_name = |name: &&str| !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-');
    let account = named.or(implied).filter(is_name).map(str::to_owned).ok_or_else(|| {
        Fault::fatal("no valid Azure storage account is named", format!("Set AZURE_STORAGE_ACCOUNT or {CONNECTION}."))
    })?;
    let endpoint = match endpoint {
        Some(endpoint) => endpoint,
        None if connection.is_emulator() => format!("http://127.0.0.1:10000/{account}"),
        None => {
            let suffix = connection.get("endpointsuffix").unwrap_or("core.windows.net");
            let scheme = connection.get("defaultendpointsprotocol").unwrap_or("https");
            server(CONNECTION, &format!("{account}.blob.{suffix}"), scheme)?
        }
    };
    Ok((account, endpoint))
}

pub(super) async fn open(container: &str, settings: &Settings, transport: &Transport) -> Attempt<Opened<Deleter>> {
    let connection = Connection::new(settings);
    let (account, endpoint) = locate(settings, &connection)?;
    let builder = MicrosoftAzureBuilder::new()
        .with_account(&account)
        .with_container_name(container)
        .with_endpoint(endpoint.clone())
        .with_retry(no_retries());
    let (credentials, identity) = find(&builder, settings, &connection, transport).await?;
    let connector = Connector::new(transport);
    let store = builder
        .with_credentials(credentials.clone())
        .with_skip_signature(identity.is_anonymous())
        .with_http_connector(connector.clone())
        .build()?;
    let deleter = Deleter { container: format!("{endpoint}/{container}"), account, credentials, connector };
    Ok(Opened { store: Arc::new(store), identity, provider: deleter })
}

/// `object_store` hands out a source of credentials only as part of a store.
async fn prove(
    name: &str,
    builder: MicrosoftAzureBuilder,
    transport: Transport,
) -> Attempt<(AzureCredentialProvider, Identity)> {
    let store = builder.with_http_connector(Connector::new(&transport)).build().map_err(|_| {
        Fault::fatal(format!("the credentials from {name} are malformed"), "Copy them again from the storage account.")
    })?;
    Ok((Source::prove(name, store.credentials()).await?, Identity::From(name.to_owned())))
}

/// The credentials that the user has spelled out, and what to call them.
fn configured(
    builder: MicrosoftAzureBuilder,
    settings: &Settings,
    connection: &Connection,
) -> Attempt<Option<(&'static str, MicrosoftAzureBuilder)>> {
    if connection.is_emulator() {
        return Ok(Some((CONNECTION, builder.with_use_emulator(true))));
    }
    let secrets = [
        (Key::AccessKey, connection.get("accountkey").map(|key| (CONNECTION, key))),
        (Key::SasKey, connection.get("sharedaccesssignature").map(|signature| (CONNECTION, signature))),
        (Key::AccessKey, settings.first_of(&KEYS)),
        (Key::SasKey, settings.first_of(&SIGNATURES)),
        (Key::Token, settings.first_of(&[TOKEN])),
    ];
    if let Some((key, (name, secret))) = secrets.into_iter().find_map(|(key, found)| Some((key, found?))) {
        return Ok(Some((name, builder.with_config(key, header_safe(name, secret)?))));
    }
    let principal =
        [(Key::FederatedTokenFile, "AZURE_FEDERATED_TOKEN_FILE"), (Key::ClientSecret, "AZURE_CLIENT_SECRET")];
    let Some((key, name, proof)) =
        principal.into_iter().find_map(|(key, name)| Some((key, name, settings.variable(name)?)))
    else {
        return Ok(None);
    };
    let is_id = |id: &&str| id.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
    let (Some(client), Some(tenant)) =
        (settings.variable("AZURE_CLIENT_ID"), settings.variable("AZURE_TENANT_ID").filter(is_id))
    else {
        return Err(Fault::fatal(format!("{name} is set alone"), "Set AZURE_CLIENT_ID and AZURE_TENANT_ID too."));
    };
    let mut builder = builder.with_client_id(client).with_tenant_id(tenant).with_config(key, proof);
    if let Some((source, host)) = settings.first_of(&["AZURE_AUTHORITY_HOST"]) {
        builder = builder.with_authority_host(server(source, host, "https")?);
    }
    Ok(Some((name, builder)))
}

async fn find(
    builder: &MicrosoftAzureBuilder,
    settings: &Settings,
    connection: &Connection<'_>,
    transport: &Transport,
) -> Attempt<(AzureCredentialProvider, Identity)> {
    if let Some((name, builder)) = configured(builder.clone(), settings, connection)? {
        return prove(name, builder, transport.impatient(TOKEN_WAIT)).await;
    }
    let mut tried = Vec::from([CONNECTION, KEYS[0], SIGNATURES[0], TOKEN].map(str::to_owned));
    tried.push("AZURE_FEDERATED_TOKEN_FILE or AZURE_CLIENT_SECRET".to_owned());

    let chosen = settings.first_of(&["IDENTITY_ENDPOINT", "AZURE_MSI_ENDPOINT"]);
    if chosen.is_some() || firmware_says("class/dmi/id/chassis_asset_tag", ASSET_TAG) {
        let mut builder = builder.clone();
        if let Some((source, endpoint)) = chosen {
            builder = builder.with_msi_endpoint(server(source, endpoint, "http")?);
        }
        if let Some(client) = settings.variable("AZURE_CLIENT_ID") {
            builder = builder.with_client_id(client);
        }
        let store = builder.with_http_connector(Connector::new(&transport.impatient(settings.stall))).build()?;
        match Source::probe(MANAGED, store.credentials()).await? {
            Some(provider) => return Ok((provider, Identity::From(MANAGED.to_owned()))),
            None => tried.push(format!("{MANAGED} (gave none)")),
        }
    } else {
        tried.push(format!("{MANAGED} (skipped: this machine does not look like Azure)"));
    }

    if let Ok(found) = prove(CLI, builder.clone().with_use_azure_cli(true), transport.clone()).await {
        return Ok(found);
    }
    tried.push(CLI.to_owned());
    let none = StaticCredentialProvider::new(AzureCredential::SASToken(Vec::new()));
    Ok((Arc::new(none), Identity::Anonymous { tried }))
}

/// Deletes with a plain request. `object_store` would use the batch API, whose failures are
/// buried in a successful answer, out of reach of our retries.
pub(super) struct Deleter {
    container: String,
    account: String,
    credentials: AzureCredentialProvider,
    connector: Connector,
}

impl Deleter {
    pub async fn delete(&self, path: &Path) -> Attempt<()> {
        let uri = || {
            let mut url = Url::parse(&self.container).ok()?;
            url.path_segments_mut().ok()?.extend(path.as_ref().split('/'));
            url.as_str().parse().ok()
        };
        let mut request = HttpRequest::new(HttpRequestBody::empty());
        *request.method_mut() = http::Method::DELETE;
        *request.uri_mut() =
            uri().ok_or_else(|| Fault::fatal("that is not a valid address", "Use a plainer prefix."))?;
        let credential = self.credentials.get_credential().await?;
        AzureAuthorizer::new(&credential, &self.account).try_authorize(&mut request)?;
        self.connector.send(request).await.map(drop)
    }
}
