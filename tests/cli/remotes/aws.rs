//! Where S3's credentials, endpoint and region come from.

use serde_json::json;

use super::harness::place::{Kind, Place};
use super::harness::proxy::Proxy;
use super::harness::wire::{Request, Response};
use super::harness::{NOWHERE, SECRET, blob_keys, fails, newcomer, script};
use crate::support::{Clone, NOTES, add};

/// A bucket with a database in it, which the proxy has forgotten about.
fn bucket() -> (Place, Clone) {
    let place = Place::new(Kind::S3);
    let author = place.start(NOTES);
    author.publish(&add("b"));
    place.proxy().behave();
    (place, author)
}

fn keyless(place: &Place, variables: &[(&str, &str)]) -> Clone {
    newcomer(&place.team, &[&[("AWS_ACCESS_KEY_ID", ""), ("AWS_SECRET_ACCESS_KEY", "")], variables].concat())
}

fn write_home(place: &Place, path: &str, text: &str) {
    place.team.at(&place.team.root).write(path, text);
}

#[track_caller]
fn pulls_as(place: &Place, clone: &Clone, key_id: &str) {
    place.proxy().behave();
    clone.db(&["pull"]);
    place.proxy().assert_all_had("authorization", &format!("Credential={key_id}/"));
}

/// Credentials as the metadata services and a `credential_process` give them.
fn issued(key_id: &str) -> String {
    let (token, end) = (format!("{SECRET}-session"), "2200-01-01T00:00:00Z");
    json!({ "Version": 1, "AccessKeyId": key_id, "SecretAccessKey": SECRET, "Token": token, "SessionToken": token, "Expiration": end })
        .to_string()
}

#[test]
fn a_profile_gives_keys_region_and_endpoint() {
    let (place, _) = bucket();
    let url = place.proxy().url();
    let keys = |name: &str| format!("[{name}]\naws_access_key_id = {name}KEY\naws_secret_access_key = {SECRET}\n");
    write_home(&place, ".aws/credentials", &(keys("default") + &keys("work")));
    let config = format!(
        "[default]\nendpoint_url = {url}\n[profile work]\nregion = eu-west-2\nservices = own\n\
         endpoint_url = http://{NOWHERE}\n[services own]\ns3 =\n  endpoint_url = {url}\n"
    );
    write_home(&place, ".aws/config", &config);
    let no_endpoint = ("AWS_ENDPOINT_URL_S3", "");
    pulls_as(&place, &newcomer(&place.team, &[]), "FROMVARIABLES");
    pulls_as(&place, &keyless(&place, &[no_endpoint]), "defaultKEY");
    pulls_as(&place, &keyless(&place, &[no_endpoint, ("AWS_PROFILE", "work")]), "workKEY");
    place.proxy().assert_all_had("authorization", "/eu-west-2/s3/");
    fails(&keyless(&place, &[("AWS_PROFILE", "typo")]), "pull").says("profile `typo` does not exist");
    write_home(&place, ".aws/credentials", &format!("[default]\n{SECRET}\n"));
    fails(&keyless(&place, &[]), "pull").says("cannot be parsed");
}

#[test]
fn a_credential_process_runs_once_and_is_never_quoted() {
    let (place, _) = bucket();
    write_home(&place, ".aws/config", "[default]\ncredential_process = issue-keys\n");
    script(&place.team, "issue-keys", &format!("echo ran >> ~/runs; echo '{}'", issued("FROMPROCESS")));
    pulls_as(&place, &keyless(&place, &[]), "FROMPROCESS");
    place.proxy().assert_all_had("x-amz-security-token", "-session");
    assert_eq!(place.team.at(&place.team.root).read("runs"), "ran\n");
    for broken in [format!("echo {SECRET} >&2; exit 1"), format!("echo '{{\"Version\": {SECRET}'")] {
        script(&place.team, "issue-keys", &broken);
        fails(&keyless(&place, &[]), "pull").says("credential_process failed");
    }
}

#[test]
fn a_web_identity_is_exchanged_for_keys() {
    let (place, _) = bucket();
    let sts = Proxy::to(super::harness::servers::S3.port);
    write_home(&place, "token", SECRET);
    let variables = [
        ("AWS_WEB_IDENTITY_TOKEN_FILE", &*format!("{}/token", place.team.root.display())),
        ("AWS_ROLE_ARN", "arn:aws:iam::123456789012:role/ci"),
        ("AWS_ENDPOINT_URL_STS", &sts.url()),
    ];
    keyless(&place, &variables).db(&["pull"]);
    place.proxy().assert_all_had("authorization", "Credential=ASIA");
    assert_eq!(sts.count("POST", ""), 1);
    sts.rule(|call| call.refuse(400, "ExpiredTokenException"));
    fails(&keyless(&place, &variables), "pull").says("web identity").says("ExpiredTokenException");
}

