//! Opens an S3 bucket: its endpoint and its region.

use std::sync::Arc;

use aws_config::profile::ProfileSet;
use aws_types::os_shim_internal::{Env, Fs};
use object_store::StaticCredentialProvider;
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey, AwsCredential};

use super::aws_credentials;
use super::bucket::{Opened, Store};
use super::connector::{Connector, no_retries};
use crate::store::network::fault::{Attempt, Fault, is_region_character};
use crate::store::network::settings::{Settings, server};
use crate::store::network::transport::Transport;

/// Variables that `object_store` interprets.
const OPTIONS: [&str; 3] = ["AWS_REQUEST_PAYER", "AWS_SERVER_SIDE_ENCRYPTION", "AWS_SSE_KMS_KEY_ID"];

/// Reaches the bucket in whichever region it turns out to be.
pub(super) struct Regions {
    builder: AmazonS3Builder,
    endpoint: Option<String>,
    configured: String,
}

impl Regions {
    /// The bucket is named in the path, and so has no say in which host gets the request.
    fn store(&self, region: &str) -> Attempt<Arc<dyn Store>> {
        let china = if region.starts_with("cn-") { ".cn" } else { "" };
        let endpoint = self.endpoint.clone().unwrap_or_else(|| format!("https://s3.{region}.amazonaws.com{china}"));
        let store = self.builder.clone().with_region(region).with_endpoint(endpoint).build().map_err(|_| {
            Fault::fatal("an S3 option has a value that is not valid", format!("Check {}.", OPTIONS.join(", ")))
        })?;
        Ok(Arc::new(store))
    }

    /// The bucket in the region that `fault` points to, if it is about the region.
    pub fn follow(&self, fault: &Fault) -> Attempt<Option<Arc<dyn Store>>> {
        match fault {
            Fault::Refused { status, region: Some(region), .. }
                if matches!(status.as_u16(), 301 | 307 | 400) && *region != self.configured =>
            {
                self.store(region).map(Some)
            }
            _ => Ok(None),
        }
    }
}

async fn profiles(settings: &Settings) -> Attempt<ProfileSet> {
    let variables = settings.access.environment.keys().filter_map(|name| Some((&**name, settings.variable(name)?)));
    let env = Env::from_slice(&variables.collect::<Vec<_>>());
    aws_config::profile::load(&Fs::real(), &env, &Default::default(), None).await.map_err(|_| {
        Fault::fatal(
            "the AWS config or credentials file cannot be parsed",
            "`aws configure list` shows where the mistake is.",
        )
    })
}

fn endpoint(settings: &Settings, profiles: &ProfileSet) -> Attempt<Option<String>> {
    // `[services NAME]` holds `s3 =` with an indented `endpoint_url` below it.
    let for_s3 = || {
        let key = aws_runtime::env_config::property::PropertiesKey::builder()
            .section_key("services")
            .section_name(profiles.get("services")?)
            .property_name("s3")
            .sub_property_name("endpoint_url");
        profiles.other_sections().get(&key.build().ok()?).map(String::as_str)
    };
    let given = settings
        .endpoint(&["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"])
        .or_else(|| Some(("the AWS profile's endpoint_url", for_s3().or_else(|| profiles.get("endpoint_url"))?)));
    given.map(|(source, text)| server(source, text, "https")).transpose()
}

pub(super) async fn open(bucket: &str, settings: &Settings, transport: &Transport) -> Attempt<Opened<Box<Regions>>> {
    let profiles = profiles(settings).await?;
    let region = settings.first_of(&["AWS_REGION", "AWS_DEFAULT_REGION"]).map(|(_, region)| region);
    let region = region.or_else(|| profiles.get("region")).unwrap_or("us-east-1");
    if region.is_empty() || !region.chars().all(is_region_character) {
        return Err(Fault::fatal("the AWS region is not a name such as eu-west-1", "Set AWS_REGION."));
    }
    let endpoint = endpoint(settings, &profiles)?;
    let (credentials, identity) = aws_credentials::find(settings, &profiles, region, transport).await?;
    // Given no provider, `object_store` would set up its own for the metadata service.
    let unused = AwsCredential { key_id: String::new(), secret_key: String::new(), token: None };
    let mut builder = AmazonS3Builder::new()
        .with_bucket_name(bucket)
        .with_skip_signature(identity.is_anonymous())
        .with_credentials(credentials.unwrap_or_else(|| Arc::new(StaticCredentialProvider::new(unused))))
        .with_disable_bulk_delete(true)
        .with_http_connector(Connector::new(transport))
        .with_retry(no_retries());
    for name in OPTIONS {
        if let (Ok(key), Some(value)) = (name.to_lowercase().parse::<AmazonS3ConfigKey>(), settings.variable(name)) {
            builder = builder.with_config(key, value);
        }
    }
    let regions = Regions { builder, endpoint, configured: region.to_owned() };
    Ok(Opened { store: regions.store(region)?, identity, provider: regions.into() })
}
