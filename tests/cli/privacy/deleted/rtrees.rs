//! An entry that was deleted from an R-tree is in nothing that leaves the clone.

use std::fs;

use crate::privacy::{contains, is_in_the_remote};
use crate::support::{Clone, Team, numbers};

/// An id, and the text that its eight bytes spell.
const ID: i64 = i64::from_be_bytes(*b"HIDEAWAY");
const ID_AS_TEXT: &str = "HIDEAWAY";

/// Each kind of table, with the values of a row after its id.
const KINDS: [(&str, &str); 3] = [
    ("rtree(id, x0, x1)", "n, n + 1"),
    ("rtree_i32(id, x0, x1, y0, y1, /* a, b */ +label, +\"c, d\" TEXT)", "n, n, -n, n, 'label', n"),
    ("RTREE(id, a, b, c, d, e, f, g, h, i, j)", "n, n, n, n, n, n, n, n, n, n"),
];

fn add(values: &str, id: i64) -> String {
    format!("INSERT INTO place SELECT {id}, {values} FROM (SELECT 7 AS n);")
}

fn add_and_delete(values: &str) -> String {
    format!("{} DELETE FROM place WHERE id = {ID};", add(values, ID))
}

fn create(kind: &str, values: &str) -> String {
    format!("CREATE VIRTUAL TABLE place USING {kind}; INSERT INTO place SELECT n, {values} FROM {};", numbers(300))
}

fn has_it_in_a_node(clone: &Clone) -> bool {
    clone.rows("SELECT data FROM place_node").iter().any(|node| node.contains(ID_AS_TEXT))
}

#[track_caller]
fn assert_settled(clone: &Clone) {
    clone.db(&["verify"]);
    clone.db(&["diff", "--exit-code"]);
    clone.db(&["push"]).says("Nothing to push");
}

#[test]
fn it_is_in_no_snapshot_changeset_or_layer_and_the_copies_are_exact() {
    for (format, (kind, values)) in [1, 2, 2].into_iter().zip(KINDS) {
        let team = Team::in_format(format);
        let (ann, bob) = team.pair(&(create(kind, values) + &add_and_delete(values)));
        for (edit, changesets) in [("DELETE FROM place WHERE id % 9 = 0", 1), ("CREATE TABLE other (x)", 0)] {
            ann.sql(&format!("{edit}; {}", add_and_delete(values)));
            assert!(has_it_in_a_node(&ann), "{kind}");
            let places = ann.rows("SELECT * FROM place ORDER BY id");
            ann.publish("");
            assert_eq!(ann.changesets(), changesets, "{kind}");
            bob.update();
            bob.assert_same(&ann);
            assert_eq!(bob.rows("SELECT * FROM place ORDER BY id"), places, "{kind}");
            assert_eq!(bob.rows("SELECT rtreecheck('place')"), ["ok"], "{kind}");
            assert!(!has_it_in_a_node(&bob) && !is_in_the_remote(&team, ID_AS_TEXT), "{kind}");
            [&ann, &bob].into_iter().for_each(assert_settled);
        }
        assert_eq!(ann.layers(), usize::from(format == 2), "{kind}");
        team.job().assert_same(&ann);
    }
}

#[test]
fn it_is_in_no_export_which_leaves_the_database_alone() {
    let (team, (kind, values)) = (Team::new(), KINDS[1]);
    let me = team.start(&create(kind, values));
    me.sql(&add_and_delete(values));
    for (format, file) in [("sqlite", "a.db"), ("libsql", "b.db"), ("sql", "c.sql"), ("d1", "d.sql")] {
        me.db(&["export", "--format", format, "--output", file]);
        let bytes = fs::read(me.on(file).file).unwrap().to_ascii_uppercase();
        assert!(!contains(&bytes, ID_AS_TEXT) && !contains(&bytes, &format!("{ID:X}")), "{format}");
    }
    assert_eq!(me.on("a.db").rows("SELECT * FROM place"), me.rows("SELECT * FROM place"));
    assert!(has_it_in_a_node(&me));
}

#[test]
fn a_merge_that_deletes_it_does_not_keep_it() {
    let (team, (kind, values)) = (Team::new(), KINDS[0]);
    let (ann, bob) =
        team.pair(&format!("CREATE VIRTUAL TABLE place USING {kind}; {} {}", add(values, 1), add(values, ID)));
    ann.publish("UPDATE place SET x1 = 99 WHERE id = 1; DELETE FROM place WHERE id = 1");
    bob.commit(&format!("DELETE FROM place WHERE id = {ID}"));
    bob.update();
    assert_eq!(bob.rows("SELECT count(*) FROM place"), ["0"]);
    assert!(!has_it_in_a_node(&bob));
    assert_settled(&bob);
}

/// Our SQLite lacks this module. Its nodes are those of an R-tree of two dimensions, whatever its arguments.
#[test]
fn it_is_cleared_from_a_geopoly_table() {
    let (team, values) = (Team::new(), "n, n, n, n, 'shape', 'name'");
    let declare = |kind: &str| {
        format!(
            "PRAGMA writable_schema = ON;
             UPDATE sqlite_schema SET sql = 'CREATE VIRTUAL TABLE place USING {kind}' WHERE name = 'place';"
        )
    };
    let rtree = "rtree(id, a, b, c, d, +shape, +name)";
    let (_, bob) = team.pair(&(create(rtree, values) + &add_and_delete(values) + &declare("geopoly(name)")));
    assert!(!is_in_the_remote(&team, ID_AS_TEXT));
    bob.sql(&declare(rtree));
    assert_eq!(bob.rows("SELECT rtreecheck('place'), count(*), sum(a = id AND d = id) FROM place"), ["ok|300|300"]);
}

#[test]
fn a_push_that_cannot_write_to_the_database_sends_none_and_the_next_one_settles() {
    let (team, (kind, values)) = (Team::new(), KINDS[0]);
    let (ann, bob) = team.pair(&format!("PRAGMA journal_mode = WAL; {}", create(kind, values)));
    ann.set("lock_timeout = \"50ms\"");
    ann.sql(&(add(values, 1000) + &add_and_delete(values)));
    let application = ann.connect();
    application.execute_batch("BEGIN IMMEDIATE").unwrap();
    ann.publish("").says("could not be cleared");
    application.execute_batch("ROLLBACK").unwrap();
    assert!(has_it_in_a_node(&ann) && !is_in_the_remote(&team, ID_AS_TEXT));
    ann.db(&["status"]);
    ann.db(&["verify"]);

    ann.db(&["push"]).says("Nothing to push");
    bob.update();
    bob.assert_same(&ann);
    ann.publish(&add(values, 1001));
    team.job().assert_same(&ann);
    assert!(!is_in_the_remote(&team, ID_AS_TEXT));
}

#[test]
fn a_pull_and_its_undo_keep_every_entry_across_a_push_that_cleared_nodes() {
    let (team, (kind, values)) = (Team::new(), KINDS[0]);
    let (ann, bob) = team.pair(&create(kind, values));
    ann.publish("DELETE FROM place WHERE id < 5");
    bob.sql(&format!("DELETE FROM place WHERE id = 8; {}", add_and_delete(values)));
    bob.update();
    bob.publish("");
    ann.update();
    ann.assert_same(&bob);
    assert!(!is_in_the_remote(&team, ID_AS_TEXT));
    bob.db(&["undo"]);
    assert_eq!(bob.rows("SELECT count(*), rtreecheck('place') FROM place"), ["299|ok"]);
}
