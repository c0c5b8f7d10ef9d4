//! `gc`, `fsck` and `remote set`.

mod reach;

use std::fs;

use crate::support::{Clone, NOTES, Team, add, files_under};

const NOW: [&str; 3] = ["gc", "--grace", "0s"];

/// A push that no commit ever names.
fn abandon(me: &Clone, id: &str) {
    me.sql(&add(id));
    me.db(&["push"]);
    me.git(&["checkout", "-q", "."]);
    me.db(&["reset"]);
}

#[test]
fn gc_keeps_whatever_any_ref_stash_or_work_tree_names() {
    let team = Team::new();
    let (me, colleague) = team.pair(NOTES);
    colleague.git(&["checkout", "-qb", "theirs"]);
    colleague.publish(&add("not fetched"));
    me.publish("CREATE TABLE more (x)");
    for id in ["stashed", "stashed later"] {
        me.sql(&add(id));
        me.db(&["push"]);
        me.git(&["stash", "-q"]);
        me.db(&["pull"]);
    }
    me.git(&["worktree", "add", "-q", "../linked"]);
    let linked = team.at(&team.root.join("linked"));
    linked.db(&["pull"]);
    linked.sql(&add("not committed"));
    linked.db(&["push"]);
    let needed = team.blobs();
    abandon(&me, "garbage");
    team.at(&team.store).write("changesets/README", "not ours");

    me.db(&["gc", "--grace", "0s", "--dry-run"]).says("Would delete: 1 blob");
    me.db(&["gc"]).says("Marked for deletion: 1 blob");
    me.db(&["gc"]).says("Still in the grace period: 1 blob");
    assert_eq!(team.blobs().len(), needed.len() + 2);
    me.db(&NOW).says("Deleted: 1 blob");
    fs::remove_file(team.store.join("changesets/README")).unwrap();
    assert_eq!(team.blobs(), needed);
    assert!(files_under(&team.store.join("gc")).is_empty());
}

#[test]
fn a_mark_runs_out_unless_a_push_or_fsck_takes_it_off() {
    let team = Team::new();
    let (me, colleague) = team.pair(NOTES);
    colleague.commit(&add("unpublished"));
    let marks = || files_under(&team.store.join("gc"));
    for rescue in ["push", "fsck"] {
        me.db(&["gc"]);
        assert_eq!(marks().len(), 1);
        colleague.db(&[rescue]);
        assert!(marks().is_empty());
    }
    me.db(&["gc"]);
    let long_ago = std::time::SystemTime::now() - std::time::Duration::from_secs(15 * 86_400);
    [marks(), team.blobs()]
        .concat()
        .iter()
        .for_each(|file| fs::File::open(file).unwrap().set_modified(long_ago).unwrap());
    me.db(&["gc"]).says("Deleted: 1 blob");
}

#[test]
fn undo_outlives_gc_and_the_cache() {
    let me = Team::new().start(NOTES);
    me.git(&["checkout", "-qb", "feature"]);
    me.commit(&add("feature"));
    me.git(&["checkout", "-q", "main"]);
    me.db(&["pull"]);
    me.git(&["branch", "-qD", "feature"]);
    me.db(&NOW).says("Deleted: 1 blob");
    fs::remove_dir_all(me.root.join(".stencila/cache")).unwrap();
    me.db(&["undo"]);
    assert_eq!(me.rows("SELECT count(*) FROM notes"), ["2"]);
}

#[test]
fn keep_since_gives_up_only_what_was_replaced_before_then() {
    let team = Team::new();
    let me = team.checkout(&[]);
    me.db(&["init", "--remote", "../store"]);
    for year in 2020..2024 {
        me.with("GIT_COMMITTER_DATE", &format!("{year}-01-01T00:00:00Z")).commit(&format!("CREATE TABLE t{year} (x)"));
    }
    me.git(&["tag", "bookmark", "HEAD~3"]);
    me.db(&["gc", "--grace", "0s", "--keep-since", "2022-06-01"]).says("Deleted: 1 blob");
    fs::remove_dir_all(me.root.join(".stencila/cache")).unwrap();
    let restorable = |revision: &str| me.try_db(&["query", "--rev", revision, "SELECT 1"]).code == Some(0);
    assert_eq!(["bookmark", "HEAD~2", "HEAD~1", "HEAD"].map(restorable), [true, false, true, true]);
    me.db(&["fsck"]).says("gave up 1 blob");
}

#[test]
fn gc_refuses_when_it_cannot_see_everything() {
    let team = Team::new();
    let me = team.start(NOTES);
    abandon(&me, "garbage");
    let blobs = team.blobs();
    team.checkout(&["--depth=1"]).try_db(&NOW).exits(1).says("shallow");
    team.checkout(&["--single-branch"]).try_db(&NOW).exits(1).says("single-branch");
    let offline = team.checkout(&[]);
    offline.git(&["remote", "set-url", "origin", "/nowhere"]);
    offline.try_db(&NOW).exits(1).says("`git fetch` failed");
    let broken = team.checkout(&[]);
    broken.write(".stencila/db.json", "{");
    broken.git(&["commit", "-qam", "oops"]);
    broken.git(&["revert", "--no-edit", "HEAD"]);
    broken.try_db(&NOW).exits(1).says("is not a valid manifest");
    assert_eq!(team.blobs(), blobs);
}

