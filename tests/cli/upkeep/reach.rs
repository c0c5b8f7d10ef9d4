//! What `gc` must see beyond the clone's own refs and work tree.

use super::{NOW, abandon};
use crate::support::{Clone, IDS, NOTES, Team, add};

const PURGE: [&str; 5] = ["gc", "--grace", "0s", "--keep-since", "2200-01-01"];

/// Pushes the checked-out commit to the origin as `name`, and to no branch.
fn request(contributor: &Clone, name: &str) {
    contributor.git(&["push", "-q", "origin", &format!("HEAD:{name}")]);
}

#[test]
fn gc_keeps_the_data_of_every_ref_of_a_git_remote_and_adds_no_ref() {
    let names = ["refs/pull/1/head", "refs/merge-requests/2/head", "refs/changes/03/3/1"];
    for (remote, protocol) in [("origin", "2"), ("../store", "0")] {
        let team = Team::new();
        let owner = team.start_with(NOTES, remote);
        owner.git(&["config", "protocol.version", protocol]);
        for name in names {
            let contributor = team.join();
            contributor.commit(&add(name));
            contributor.commit("CREATE TABLE more (x)");
            request(&contributor, name);
        }
        let colleague = team.join();
        colleague.git(&["push", "-q", "origin", "HEAD^{tree}:refs/trees/1"]);
        abandon(&colleague, "garbage");
        owner.git(&["fetch", "-q"]);
        let refs = owner.git(&["for-each-ref"]).stdout;

        owner.db(&NOW).says("Deleted: 1 blob");
        assert_eq!(owner.git(&["for-each-ref"]).stdout, refs);
        assert!(!owner.git(&["cat-file", "--batch-all-objects", "--batch"]).stdout.contains("db@invalid"));
        for name in names {
            owner.git(&["fetch", "-q", "origin", name]);
            owner.db(&["query", "--rev", "FETCH_HEAD~", IDS]).says(name);
        }
    }
}

#[test]
fn gc_sees_the_requests_of_a_second_remote_from_a_partial_clone() {
    let team = Team::new();
    let contributor = team.start(NOTES);
    team.at(&team.root).git(&["clone", "-q", "--bare", "origin.git", "other.git"]);
    let other = format!("file://{}/other.git", team.root.display());
    for (id, remote) in [("b", "origin"), ("c", &other)] {
        contributor.switch(&["--detach", "main"]);
        contributor.commit(&add(id));
        contributor.git(&["push", "-q", remote, "HEAD:refs/pull/1/head"]);
    }
    team.at(&team.root.join("origin.git")).git(&["config", "uploadpack.allowFilter", "true"]);
    let owner = team.checkout(&["--filter=blob:none"]);
    owner.git(&["remote", "add", "other", &other]);
    owner.db(&NOW).says("3 blobs in the remote are needed").says("nothing to delete");
}

#[test]
fn a_purge_passes_merged_requests_and_names_the_others() {
    let team = Team::new();
    let (owner, contributor) = team.pair(NOTES);
    contributor.publish(&add("merged"));
    request(&contributor, "refs/pull/1/head");
    owner.update();
    owner.publish("CREATE TABLE more (x)");
    contributor.commit("CREATE TABLE theirs (x)");
    request(&contributor, "refs/pull/2/head");

    owner.db(&PURGE).says("Deleted: 2 blobs").says("kept 1 blob only for refs/pull/2/head in origin.");
    owner.db(&[&PURGE[..], &["--ignore-ref", "refs/pull/2/*"]].concat()).says("Deleted: 1 blob");
    assert_eq!(team.blobs().len(), 1);
}

#[test]
fn a_request_with_an_unreadable_manifest_stops_gc_until_it_is_ignored() {
    let team = Team::new();
    let (owner, contributor) = team.pair(NOTES);
    contributor.write(".stencila/db.json", "{");
    contributor.git(&["commit", "-qam", "oops"]);
    contributor.git(&["revert", "--no-edit", "HEAD"]);
    request(&contributor, "refs/pull/1/head");
    owner.try_db(&NOW).exits(1).says("It comes from refs/pull/1/head in origin").says("--ignore-ref");
    owner.db(&["gc", "--ignore-ref", "refs/pull/1/head"]);
    owner.try_db(&["gc", "--ignore-ref", "refs/[pull"]).exits(2);
}

#[test]
fn remote_set_takes_along_requests_and_the_branches_that_a_clone_does_not_follow() {
    let team = Team::new();
    team.start(NOTES);
    for name in ["refs/pull/1/head", "refs/heads/theirs"] {
        let contributor = team.join();
        contributor.commit(&add(name));
        request(&contributor, name);
    }
    team.checkout(&["--single-branch"]).db(&["remote", "set", "../elsewhere"]).says("Copied 3 blobs");
}

#[test]
fn gc_sees_the_main_work_tree_of_a_separate_git_directory_or_stops() {
    for git_dir in ["apart.git", "apart/.git"] {
        let team = Team::new();
        team.start(NOTES);
        std::fs::create_dir(team.root.join("apart")).unwrap();
        let main = team.checkout(&["--separate-git-dir", git_dir]);
        main.db(&["pull"]);
        main.sql(&add("not committed"));
        main.db(&["push"]);
        main.git(&["worktree", "add", "-q", "../linked"]);
        let linked = team.at(&team.root.join("linked"));

        main.db(&NOW).says("nothing to delete");
        linked.try_db(&NOW).exits(1).says("main work tree").says("core.worktree");
        linked.db(&["fsck"]).says("main work tree");
        linked.git(&["config", "core.worktree", main.root.to_str().unwrap()]);
        linked.db(&NOW).says("2 blobs in the remote are needed");
    }
}

#[test]
fn gc_works_in_the_work_trees_of_a_bare_clone_unless_one_has_moved() {
    let team = Team::new();
    team.start(NOTES);
    let origin = team.at(&team.root.join("origin.git"));
    origin.git(&["worktree", "add", "-q", "../outer"]);
    origin.git(&["worktree", "add", "-q", "../outer/inner"]);
    let outer = team.at(&team.root.join("outer"));
    outer.db(&NOW).says("nothing to delete");
    std::fs::rename(outer.root.join("inner"), team.root.join("moved")).unwrap();
    std::fs::create_dir(outer.root.join("inner")).unwrap();
    outer.try_db(&NOW).exits(1).says("git worktree repair");
}
