//! Where Google's credentials come from.

use serde_json::json;

use super::harness::place::{Kind, Place};
use super::harness::proxy::Proxy;
use super::harness::servers::make_certificate;
use super::harness::wire::Response;
use super::harness::{SECRET, fails, newcomer};
use crate::support::{Clone, NOTES};

const LOGIN: &str = ".config/gcloud/application_default_credentials.json";

fn bucket() -> Place {
    let place = Place::new(Kind::Google);
    place.start(NOTES);
    place.proxy().assert_all_had("authorization", &format!("Bearer {SECRET}"));
    place
}

fn keyless(place: &Place, variables: &[(&str, &str)]) -> Clone {
    place.proxy().behave();
    newcomer(&place.team, &[&[("GOOGLE_OAUTH_ACCESS_TOKEN", "")], variables].concat())
}

fn issuer() -> Proxy {
    Proxy::mock(|_| Response::new(200, json!({ "access_token": "issued", "expires_in": 3600 }).to_string()).into())
}

#[test]
fn a_service_account_signs_its_own_token() {
    let place = bucket();
    let home = place.team.at(&place.team.root);
    make_certificate(&home.root.join("key.pem"));
    let key = json!({ "type": "service_account", "private_key": home.read("key.pem"), "private_key_id": "1", "client_email": "ci@example.com" });
    home.write("key.json", key.to_string());
    let file = format!("{}/key.json", home.root.display());
    for source in [("GOOGLE_APPLICATION_CREDENTIALS", &*file), ("GOOGLE_SERVICE_ACCOUNT_KEY", &key.to_string())] {
        keyless(&place, &[source]).db(&["pull"]);
        place.proxy().assert_all_had("authorization", "Bearer eyJ");
    }
    let mistake = json!({ "private_key": SECRET }).to_string();
    fails(&keyless(&place, &[("GOOGLE_APPLICATION_CREDENTIALS", &mistake)]), "pull").says("cannot read the file");
    home.write(LOGIN, json!({ "type": "external_account", "token": SECRET }).to_string());
    fails(&keyless(&place, &[]), "pull").says("gcloud auth print-access-token");
}

#[test]
fn a_login_or_the_instance_is_asked_for_a_token() {
    let (place, issuer) = (bucket(), issuer());
    keyless(&place, &[("GCE_METADATA_HOST", &issuer.host())]).db(&["pull"]);
    place.proxy().assert_all_had("authorization", "Bearer issued");
    issuer.assert_all_had("metadata-flavor", "Google");

    let token_uri = format!("{}/refresh", issuer.url());
    let login = json!({ "type": "authorized_user", "client_id": "me", "client_secret": SECRET, "refresh_token": SECRET, "token_uri": token_uri });
    place.team.at(&place.team.root).write(LOGIN, login.to_string());
    keyless(&place, &[]).db(&["pull"]);
    place.proxy().assert_all_had("authorization", "Bearer issued");
    assert_eq!(issuer.count("POST", "/refresh"), 1);
    issuer.rule(|call| call.refuse(400, ""));
    fails(&keyless(&place, &[]), "pull").says("cannot get credentials from `gcloud");
}

#[test]
fn with_no_credentials_only_a_public_bucket_can_be_read() {
    let (place, metadata) = (bucket(), Proxy::mock(|call| call.refuse(404, "")));
    let reader = keyless(&place, &[("GCE_METADATA_HOST", &metadata.host())]);
    fails(&reader, "pull").says("No credentials were found").says("GOOGLE_APPLICATION_CREDENTIALS").says("gave none");
    // The second is the one that `object_store` means for its built-in address.
    assert_eq!(metadata.count("GET", "/token"), 2);
    place.proxy().rule(|call| {
        call.request.headers.insert("authorization".into(), "Bearer public".into());
        call.pass()
    });
    reader.with("NO_GCE_CHECK", "true").db(&["pull"]);
    place.proxy().assert_all_anonymous();
    assert_eq!(metadata.count("GET", "/token"), 2);
}

#[test]
fn an_external_account_exchanges_its_token_and_may_impersonate() {
    let place = bucket();
    let issuer = Proxy::mock(|call| {
        let has_subject = String::from_utf8_lossy(&call.body).contains("subject_token=from-ci");
        let answer = match (&*call.target, call.header("authorization")) {
            ("/oidc", "Bearer runner") => json!({ "value": "from-ci" }),
            ("/sts", "") if has_subject => json!({ "access_token": "federated", "expires_in": 3600 }),
            ("/impersonate", "Bearer federated") => json!({ "accessToken": "impersonated" }),
            _ => return call.refuse(400, ""),
        };
        Response::new(200, answer.to_string()).into()
    });
    let (home, url) = (place.team.at(&place.team.root), issuer.url());
    home.write("token", "from-ci\n");
    let format = json!({ "type": "json", "subject_token_field_name": "value" });
    let by_url =
        json!({ "url": format!("{url}/oidc"), "headers": { "Authorization": "Bearer runner" }, "format": format });
    let by_file = json!({ "file": home.root.join("token") });
    for (source, impersonation, token) in
        [(by_url, None, "federated"), (by_file, Some(format!("{url}/impersonate")), "impersonated")]
    {
        let account = json!({
            "type": "external_account", "audience": "pool", "subject_token_type": "jwt", "token_url": format!("{url}/sts"),
            "credential_source": source, "service_account_impersonation_url": impersonation,
        });
        home.write(LOGIN, account.to_string());
        keyless(&place, &[]).db(&["pull"]);
        place.proxy().assert_all_had("authorization", &format!("Bearer {token}"));
    }
}
