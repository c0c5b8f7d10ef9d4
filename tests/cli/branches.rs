//! Merges as git drives them.

use std::fs;

use crate::merges::{FAMILY, JOINED, child_of, family};
use crate::support::{Clone, DB, IDS, NOTES, Team, add};

const PARENTS: &str = "SELECT id, name FROM parent";

#[test]
fn a_renumbering_reaches_later_commits_and_unpushed_edits_through_two_rebases() {
    let (colleague, me) = Team::new().pair(FAMILY);
    colleague.publish(&family("first"));
    me.commit(&family("mine"));
    me.commit(&format!("{}{}", child_of("mine", "committed"), family("next")));
    me.sql(&format!("{}{}", child_of("mine", "unpushed"), child_of("next", "unpushed too")));
    me.git(&["pull", "-q", "--rebase"]).says("renumbered ids in");
    colleague.publish(&format!("{} ALTER TABLE child ADD note", family("second")));
    me.git(&["pull", "-q", "--rebase"]);
    assert!(!me.db(&["pull"]).said().contains("old branch"));
    let wanted = [
        "committed|mine",
        "first|first",
        "mine|mine",
        "next|next",
        "second|second",
        "unpushed|mine",
        "unpushed too|next",
    ];
    assert_eq!(me.rows(JOINED), wanted);
    assert_eq!(me.rows(PARENTS)[..3], colleague.rows(PARENTS));
}

#[test]
fn published_ids_stay_whichever_branch_is_checked_out() {
    for (on, merging) in [("main", "feature"), ("feature", "main")] {
        let me = Team::new().start(FAMILY);
        me.switch(&["-b", "feature"]);
        me.commit(&family("private"));
        me.switch(&["main"]);
        me.publish(&family("public"));
        me.switch(&[on]);
        let before = fs::read(&me.file).unwrap();
        me.git(&["merge", "-q", merging]);
        assert_eq!(fs::read(&me.file).unwrap(), before, "the driver touched the live database");
        me.db(&["pull"]);
        assert_eq!(me.rows(PARENTS), ["1|old", "2|public", "3|private"]);
    }
}

#[test]
fn a_branch_that_goes_on_after_being_merged_can_be_merged_again() {
    let me = Team::new().start(FAMILY);
    me.switch(&["-b", "feature"]);
    me.commit(&family("feature"));
    me.switch(&["main"]);
    me.publish(&family("main"));
    me.git(&["merge", "-q", "feature"]);
    me.db(&["pull"]);
    me.db(&["snapshot"]);
    me.publish("");
    me.switch(&["feature"]);
    me.commit(&format!("{}{}", child_of("feature", "again"), family("more")));
    me.switch(&["main"]);
    me.git(&["merge", "-q", "feature"]);
    me.db(&["pull"]);
    assert_eq!(me.rows(JOINED), ["again|feature", "feature|feature", "main|main", "more|more"]);
}

#[test]
fn a_criss_cross_history_merges() {
    let team = Team::new();
    let (one, other) = team.pair(FAMILY);
    let fetch = |me: &Clone, from: &Clone| me.git(&["fetch", "-q", from.root.to_str().unwrap(), "main"]);
    one.commit(&family("one"));
    other.commit(&family("other"));
    fetch(&one, &other);
    fetch(&other, &one);
    for (me, name, peer) in [(&one, "one", "other"), (&other, "other", "one")] {
        me.git(&["merge", "-q", "FETCH_HEAD"]);
        me.db(&["pull"]);
        me.commit(&format!("{}{}", child_of(name, &format!("{name}s own")), child_of(peer, &format!("{name}s gift"))));
    }
    fetch(&one, &other);
    one.git(&["merge", "-q", "FETCH_HEAD"]);
    one.db(&["pull"]);
    assert_eq!(
        one.rows(JOINED),
        ["one|one", "ones gift|other", "ones own|one", "other|other", "others gift|one", "others own|other"]
    );
}

#[test]
fn cherry_pick_revert_and_stash() {
    let me = Team::new().start(NOTES);
    me.switch(&["-b", "feature"]);
    me.commit(&add("skipped"));
    me.commit(&add("picked"));
    me.switch(&["main"]);
    me.commit(&add("reverted"));
    me.git(&["cherry-pick", "feature"]);
    me.git(&["revert", "--no-edit", "HEAD~1"]);
    me.db(&["pull"]);
    assert_eq!(me.rows(IDS), ["a", "picked"]);

    me.sql(&add("stashed"));
    me.db(&["push"]);
    me.git(&["stash", "-q"]);
    me.db(&["pull"]).says("Left with the old branch");
    me.commit(&add("meanwhile"));
    me.git(&["stash", "pop", "-q"]);
    me.db(&["pull"]);
    assert_eq!(me.rows(IDS), ["a", "meanwhile", "picked", "stashed"]);
}

