//! Which tables the Session extension writes and SQLite's applier proves, and which `db` writes itself.

use crate::support::{Team, numbers};

/// Pushes `edit` as a changeset, checks that it restores exactly, and returns what `-v` said.
fn push(schema: &str, edit: &str) -> String {
    let team = Team::new();
    let me = team.start(schema);
    me.sql(edit);
    let said = me.db(&["push", "-v"]).says("Pushed changeset").stderr;
    me.publish("");
    team.job().assert_same(&me);
    said
}

#[test]
fn the_extension_writes_every_table_that_it_can_carry() {
    let said = push(
        "CREATE TABLE plain (id INTEGER PRIMARY KEY AUTOINCREMENT, v, twice AS (v || v) STORED, name TEXT COLLATE NOCASE);
         CREATE TABLE keyless (v); CREATE TABLE audit (v);
         CREATE TABLE clustered (a, b, v, PRIMARY KEY (b, a DESC)) WITHOUT ROWID;
         CREATE TABLE cased (k TEXT COLLATE NOCASE PRIMARY KEY); CREATE TABLE swapped (id INTEGER PRIMARY KEY, v UNIQUE);
         CREATE TRIGGER logged AFTER INSERT ON keyless BEGIN INSERT INTO audit VALUES (random()); END;
         INSERT INTO plain (v, name) VALUES (1, 'x'), (2, 'y'); INSERT INTO cased VALUES ('a');
         INSERT INTO swapped VALUES (1, 'a'), (2, 'b')",
        &format!(
            "UPDATE plain SET v = 1.0, name = 'X' WHERE id = 1; DELETE FROM plain WHERE id = 2;
             INSERT INTO keyless VALUES (1), (1); UPDATE cased SET k = 'A';
             INSERT INTO clustered SELECT n, n % 7, randomblob(200) FROM {};
             UPDATE swapped SET v = NULL; UPDATE swapped SET v = iif(id = 1, 'b', 'a')",
            numbers(4000)
        ),
    );
    for table in ["plain", "keyless", "audit", "clustered", "cased", "swapped"] {
        assert!(said.contains(&format!("{table}: recorded by the Session extension")), "{table}: {said}");
    }
}

#[test]
fn our_writer_takes_the_rest_and_says_why() {
    let many = numbers(500);
    for (schema, edit, why) in [
        ("v); INSERT INTO t VALUES (1, 0.0)", "UPDATE t SET v = -0.0".to_owned(), "does not see the change"),
        ("v)", "INSERT INTO t VALUES (1, zeroblob(5000000))".to_owned(), "several copies of a row"),
        (
            "v UNIQUE ON CONFLICT REPLACE); INSERT INTO t VALUES (1, 'a'), (2, 'b')",
            "UPDATE t SET v = NULL; UPDATE t SET v = iif(id = 1, 'b', 'a')".to_owned(),
            "SQLite's applier",
        ),
        (
            &format!("v UNIQUE); INSERT INTO t SELECT n, n FROM {many}"),
            "UPDATE t SET v = NULL; UPDATE t SET v = id + 1".to_owned(),
            "each other's UNIQUE values",
        ),
    ] {
        let said = push(
            &format!("CREATE TABLE other (v); CREATE TABLE t (id INTEGER PRIMARY KEY, {schema}"),
            &format!("{edit}; INSERT INTO other VALUES (1)"),
        );
        assert!(said.contains("t: written by db itself") && said.contains(why), "{said}");
        assert!(said.contains("other: recorded by the Session extension"), "{said}");
    }
    let said =
        push("CREATE TABLE t (k TEXT PRIMARY KEY); CREATE VIRTUAL TABLE f USING fts5(v)", "INSERT INTO t VALUES ('a')");
    assert!(said.contains("hidden rowids"), "{said}");
}

#[test]
fn inserts_reach_other_clones_in_the_order_they_were_made() {
    let (me, colleague) = Team::new().pair("CREATE TABLE t (k TEXT PRIMARY KEY, n)");
    me.publish(&format!("INSERT INTO t SELECT hex(randomblob(8)), n FROM {}", numbers(300)));
    colleague.update();
    assert_eq!(colleague.rows("SELECT count(*) FROM t WHERE rowid = n"), ["300"]);
}
