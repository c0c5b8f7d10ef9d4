//! `--keep-local` and `--keep-remote` with something that is in no conflict.

use crate::support::{Clone, Team};

const SCHEMA: &str =
    "CREATE TABLE notes (id INTEGER PRIMARY KEY, title, body); CREATE TABLE tags (id TEXT PRIMARY KEY, name);
    INSERT INTO notes VALUES (1, 't', 'one'), (2, 't', 'two'); INSERT INTO tags VALUES ('a', 'tag')";
const BODIES: &str = "SELECT body FROM notes ORDER BY id";

fn write(id: u8, body: &str) -> String {
    format!("UPDATE notes SET body = '{body}' WHERE id = {id}")
}

/// Each choice with the nearest one that is right.
const WRONG: [(&str, &str); 6] = [
    ("ntoes", "`notes`"),
    ("notes.bdoy", "`notes.body`"),
    ("notes:11", "notes:1"),
    ("notes.body:2", "notes.body:1"),
    ("notes.title", "`notes.body`"),
    ("tags", "`notes`"),
];

#[test]
fn a_pull_refuses_a_choice_that_matches_no_conflict() {
    let (ann, bob) = Team::new().pair(SCHEMA);
    ann.publish(&write(1, "theirs"));
    bob.sql(&write(1, "mine"));
    bob.git(&["pull", "-q"]);
    for (wrong, nearest) in WRONG {
        bob.try_db(&["pull", "--on-conflict", "remote", "--keep-local", wrong]).exits(2).says(wrong).says(nearest);
        bob.try_db(&["pull", "--keep-local", "notes", "--keep-remote", wrong]).exits(2).says(wrong);
        assert_eq!(bob.rows(BODIES), ["mine", "two"]);
    }
    bob.db(&["conflicts"]).says("mine");
    bob.db(&["pull", "--keep-remote", "NOTES", "--keep-local", "notes.body:1"]);
    assert_eq!(bob.rows(BODIES), ["mine", "two"]);
}

#[test]
fn a_merge_refuses_it_too() {
    let (ann, bob) = Team::new().pair(SCHEMA);
    ann.publish(&write(1, "theirs"));
    bob.commit(&write(1, "mine"));
    bob.try_git(&["pull", "--no-rebase"]).exits(1);
    let conflicted = bob.read(".stencila/db.json");
    for (wrong, nearest) in WRONG {
        bob.try_db(&["merge", "--theirs", "--keep-local", wrong]).exits(2).says(nearest);
        assert_eq!(bob.read(".stencila/db.json"), conflicted);
    }
    bob.db(&["merge", "--theirs", "--keep-local", "notes.body"]);
    bob.git(&["commit", "-q", "--no-edit"]);
    bob.db(&["pull"]);
    assert_eq!(bob.rows(BODIES), ["mine", "two"]);
}

#[test]
fn without_conflicts_only_a_name_that_is_not_there_is_refused() {
    let (ann, bob) = Team::new().pair(SCHEMA);
    ann.publish(&write(2, "theirs"));
    bob.sql(&write(1, "mine"));
    bob.git(&["pull", "-q"]);
    bob.try_db(&["pull", "--keep-local", "tags.nmae"]).exits(2).says("`tags.name`");
    bob.db(&["pull", "--keep-local", "tags.name"]);
    assert_eq!(bob.rows(BODIES), ["mine", "theirs"]);
}

#[test]
fn each_step_of_a_rebase_takes_the_choices_for_all() {
    let (ann, bob) = Team::new().pair(SCHEMA);
    ann.publish(&format!("{}; UPDATE tags SET name = 'theirs'", write(1, "theirs")));
    bob.commit(&write(1, "mine"));
    bob.commit("UPDATE tags SET name = 'mine'");
    bob.try_git(&["pull", "--rebase"]).exits(1);
    bob.try_db(&["merge", "--ours", "--keep-local", "notes:2"]).exits(2).says("notes:1");
    bob.try_db(&["merge", "--ours", "--keep-local", "ntoes"]).exits(2);
    let (merge, go_on) = (
        ["merge", "--keep-local", "notes:1", "--keep-local", "tags"],
        ["-c", "core.editor=true", "rebase", "--continue"],
    );
    bob.db(&merge);
    bob.try_git(&go_on).exits(1);
    bob.db(&merge);
    bob.git(&go_on);
    bob.db(&["pull"]);
    assert_eq!(bob.rows("SELECT body, name FROM notes, tags WHERE notes.id = 1"), ["mine|mine"]);
}

#[test]
fn a_choice_may_fit_just_one_of_several_databases() {
    let team = Team::new();
    let other = |clone: &Clone| clone.on("other.db");
    let ann = team.start(SCHEMA);
    other(&ann).sql(SCHEMA);
    ann.db(&["track", "other.db"]);
    ann.publish("");
    let bob = team.join();
    other(&ann).sql(&format!("{}; {}", write(1, "theirs"), write(2, "theirs")));
    ann.publish(&write(1, "theirs"));
    other(&bob).sql(&format!("{}; {}", write(1, "mine"), write(2, "mine")));
    bob.sql(&write(1, "mine"));
    bob.git(&["pull", "-q"]);
    let bodies = || [bob.rows(BODIES), other(&bob).rows(BODIES)].concat();
    bob.try_db(&["pull", "--on-conflict", "remote", "--keep-local", "notes:3"]).exits(2);
    assert_eq!(bodies(), ["mine", "two", "mine", "mine"]);
    bob.db(&["pull", "--on-conflict", "remote", "--keep-local", "notes:2"]);
    assert_eq!(bodies(), ["theirs", "two", "theirs", "mine"]);
}
