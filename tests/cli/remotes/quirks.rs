//! Ways in which real services differ from the emulators.

use std::io::Write;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use flate2::write::GzEncoder;

use super::harness::place::{Kind, Place};
use super::harness::proxy::{Proxy, Reply};
use super::harness::servers::{Server, make_certificate};
use super::harness::wire::{Request, Response};
use super::harness::{LARGE, SECRET, blob_keys, fails, newcomer};
use crate::support::{NOTES, add};

#[test]
fn a_range_may_come_under_status_200_or_be_ignored() {
    for kind in [Kind::S3, Kind::WebDav] {
        let place = Place::new(kind);
        place.start(LARGE);
        place.proxy().rule(|call| Response { status: 200, ..call.forward() }.into());
        place.team.job();
        place.proxy().rule(|call| {
            call.request.headers.remove("range");
            call.pass()
        });
        place.team.job();
    }
}

#[test]
fn a_store_may_answer_403_for_a_missing_key_and_still_list() {
    let place = Place::new(Kind::S3);
    place.proxy().rule(|call| match call.forward() {
        response if response.status == 404 => call.refuse(403, "AccessDenied"),
        response => response.into(),
    });
    let key = &blob_keys(&place.start(NOTES))[0];
    place.remove(key);
    fails(&newcomer(&place.team, &[]), "pull").says("is missing");
}

#[test]
fn a_blob_that_is_denied_is_not_called_missing() {
    let place = Place::new(Kind::S3);
    let author = place.start(NOTES);
    place.proxy().rule(|call| call.refuse(403, "AccessDenied"));
    assert!(!fails(&author, "fsck").says("denied (403)").said().contains("missing"));
}

#[test]
fn a_kms_key_is_used_or_refused() {
    let place = Place::new(Kind::S3);
    let author = place.start(NOTES).with("AWS_SSE_KMS_KEY_ID", "mine");
    author.sql(&add("b"));
    fails(&author.with("AWS_SERVER_SIDE_ENCRYPTION", "AES256"), "push").says("is not aws:kms");
    author.db(&["push"]);
    let put = &place.proxy().seen(|request| request.is("PUT", "changesets/"))[0];
    assert_eq!(
        [put.header("x-amz-server-side-encryption"), put.header("x-amz-server-side-encryption-aws-kms-key-id")],
        ["aws:kms", "mine"]
    );
}

#[test]
fn a_bucket_with_object_lock_gets_its_checksums() {
    let mut place = Place::new(Kind::S3);
    place.bucket += "locked";
    place.url = format!("s3://{}/app", place.bucket);
    place.admin(Request::new("PUT", "").with("x-amz-bucket-object-lock-enabled", "true").body(""));
    let rule = "<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled><Rule><DefaultRetention>\
        <Mode>GOVERNANCE</Mode><Days>1</Days></DefaultRetention></Rule></ObjectLockConfiguration>";
    place.admin(Request::new("PUT", "?object-lock").body(rule));
    place.start(LARGE).publish("INSERT INTO t VALUES (2, 2)");
    assert!(
        place.proxy().seen(|request| request.method == "PUT").iter().all(|put| put.header("content-md5").len() == 24)
    );
}

/// The requests go to a mock that stands as the proxy, so no name is looked up.
#[test]
fn the_host_follows_the_addressing_style_and_the_partition() {
    let place = Place::new(Kind::S3);
    place.start(NOTES);
    let proxy = Proxy::mock(|call| call.refuse(403, "AccessDenied"));
    let (bucket, through) = (&place.bucket, ("ALL_PROXY", &*proxy.url()));
    let own_server = ("AWS_ENDPOINT_URL_S3", "http://store.invalid");
    fails(&newcomer(&place.team, &[through, own_server, ("AWS_VIRTUAL_HOSTED_STYLE_REQUEST", "true")]), "pull");
    assert_eq!(proxy.count("GET", &format!("http://{bucket}.store.invalid/team/my data/snapshots/")), 1);

    place.team.at(&place.team.root).write(".aws/config", "[default]\ns3 =\n  addressing_style = virtual\n");
    for (region, domain) in
        [("eusc-de-east-1", "amazonaws.eu"), ("us-isob-east-1", "sc2s.sgov.gov"), ("us-gov-west-1", "amazonaws.com")]
    {
        fails(&newcomer(&place.team, &[through, ("AWS_ENDPOINT_URL_S3", ""), ("AWS_REGION", region)]), "pull");
        assert!(proxy.count("CONNECT", &format!("{bucket}.s3.{region}.{domain}:443")) > 0);
    }
}

