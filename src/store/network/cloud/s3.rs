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
const OPTIONS: [&str; 5] = [
    "AWS_REQUEST_PAYER",
    "AWS_SERVER_SIDE_ENCRYPTION",
    "AWS_SSE_KMS_KEY_ID",
    "AWS_SSE_BUCKET_KEY_ENABLED",
    "AWS_CHECKSUM_ALGORITHM",
];

/// The domains of the partitions other than the usual one, by how their regions' names start.
const PARTITIONS: [(&str, &str); 6] = [
    ("cn-", "amazonaws.com.cn"),
    ("eusc-", "amazonaws.eu"),
    ("eu-isoe-", "cloud.adc-e.uk"),
    ("us-iso-", "c2s.ic.gov"),
    ("us-isob-", "sc2s.sgov.gov"),
    ("us-isof-", "csp.hci.ic.gov"),
];

/// Reaches the bucket in whichever region it turns out to be.
pub(super) struct Regions {
    builder: AmazonS3Builder,
    endpoint: Option<String>,
    configured: String,
    /// The bucket, if the user wants it at the start of the host's name and not in the path.
    in_host: Option<String>,
}

impl Regions {
    fn store(&self, region: &str) -> Attempt<Arc<dyn Store>> {
        let domain = PARTITIONS
            .iter()
            .find(|(start, _)| region.starts_with(start))
            .map_or("amazonaws.com", |(_, domain)| domain);
        let mut endpoint = self.endpoint.clone().unwrap_or_else(|| format!("https://s3.{region}.{domain}"));
        if let Some(bucket) = self.in_host.as_ref().filter(|bucket| !endpoint.contains(&format!("://{bucket}."))) {
            endpoint = server(
                "the endpoint, with the bucket in front,",
                &endpoint.replacen("://", &format!("://{bucket}."), 1),
                "https",
            )?;
        }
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

/// Many stores take either form, so the path is the default: the bucket then has no say in the host's name.
fn is_virtual_hosted(settings: &Settings, profiles: &ProfileSet) -> bool {
    // The profile's `s3 =` has indented settings below it.
    let says_so = |line: &str| {
        line.split_once('=').is_some_and(|(name, value)| (name.trim(), value.trim()) == ("addressing_style", "virtual"))
    };
    settings
        .flag("AWS_VIRTUAL_HOSTED_STYLE_REQUEST")
        .unwrap_or_else(|| profiles.get("s3").is_some_and(|s3| s3.lines().any(says_so)))
}

/// A key that is named is used, or the command fails.
fn with_kms_key(builder: AmazonS3Builder, settings: &Settings) -> Attempt<AmazonS3Builder> {
    match (settings.variable("AWS_SSE_KMS_KEY_ID"), settings.variable("AWS_SERVER_SIDE_ENCRYPTION")) {
        (Some(key), None) => Ok(builder.with_sse_kms_encryption(key)),
        (Some(_), Some(kind)) if !kind.starts_with("aws:kms") => Err(Fault::fatal(
            "AWS_SSE_KMS_KEY_ID is set, and AWS_SERVER_SIDE_ENCRYPTION is not aws:kms",
            "Unset one of them.",
        )),
        _ => Ok(builder),
    }
}

pub(super) async fn open(bucket: &str, settings: &Settings, transport: &Transport) -> Attempt<Opened<Box<Regions>>> {
    let profiles = profiles(settings).await?;
    let region = settings.first_of(&["AWS_REGION", "AWS_DEFAULT_REGION"]).map(|(_, region)| region);
    let region = region.or_else(|| profiles.get("region")).unwrap_or("us-east-1");
    if region.is_empty() || !region.chars().all(is_region_character) {
        return Err(Fault::fatal("the AWS region is not a name such as eu-west-1", "Set AWS_REGION."));
    }
    let endpoint = endpoint(settings, &profiles)?;
    let bundle = settings
        .first_of(&["AWS_CA_BUNDLE"])
        .or_else(|| Some(("the AWS profile's ca_bundle", profiles.get("ca_bundle")?)));
    let transport = &match bundle {
        Some((source, file)) => transport.trusting(source, file)?,
        None => transport.clone(),
    };
    let in_host = is_virtual_hosted(settings, &profiles).then(|| bucket.to_owned());
    let (credentials, identity) = aws_credentials::find(settings, &profiles, region, transport).await?;
    // Given no provider, `object_store` would set up its own for the metadata service.
    let unused = AwsCredential { key_id: String::new(), secret_key: String::new(), token: None };
    let mut builder = AmazonS3Builder::new()
        .with_bucket_name(bucket)
        .with_skip_signature(identity.is_anonymous())
        .with_credentials(credentials.unwrap_or_else(|| Arc::new(StaticCredentialProvider::new(unused))))
        .with_disable_bulk_delete(true)
        .with_virtual_hosted_style_request(in_host.is_some())
        .with_http_connector(Connector::new(transport).sending_md5())
        .with_retry(no_retries());
    for name in OPTIONS {
        if let (Ok(key), Some(value)) = (name.to_lowercase().parse::<AmazonS3ConfigKey>(), settings.variable(name)) {
            builder = builder.with_config(key, value);
        }
    }
    let regions =
        Regions { builder: with_kms_key(builder, settings)?, endpoint, configured: region.to_owned(), in_host };
    Ok(Opened { store: regions.store(region)?, identity, provider: regions.into() })
}