#[test]
fn an_sso_profile_uses_the_cached_login() {
    let (place, _) = bucket();
    let portal = Proxy::mock(|_| {
        let keys = json!({ "accessKeyId": "FROMSSO", "secretAccessKey": SECRET, "sessionToken": SECRET, "expiration": 7_000_000_000_000_u64 });
        Response::new(200, json!({ "roleCredentials": keys }).to_string()).into()
    });
    let config = "[default]\nsso_session = admin\nsso_account_id = 123456789012\nsso_role_name = reader\n\
                  [sso-session admin]\nsso_region = us-east-1\nsso_start_url = https://start.invalid\n";
    write_home(&place, ".aws/config", config);
    let reader = keyless(&place, &[("AWS_ENDPOINT_URL", &portal.url())]);
    fails(&reader, "pull").says("aws sso login");
    // The file is named by the SHA-1 of the session's name.
    let login = json!({ "accessToken": SECRET, "expiresAt": "2200-01-01T00:00:00Z" }).to_string();
    write_home(&place, ".aws/sso/cache/d033e22ae348aeb5660fc2140aec35850c4da997.json", &login);
    pulls_as(&place, &reader, "FROMSSO");
    portal.assert_all_had("x-amz-sso_bearer_token", SECRET);
}

#[test]
fn a_container_or_an_instance_gives_its_role() {
    let (place, _) = bucket();
    let metadata = Proxy::mock(|call| {
        let body = match call.target.rsplit('/').next().unwrap() {
            "task" => issued("FROMCONTAINER"),
            "role" => issued("FROMINSTANCE"),
            _ => "role".to_owned(),
        };
        Response::new(200, body).with("x-aws-ec2-metadata-token-ttl-seconds", "21600").into()
    });
    let endpoint = ("AWS_EC2_METADATA_SERVICE_ENDPOINT", &*metadata.url());
    fails(&keyless(&place, &[endpoint]), "pull").says("instance metadata (disabled)");
    assert_eq!(metadata.seen(|_| true).len(), 0);
    let enabled = [endpoint, ("AWS_EC2_METADATA_DISABLED", "")];
    pulls_as(&place, &keyless(&place, &enabled), "FROMINSTANCE");
    let task = format!("{}/task", metadata.url());
    pulls_as(&place, &keyless(&place, &[("AWS_CONTAINER_CREDENTIALS_FULL_URI", &task)]), "FROMCONTAINER");
    metadata.rule(|_| super::harness::proxy::Reply::Silence);
    fails(&keyless(&place, &enabled), "pull").says("instance metadata (gave none)");
}

#[test]
fn with_no_credentials_only_a_public_bucket_can_be_read() {
    let (place, author) = bucket();
    let reader = keyless(&place, &[]);
    let refused = fails(&reader, "pull").says("No credentials were found").says("AWS_ACCESS_KEY_ID");
    refused.says("profile `default`").says("web identity").says("container").says("instance metadata");
    fails(&reader.with("AWS_ACCESS_KEY_ID", "HALF"), "pull").says("Set both");
    let objects = format!("arn:aws:s3:::{}/*", place.bucket);
    let public = json!({ "Effect": "Allow", "Principal": "*", "Action": "s3:GetObject", "Resource": objects });
    place.admin(
        Request::new("PUT", "?policy").body(json!({ "Version": "2012-10-17", "Statement": [public] }).to_string()),
    );
    reader.db(&["pull"]);
    reader.assert_same(&author);
    place.proxy().assert_all_anonymous();
}

#[test]
fn pull_and_push_need_no_permission_to_list() {
    let (place, author) = bucket();
    // As S3 does, and moto does not.
    place.proxy().rule(|call| match call.forward() {
        response if call.is_listing() || response.status == 404 => call.refuse(403, "AccessDenied"),
        response => response.into(),
    });
    let mark = format!("gc/{}", blob_keys(&author)[0].replace("s/", "-"));
    place.write(&mark, b"left by somebody who can list");
    author.publish(&add("c"));
    assert_eq!(place.read(&mark), None);
    fails(&author, "gc").says("permission to list");

    place.proxy().rule(|call| match call.forward() {
        response if call.is("GET", "") && !call.is_listing() && response.status != 404 => response.into(),
        _ => call.refuse(403, "AccessDenied"),
    });
    place.team.job().assert_same(&author);
    let key = &blob_keys(&author)[1];
    place.remove(key);
    fails(&newcomer(&place.team, &[]), "pull").says(key).says("403 for an object that is missing");
}

