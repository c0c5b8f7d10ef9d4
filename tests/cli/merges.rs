//! The outcome table of a merge, as SQL scenarios, each tried in both directions.

mod choices;

use crate::support::{Clone, IDS, NOTES, Team, add, numbers, oracle};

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

/// Each side's edit is in turn the published one; the other is unpushed in one round, and committed
/// and merged by git in the next.
#[track_caller]
pub fn merges(schema: &str, [one, other]: [&str; 2], query: &str, wanted: &[&str]) {
    for (theirs, mine, through_git) in [(one, other, false), (other, one, true)] {
        let team = Team::new();
        let (colleague, me) = team.pair(schema);
        colleague.publish(theirs);
        if through_git {
            drop(me.commit(mine))
        } else {
            me.sql(mine)
        }
        me.update();
        assert_eq!(me.rows(query), wanted, "with `{mine}` merged into `{theirs}`");
        assert_eq!(me.rows("PRAGMA integrity_check"), ["ok"]);
        me.publish("");
        colleague.update();
        colleague.assert_same(&me);
    }
}

#[track_caller]
pub fn stops(schema: &str, [one, other]: [&str; 2], words: &str) {
    for (theirs, mine) in [(one, other), (other, one)] {
        let (_, me) = diverged(schema, theirs, mine);
        let before = oracle::contents(&me.file);
        me.try_db(&["pull"]).exits(3).says(words);
        assert!(oracle::contents(&me.file) == before);
    }
}

/// A colleague has published, and I have an unpushed edit and their manifest.
pub fn diverged(schema: &str, theirs: &str, mine: &str) -> (Clone, Clone) {
    let (colleague, me) = Team::new().pair(schema);
    colleague.publish(theirs);
    me.sql(mine);
    me.git(&["pull", "-q"]);
    (colleague, me)
}

macro_rules! scenarios {
    ($check:ident { $($name:ident: $($argument:expr),+;)* }) => {$(
        #[test]
        fn $name() {
            $check($($argument),+);
        }
    )*};
}

pub(crate) use scenarios;

const BLOG: &str = "CREATE TABLE posts (id INTEGER PRIMARY KEY AUTOINCREMENT, body);";
const TEXT_BLOG: &str = "CREATE TABLE posts (id TEXT PRIMARY KEY, body);";

fn indexed(table: &str, options: &str) -> String {
    format!(
        "{table} CREATE VIRTUAL TABLE f USING fts5(body{options});
        CREATE TRIGGER t AFTER INSERT ON posts BEGIN INSERT INTO f (rowid, body) VALUES (new.rowid, new.body); END;"
    )
}

const FOUND: &str = "SELECT p.body FROM f JOIN posts p ON p.rowid = f.rowid WHERE f MATCH 'red' UNION ALL SELECT p.body FROM f JOIN posts p ON p.rowid = f.rowid WHERE f MATCH 'blue'";