#[test]
fn the_aws_ca_bundle_is_trusted() {
    let place = Place::new(Kind::Directory);
    place.start(NOTES);
    let pem = place.team.root.join("server.pem");
    make_certificate(&pem);
    let server = Server::start(&["static", place.team.store.to_str().unwrap(), pem.to_str().unwrap()]);
    let (endpoint, remote) =
        (format!("https://127.0.0.1:{}", server.port), format!("s3://{}/team/my data", place.bucket));
    let job = newcomer(&place.team, &[("AWS_ENDPOINT_URL", &endpoint), ("DB_REMOTE", &remote)]);
    fails(&job, "pull").says("certificate");
    fails(&job.with("AWS_CA_BUNDLE", "nowhere.pem"), "pull").says("AWS_CA_BUNDLE does not name");
    // This server is no S3, but it answers once the connection is trusted.
    let said = job.with("AWS_CA_BUNDLE", pem.to_str().unwrap()).try_db(&["pull"]).said();
    assert!(!said.contains("certificate") && !said.contains("cannot connect"), "{said}");
}

#[test]
fn a_web_server_may_want_a_password() {
    let place = Place::new(Kind::WebDav);
    let author = place.start(NOTES);
    place.proxy().rule(|call| {
        if call.header("authorization") == "Basic dGVzdGVyOmh1bnRlcjI=" { call.pass() } else { call.refuse(401, "") }
    });
    let author = author.with("DB_HTTP_USER", "tester").with("DB_HTTP_PASSWORD", SECRET);
    author.sql(&add("b"));
    fails(&author, "push").says("DB_HTTP_PASSWORD was not sent");
    author.with("DB_HTTP_TOKEN_HOST", &place.proxy().host()).db(&["push"]);
}

#[test]
fn an_unrequested_encoding_is_undone_or_named() {
    let place = Place::new(Kind::WebDav);
    place.proxy().rule(|call| match call.forward() {
        response if response.status / 100 == 2 && matches!(&*call.method, "GET" | "HEAD") => {
            let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::none());
            encoder.write_all(&response.body).unwrap();
            let packed = Response::new(response.status, encoder.finish().unwrap()).with("content-encoding", "gzip");
            response
                .headers
                .get("content-range")
                .into_iter()
                .fold(packed, |packed, range| packed.with("content-range", range))
                .into()
        }
        response => response.into(),
    });
    place.start(LARGE);
    place.team.job();
    place.proxy().rule(|call| call.forward().with("content-encoding", "gzip").into());
    place.team.job();
    place.proxy().rule(|_| Response::new(200, "squeezed").with("content-encoding", "br").into());
    fails(&newcomer(&place.team, &[]), "pull").says("Content-Encoding: br");
}

#[test]
fn a_server_that_asks_for_a_pause_gets_it() {
    let place = Place::new(Kind::S3);
    place.start(NOTES);
    let first = Mutex::new(None);
    place.proxy().rule(move |call| match first.lock().unwrap().get_or_insert_with(Instant::now).elapsed().as_secs() {
        0..2 => Response::new(429, "").with("retry-after", "2").into(),
        _ => call.pass(),
    });
    place.team.job();
    assert_eq!(place.proxy().count("GET", "snapshots/"), 2);
    place.proxy().rule(|_| Response::new(503, "").with("retry-after", "3600").into());
    fails(&newcomer(&place.team, &[]), "pull").says("a pause of 3600 seconds");
}

#[test]
fn a_server_that_takes_few_requests_at_once_gets_fewer() {
    let place = Place::new(Kind::WebDav);
    let author = place.start(NOTES);
    for row in 0..30 {
        author.sql(&add(&row.to_string()));
        author.db(&["push", "--remote", "../spare"]);
    }
    author.publish("");
    let serving = Arc::new(AtomicUsize::new(0));
    place.proxy().rule(move |call| {
        let is_full = serving.fetch_add(1, SeqCst) >= 2;
        std::thread::sleep(Duration::from_millis(50));
        let reply = if is_full { call.refuse(429, "SlowDown") } else { call.pass() };
        serving.fetch_sub(1, SeqCst);
        reply
    });
    place.team.job().assert_same(&author);
}

#[test]
fn every_step_of_an_upload_outlasts_any_passing_5xx() {
    for (kind, status) in [(Kind::WebDav, 500), (Kind::S3, 522)] {
        let place = Place::new(kind);
        place.proxy().rule(move |call| if call.repeats == 0 { call.refuse(status, "") } else { call.pass() });
        place.start(NOTES);
        assert_eq!(place.proxy().count("MOVE", "") > 0, kind == Kind::WebDav);
    }
}

#[test]
fn an_upload_that_landed_counts_only_if_it_is_right() {
    let place = Place::new(Kind::Google);
    place.proxy().rule(|call| match (&*call.method, call.repeats) {
        ("PUT", 0) => {
            call.forward();
            Reply::Reset
        }
        ("PUT", _) => call.refuse(403, "AccessDenied"),
        _ => call.pass(),
    });
    let author = place.start(NOTES);
    place.damage(&blob_keys(&author)[0]);
    author.try_db(&["fsck", "--deep", "--repair"]).exits(1).says("403");
}
