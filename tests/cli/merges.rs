//! Conflicts, choices and renumbering, as the commands report them.

mod choices;

use crate::support::{Clone, IDS, NOTES, Team, add, oracle};

pub const FAMILY: &str = "CREATE TABLE parent (id INTEGER PRIMARY KEY AUTOINCREMENT, name);
    CREATE TABLE child (id INTEGER PRIMARY KEY AUTOINCREMENT, parent REFERENCES parent, name);
    INSERT INTO parent (name) VALUES ('old');";
pub const JOINED: &str = "SELECT c.name, p.name FROM child c LEFT JOIN parent p ON p.id = c.parent ORDER BY 1";
const CELLS: &str = "CREATE TABLE t (id TEXT PRIMARY KEY, a, b); INSERT INTO t VALUES ('k', 1, 1), ('l', 1, 1);";

pub fn family(name: &str) -> String {
    format!(
        "INSERT INTO parent (name) VALUES ('{name}'); INSERT INTO child (parent, name) VALUES (last_insert_rowid(), '{name}');"
    )
}

pub fn child_of(parent: &str, name: &str) -> String {
    format!("INSERT INTO child (parent, name) SELECT id, '{name}' FROM parent WHERE name = '{parent}';")
}

/// A colleague has published, and I have an unpushed edit and their manifest.
pub fn diverged(schema: &str, theirs: &str, mine: &str) -> (Clone, Clone) {
    let (colleague, me) = Team::new().pair(schema);
    colleague.publish(theirs);
    me.sql(mine);
    me.git(&["pull", "-q"]);
    (colleague, me)
}

#[test]
fn conflicts_go_to_the_chosen_side_and_are_listed_and_undoable() {
    let schema = format!("{CELLS} INSERT INTO t VALUES ('m', 1, 1)");
    let theirs = "UPDATE t SET a = 'theirs' WHERE id < 'm'; DELETE FROM t WHERE id = 'm'; INSERT INTO t VALUES ('n', 'theirs', 1)";
    let mine = "UPDATE t SET a = 'mine', b = 2; DELETE FROM t WHERE id = 'l'; INSERT INTO t VALUES ('n', 'mine', 1)";
    let (_, me) = diverged(&schema, theirs, mine);
    let (before, all) = (oracle::contents(&me.file), "SELECT * FROM t ORDER BY 1");
    me.try_db(&["pull", "--on-conflict", "abort"]).exits(3).says("5 conflicts in t");
    me.db(&["pull"]).says("the remote values were kept");
    assert_eq!(me.rows(all), ["k|theirs|2", "l|theirs|1", "n|theirs|1"]);
    let listed = me.db(&["conflicts"]).stdout;
    insta::assert_snapshot!(listed.split_once('\n').unwrap().1, @r"
    table  key  column  base      local      remote
    t      'k'  a       1         'mine'     'theirs'
    t      'm'  a       1         'mine'     (deleted)
    t      'm'  b       1         2          (deleted)
    t      'l'  a       1         (deleted)  'theirs'
    t      'n'  a       (no row)  'mine'     'theirs'
    ");
    me.db(&["undo"]);
    assert!(oracle::contents(&me.file) == before);
    me.db(&["pull", "--on-conflict", "local"]);
    assert_eq!(me.rows(all), ["k|mine|2", "m|mine|2", "n|mine|1"]);
}

#[test]
fn a_plain_integer_key_is_renumbered_when_allowed() {
    for by_setting in [false, true] {
        let (_, me) = diverged(
            &FAMILY.replace("(id INTEGER PRIMARY KEY AUTOINCREMENT", "(code INTEGER PRIMARY KEY"),
            &family("theirs"),
            &family("mine"),
        );
        // Choosing a side would hand one parent's child to the other.
        me.try_db(&["pull", "--on-conflict", "remote"]).exits(3);
        if by_setting {
            me.set("renumber = ['Par*', 'child']");
        }
        me.db(if by_setting { &["pull"] } else { &["pull", "--renumber"] }).says("parent: 2 → 3");
        assert_eq!(me.rows(&JOINED.replace("p.id", "p.code")), ["mine|mine", "theirs|theirs"]);
    }
}

#[test]
fn undo_takes_a_renumbering_back_and_later_edits_follow() {
    let (_, me) = diverged(FAMILY, &family("theirs"), &family("mine"));
    me.db(&["pull"]);
    me.sql("INSERT INTO child (parent, name) SELECT id, 'later' FROM parent WHERE name = 'mine'");
    me.db(&["undo"]);
    assert_eq!(me.rows(JOINED), ["later|mine", "mine|mine"]);
    assert_eq!(me.rows("SELECT id FROM parent"), ["1", "2"]);
    me.db(&["pull"]);
    me.sql("INSERT INTO child (parent, name) VALUES (2, 'of theirs')");
    me.try_db(&["undo"]).exits(3).says("foreign key");
}

#[test]
fn a_database_that_was_never_synced_is_replaced_only_if_it_adds_nothing() {
    let team = Team::new();
    let author = team.start(&format!("{NOTES} {} CREATE TABLE more (x)", add("b")));
    let (subset, stranger) = (team.checkout(&[]), team.checkout(&[]));
    subset.sql(NOTES);
    subset.db(&["pull"]);
    subset.assert_same(&author);
    stranger.sql(&format!("{NOTES} {}", add("mine")));
    stranger.try_db(&["pull"]).exits(3).says("rows in notes");
    stranger.try_db(&["push"]).exits(1);
    stranger.db(&["pull", "--force"]);
    stranger.db(&["undo"]);
    assert_eq!(stranger.rows(IDS), ["a", "mine"]);
}

#[test]
fn a_foreign_key_that_only_the_application_can_check_is_not_taken_to_hold() {
    let (ann, bob) = Team::new().pair(
        "CREATE TABLE tags (id INTEGER PRIMARY KEY, name TEXT COLLATE backwards UNIQUE); INSERT INTO tags VALUES (1, 'a');
        CREATE TABLE uses (id TEXT PRIMARY KEY, tag REFERENCES tags (name)); CREATE TABLE notes (body)",
    );
    ann.publish("INSERT INTO tags VALUES (2, 'b')");
    bob.sql("INSERT INTO uses VALUES ('x', 'a')");
    bob.update();
    ann.publish("DELETE FROM tags WHERE name = 'a'");
    bob.git(&["pull", "-q"]);
    bob.try_db(&["pull"]).exits(3).says("backwards");
    assert!(bob.rows("PRAGMA foreign_key_check").is_empty());
}

#[test]
fn undo_does_not_pass_over_a_database_that_is_locked() {
    let me = Team::new().start(NOTES);
    let other = me.on("other.db");
    other.sql(NOTES);
    me.db(&["track", "other.db"]);
    me.set("lock_timeout = \"1s\"");
    me.write("../more.csv", "id\nb\n");
    me.db(&["import", "../more.csv", "--table", "notes"]);
    me.db(&["import", "../more.csv", "--table", "notes", "--db", "other.db"]);
    let application = other.connect();
    application.execute_batch("BEGIN EXCLUSIVE").unwrap();
    me.try_db(&["undo"]).exits(1);
    drop(application);
    me.db(&["undo"]);
    assert_eq!((me.rows(IDS).len(), other.rows(IDS).len()), (2, 1));
}
