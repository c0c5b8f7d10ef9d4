//! Finding the database in commits from when it had another name.

use std::fs;

use super::{commit_all, ids, with_history};
use crate::support::{NOTES, Team, add};

#[test]
fn renames_are_followed_on_every_branch() {
    let me = with_history(&Team::new(), false);
    me.git(&["checkout", "-qb", "side"]);
    me.git(&["mv", "app.db", "side.db"]);
    me.on("side.db").sql(&add("side"));
    commit_all(&me, "Renamed on a branch");
    me.git(&["checkout", "-q", "main"]);
    me.on("data/store");
    me.git(&["mv", "app.db", "data/store"]);
    commit_all(&me, "Moved");
    // Another database takes the name that this one will have, and gives it up again.
    me.on("live.db").sql("CREATE TABLE other (v)");
    commit_all(&me, "Another");
    me.git(&["tag", "another"]);
    me.git(&["rm", "-q", "live.db"]);
    commit_all(&me, "Gone again");
    me.git(&["mv", "data/store", "live.db"]);
    me.on("live.db").sql(&add("c"));
    commit_all(&me, "Moved and edited");
    me.db(&["adopt", "live.db"]);

    for _ in 0..2 {
        for (revision, wanted) in [("one", "a"), ("two", "a b"), ("another", "a b"), ("side", "a b side")] {
            assert_eq!(ids(&me, &["--rev", revision]), format!("id {wanted} "));
        }
        assert_eq!(me.db(&["diff", "--stat", "two", "HEAD"]).stdout, "  notes  1 inserted\n");
        if me.root.join("live.db").exists() {
            fs::rename(me.root.join("live.db"), me.root.join("safe.db")).unwrap();
            me.db(&["init", "--path", "safe.db"]);
            commit_all(&me, "A path that git never had");
        }
    }
}

#[test]
fn a_commit_in_which_the_file_cannot_be_found_is_no_empty_database() {
    let me = Team::new().checkout(&[]).on("app.db");
    me.write("readme", "text");
    commit_all(&me, "Before any database");
    me.on("old.db").sql(NOTES);
    commit_all(&me, "Under a name that git cannot connect");
    me.git(&["rm", "-q", "old.db"]);
    commit_all(&me, "Removed");
    me.sql(NOTES);
    commit_all(&me, "Added");
    me.git(&["rm", "-q", "--cached", "app.db"]);
    me.git(&["commit", "-qm", "Left out"]);
    me.db(&["adopt", "app.db"]);

    me.try_db(&["diff", "HEAD~1", "HEAD"]).exits(1).says("earlier commits have the file");
    me.try_db(&["diff", "HEAD~4", "HEAD"]).exits(1).says("no rename that leads to it from old.db");
    me.db(&["diff", "--stat", "HEAD~5", "HEAD"]).says("1 inserted");

    let object = me.git(&["rev-parse", "HEAD~2:app.db"]).stdout;
    fs::remove_file(me.root.join(".git/objects").join(&object[..2]).join(object[2..].trim())).unwrap();
    me.try_db(&["diff", "HEAD~2", "HEAD"]).exits(1).says("failed");
}