#[test]
fn wrong_credentials_are_not_taken_for_missing_blobs() {
    let (place, author) = bucket();
    place.proxy().rule(|call| call.refuse(403, "InvalidAccessKeyId"));
    let author = author.with("AWS_SESSION_TOKEN", SECRET);
    fails(&author, "fsck").says("InvalidAccessKeyId").says("credentials from AWS_ACCESS_KEY_ID");
    fails(&author.with("AWS_SESSION_TOKEN", &format!("{SECRET}\nmore")), "fsck").says("line break");
}

#[test]
fn a_bucket_in_another_region_is_followed_there() {
    let (place, author) = bucket();
    place.proxy().rule(|call| match call.header("authorization").contains("/ap-south-1/") {
        true => call.pass(),
        false => Response::error(301, "PermanentRedirect", call).with("x-amz-bucket-region", "ap-south-1").into(),
    });
    author.publish(&add("c"));
    place.team.job().assert_same(&author);
    place
        .proxy()
        .rule(|call| Response::error(301, "PermanentRedirect", call).with("x-amz-bucket-region", "a.b/").into());
    fails(&author, "fsck").says("Set AWS_REGION");
}

#[test]
fn a_missing_bucket_is_not_a_missing_blob() {
    let (place, _) = bucket();
    fails(&newcomer(&place.team, &[("DB_REMOTE", "s3://absent")]), "pull")
        .says("NoSuchBucket")
        .says("Create the bucket");
}

#[test]
fn only_the_user_chooses_the_endpoint() {
    let (place, _) = bucket();
    let reader = newcomer(&place.team, &[]);
    for remote in
        ["s3://127.0.0.1:1/x", "s3://a%2Fb", "s3://../x", "s3://b/..%2F..%2Fother", "s3://b/a%5C..", "s3://b/%0A"]
    {
        reader.write(".stencila/db.toml", format!("remote = '{remote}'"));
        fails(&reader, "pull").says(if remote.starts_with("s3://b/") { "the path of" } else { "name of a bucket" });
    }
    reader.write(".stencila/db.toml", format!("remote = 's3://b/{}'", "x".repeat(70_000)));
    fails(&reader, "pull").says("too long");
    assert_eq!(place.proxy().seen(|_| true).len(), 0);
    reader.write(".stencila/db.toml", "remote = 's3://absent/a/%2e%2e/../../other'");
    fails(&reader, "pull").says("NoSuchBucket");
    assert!(place.proxy().seen(|_| true).iter().all(|request| request.target.starts_with("/absent/other/")));

    let with_password = format!("http://me:{SECRET}@{NOWHERE}");
    fails(&newcomer(&place.team, &[("AWS_ENDPOINT_URL_S3", &with_password)]), "pull")
        .says("not the address of a server");
    let local = newcomer(&place.team, &[("AWS_ENDPOINT_URL_S3", "")]);
    local.write(".stencila/db.local.toml", format!("endpoint = '{}'", place.proxy().url()));
    pulls_as(&place, &local, "FROMVARIABLES");
}

#[test]
fn a_session_of_aws_login_is_read_and_renewed() {
    let (place, _) = bucket();
    write_home(&place, ".aws/config", "[default]\nlogin_session = me\n");
    script(&place.team, "aws", "exit 1");
    fails(&keyless(&place, &[]), "pull").says("Run `aws login`");
    script(&place.team, "aws", &format!("echo '{}'", issued("RENEWED")));
    let name: String = <sha2::Sha256 as sha2::Digest>::digest("me").iter().map(|byte| format!("{byte:02x}")).collect();
    for (end, key_id) in [("2200-01-01T00:00:00Z", "CACHED"), ("2020-01-01T00:00:00Z", "RENEWED")] {
        let token =
            json!({ "accessKeyId": "CACHED", "secretAccessKey": SECRET, "sessionToken": SECRET, "expiresAt": end });
        write_home(&place, &format!(".aws/login/cache/{name}.json"), &json!({ "accessToken": token }).to_string());
        pulls_as(&place, &keyless(&place, &[]), key_id);
    }
}
