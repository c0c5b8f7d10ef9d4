//! Checkouts that are not the plain kind: of another owner, partial, read-only or linked.

use crate::support::{IDS, NOTES, Team, add};

#[test]
fn a_repository_that_git_refuses_is_not_taken_for_none() {
    let team = Team::new();
    let me = team.start(NOTES);
    me.sql(&add("mine"));
    me.db(&["push"]);
    me.git(&["checkout", "-q", ".stencila/db.json"]);
    let refused = me.with("GIT_TEST_ASSUME_DIFFERENT_OWNER", "1");
    for command in ["pull", "log", "gc", "init"] {
        refused.try_db(&[command]).exits(1).says("safe.directory");
    }
    assert_eq!(me.rows(IDS), ["a", "mine"]);

    // A restore needs no history, but a file that only git can vouch for is not trusted.
    let job = team.checkout(&[]).with("GIT_TEST_ASSUME_DIFFERENT_OWNER", "1");
    job.db(&["pull"]);
    assert_eq!(job.rows(IDS), ["a"]);
    job.write(".stencila/db.local.toml", "token_host = 'example.com'");
    job.try_db(&["pull"]).exits(1).says("safe.directory");
}

#[test]
fn gc_keeps_what_an_autostash_or_another_work_tree_names() {
    for (how, format) in [("--rebase", "files"), ("--no-rebase", "files"), ("--no-rebase", "reftable")] {
        let team = Team::new();
        let colleague = team.start(NOTES);
        let Some(me) = team.join_with_refs(format) else { continue };
        me.git(&["worktree", "add", "-q", "-b", "side", "--track", "../linked", "origin/main"]);
        let linked = team.at(&team.root.join("linked"));
        linked.db(&["pull"]);
        colleague.write("file", "theirs");
        colleague.publish("");
        linked.write("file", "mine");
        linked.commit("");
        linked.sql(&add("stashed"));
        linked.db(&["push"]);
        linked.try_git(&["pull", how, "--autostash"]).exits(1);
        let before = team.blobs();
        for clone in [&me, &linked] {
            clone.db(&["gc", "--grace", "0s"]);
            assert_eq!(team.blobs(), before);
        }
    }
}

#[test]
fn an_autostash_in_a_reftable_clone_doubles_no_row() {
    let team = Team::new();
    let colleague = team.start(crate::merges::FAMILY);
    let Some(me) = team.join_with_refs("reftable") else { return };
    me.db(&["hooks", "install"]);
    colleague.publish(&crate::merges::family("theirs"));
    me.sql(&crate::merges::family("mine"));
    me.db(&["push"]);
    me.sql("UPDATE parent SET name = 'edited' WHERE name = 'mine'");
    me.git(&["pull", "-q", "--no-rebase", "--autostash"]);
    me.db(&["pull"]);
    assert_eq!(me.rows("SELECT name FROM parent ORDER BY 1"), ["edited", "old", "theirs"]);
}