scenarios!(merges {
    different_rows: NOTES, [&add("b"), &add("c")], IDS, &["a", "b", "c"];
    different_cells: CELLS, ["UPDATE t SET a = 2", "UPDATE t SET b = 3 WHERE id = 'k'"], "SELECT * FROM t", &["k|2|3", "l|2|1"];
    the_same_change: FAMILY, [&family("twin"), &format!("{} UPDATE parent SET name = 'new' WHERE id = 1", family("twin"))], JOINED, &["twin|twin"];
    children_follow_their_parents: FAMILY, [&family("x"), &format!("{}{}", family("y"), family("z"))], JOINED, &["x|x", "y|y", "z|z"];
    children_that_look_alike_stay_with_their_own_parents: FAMILY,
        ["INSERT INTO parent (name) VALUES ('x'); INSERT INTO child VALUES (1, 2, 'c')", "INSERT INTO parent (name) VALUES ('y'); INSERT INTO child VALUES (1, 2, 'c')"],
        "SELECT p.name FROM child c JOIN parent p ON p.id = c.parent ORDER BY 1", &["x", "y"];
    parents_that_are_equal_by_chance_keep_their_own_children: FAMILY,
        ["INSERT INTO parent (name) VALUES ('open'); INSERT INTO child VALUES (1, 2, 'x')", "INSERT INTO parent (name) VALUES ('open'); INSERT INTO child VALUES (1, 2, 'y')"],
        "SELECT count(DISTINCT parent) FROM child", &["2"];
    keyless_rows_that_coincide_after_a_difference: "CREATE TABLE log (line)",
        ["INSERT INTO log VALUES ('x'), ('done')", "INSERT INTO log VALUES ('y'), ('done')"], "SELECT line FROM log ORDER BY 1", &["done", "done", "x", "y"];
    keyless_rows_are_found_after_a_rebuild: "CREATE TABLE log (a, b); INSERT INTO log (rowid, a) VALUES (2, 2), (3, 3), (4, 4)",
        ["CREATE TABLE n (a, b, c); INSERT INTO n SELECT a, b, a FROM log; DROP TABLE log; ALTER TABLE n RENAME TO log", "UPDATE log SET b = 1 WHERE a = 2"], "SELECT a, c FROM log WHERE b", &["2|2"];
    a_table_that_only_the_application_can_write: &format!("{NOTES} CREATE TABLE t (v TEXT COLLATE backwards UNIQUE)"),
        ["INSERT INTO t VALUES ('x')", &add("b")], "SELECT id, v FROM notes, t ORDER BY 1", &["a|x", "b|x"];
    full_text_filled_by_triggers_that_one_side_added: &format!("{BLOG} INSERT INTO posts (body) VALUES ('red')"),
        [&format!("{} INSERT INTO f (rowid, body) SELECT * FROM posts", indexed("", "")), "INSERT INTO posts (body) VALUES ('blue')"], FOUND, &["red", "blue"];
    an_old_child_moved_to_a_new_parent: &format!("{FAMILY} INSERT INTO child VALUES (1, 1, 'moved')"),
        ["INSERT INTO parent (name) VALUES ('x'); UPDATE child SET parent = 2", &family("y")], JOINED, &["moved|x", "y|y"];
    ids_follow_through_chains_and_composite_keys:
        "CREATE TABLE a (id INTEGER PRIMARY KEY AUTOINCREMENT, name); CREATE TABLE profile (id INTEGER PRIMARY KEY REFERENCES a, name);
         CREATE TABLE b (a TEXT REFERENCES profile, n, name, PRIMARY KEY (a, n)) WITHOUT ROWID; CREATE TABLE c (n, a TEXT, name, FOREIGN KEY (a, n) REFERENCES b)",
        ["INSERT INTO a VALUES (1, 'x'); INSERT INTO profile VALUES (1, 'x'); INSERT INTO b VALUES (1, 1, 'x'); INSERT INTO c VALUES (1, 1, 'x')",
         "INSERT INTO a VALUES (1, 'y'); INSERT INTO profile VALUES (1, 'y'); INSERT INTO b VALUES (1, 1, 'y'); INSERT INTO c VALUES (1, 1, 'y')"],
        "SELECT a.name, p.name, b.name, c.name FROM c JOIN b USING (a, n) JOIN profile p ON p.id = b.a JOIN a ON a.id = p.id ORDER BY 1", &["x|x|x|x", "y|y|y|y"];
    ids_follow_through_a_self_reference: "CREATE TABLE t (id INTEGER PRIMARY KEY AUTOINCREMENT, up REFERENCES t, name)",
        ["INSERT INTO t VALUES (1, 1, 'x'), (2, 1, 'x1')", "INSERT INTO t VALUES (1, 1, 'y'), (2, 1, 'y1'), (3, 2, 'y2')"],
        "SELECT t.name, up.name FROM t JOIN t up ON up.id = t.up ORDER BY 1", &["x|x", "x1|x", "y|y", "y1|y", "y2|y1"];
    no_id_is_given_out_twice: FAMILY, ["INSERT INTO parent VALUES (9, 'x'); DELETE FROM parent WHERE id = 9", &family("y")],
        "SELECT seq FROM sqlite_sequence WHERE name = 'parent'", &["9"];
    keyless_rows_keep_their_order: "CREATE TABLE log (who, n)",
        ["INSERT INTO log VALUES ('x', 1)", "INSERT INTO log VALUES ('y', 1), ('y', 2), ('y', 3)"], "SELECT n FROM log WHERE who = 'y' UNION ALL SELECT count(*) FROM log", &["1", "2", "3", "4"];
    keyless_rows_are_found_after_a_vacuum: "CREATE TABLE log (name, n); INSERT INTO log VALUES ('a', 0), ('b', 0), ('c', 0), ('d', 0)",
        ["DELETE FROM log WHERE name = 'a'; VACUUM; INSERT INTO log VALUES ('e', 0)", "UPDATE log SET n = 1 WHERE name = 'c'; INSERT INTO log VALUES ('f', 0)"],
        "SELECT * FROM log ORDER BY 1", &["b|0", "c|1", "d|0", "e|0", "f|0"];
    null_keys: "CREATE TABLE t (k TEXT PRIMARY KEY, v); INSERT INTO t VALUES (NULL, 1)", ["INSERT INTO t VALUES (NULL, 2)", "UPDATE t SET v = 3"], "SELECT v FROM t ORDER BY 1", &["2", "3"];
    swapped_unique_values: "CREATE TABLE t (id INTEGER PRIMARY KEY, v UNIQUE, w); INSERT INTO t VALUES (1, 'a', 0), (2, 'b', 0)",
        ["UPDATE t SET v = v || v; UPDATE t SET v = iif(id = 1, 'b', 'a')", "UPDATE t SET w = id"], "SELECT * FROM t", &["1|b|1", "2|a|2"];
    full_text_with_content: "CREATE VIRTUAL TABLE f USING fts4(body); INSERT INTO f VALUES ('old fox')",
        ["INSERT INTO f VALUES ('red fox')", "INSERT INTO f VALUES ('blue fox'); UPDATE f SET body = 'cat' WHERE rowid = 1"], "SELECT body FROM f WHERE f MATCH 'fox' ORDER BY 1", &["blue fox", "red fox"];
    full_text_of_another_table: &indexed(BLOG, ", content = posts, content_rowid = id"), ["INSERT INTO posts (body) VALUES ('red')", "INSERT INTO posts (body) VALUES ('blue')"], FOUND, &["red", "blue"];
    full_text_on_hidden_rowids: &indexed(TEXT_BLOG, ", content = posts"), ["INSERT INTO posts VALUES ('r', 'red')", "INSERT INTO posts VALUES ('b', 'blue')"], FOUND, &["red", "blue"];
    full_text_filled_by_a_trigger: &indexed(BLOG, ""),
        ["INSERT INTO posts (body) VALUES ('red'); INSERT INTO posts VALUES (7, ''); DELETE FROM posts WHERE id = 7; DELETE FROM f WHERE rowid = 7", "INSERT INTO posts (body) VALUES ('blue')"], FOUND, &["red", "blue"];
    full_text_added_by_one_side: &format!("{BLOG} INSERT INTO posts (body) VALUES ('red')"),
        ["CREATE VIRTUAL TABLE f USING fts5(body, content = posts); INSERT INTO f (f) VALUES ('rebuild')", "INSERT INTO posts (body) VALUES ('blue')"], FOUND, &["red", "blue"];
    rtree: &format!("CREATE VIRTUAL TABLE r USING rtree(id, x0, x1, +label); INSERT INTO r SELECT n, n, n, '' FROM {}", numbers(200)),
        ["UPDATE r SET x1 = 500 WHERE id = 3; INSERT INTO r VALUES (300, 400, 600, 'x')", "UPDATE r SET x1 = 450, label = 'y' WHERE id = 150; DELETE FROM r WHERE id = 9"],
        "SELECT id, label FROM r WHERE x1 > 440 OR id = 9 ORDER BY 1", &["3|", "150|y", "300|x"];
    a_column_added_by_one_side: NOTES, ["ALTER TABLE notes ADD stars DEFAULT 3; CREATE INDEX i ON notes (stars)", &add("b")], "SELECT id, stars FROM notes ORDER BY 1", &["a|3", "b|3"];
    columns_and_tables_added_by_both: NOTES, ["ALTER TABLE notes ADD x; UPDATE notes SET x = 1; CREATE TABLE p (v); INSERT INTO p VALUES (3)",
        "ALTER TABLE notes ADD y; UPDATE notes SET y = 2; CREATE VIEW q AS SELECT 4 AS w"], "SELECT x, y, v, w FROM notes, p, q", &["1|2|3|4"];
    a_column_dropped_that_the_other_left_alone: CELLS, ["ALTER TABLE t DROP a", "UPDATE t SET b = 2 WHERE id = 'k'; INSERT INTO t (id, b) VALUES ('m', 3)"], "SELECT * FROM t ORDER BY 1", &["k|2", "l|1", "m|3"];
    a_table_rebuilt_with_new_constraints: CELLS,
        ["CREATE TABLE n (id TEXT PRIMARY KEY, b INTEGER NOT NULL CHECK (b > 0), a, at NOT NULL DEFAULT CURRENT_DATE); INSERT INTO n (id, a, b) SELECT * FROM t; DROP TABLE t; ALTER TABLE n RENAME TO t",
         "UPDATE t SET a = 5 WHERE id = 'k'; INSERT INTO t VALUES ('m', 6, 7)"], "SELECT id, a, b, length(at) FROM t ORDER BY 1", &["k|5|1|10", "l|1|1|10", "m|6|7|10"];
    a_unique_index_after_removing_duplicates: CELLS, ["UPDATE t SET a = 2 WHERE id = 'l'; CREATE UNIQUE INDEX u ON t (a)", "INSERT INTO t VALUES ('m', 3, 3)"], "SELECT a FROM t ORDER BY 1", &["1", "2", "3"];
    a_key_changed_in_a_table_the_other_left_alone: &format!("{CELLS} {NOTES}"),
        ["CREATE TABLE n (n INTEGER PRIMARY KEY, id, a, b); INSERT INTO n (id, a, b) SELECT * FROM t; DROP TABLE t; ALTER TABLE n RENAME TO t", &add("b")], "SELECT count(*), sum(n) FROM t, notes", &["4|6"];
    a_header_value: NOTES, ["PRAGMA user_version = 5", &add("b")], "SELECT user_version, count(*) FROM pragma_user_version, notes", &["5|2"];
    a_foreign_key_that_was_already_broken: &format!("{FAMILY} PRAGMA foreign_keys = OFF; INSERT INTO child VALUES (1, 99, 'lost')"),
        ["PRAGMA foreign_keys = OFF; INSERT INTO child (parent, name) VALUES (98, 'stray')", &family("y")], JOINED, &["lost|NULL", "stray|NULL", "y|y"];
});