#[test]
fn gc_refuses_a_prefix_that_another_workspace_uses_even_a_copy() {
    for copied in [false, true] {
        let (team, others) = (Team::new(), Team::new());
        let (me, stranger) = (team.start(NOTES), others.checkout(&[]));
        if copied {
            [".stencila/db.json", ".stencila/db.toml"].iter().for_each(|file| stranger.write(file, me.read(file)));
            stranger.db(&["pull"]);
            stranger.git(&["commit", "-qm", "another project", "--allow-empty"]);
        }
        stranger.db(&["init", "--remote", team.store.to_str().unwrap()]);
        stranger.commit("CREATE TABLE theirs (x)");
        me.try_db(&NOW).exits(1).says("another workspace also keeps blobs");
    }
}

#[test]
fn fsck_names_the_commits_and_repairs_from_the_cache() {
    let team = Team::new();
    let me = team.start(NOTES);
    me.commit_as("Add b", &add("b"));
    me.publish("CREATE TABLE more (x)");
    me.db(&["fsck", "--deep"]).says("Checked 3 blobs");
    let changeset = &team.blobs()[0];
    fs::write(changeset, vec![0; changeset.metadata().unwrap().len() as usize]).unwrap();
    me.db(&["fsck"]);
    me.try_db(&["fsck", "--deep"]).exits(1).says("is damaged. It is needed by 1 commit").says("Add b");
    fs::remove_file(&team.blobs()[1]).unwrap();
    team.checkout(&[]).try_db(&["fsck", "--repair"]).exits(1).says("is missing");
    me.db(&["fsck", "--deep", "--repair"]);
    team.checkout(&[]).db(&["fsck", "--deep"]);
}

#[test]
fn remote_set_takes_all_of_history_along() {
    let team = Team::new();
    let me = team.checkout(&[]);
    me.db(&["init"]);
    me.commit(NOTES);
    me.commit("CREATE TABLE more (x)");
    fs::remove_dir_all(me.root.join(".stencila/cache")).unwrap();
    me.write("blocked", "");
    me.try_db(&["remote", "set", "blocked"]).exits(1);
    assert_eq!(me.db(&["remote", "--json"]).json()["embedded"], true);
    me.db(&["remote", "set", team.store.to_str().unwrap()]).says("Copied 2 blobs");
    me.publish("");
    team.checkout(&[]).db(&["query", "--rev", "HEAD~2", "SELECT body FROM notes"]).says("one");
}

#[test]
fn gc_is_not_blinded_by_gits_settings_or_a_moved_work_tree() {
    let team = Team::new();
    let (me, colleague) = team.pair(NOTES);
    me.publish("CREATE TABLE more (x)");
    me.git(&["replace", "--graft", "HEAD"]);
    me.git(&["config", "remote.origin.skipFetchAll", "true"]);
    colleague.update();
    colleague.publish(&add("b"));
    me.db(&NOW).says("nothing to delete");
    me.git(&["worktree", "add", "-q", "../linked"]);
    fs::rename(team.root.join("linked"), team.root.join("moved")).unwrap();
    me.try_db(&NOW).exits(1).says("git worktree repair");
}

#[test]
fn remote_set_fetches_first_and_refuses_unsafe_places() {
    let team = Team::new();
    let (me, colleague) = team.pair(NOTES);
    colleague.git(&["checkout", "-qb", "theirs"]);
    colleague.publish(&add("b"));
    me.try_db(&["remote", "set", ".stencila/cache/db"]).exits(1).says("that `db` clears");
    me.try_db(&["remote", "set", "git@localhost:a/b.git"]).exits(1).says("git or SSH address");
    me.db(&["remote", "set", "~/elsewhere"]).says("Copied 2 blobs");
    assert!(team.root.join("elsewhere/changesets").exists());
}

#[test]
fn gc_deletes_nothing_while_it_cannot_read_the_position() {
    let team = Team::new();
    let me = team.start(NOTES);
    me.set("lock_timeout = '100ms'");
    me.git(&["commit", "-qam", "impatient"]);
    me.sql(&add("b"));
    me.db(&["push"]);
    me.git(&["checkout", "-q", "."]);
    let application = me.connect();
    application.execute_batch("PRAGMA journal_mode = DELETE; BEGIN EXCLUSIVE").unwrap();
    me.try_db(&NOW).exits(1).says("lock_timeout");
    assert_eq!(team.blobs().len(), 2);
    me.db(&["clean"]);
}