#[test]
fn a_child_never_attaches_to_a_stranger_with_its_parents_id() {
    let me = Team::new().start(FAMILY);
    me.switch(&["-b", "feature"]);
    me.commit(&family("feature"));
    me.commit(&child_of("feature", "picked"));
    me.switch(&["main"]);
    me.commit(&family("main"));
    me.try_git(&["cherry-pick", "feature"]).exits(1).says("foreign key");
    me.git(&["cherry-pick", "--abort"]);

    me.switch(&["feature"]);
    me.sql(&child_of("feature", "unpushed"));
    me.git(&["checkout", "-q", "main"]);
    me.try_db(&["pull"]).exits(3).says("foreign key");
}

#[test]
fn two_branches_that_each_added_a_manifest() {
    let team = Team::new();
    let one = team.checkout(&[]);
    one.db(&["init", "--remote", "../store"]);
    one.git(&["add", "-A"]);
    one.git(&["commit", "-qm", "set up"]);
    one.git(&["push", "-q"]);
    let other = team.checkout(&[]);
    other.db(&["init"]);
    one.publish(&format!("{NOTES} {}", add("b")));
    other.commit(&format!("{NOTES} {} CREATE TABLE more (x)", add("c")));
    other.update();
    assert_eq!(other.rows("SELECT id FROM notes UNION ALL SELECT count(*) FROM more"), ["a", "b", "c", "0"]);
}

#[test]
fn a_conflict_stops_git_until_db_merge_settles_it() {
    for (how, flag, wanted) in
        [("--no-rebase", "--ours", "mine"), ("--no-rebase", "--theirs", "theirs"), ("--rebase", "--theirs", "mine")]
    {
        let (colleague, me) = Team::new().pair(NOTES);
        colleague.publish(&format!("UPDATE notes SET body = 'theirs'; {}", add("b")));
        me.commit(&format!("UPDATE notes SET body = 'mine'; {}", add("c")));
        let local = if how == "--rebase" { "--theirs" } else { "--ours" };
        me.try_git(&["pull", "-q", how]).exits(1).says(&format!("`db merge {local}` keeps the local values"));
        for command in ["pull", "push", "status"] {
            me.try_db(&[command]).exits(3).says("db merge");
        }
        me.db(&["conflicts"]).says("'mine'");
        me.try_db(&["merge"]).exits(3);
        me.db(&["merge", flag]);
        me.git(if how == "--rebase" { &["rebase", "--continue"] } else { &["commit", "-qm", "merge"] });
        me.db(&["pull"]);
        assert_eq!(me.rows("SELECT coalesce(body, id) FROM notes ORDER BY id"), [wanted, "b", "c"]);
    }
}

#[test]
fn without_the_driver_git_conflicts_and_never_splices() {
    let team = Team::new();
    let (colleague, me) = (team.start(NOTES), team.checkout(&[]));
    me.db(&["pull"]);
    me.db(&["status"]).says("lacks the git merge driver");
    colleague.sql(&add("b"));
    colleague.db(&["snapshot"]);
    colleague.publish("");
    me.commit(&add("c"));
    me.try_git(&["pull", "-q", "--no-rebase"]).exits(1);
    me.db(&["merge"]);
    me.git(&["commit", "-qm", "merge"]);
    me.db(&["pull"]);
    assert_eq!(me.rows(IDS), ["a", "b", "c"]);
}

#[test]
fn a_driver_that_cannot_reach_the_remote_leaves_markers() {
    let team = Team::new();
    let (colleague, me) = team.pair(NOTES);
    colleague.publish(&add("b"));
    me.commit(&add("c"));
    me.with("DB_REMOTE", "nowhere").try_git(&["pull", "-q", "--no-rebase"]).exits(1).says("is missing from");
    assert!(me.read(".stencila/db.json").starts_with("<<<<<<<"));
    me.db(&["merge"]).says("Merged");
}