scenarios!(stops {
    a_plain_integer_key: "CREATE TABLE budgets (year INTEGER PRIMARY KEY, n)", ["INSERT INTO budgets VALUES (2026, 1)", "INSERT INTO budgets VALUES (2026, 2)"], "year 2026 into budgets";
    an_orphaned_child: FAMILY, ["DELETE FROM parent", "INSERT INTO child (parent) VALUES (1)"], "row 1 of child would break a foreign key";
    a_new_foreign_key: "CREATE TABLE p (id TEXT PRIMARY KEY); CREATE TABLE c (id TEXT PRIMARY KEY, p)",
        ["DROP TABLE c; CREATE TABLE c (id TEXT PRIMARY KEY, p REFERENCES p)", "INSERT INTO c VALUES ('k', 'nobody')"], "row 'k' of c would break a foreign key";
    a_unique_clash: "CREATE TABLE users (id TEXT PRIMARY KEY, email UNIQUE ON CONFLICT REPLACE)", ["INSERT INTO users VALUES ('a', 'x')", "INSERT INTO users VALUES ('b', 'x')"], "UNIQUE constraint failed: users.email";
    a_new_unique_index: "CREATE TABLE t (id TEXT PRIMARY KEY, v); INSERT INTO t VALUES ('a', 1)", ["CREATE UNIQUE INDEX u ON t (v)", "INSERT INTO t VALUES ('b', 1)"], "UNIQUE constraint failed: t.v";
    a_check_across_two_cells: "CREATE TABLE t (id TEXT PRIMARY KEY, a, b, CHECK (a + b < 10)); INSERT INTO t VALUES ('k', 1, 1)", ["UPDATE t SET a = 8", "UPDATE t SET b = 8"], "row 'k' of t would break CHECK (a + b < 10)";
    a_new_not_null: "CREATE TABLE t (id TEXT PRIMARY KEY, v)", ["DROP TABLE t; CREATE TABLE t (id TEXT PRIMARY KEY, v NOT NULL)", "INSERT INTO t VALUES ('k', NULL)"], "NOT NULL constraint failed: t.v";
    an_edit_to_a_dropped_column: CELLS, ["ALTER TABLE t DROP b", "UPDATE t SET b = 2"], "column t.b";
    an_edit_to_a_dropped_table: &format!("{CELLS} {NOTES}"), ["DROP TABLE notes", &add("b")], "table notes";
    one_column_added_in_two_ways: CELLS, ["ALTER TABLE t ADD c TEXT", "ALTER TABLE t ADD c REAL"], "column t.c";
    a_trigger_on_a_dropped_column: CELLS, ["ALTER TABLE t DROP b", "CREATE TRIGGER g AFTER INSERT ON t BEGIN SELECT new.b; END"], "trigger g";
    a_table_that_only_the_application_can_write_on_both_sides: "CREATE TABLE t (v TEXT); CREATE INDEX i ON t (shout(v))",
        ["INSERT INTO t VALUES ('x')", "INSERT INTO t VALUES ('y')"], "the application's own SQLite";
    a_view_of_a_dropped_column: CELLS, ["ALTER TABLE t DROP b", "CREATE VIEW v AS SELECT b FROM t"], "view v";
    a_contentless_index: "CREATE VIRTUAL TABLE f USING fts5(body, content = '')", ["INSERT INTO f (rowid, body) VALUES (1, 'x')", "INSERT INTO f (rowid, body) VALUES (2, 'y')"], "virtual table f";
});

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
