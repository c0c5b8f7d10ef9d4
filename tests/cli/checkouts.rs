//! Checkouts that are not the plain kind: of another owner, partial, read-only or linked.

use std::fs;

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

#[test]
fn a_branch_from_before_db_init_commits_none_of_this_clones_files() {
    let me = Team::new().checkout(&[]).on("data/app.db");
    me.git(&["commit", "-q", "--allow-empty", "-m", "before"]);
    me.git(&["branch", "release"]);
    me.db(&["init", "--path", "data/app.db", "--remote", "../store"]);
    me.on("tenants/acme.db").sql(NOTES);
    me.db(&["track", "tenants/*.db"]);
    me.commit(NOTES);
    me.git(&["checkout", "-q", "release"]);
    me.git(&["add", "-A"]);
    assert_eq!(me.git(&["ls-files"]).stdout, "");
}

#[test]
fn init_warns_of_commits_that_held_the_file_and_its_advice_works() {
    let me = Team::new().checkout(&[]).on("app.db");
    me.sql(NOTES);
    me.git(&["add", "-A"]);
    me.git(&["commit", "-qm", "the file itself"]);
    me.db(&["init", "--path", "app.db", "--remote", "../store"])
        .says("`mv app.db live-app.db` and `db init --path live-app.db`");
    me.run("mv", &["app.db", "live-app.db"]).exits(0);
    assert!(!me.db(&["init", "--path", "live-app.db"]).said().contains("older commits"));
    let me = me.on("live-app.db");
    me.commit("");
    me.sql(&add("unpushed"));
    me.git(&["checkout", "-q", "HEAD~1"]);
    me.switch(&["main"]);
    assert_eq!(me.rows(IDS), ["a", "unpushed"]);
}

#[test]
fn a_sparse_checkout_gets_the_workspace_and_keeps_the_database() {
    let team = Team::new();
    let colleague = team.checkout(&[]).on("data/app.db");
    colleague.write("data/notes.txt", "tracked");
    colleague.db(&["init", "--path", "data/app.db", "--remote", "../store"]);
    colleague.publish(NOTES);
    for first in ["init", "pull"] {
        let me = team.checkout(&["--sparse"]);
        me.try_db(&["status"]).exits(1).says("sparse checkout");
        me.db(&[first]);
        me.db(&["pull"]);
        me.assert_git_clean();
        me.git(&["sparse-checkout", "reapply"]);
        assert_eq!(me.on("data/app.db").rows(IDS), ["a"]);
    }
}

#[test]
fn a_partial_clone_pulls_while_its_git_server_is_away() {
    let team = Team::new();
    let colleague = team.start(NOTES);
    team.at(&team.root.join("origin.git")).git(&["config", "uploadpack.allowFilter", "true"]);
    colleague.publish(&add("b"));
    let me = team.checkout(&["--filter=blob:none"]);
    me.db(&["pull"]);
    me.sql(&add("unpushed"));
    for edit in ["CREATE TABLE one (x)", &add("c"), "CREATE TABLE two (x)"] {
        colleague.publish(edit);
    }
    me.git(&["pull", "-q"]);
    fs::rename(team.root.join("origin.git"), team.root.join("away.git")).unwrap();
    me.db(&["pull"]);
    assert_eq!(me.rows(IDS), ["a", "b", "c", "unpushed"]);
}

#[test]
fn a_linked_work_tree_shares_a_relative_remote() {
    let team = Team::new();
    let me = team.start_with(NOTES, "../store");
    me.git(&["worktree", "add", "-q", "-b", "side", "../deep/er/linked"]);
    let linked = team.at(&team.root.join("deep/er/linked"));
    linked.db(&["pull"]);
    linked.commit(&add("b"));
    assert_eq!(team.blobs().len(), 2);
    linked.db(&["remote", "set", "../../../moved"]);
    assert!(linked.read(".stencila/db.toml").contains("\"../moved\""));
}

#[test]
fn a_database_with_page_checksums_is_not_written_to() {
    let me = Team::new().checkout(&[]);
    me.db(&["init", "--remote", "../store"]);
    let mut page = vec![0; 4096];
    me.sql("PRAGMA user_version = 1");
    page.copy_from_slice(&fs::read(&me.file).unwrap());
    page[20] = 8;
    page[105..107].copy_from_slice(&4088u16.to_be_bytes());
    let (mut first, mut second) = (0u32, 0u32);
    for words in page[..4088].chunks(8) {
        first = first.wrapping_add(u32::from_le_bytes(words[..4].try_into().unwrap())).wrapping_add(second);
        second = second.wrapping_add(u32::from_le_bytes(words[4..].try_into().unwrap())).wrapping_add(first);
    }
    page[4088..].copy_from_slice(&[first.to_le_bytes(), second.to_le_bytes()].concat());
    fs::write(&me.file, &page).unwrap();
    me.try_db(&["push"]).exits(1).says("cksumvfs");
    assert!(fs::read(&me.file).unwrap() == page && !me.root.join(".stencila/db.json").exists());
}
