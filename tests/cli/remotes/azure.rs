//! Where Azure's credentials come from.

use serde_json::json;

use super::harness::place::{Kind, Place};
use super::harness::proxy::Proxy;
use super::harness::servers::AZURE;
use super::harness::wire::Response;
use super::harness::{NOWHERE, SECRET, fails, newcomer, script};
use crate::support::{Clone, NOTES, add};

const CONNECTION: &str = "AZURE_STORAGE_CONNECTION_STRING";

fn endpoint(place: &Place) -> String {
    format!("{}/{}", place.proxy().url(), AZURE.fact("account"))
}

/// A connection string with one of the server's shared access signatures.
pub fn with_signature(place: &Place, name: &str) -> String {
    format!("BlobEndpoint={};SharedAccessSignature={}", endpoint(place), AZURE.fact(name))
}

fn keyless(place: &Place, variables: &[(&str, &str)]) -> Clone {
    newcomer(&place.team, &[&[(CONNECTION, ""), ("AZURE_STORAGE_ENDPOINT", &endpoint(place))], variables].concat())
}

/// Has the proxy let in the requests with this `Authorization`, which Azurite cannot check.
fn admit(place: &Place, authorization: String) {
    place.proxy().rule(move |call| {
        if call.request.headers.remove("authorization").unwrap_or_default() != authorization {
            return call.refuse(401, "InvalidAuthenticationInfo");
        }
        call.request.target += &format!("?{}", AZURE.fact("sas"));
        call.pass()
    });
}

#[test]
fn a_key_or_a_signature_comes_from_its_variable_and_is_never_shown() {
    let place = Place::new(Kind::Azure);
    place.start(NOTES);
    let account = ("AZURE_STORAGE_ACCOUNT", AZURE.fact("account"));
    keyless(&place, &[account, ("AZURE_STORAGE_KEY", AZURE.fact("key"))]).db(&["pull"]);
    keyless(&place, &[("AZURE_STORAGE_SAS_TOKEN", AZURE.fact("sas"))]).db(&["pull"]);

    fails(&keyless(&place, &[("AZURE_STORAGE_KEY", &format!("{SECRET}!"))]), "pull").says("malformed");
    fails(&keyless(&place, &[("AZURE_STORAGE_KEY", &format!("{SECRET}A"))]), "pull").says("403");
    let forged = keyless(&place, &[("AZURE_STORAGE_SAS_TOKEN", &format!("?sv=2019-12-12&sig={SECRET}"))]);
    fails(&forged, "pull").says("403").says("AZURE_STORAGE_SAS_TOKEN");
    fails(&forged.with("AZURE_STORAGE_ENDPOINT", &format!("http://{NOWHERE}/a")), "pull").says("cannot connect");
    fails(&newcomer(&place.team, &[(CONNECTION, "")]), "pull").says("Set AZURE_STORAGE_ACCOUNT");
}

#[test]
fn a_signature_that_cannot_list_is_enough_to_push() {
    let place = Place::new(Kind::Azure);
    let author = place.start(NOTES).with(CONNECTION, &with_signature(&place, "sas_without_list"));
    author.publish(&add("b"));
    place.team.job().assert_same(&author);
    fails(&author, "gc").says("permission to list");
}

#[test]
fn a_token_comes_from_a_principal_a_managed_identity_or_the_cli() {
    let place = Place::new(Kind::Azure);
    place.start(NOTES);
    admit(&place, format!("Bearer {SECRET}"));
    let issuer = Proxy::mock(|_| {
        let token = json!({ "access_token": SECRET, "expires_in": 3600, "expires_on": "7000000000" });
        Response::new(200, token.to_string()).into()
    });
    let (url, file) = (issuer.url(), place.team.root.join("gitconfig"));
    let ids = [("AZURE_AUTHORITY_HOST", &*url), ("AZURE_CLIENT_ID", "app"), ("AZURE_TENANT_ID", "tenant")];
    for proof in [("AZURE_CLIENT_SECRET", SECRET), ("AZURE_FEDERATED_TOKEN_FILE", file.to_str().unwrap())] {
        keyless(&place, &[&ids[..], &[proof]].concat()).db(&["pull"]);
    }
    assert_eq!(issuer.count("POST", "/tenant/oauth2/"), 2);
    keyless(&place, &[("IDENTITY_ENDPOINT", &url)]).db(&["pull"]);
    assert_eq!(issuer.count("GET", "resource="), 1);

    issuer.rule(|_| super::harness::proxy::Reply::Silence);
    let slow = keyless(&place, &[("IDENTITY_ENDPOINT", &url), ("DB_NETWORK_TIMEOUT", "300ms")]);
    fails(&slow, "pull").says("cannot get credentials from the managed identity");

    issuer.rule(|call| call.refuse(404, ""));
    let rejected = keyless(&place, &[&ids[..], &[("AZURE_CLIENT_SECRET", SECRET)]].concat());
    fails(&rejected, "pull").says("cannot get credentials from AZURE_CLIENT_SECRET");

    let token = json!({ "accessToken": SECRET, "tokenType": "Bearer", "expiresOn": "2200-01-01 00:00:00.000000" });
    script(&place.team, "az", &format!("echo '{token}'"));
    keyless(&place, &[]).db(&["pull"]);
}

#[test]
fn with_no_credentials_only_a_public_container_can_be_read() {
    let place = Place::new(Kind::Azure);
    let author = place.start(NOTES);
    let reader = keyless(&place, &[]);
    fails(&reader, "pull").says("No credentials were found").says(CONNECTION).says("managed identity").says("az login");
    place.proxy().rule(|call| call.refuse(404, "ResourceNotFound"));
    fails(&reader, "pull").says("No credentials were found");
    admit(&place, String::new());
    reader.db(&["pull"]);
    reader.assert_same(&author);
}
