//! Plain web servers, and who gets the token.

use std::sync::Arc;

use super::harness::place::{Kind, Place};
use super::harness::proxy::{Proxy, Reply};
use super::harness::servers::{Server, make_certificate};
use super::harness::wire::Response;
use super::harness::{LARGE, SECRET, blob_keys, fails, newcomer, offline_team};
use crate::support::{Clone, NOTES, Team, add};

/// A database pushed to a directory, which `http.server` serves behind a proxy.
fn published(script: &str) -> (Team, Clone, Server, Proxy) {
    let team = offline_team();
    let author = team.start(script);
    let server = Server::files(&team.store);
    let proxy = Proxy::to(server.port);
    (team, author, server, proxy)
}

#[test]
fn a_static_server_can_be_read_and_checked_but_not_written() {
    let (team, author, server, _) = published(LARGE);
    author.publish("INSERT INTO t VALUES (2, 'small')");
    let reader = newcomer(&team, &[("DB_REMOTE", &format!("http://127.0.0.1:{}/", server.port))]);
    reader.db(&["pull"]);
    assert_eq!(reader.rows("SELECT length(v) FROM t"), ["9000000", "5"]);
    reader.db(&["fsck"]).says("the remote has them all");
    fails(&reader, "gc").says("cannot list").says("PROPFIND");
    reader.sql("DELETE FROM t WHERE id = 2");
    fails(&reader, "push").says("read-only");
    std::fs::remove_file(team.store.join(&blob_keys(&author)[1])).unwrap();
    fails(&reader, "fsck").says("is missing");
}

#[test]
fn a_server_may_give_no_lengths_and_lack_any_method_but_get() {
    let (team, author, _server, proxy) = published(NOTES);
    for (head, other) in [(200, 404), (405, 405), (501, 200)] {
        proxy.rule(move |call| match (call.method.as_str(), head) {
            ("GET", _) | ("HEAD", 200) => call.forward().without(&["content-length", "last-modified", "etag"]).into(),
            ("HEAD", _) => call.refuse(head, ""),
            _ => call.refuse(other, ""),
        });
        let reader = newcomer(&team, &[("DB_REMOTE", &proxy.url())]);
        reader.db(&["pull"]);
        reader.assert_same(&author);
        reader.db(&["fsck"]).says("the remote has them all");
    }
}

#[test]
fn without_lengths_a_break_is_retried_and_a_wrong_size_is_damage() {
    let (team, author, _server, proxy) = published(NOTES);
    let reader = newcomer(&team, &[("DB_REMOTE", &proxy.url())]);
    proxy.rule(|call| Reply::Cut(call.forward().without(&["content-length"]), 50));
    fails(&reader, "pull").says("is damaged");
    proxy.rule(|call| {
        let mut response = call.forward().without(&["content-length"]);
        response.body.resize(1 << 20, 0);
        // Reading to the end would stall.
        Reply::Stalled(response, usize::MAX)
    });
    fails(&reader, "pull").says("is damaged");
    proxy.rule(|call| Reply::Cut(call.forward().without(&["content-length"]), [50, 1 << 20][call.repeats]));
    reader.db(&["pull"]);
    reader.assert_same(&author);
}

#[test]
fn a_server_with_put_and_no_move_is_written_directly() {
    for missing in [&["OPTIONS", "PROPFIND", "MOVE"][..], &["MOVE"]] {
        let place = Place::new(Kind::WebDav);
        place.proxy().rule(|call| if missing.contains(&&*call.method) { call.refuse(405, "") } else { call.pass() });
        let author = place.start(NOTES);
        place.team.job().assert_same(&author);
        assert_eq!(place.proxy().count("PUT", "snapshots/"), 1);
        assert_eq!(crate::support::files_under(&place.dir().unwrap().join("tmp")).len(), 0);
    }
}

