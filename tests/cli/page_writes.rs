//! A pull that crosses a schema change writes only the pages that differ, beside an open application.

use crate::support::{Team, numbers, rows};

const CHECK: &str = "PRAGMA integrity_check";

fn table(pragmas: &str) -> String {
    format!(
        "{pragmas}; CREATE TABLE t (id INTEGER PRIMARY KEY, v); INSERT INTO t SELECT n, randomblob(500) FROM {}",
        numbers(4000)
    )
}

#[test]
fn an_added_column_puts_a_few_pages_in_the_log() {
    let (author, me) = Team::new().pair(&table("PRAGMA journal_mode = WAL"));
    let application = me.connect();
    assert_eq!(rows(&application, "SELECT count(*) FROM t"), ["4000"]);
    author.publish("ALTER TABLE t ADD note DEFAULT 'none'");
    me.update();
    assert_eq!(rows(&application, "SELECT DISTINCT note FROM t"), ["none"]);
    assert!(me.root.join(".stencila/db.sqlite3-wal").metadata().unwrap().len() < 50_000);
}

#[test]
fn the_file_grows_and_shrinks_in_every_mode() {
    for pragmas in [
        "PRAGMA journal_mode = WAL",
        "PRAGMA page_size = 512",
        "PRAGMA auto_vacuum = FULL",
        "PRAGMA page_size = 65536; PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL",
    ] {
        let (author, me) = Team::new().pair(&table(pragmas));
        let application = me.connect();
        for edit in [
            "CREATE INDEX i ON t (v)",
            "DROP INDEX i; DELETE FROM t WHERE id > 9; VACUUM",
            "PRAGMA auto_vacuum = 2; VACUUM; CREATE TABLE u (v)",
        ] {
            assert_eq!(rows(&application, CHECK), ["ok"]);
            author.publish(edit);
            me.update();
            assert_eq!(rows(&application, CHECK), ["ok"]);
            assert_eq!(me.rows("PRAGMA page_count"), author.rows("PRAGMA page_count"));
            me.assert_same(&author);
        }
        application.execute_batch("INSERT INTO u SELECT v FROM t").unwrap();
        assert_eq!(me.rows(CHECK), ["ok"]);
    }
}

#[test]
fn other_peoples_sql_cannot_reach_raw_pages() {
    let me = Team::new().start("CREATE TABLE t (v)");
    me.write(".stencila/migrations/app/1_raw.sql", "UPDATE sqlite_dbpage SET data = zeroblob(4096) WHERE pgno = 2");
    me.try_db(&["migrate"]).exits(1).says("no such table: sqlite_dbpage");
}
