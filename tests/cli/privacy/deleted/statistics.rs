//! `ANALYZE` copies rows into `sqlite_stat4`, and only those of shared rows leave the clone.

use std::fs;

use crate::privacy::{SECRET, contains, is_in_the_remote};
use crate::support::{Team, numbers};

const SAMPLES: &str = "SELECT idx, hex(sample) FROM sqlite_stat4 WHERE tbl != '_sync' ORDER BY 1, 2";

#[test]
fn samples_of_deleted_and_changed_rows_stay_at_home_and_the_others_travel() {
    for pragmas in ["PRAGMA page_size = 512; PRAGMA auto_vacuum = FULL", "PRAGMA encoding = 'UTF-16le'"] {
        let team = Team::new();
        let rows = numbers(2000);
        let me = team.start(&format!(
            "{pragmas}; CREATE TABLE ballast AS SELECT randomblob(400000);
             CREATE TABLE kept (a, b REAL, c TEXT COLLATE NOCASE UNIQUE); CREATE INDEX mixed ON kept (a DESC, b, c COLLATE RTRIM);
             CREATE INDEX computed ON kept (upper(c)) WHERE a > 2; CREATE TABLE clustered (k PRIMARY KEY, v UNIQUE) WITHOUT ROWID;
             INSERT INTO kept SELECT n % 7, n % 5, char(65 + n % 26 + n % 2 * 32, 256 + n) FROM {rows};
             INSERT INTO clustered SELECT -n, n || '' FROM {rows}; ANALYZE"
        ));
        let (kept, counts) = (me.rows(SAMPLES), me.rows("SELECT * FROM sqlite_stat1"));
        let job = team.job();
        assert!(kept.len() > 100);
        assert_eq!((job.rows(SAMPLES), job.rows("SELECT * FROM sqlite_stat1")), (kept.clone(), counts), "{pragmas}");

        me.db(&["upgrade"]);
        me.publish(&format!(
            "CREATE TABLE gone (v UNIQUE); CREATE INDEX custom ON gone (v COLLATE backwards); CREATE TABLE edited (v UNIQUE);
             INSERT INTO gone SELECT unhex(printf('{secret}%04x', n)) FROM {rows}; INSERT INTO edited SELECT v FROM gone;
             ANALYZE gone; ANALYZE edited; DELETE FROM gone; UPDATE edited SET v = rowid",
            secret = SECRET.bytes().map(|byte| format!("{byte:02x}")).collect::<String>()
        ));
        assert_eq!(me.layers(), 1, "{pragmas}");
        assert!(me.rows("SELECT sample FROM sqlite_stat4").iter().any(|sample| sample.contains(SECRET)));
        me.db(&["export", "--format", "sqlite", "--output", "out.db"]);
        let from_a_layer = team.job();
        me.db(&["snapshot", "--force"]);
        me.publish("");
        for copy in [from_a_layer, team.job(), me.on("out.db")] {
            assert_eq!(copy.rows(SAMPLES), kept, "{pragmas}");
            assert!(!contains(&fs::read(&copy.file).unwrap(), SECRET), "{pragmas}");
            assert_eq!(copy.rows("PRAGMA integrity_check"), ["ok"], "{pragmas}");
        }
        me.db(&["verify"]);
        me.db(&["push"]).says("Nothing to push");
    }
}

#[test]
fn a_local_table_has_no_statistics_under_an_earlier_name() {
    let team = Team::new();
    let me = team.start("CREATE TABLE first (x)");
    me.set("local_tables = [\"session\"]");
    me.publish(&format!(
        "CREATE TABLE login (key UNIQUE, owner); CREATE INDEX by_owner ON login (owner);
         INSERT INTO login SELECT '{SECRET}' || n, '{SECRET}' FROM {}; ANALYZE;
         ALTER TABLE login RENAME TO session; CREATE TABLE login (key UNIQUE); INSERT INTO login VALUES ('shared');
         PRAGMA writable_schema = ON; CREATE TABLE sqlite_stat3 (tbl, idx, neq, nlt, ndlt, sample);
         INSERT INTO sqlite_stat3 VALUES ('login', 'by_owner', 1, 1, 1, '{SECRET}')",
        numbers(500)
    ));
    assert!(!me.rows(SAMPLES).is_empty() && !is_in_the_remote(&team, SECRET));
    let job = team.job();
    assert!(job.rows(SAMPLES).is_empty() && job.rows("SELECT * FROM sqlite_stat1 WHERE idx = 'by_owner'").is_empty());
}
