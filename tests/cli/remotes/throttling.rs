//! Servers that limit the rate of requests.

use std::collections::VecDeque;
use std::path::Path;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use super::harness::proxy::{Call, Proxy};
use super::harness::wire::Response;
use super::harness::{SECRET, fails, newcomer, offline_team};
use crate::support::{Clone, NOTES, Team, add};

/// A clone that has published a snapshot and 40 changesets to the team's directory.
fn long_chain(team: &Team) -> Clone {
    let author = team.start(NOTES);
    for row in 1..40 {
        author.sql(&add(&row.to_string()));
        author.db(&["push"]);
    }
    author.publish(&add("last"));
    author
}

fn serve(store: &Path, call: &Call) -> Response {
    match std::fs::read(store.join(call.target.trim_start_matches("/bucket/"))) {
        Ok(bytes) => Response::new(200, bytes).with("etag", "1").with("last-modified", "Sun, 01 Mar 2026 10:00:00 GMT"),
        Err(_) => Response::new(404, ""),
    }
}

fn reader(team: &Team, server: &Proxy, as_bucket: bool) -> Clone {
    if !as_bucket {
        return newcomer(team, &[("DB_REMOTE", &format!("{}/bucket", server.url()))]);
    }
    let keys = [("AWS_ACCESS_KEY_ID", "ID"), ("AWS_SECRET_ACCESS_KEY", SECRET)];
    newcomer(team, &keys).with("DB_REMOTE", "s3://bucket").with("AWS_ENDPOINT_URL_S3", &server.url())
}

#[test]
fn three_requests_a_second_are_enough_for_a_long_chain() {
    let team = offline_team();
    let author = long_chain(&team);
    let pull = |status: u16, retry_after: Option<&'static str>, counts_refusals: bool, as_bucket: bool| {
        let (store, recent) = (team.store.clone(), Mutex::new(VecDeque::<Instant>::new()));
        let server = Proxy::mock(move |call| {
            let mut recent = recent.lock().unwrap();
            recent.retain(|time| time.elapsed() < Duration::from_secs(1));
            let has_room = recent.len() < 3;
            if has_room || counts_refusals {
                recent.push_back(Instant::now());
            }
            match retry_after {
                _ if has_room => serve(&store, call).into(),
                Some(seconds) => Response::new(status, "").with("retry-after", seconds).into(),
                None => Response::new(status, "").into(),
            }
        });
        let job = reader(&team, &server, as_bucket);
        job.db(&["pull"]);
        job.assert_same(&author);
    };
    std::thread::scope(|scope| {
        scope.spawn(|| pull(429, None, false, false));
        scope.spawn(|| pull(429, None, true, false));
        scope.spawn(|| pull(429, Some("0"), false, false));
        scope.spawn(|| pull(503, Some("1"), false, false));
        scope.spawn(|| pull(503, None, false, true));
    });
}

#[test]
fn a_blob_that_is_always_throttled_is_given_up_on() {
    let team = offline_team();
    team.start(NOTES).publish(&add("b"));
    let store = team.store.clone();
    let server = Proxy::mock(move |call| match call.method.as_str() {
        // Each attempt to learn a size is first served, with no length, and then throttled.
        "HEAD" if call.target.contains("changesets/") => Response::new(200, "").into(),
        "GET" if call.target.contains("changesets/") => Response::new(429, "").into(),
        "PROPFIND" => Response::new(405, "").into(),
        _ => serve(&store, call).into(),
    });
    let job = reader(&team, &server, false).with("DB_NETWORK_TIMEOUT", "2s");
    fails(&job, "pull").says("429");
    fails(&job, "fsck").says("429");
}
