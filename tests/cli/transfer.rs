//! `export` and `import`.

use std::fs;

use crate::support::{IDS, NOTES, Team, add, connect, oracle, rows};

pub const RICH: &str = "CREATE TABLE child (id INTEGER PRIMARY KEY AUTOINCREMENT, parent REFERENCES parent (code), twice AS (id * 2));
    CREATE TABLE parent (id TEXT PRIMARY KEY, code, big CHECK (length(big) IN (1, 150000)), body); CREATE UNIQUE INDEX codes ON parent (code);
    CREATE VIRTUAL TABLE own USING fts5(body); CREATE VIRTUAL TABLE outer_index USING fts5(body, content = parent);
    CREATE TRIGGER t AFTER INSERT ON parent BEGIN INSERT INTO outer_index (rowid, body) VALUES (new.rowid, new.body); END;
    INSERT INTO parent (rowid, id, code, big, body) VALUES (7, 'it''s', 0.1 + 0.2, randomblob(150000), 'red' || char(13, 10) || 'fox'), (9, 'b', 1e300, printf('%.*c', 150000, 'é'), char(0));
    INSERT INTO child (parent) VALUES (1e300), (1e300); DELETE FROM child WHERE id = 2; INSERT INTO own (rowid, body) VALUES (4, 'blue fox');
    CREATE VIEW v AS SELECT 1 -- the end\n;";

#[test]
fn every_format_but_d1_is_an_exact_copy_without_our_table() {
    let team = Team::new();
    let me =
        team.start(&format!("PRAGMA page_size = 1024; PRAGMA auto_vacuum = FULL; PRAGMA user_version = 3; {RICH}"));
    for format in ["sqlite", "libsql", "sql"] {
        let path = team.root.join(format);
        me.db(&["export", "--format", format, "--rev", "HEAD", "--output", path.to_str().unwrap()]);
        assert!(!fs::read(&path).unwrap().windows(5).any(|bytes| bytes == b"_sync"));
        if format == "sql" {
            let dump = fs::read_to_string(&path).unwrap();
            fs::remove_file(&path).unwrap();
            connect(&path).execute_batch(&dump).unwrap();
        }
        oracle::assert_same(&path, &me.file);
    }
}

#[test]
fn libsql_gets_the_file_that_turso_wants() {
    for encoding in ["UTF-8", "UTF-16le"] {
        let team = Team::new();
        let me = team.start(&format!("PRAGMA encoding = '{encoding}'; PRAGMA page_size = 512; PRAGMA auto_vacuum = 2; CREATE TABLE t (v); INSERT INTO t (rowid, v) VALUES (5, 'é')"));
        me.db(&["export", "--format", "libsql", "--output", "../out.db"]);
        let facts = "SELECT *, (SELECT rowid || v FROM t) FROM pragma_journal_mode, pragma_page_size, pragma_auto_vacuum, pragma_encoding";
        assert_eq!(rows(&connect(&team.root.join("out.db")), facts), ["wal|4096|0|UTF-8|5é"]);
    }
}

#[test]
fn a_d1_dump_loads_under_d1s_rules() {
    let team = Team::new();
    let me = team.start(&format!("{RICH} CREATE TABLE _cf_KV (key)"));
    let dump = me.db(&["export", "--format", "d1", "--output", "-"]).stdout;
    assert!(!dump.contains("_cf_KV") && !dump.contains("own_data"));
    let d1 = connect(&team.root.join("d1.db"));
    d1.set_db_config(rusqlite::config::DbConfig::SQLITE_DBCONFIG_DEFENSIVE, true).unwrap();
    d1.execute_batch("PRAGMA foreign_keys = ON; BEGIN").unwrap();
    for statement in dump.split_inclusive(";\n") {
        assert!(statement.len() <= 100_000);
        d1.execute_batch(statement).unwrap();
    }
    d1.execute_batch("COMMIT").unwrap();
    for query in [
        "SELECT rowid, id, code, typeof(big), hex(big), hex(body) FROM parent",
        "SELECT * FROM child, sqlite_sequence",
        "SELECT rowid FROM own('fox') UNION ALL SELECT rowid FROM outer_index('fox')",
    ] {
        assert!(rows(&d1, query) == me.rows(query), "{query}");
    }
}

