//! Servers and networks that misbehave.

use std::collections::HashMap;
use std::sync::{Condvar, Mutex};
use std::time::Duration;

use super::harness::place::{Kind, Place, for_each_kind};
use super::harness::proxy::{Proxy, Reply};
use super::harness::servers::Server;
use super::harness::wire::Request;
use super::harness::{LARGE, NOWHERE, blob_keys, fails, newcomer, offline_team};
use crate::support::{Clone, NOTES, add};

for_each_kind!(s3: S3, azure: Azure, webdav: WebDav => [
    every_request_survives_a_503_and_a_reset,
    a_truncated_download_resumes,
    a_failed_upload_leaves_no_blob_and_no_manifest,
    a_stalled_transfer_ends_with_an_error,
]);

/// A clone with a database that has not been pushed.
fn unpushed(place: &Place, script: &str) -> Clone {
    let author = place.team.checkout(&[]);
    author.db(&["init", "--remote", &place.url]);
    author.sql(script);
    author
}

fn every_request_survives_a_503_and_a_reset(place: &Place) {
    let attempts = Mutex::new(HashMap::new());
    place.proxy().rule(move |call| {
        // Azure's blocks get a new id with each attempt.
        let target = call.target.split("&blockid=").next().unwrap();
        let request = format!("{} {target} {} {}", call.method, call.header("range"), call.body.len());
        let attempt = *attempts.lock().unwrap().entry(request).and_modify(|count| *count += 1).or_insert(1);
        match attempt {
            1 => call.refuse(503, "SlowDown"),
            2 => Reply::Reset,
            _ => call.pass(),
        }
    });
    let author = place.start(LARGE);
    assert_eq!(place.team.job().rows("SELECT length(v) FROM t"), ["9000000"]);
    assert_eq!(place.proxy().count("GET", &blob_keys(&author)[0]), 6);
}

fn a_truncated_download_resumes(place: &Place) {
    let author = place.start(&format!("{NOTES} UPDATE notes SET body = randomblob(12000)"));
    // More breaks than a request gets attempts: progress earns new ones.
    place.proxy().rule(|call| Reply::Cut(call.forward(), 1000));
    place.team.job().assert_same(&author);
    let ranges: Vec<_> = place.proxy().seen(|_| true).iter().map(|get| get.header("range").to_owned()).collect();
    assert!(ranges.len() > 12 && ranges[12].starts_with("bytes=12000-"), "{ranges:?}");
}

fn a_failed_upload_leaves_no_blob_and_no_manifest(place: &Place) {
    let author = unpushed(place, LARGE);
    place.proxy().rule(|call| {
        if call.body.len() < 8_000_000 {
            return call.pass();
        }
        // WsgiDAV keeps what it got of an upload that is cut off.
        if call.target.contains("/tmp/") {
            call.request.body.truncate(1000);
            call.forward();
        }
        call.refuse(507, "InsufficientStorage")
    });
    fails(&author, "push").says("cannot upload").says("507");
    assert!(!author.root.join(".stencila/db.json").exists());
    let asked = &place.proxy().seen(|request| request.is("HEAD", "snapshots/"))[0].target;
    assert_eq!(place.read(&format!("snapshots/{}", &asked[asked.len() - 64..])), None);
    match place.kind {
        Kind::S3 => {
            assert_eq!(place.proxy().count("DELETE", "uploadId="), 1);
            assert!(!place.admin(Request::new("GET", "?uploads")).contains("<UploadId>"));
        }
        Kind::WebDav => assert_eq!(crate::support::files_under(&place.dir().unwrap().join("tmp")).len(), 0),
        _ => {}
    }
    place.proxy().behave();
    author.db(&["push"]);
    author.db(&["fsck"]);
}

fn a_stalled_transfer_ends_with_an_error(place: &Place) {
    let author = place.start(NOTES);
    place.proxy().rule(|call| Reply::Stalled(call.forward(), 0));
    let job = newcomer(&place.team, &[("DB_NETWORK_TIMEOUT", "300ms")]);
    fails(&job, "pull").says("stalled").says("DB_NETWORK_TIMEOUT");

    place.proxy().rule(|call| if call.method == "PUT" { Reply::Silence } else { call.pass() });
    author.sql(&add("b"));
    fails(&author.with("DB_NETWORK_TIMEOUT", "300ms"), "push").says("stalled");
    author.assert_git_clean();
}

