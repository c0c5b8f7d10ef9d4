//! What is advised when the host refuses a push.

use super::start;
use crate::remotes::harness::{fails, refs, script};
use crate::support::{NOTES, Team, add};

const BRANCHES: &str = "#refs/heads/db";

/// Has the host decline every push with these words.
fn decline(team: &Team, words: &str) {
    script(team, "pre-receive", &format!("echo '{words}'; exit 1"));
    refs::origin(team).git(&["config", "core.hooksPath", team.root.join("bin").to_str().unwrap()]);
}

#[test]
fn branches_are_advised_only_where_they_may_help() {
    let team = Team::new();
    let first = team.checkout(&[]);
    first.db(&["init", "--remote", "origin"]);
    first.sql(NOTES);
    decline(&team, "GH013: Push cannot contain secrets");
    assert!(!fails(&first, "push").says("db key new").said().contains(BRANCHES));
    decline(&team, "no");
    fails(&first, "push").says(BRANCHES);

    refs::origin(&team).git(&["config", "--unset", "core.hooksPath"]);
    first.publish("");
    first.sql(&add("b"));
    decline(&team, "no");
    assert!(!fails(&first, "push").says("its own words").said().contains(BRANCHES));

    script(&team, "forbid", "echo 'error: RPC failed; HTTP 403 curl 22' >&2; exit 1");
    first.git(&["config", "remote.origin.receivepack", team.root.join("bin/forbid").to_str().unwrap()]);
    fails(&first, "push").says("your own git credentials").says(BRANCHES);
}

#[test]
fn a_rule_for_branches_is_escaped_by_leaving_them() {
    let team = Team::new();
    let author = start(&team, NOTES);
    author.db(&["remote", "set", &format!("git+remote://origin{BRANCHES}")]);
    author.sql(&add("b"));
    decline(&team, "Commits must have verified signatures.");
    fails(&author, "push").says("unsigned").says("db remote set 'git+remote://origin'");
}