#[test]
fn what_d1_cannot_hold_is_named() {
    let columns: Vec<String> = (0..101).map(|n| format!("c{n}")).collect();
    for (schema, words) in [
        ("PRAGMA user_version = 2", "user_version"),
        ("CREATE VIRTUAL TABLE older USING fts4(v)", "no module fts4"),
        ("CREATE VIRTUAL TABLE bare USING fts5(x, content = '')", "bare"),
        (&format!("CREATE TABLE wide ({})", columns.join(", ")), "101 columns"),
        ("CREATE TABLE t (id INTEGER PRIMARY KEY, v); INSERT INTO t VALUES (8, zeroblob(2000001))", "row 8 of t"),
        ("CREATE TABLE t (v); CREATE INDEX loud ON t (shout(v))", "INDEX loud"),
        (
            "PRAGMA foreign_keys = OFF; CREATE TABLE p (id PRIMARY KEY); CREATE TABLE c (p REFERENCES p); INSERT INTO c VALUES (1)",
            "table c",
        ),
    ] {
        let me = Team::new().start(schema);
        me.try_db(&["export", "--format", "d1", "--output", "out.sql"]).exits(1).says("D1 cannot hold").says(words);
        me.assert_git_clean();
    }
}

#[test]
fn import_takes_a_file_or_a_dump_in_any_encoding_and_can_be_undone() {
    let team = Team::new();
    let me = team.start(NOTES);
    let source = team.at(&team.root).on("source/.stencila/db.sqlite3");
    let held_open = source.connect();
    held_open.execute_batch(&format!("PRAGMA journal_mode = WAL; {RICH}")).unwrap();
    let dump = me.db(&["-C", "../source", "export", "--format", "sql", "--output", "-"]).stdout;
    let windows = format!("\u{feff}{}", dump.replace('\n', "\r\n"));
    team.at(&team.root).write("plain.sql", &dump);
    team.at(&team.root).write("windows.sql", &windows);
    team.at(&team.root).write("utf16.sql", windows.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    me.sql(&add("unpushed"));
    for file in ["../source/.stencila/db.sqlite3", "../plain.sql", "../windows.sql", "../utf16.sql"] {
        me.db(&["import", file]);
        me.assert_same(&source);
        me.db(&["status"]).says("up to date").says("table notes dropped");
        me.db(&["undo"]);
        assert_eq!(me.rows(IDS), ["a", "unpushed"]);
    }
}

#[test]
fn a_bad_dump_gives_its_line_and_changes_nothing() {
    let team = Team::new();
    let me = team.start(NOTES);
    let made = team.root.join("made.db").display().to_string();
    for (dump, words) in [
        ("CREATE TABLE t (x);\n\nINSERT INTO t\nVALUES (1, 2);", "line 3"),
        ("BEGIN TRANSACTION;\nCREATE TABLE t (x);\n", "cut short"),
        ("BEGIN;\nCREATE TABLE t (x);\nROLLBACK; -- due to errors", "line 3"),
        ("CREATE TABLE t (x);\nINSERT INTO t VALUES ('open", "line 2"),
        (&format!("ATTACH 'file:{made}?vfs=unix' AS a;"), "may not attach"),
        (".shell true\n", "sqlite3 shell"),
        ("ab\0\0", "not SQL"),
        ("", "no tables"),
    ] {
        me.write("dump.sql", dump);
        me.try_db(&["import", "dump.sql"]).exits(1).says(words);
    }
    assert!(!team.root.join("made.db").exists());
    me.db(&["verify"]);
}

#[test]
fn the_name_of_an_export_gives_its_format() {
    let me = Team::new().start("CREATE TABLE t (v); INSERT INTO t VALUES (7)");
    me.db(&["export", "copy.SQLITE"]);
    assert_eq!(me.on("copy.SQLITE").rows("SELECT v FROM t"), ["7"]);
    me.db(&["export", "--output", "dump.sql"]);
    assert_eq!(me.read("dump.sql"), me.db(&["export", "-"]).says("CREATE TABLE t").stdout);
    me.try_db(&["export", "dump.sql.gz"]).exits(2).says("`--format`");
}
