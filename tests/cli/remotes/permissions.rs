//! The documented permissions on S3, against a moto that checks signatures and policies.

use super::harness::servers::Server;
use super::harness::{LARGE, fails, offline_team};
use crate::support::Clone;

#[test]
fn each_command_needs_what_the_docs_say_and_no_less() {
    let (server, team) = (Server::start(&["strict_s3"]), offline_team());
    let endpoint = format!("http://127.0.0.1:{}", server.port);
    let allowed_to = |command: &str, clone: &Clone| {
        let (id, secret) = server.fact(command).split_once(' ').unwrap();
        clone.with("AWS_ENDPOINT_URL", &endpoint).with("AWS_ACCESS_KEY_ID", id).with("AWS_SECRET_ACCESS_KEY", secret)
    };
    let author = allowed_to("push", &team.checkout(&[]));
    author.db(&["init", "--remote", "s3://bucket/app"]);
    author.publish(LARGE);
    author.publish("INSERT INTO t VALUES (2, 2)");

    let reader = allowed_to("pull", &team.checkout(&[]));
    reader.db(&["pull"]);
    reader.sql("INSERT INTO t VALUES (3, 3)");
    fails(&reader, "push").says("403");

    allowed_to("push", &reader).db(&["push"]);
    fails(&author, "gc").says("permission to list");
    allowed_to("gc", &author).db(&["gc", "--grace", "0s"]).says("Deleted: 1 blob");
    fails(&allowed_to("gc", &author).with("AWS_SECRET_ACCESS_KEY", "wrong"), "gc").says("SignatureDoesNotMatch");
}