#[test]
fn a_transfer_that_keeps_moving_outlasts_the_timeout() {
    let place = Place::new(Kind::WebDav);
    let author = unpushed(&place, LARGE).with("DB_NETWORK_TIMEOUT", "2s");
    place.proxy().read_slowly(Duration::from_millis(25));
    author.publish("");
    let large_puts = place.proxy().seen(|request| request.header("content-length").len() > 6);
    assert_eq!(large_puts.len(), 1);

    place.proxy().rule(|call| Reply::Slow(call.forward(), 60, Duration::from_millis(50)));
    newcomer(&place.team, &[("DB_NETWORK_TIMEOUT", "2s")]).db(&["pull"]);
    assert_eq!(place.proxy().count("GET", ""), 2);
}

#[test]
fn a_server_that_stays_unavailable_is_given_up_on() {
    let place = Place::new(Kind::S3);
    place.start(NOTES);
    place.proxy().rule(|call| call.refuse(503, "SlowDown"));
    fails(&newcomer(&place.team, &[("DB_NETWORK_TIMEOUT", "2s")]), "pull").says("503").says("SlowDown");
    assert_eq!(place.proxy().count("GET", "snapshots/"), 8);
}

#[test]
fn a_refused_connection_names_the_host() {
    let place = Place::new(Kind::S3);
    place.start(NOTES);
    let nowhere = format!("http://{NOWHERE}");
    for name in ["AWS_ENDPOINT_URL_S3", "DB_REMOTE"] {
        fails(&newcomer(&place.team, &[(name, &nowhere)]), "pull").says(&format!("cannot connect to {NOWHERE}"));
    }
    fails(&newcomer(&place.team, &[("DB_NETWORK_TIMEOUT", "soon")]), "pull").says("is not a duration");
}

#[test]
fn an_upload_whose_last_answer_is_lost_still_counts() {
    let place = Place::new(Kind::S3);
    place.proxy().rule(|call| match (call.is("POST", "uploadId="), call.repeats) {
        (false, _) => call.pass(),
        (true, 0) => {
            call.forward();
            Reply::Reset
        }
        (true, _) => call.refuse(404, "NoSuchUpload"),
    });
    place.start(LARGE).db(&["fsck", "--deep"]);
    assert_eq!(place.proxy().count("POST", "uploadId="), 2);
}

#[test]
fn a_move_whose_answer_is_lost_sends_nothing_again() {
    let place = Place::new(Kind::WebDav);
    place.proxy().rule(|call| match call.forward() {
        _ if call.method == "MOVE" && call.repeats == 0 => Reply::Reset,
        response => response.into(),
    });
    place.start(NOTES).db(&["fsck", "--deep"]);
    assert_eq!(place.proxy().count("MOVE", ""), 2 * place.proxy().count("PUT", ""));
}

#[test]
fn listings_are_read_to_their_last_page() {
    for (kind, limit) in [(Kind::S3, "max-keys"), (Kind::Google, "max-keys"), (Kind::Azure, "maxresults")] {
        let place = Place::new(kind);
        let mut author = place.start(NOTES);
        if kind == Kind::Azure {
            // An account key's signature covers the query, which the proxy changes.
            author = author.with("AZURE_STORAGE_CONNECTION_STRING", &super::azure::with_signature(&place, "sas"));
        }
        (0..5).for_each(|n| place.write(&format!("changesets/{n:064}"), b"orphan"));
        place.proxy().rule(move |call| {
            if call.is_listing() {
                call.request.target += &format!("&{limit}=2");
            }
            call.pass()
        });
        author.db(&["gc", "--dry-run"]).says("Would mark for deletion: 5 blobs");
        assert_eq!(place.proxy().count("GET", "changesets/"), 3, "{kind:?}");
    }
}

#[test]
fn the_longest_chain_is_fetched_in_one_round_trip() {
    let team = offline_team();
    let author = team.start(NOTES);
    for n in 0..48 {
        author.sql(&add(&format!("n{n}")));
        author.db(&["push"]);
    }
    author.publish(&add("last"));
    let server = Server::files(&team.store);
    let (proxy, waiting, arrived) = (Proxy::to(server.port), Mutex::new(0), Condvar::new());
    // No changeset is served until all have been asked for.
    proxy.rule(move |call| {
        if call.is("GET", "changesets/") {
            let mut waiting = waiting.lock().unwrap();
            *waiting += 1;
            arrived.notify_all();
            if *arrived.wait_timeout_while(waiting, Duration::from_secs(20), |count| *count < 49).unwrap().0 < 49 {
                return call.refuse(400, "AskedInTurn");
            }
        }
        call.pass()
    });
    let job = newcomer(&team, &[("DB_REMOTE", &proxy.url())]);
    job.db(&["pull"]);
    job.assert_same(&author);
    assert_eq!(proxy.seen(|_| true).len(), 50);
}