#[test]
fn an_upload_that_the_server_drops_is_not_believed() {
    let (_team, author, _server, proxy) = published(NOTES);
    proxy.rule(|call| if call.method == "PUT" { Response::new(200, "thanks").into() } else { call.pass() });
    author.sql(&add("b"));
    fails(&author.with("DB_REMOTE", &proxy.url()), "push").says("does not serve it back");
    author.assert_git_clean();
}

#[test]
fn https_checks_the_certificate() {
    let (team, author, ..) = published(NOTES);
    let [ours, other] = ["ours.pem", "other.pem"].map(|name| team.root.join(name));
    [&ours, &other].into_iter().for_each(|pem| make_certificate(pem));
    let server = Server::start(&["static", team.store.to_str().unwrap(), ours.to_str().unwrap()]);
    let reader = newcomer(&team, &[("DB_REMOTE", &format!("https://127.0.0.1:{}", server.port))]);
    fails(&reader.with("SSL_CERT_FILE", other.to_str().unwrap()), "pull").says("certificate").says("SSL_CERT_FILE");
    reader.with("SSL_CERT_FILE", ours.to_str().unwrap()).db(&["pull"]);
    reader.assert_same(&author);
}

#[test]
fn the_token_goes_only_to_a_host_that_the_user_named() {
    let place = Place::new(Kind::WebDav);
    place.start(NOTES);
    let (proxy, host, token) = (place.proxy(), place.proxy().host(), ("DB_HTTP_TOKEN", SECRET));
    let guard = || {
        let expected = format!("Bearer {SECRET}");
        proxy.rule(
            move |call| if call.header("authorization") == expected { call.pass() } else { call.refuse(401, "") },
        );
    };
    guard();
    fails(&newcomer(&place.team, &[]), "pull").says("Put a bearer token for this server in DB_HTTP_TOKEN");
    for other in ["", "127.0.0.1", "127.0.0.1:1", &format!("localhost:{}", proxy.port)] {
        let reader = newcomer(&place.team, &[token, ("DB_HTTP_TOKEN_HOST", other)]);
        fails(&reader, "pull").says("was not sent").says(&format!("DB_HTTP_TOKEN_HOST={host}"));
    }
    proxy.assert_all_anonymous();

    guard();
    newcomer(&place.team, &[token, ("DB_REMOTE", &place.url)]).db(&["pull"]);
    newcomer(&place.team, &[token, ("DB_HTTP_TOKEN_HOST", &host)]).db(&["pull"]);
    let writer = newcomer(&place.team, &[token]);
    writer.write(".stencila/db.local.toml", format!("token_host = '{host}'"));
    writer.db(&["pull"]);
    writer.publish(&add("b"));
    proxy.assert_all_had("authorization", SECRET);

    for (wrong, words) in [("-stale", "is current"), ("\nmore", "control character")] {
        fails(&writer.with("DB_HTTP_TOKEN", &format!("{SECRET}{wrong}")), "fsck").says(words);
    }
}

#[test]
fn the_token_follows_a_redirect_only_on_its_own_server() {
    let (team, author, _server, mirror) = published(NOTES);
    let elsewhere = Arc::new(mirror.url());
    let front = Proxy::mock(move |call| {
        let location = match call.target.strip_prefix("/moved") {
            Some(path) => format!("{elsewhere}{path}?signature={SECRET}"),
            None => format!("/moved{}", call.target),
        };
        Response::new(307, "").with("location", &location).into()
    });
    let variables = [("DB_REMOTE", &*front.url()), ("DB_HTTP_TOKEN", SECRET)];
    let reader = newcomer(&team, &variables);
    reader.db(&["pull"]);
    reader.assert_same(&author);
    reader.sql(&add("b"));
    fails(&reader, "push").says("redirects to");
    front.assert_all_had("authorization", SECRET);
    mirror.assert_all_anonymous();
    assert_eq!(mirror.count("PUT", ""), 0);

    mirror.rule(|call| call.refuse(403, "Expired"));
    fails(&newcomer(&team, &variables), "pull").says("403");
}
