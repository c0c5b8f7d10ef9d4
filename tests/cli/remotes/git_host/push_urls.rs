//! A git remote that pushes to other hosts than the one it fetches from, or to several.

use super::start;
use crate::remotes::harness::{blob_keys, fails, script};
use crate::support::{Clone, IDS, NOTES, Team, add};

/// A new host, as the origin of a team of its own.
fn second_host() -> (Team, String) {
    let team = Team::new();
    let url = url_of(&team);
    (team, url)
}

fn url_of(team: &Team) -> String {
    format!("file://{}/origin.git", team.root.display())
}

fn push_to(clone: &Clone, urls: &[&str]) {
    for url in urls {
        clone.git(&["config", "--add", "remote.origin.pushurl", url]);
    }
}

fn refs_in(team: &Team, folder: &str) -> Vec<String> {
    super::refs::matching(team, &format!("refs/db/main/{folder}"))
}

/// Publishes a state that shares no blob with the earlier ones.
fn start_afresh(clone: &Clone) {
    clone.sql(&add("afresh"));
    clone.db(&["snapshot", "--force", "--commit"]);
    clone.git(&["push", "-q"]);
}

#[test]
fn a_host_that_is_added_later_gets_the_data_of_all_history() {
    for how in ["pushurl", "url", "only pushurl", "pushInsteadOf", "hook"] {
        let (team, (second, url)) = (Team::new(), second_host());
        let author = start(&team, NOTES);
        author.publish(&add("b"));
        start_afresh(&author);
        // This clone has never had the older blobs.
        let me = team.join();
        match how {
            "url" => drop(me.git(&["config", "--add", "remote.origin.url", &url])),
            "only pushurl" => push_to(&me, &[&url]),
            "pushInsteadOf" => drop(me.git(&["config", &format!("url.{url}.pushInsteadOf"), &url_of(&team)])),
            _ => push_to(&me, &[&url_of(&team), &url]),
        }
        if how == "hook" {
            me.db(&["hooks", "install"]);
            me.git(&["push", "-q"]);
        } else {
            me.sql(&add("c"));
            me.db(&["sync"]);
        }
        me.db(&["fsck"]);
        let job = second.job();
        job.assert_same(&me);
        job.db(&["fsck", "--deep"]).says("has them all");
    }
}

#[test]
fn a_merge_reaches_each_host_with_what_a_colleague_pushed_to_one() {
    let (team, (second, url)) = (Team::new(), second_host());
    let (colleague, me) = (start(&team, NOTES), team.join());
    push_to(&me, &[&url_of(&team), &url]);
    me.commit(&add("mine"));
    colleague.publish(&add("theirs"));
    start_afresh(&colleague);
    me.git(&["pull", "-q", "--no-rebase"]);
    me.git(&["push", "-q"]);
    let job = second.job();
    assert_eq!(job.rows(IDS), ["a", "afresh", "mine", "theirs"]);
    job.db(&["fsck"]);
}

#[test]
fn a_host_that_refuses_stops_the_push_and_no_pull() {
    let (team, (second, url)) = (Team::new(), second_host());
    let (author, me) = (start(&team, NOTES), team.checkout(&[]));
    super::refs::origin(&second).git(&["config", "receive.hideRefs", "refs/db"]);
    push_to(&author, &[&url_of(&team), &url]);
    author.sql(&add("b"));
    fails(&author, "sync").says(&url);
    author.assert_git_clean();

    push_to(&me, &["no_push"]);
    me.db(&["pull"]);
    me.db(&["fsck"]);
    me.db(&["gc", "--dry-run"]);
    me.sql(&add("c"));
    fails(&me, "push").says("only fetches from it");
    me.git(&["config", "remote.origin.pushurl", "/absent/data.git"]);
    fails(&me, "push").says("/absent/data.git");
}

#[test]
fn fsck_names_the_host_and_mends_it_from_another() {
    let (team, (second, url)) = (Team::new(), second_host());
    let author = start(&team, NOTES);
    push_to(&author, &[&url_of(&team), &url]);
    author.publish(&add("b"));
    super::refs::origin(&second).git(&["update-ref", "-d", &refs_in(&second, "changesets")[0]]);
    let job = team.checkout(&[]);
    push_to(&job, &[&url_of(&team), &url]);
    job.try_db(&["fsck"]).exits(1).says(&format!("{} is missing at {url}", blob_keys(&author)[1]));
    assert_eq!(job.try_db(&["fsck", "--json"]).json()["problems"][0]["push_url"], url.as_str());
    job.db(&["fsck", "--repair"]).says("Repaired");
    second.job().assert_same(&author);
}