#[test]
fn a_branch_switch_says_what_came_what_stayed_and_what_left() {
    let me = Team::new().start(NOTES);
    me.commit_as("on main", &add("main"));
    me.switch(&["-b", "feature", "HEAD~1"]);
    me.commit_as("on feature", &format!("{} CREATE TABLE extra (x)", add("feature")));
    me.sql(&add("unpushed"));
    me.git(&["checkout", "-q", "main"]);
    insta::assert_snapshot!(me.db(&["pull"]).said(), @r#"
    Pulled 1 push ("on main").
    Left with the old branch: 1 push ("on feature"). Git still has the manifest that names those rows.
    Changed here: table extra dropped; notes +1 -1.
    Kept your unpushed edits: notes +1.
    "#);
    assert_eq!(me.rows(IDS), ["a", "main", "unpushed"]);
}

#[test]
fn pushes_that_git_never_recorded_survive() {
    let (colleague, me) = Team::new().pair(NOTES);
    me.commit(&add("committed"));
    me.git(&["push", "-q"]);
    colleague.update();
    colleague.publish(&add("theirs"));
    for edit in [&add("pushed"), "ALTER TABLE notes ADD extra", &add("pushed too")] {
        me.sql(edit);
        me.db(&["push"]);
    }
    me.git(&["checkout", "--", ".stencila/db.json"]);
    me.db(&["status"]).says("2 inserted");
    fs::remove_dir_all(me.root.join(".stencila/cache")).unwrap();
    me.update();
    assert_eq!(
        me.rows("SELECT coalesce(extra, id) FROM notes ORDER BY 1"),
        ["a", "committed", "pushed", "pushed too", "theirs"]
    );
}

#[test]
fn unpushed_edits_follow_a_renumbering_that_a_snapshot_carries() {
    let (colleague, me) = Team::new().pair(FAMILY);
    colleague.publish(&family("theirs"));
    me.commit(&format!("{} ALTER TABLE parent ADD note", family("mine")));
    me.sql(&child_of("mine", "unpushed"));
    me.git(&["pull", "-q", "--no-rebase"]).says("snapshot");
    me.db(&["pull"]);
    assert_eq!(me.rows(JOINED), ["mine|mine", "theirs|theirs", "unpushed|mine"]);
}

#[test]
fn an_id_that_is_given_out_again_is_another_row() {
    for take_back in [&["git", "revert", "--no-edit", "HEAD"][..], &["db", "restore", "HEAD~1"]] {
        let (colleague, me) = Team::new().pair(FAMILY);
        colleague.publish("INSERT INTO parent (name) VALUES ('first')");
        me.update();
        me.sql(&child_of("first", "mine"));
        colleague.run(if take_back[0] == "db" { DB } else { "git" }, &take_back[1..]).exits(0);
        colleague.db(&["pull"]);
        colleague.commit("");
        colleague.publish("INSERT INTO parent (name) VALUES ('second')");
        assert_eq!(colleague.rows(PARENTS), ["1|old", "2|second"]);
        me.git(&["pull", "-q"]);
        me.try_db(&["pull"]).exits(3).says("foreign key");
    }
}

#[test]
fn a_published_child_is_not_picked_onto_a_stranger() {
    let me = Team::new().start(FAMILY);
    me.publish(&family("main"));
    me.publish(&child_of("main", "picked"));
    me.switch(&["-b", "feature", "HEAD~2"]);
    me.commit(&family("feature"));
    me.try_git(&["cherry-pick", "main"]).exits(1).says("cannot merge");
}

#[test]
fn a_rebase_after_a_merge_knows_the_rows_that_both_renumbered() {
    let (colleague, me) = Team::new().pair(FAMILY);
    colleague.publish(&family("first"));
    me.commit(&format!("{} INSERT INTO parent (name) VALUES ('doomed')", family("mine")));
    me.update();
    me.commit(&format!("{} DELETE FROM parent WHERE name = 'doomed'", child_of("mine", "later")));
    me.sql(&child_of("mine", "unpushed"));
    colleague.publish(&format!("{}{}{}", family("second"), family("third"), family("fourth")));
    me.git(&["pull", "-q", "--rebase"]);
    me.db(&["pull"]);
    assert_eq!(me.rows(&JOINED.replace("ORDER", "WHERE c.name != p.name ORDER")), ["later|mine", "unpushed|mine"]);
    assert_eq!(me.rows("SELECT name FROM parent ORDER BY 1"), ["first", "fourth", "mine", "old", "second", "third"]);
}

#[test]
fn an_aborted_merge_leaves_no_rows_behind() {
    let (colleague, me) = Team::new().pair(FAMILY);
    colleague.publish(&family("theirs"));
    me.commit(&family("mine"));
    me.git(&["pull", "-q", "--no-rebase", "--no-commit"]);
    me.db(&["pull"]);
    me.sql(&child_of("mine", "unpushed"));
    me.git(&["merge", "--abort"]);
    me.db(&["pull"]);
    assert_eq!(me.rows(JOINED), ["mine|mine", "unpushed|mine"]);
}

#[test]
fn undo_after_a_push_keeps_the_published_ids() {
    let (colleague, me) = Team::new().pair(FAMILY);
    colleague.publish(&family("theirs"));
    me.sql(&family("mine"));
    me.update();
    me.publish("");
    me.db(&["undo"]);
    assert_eq!(me.rows(PARENTS), ["1|old", "3|mine"]);
    assert_eq!(me.rows(JOINED), ["mine|mine"]);
}
