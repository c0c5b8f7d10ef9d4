//! Snapshots, layers and exports carry nothing that was deleted.

mod full_text;
mod rtrees;
mod separators;
mod statistics;

use std::fs;

use super::{SECRET, contains, is_in_the_remote};
use crate::support::{Team, numbers};

const TABLES: &str = "CREATE TABLE a (id INTEGER PRIMARY KEY, v); CREATE INDEX by_v ON a (v);
    CREATE TABLE b (k PRIMARY KEY, v) WITHOUT ROWID; CREATE TABLE ballast (v); INSERT INTO ballast VALUES (randomblob(3000000));";

/// Leaves `§`, which no row keeps, in gaps, free blocks, fragments, free pages and the ends of long values.
fn litter(round: usize) -> String {
    let (rows, text) = (numbers(400), |length: &str| format!("replace(hex(zeroblob({length})), '00', '§{SECRET}§')"));
    format!(
        "PRAGMA secure_delete = OFF; BEGIN;
         INSERT INTO a (v) SELECT n || iif(n % 3, {}, 'kept') FROM {rows};
         INSERT INTO b SELECT '{round}-' || n, iif(n % 3, {}, 'kept') || '§' FROM {rows};
         CREATE TABLE gone AS SELECT * FROM a; DROP TABLE gone;
         UPDATE a SET v = hex(zeroblob(id % 7 * 500)) WHERE v LIKE '%§%' AND id % 2;
         DELETE FROM a WHERE v LIKE '%§%'; UPDATE b SET v = 'kept' WHERE v = 'kept§'; DELETE FROM b WHERE v LIKE '%§%'; COMMIT;",
        text("n % 5 * n + 1"),
        text("n % 9 + 1"),
    )
}

#[test]
fn deleted_rows_are_in_no_snapshot_layer_or_export() {
    for pragmas in [
        "PRAGMA journal_mode = WAL",
        "PRAGMA page_size = 512",
        "PRAGMA page_size = 65536",
        "PRAGMA page_size = 1024; PRAGMA auto_vacuum = INCREMENTAL",
        "PRAGMA auto_vacuum = FULL",
    ] {
        let team = Team::new();
        let me = team.start(&format!("{pragmas}; {TABLES} DELETE FROM ballast; {}", litter(0)));
        assert!(contains(&fs::read(&me.file).unwrap(), SECRET), "{pragmas}: the live file keeps its litter");
        assert!(!is_in_the_remote(&team, SECRET), "{pragmas}");
        me.db(&["upgrade"]);
        me.sql("INSERT INTO ballast VALUES (randomblob(300000))");
        me.db(&["snapshot"]);
        me.publish(&format!("{} CREATE TABLE c (x)", litter(1)));
        assert_eq!(me.layers(), 1, "{pragmas}");

        // A restored file is the snapshot's and the layer's bytes.
        let job = team.job();
        me.db(&["export", "--format", "sqlite", "--output", "out.db"]);
        for copy in [job.clone(), me.on("out.db")] {
            copy.assert_same(&me);
            assert_eq!(copy.rows("PRAGMA integrity_check"), ["ok"], "{pragmas}");
            let bytes = fs::read(&copy.file).unwrap();
            assert!(!contains(&bytes, SECRET) && !contains(&bytes, "kept§"), "{pragmas}");
        }
    }
}

#[test]
fn a_layer_has_no_page_that_differs_only_in_its_litter() {
    let team = Team::new();
    let me = team.checkout(&[]);
    me.db(&["init", "--remote", team.store.to_str().unwrap()]);
    me.db(&["upgrade"]);
    me.commit(&format!("{TABLES} {}", litter(0)));
    for column in ["x", "y"] {
        me.commit(&format!("ALTER TABLE a ADD COLUMN {column}"));
        let size = me.manifest()["base_snapshot"]["size"].as_u64().unwrap();
        assert!(size < 700, "{size} bytes");
        me.db(&["clean"]);
    }
    me.db(&["verify"]);
}

#[test]
fn zeros_that_are_data_replace_litter_in_a_colleagues_file() {
    let team = Team::new();
    let (ann, bob) = team.pair(&format!("{TABLES} {}", litter(0)));
    bob.db(&["upgrade"]);
    bob.publish("CREATE TABLE zeros AS SELECT zeroblob(400000) AS v");
    ann.update();
    ann.assert_same(&bob);
    assert_eq!(ann.rows("PRAGMA integrity_check"), ["ok"]);
}