#[test]
fn what_only_the_push_address_has_is_pulled_from_there() {
    let (team, (_second, url)) = (Team::new(), second_host());
    let author = start(&team, NOTES);
    push_to(&author, &[&url]);
    author.publish(&add("b"));
    assert!(refs_in(&team, "changesets").is_empty());
    author.db(&["fsck"]).says("only fetches from lacks a good copy of 1 blob");
    std::fs::remove_dir_all(author.root.join(".stencila/cache")).unwrap();
    std::fs::remove_file(&author.file).unwrap();
    author.db(&["pull"]);
    assert_eq!(author.rows(IDS), ["a", "b"]);
}

#[test]
fn gc_sees_each_hosts_branches_and_collects_at_each() {
    let (team, (second, url)) = (Team::new(), second_host());
    let author = start(&team, NOTES);
    push_to(&author, &[&url_of(&team), &url]);
    author.db(&["push"]);
    author.git(&["push", "-q"]);
    let colleague = second.join();
    colleague.switch(&["-b", "topic"]);
    colleague.commit(&add("theirs"));
    colleague.git(&["push", "-q", "origin", "topic"]);
    author.sql(&add("abandoned"));
    author.db(&["push"]);
    author.git(&["checkout", "."]);
    author.db(&["reset"]);

    author.db(&["gc"]).says("Marked for deletion: 1 blob");
    assert_eq!([&team, &second].map(|host| refs_in(host, "gc").len()), [1, 1]);
    author.db(&["gc", "--grace", "0s"]).says("Deleted: 1 blob");
    assert_eq!([&team, &second].map(|host| refs_in(host, "changesets").len()), [0, 1]);
    colleague.db(&["fsck"]);
}

#[test]
fn what_was_purged_at_one_host_is_not_copied_from_another() {
    let (team, (second, url), (third, third_url)) = (Team::new(), second_host(), second_host());
    let author = start(&team, NOTES);
    push_to(&author, &[&url_of(&team), &url]);
    author.publish(&add("private"));
    start_afresh(&author);
    team.join().db(&["gc", "--keep-since", "2999-01-01", "--grace", "0s"]).says("Deleted: 2 blobs");
    push_to(&author, &[&third_url]);
    author.publish("");
    author.db(&["fsck", "--repair"]).says("gave up 2 blobs");
    assert_eq!([&team, &second, &third].map(|host| refs_in(host, "snapshots").len()), [1, 2, 1]);
    third.job().db(&["fsck"]);
}

#[test]
fn a_new_host_gets_no_blob_from_before_the_key_unasked() {
    let (team, (second, url)) = (Team::new(), second_host());
    let author = start(&team, NOTES);
    author.db(&["key", "new"]);
    author.publish("");
    push_to(&author, &[&url_of(&team), &url]);
    let said = fails(&author, "sync").says("from before the key");
    assert_eq!(refs_in(&second, "snapshots").len(), 1);
    author.follow(&said, "db fsck");
    author.db(&["sync"]);
    assert_eq!(refs_in(&second, "snapshots").len(), 2);
}

#[test]
fn one_host_is_reached_by_a_path_one_way_and_by_ssh_the_other() {
    for key in ["remote.origin.pushurl", "remote.origin.url"] {
        let team = Team::new();
        let author = start(&team, NOTES);
        // This runs the command on this machine, with nothing of the client's git in its environment.
        script(&team, "ssh", r#"for last; do :; done; exec env -i PATH="$PATH" git-shell -c "$last""#);
        script(&team, "pre-receive", r#"git config --global --get seen.by > "$GIT_DIR/seen" || true"#);
        super::refs::origin(&team).git(&["config", "core.hooksPath", team.root.join("bin").to_str().unwrap()]);
        author.git(&["config", "--global", "seen.by", "the host"]);
        author.git(&["config", "--global", "core.sshCommand", team.root.join("bin/ssh").to_str().unwrap()]);
        push_to(&author, &[&url_of(&team)]);
        author.git(&["config", key, &format!("ssh://git@127.0.0.1:1{}/origin.git", team.root.display())]);
        author.commit(&add("b"));
        let has_global_settings = super::refs::origin(&team).read("seen") == "the host\n";
        assert_eq!(has_global_settings, key == "remote.origin.url");
        author.git(&["push", "-q"]);
        team.job().assert_same(&author);
    }
}
