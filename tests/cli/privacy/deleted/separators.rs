//! The interior pages of a table have no deleted row's id.

use std::collections::BTreeSet;
use std::fs;

use crate::support::{Clone, Team, numbers};

/// The keys in the interior pages of `t` that are neither a row's id nor zero.
fn deleted_ids(clone: &Clone) -> Vec<i64> {
    let numbers = |query: &str| clone.rows(query).iter().map(|row| row.parse().unwrap()).collect::<Vec<i64>>();
    let ids: BTreeSet<i64> = numbers("SELECT id FROM t UNION SELECT 0").into_iter().collect();
    let (file, mut keys) = (fs::read(&clone.file).unwrap(), Vec::new());
    for offset in numbers("SELECT pgoffset FROM dbstat WHERE name = 't' AND pagetype = 'internal'") {
        let page = &file[offset as usize..];
        let short = |at: usize| usize::from(u16::from_be_bytes([page[at], page[at + 1]]));
        keys.extend((0..short(3)).map(|cell| varint(&page[short(12 + 2 * cell) + 4..])));
    }
    assert!(!keys.is_empty());
    keys.retain(|key| !ids.contains(key));
    keys
}

fn varint(bytes: &[u8]) -> i64 {
    let mut value = 0;
    for byte in &bytes[..8] {
        value = value << 7 | i64::from(byte & 0x7f);
        if *byte < 0x80 {
            return value;
        }
    }
    value << 8 | i64::from(bytes[8])
}

/// Adds 4,000 rows with ids that `id` computes from `n`, and deletes a third.
fn churn(id: &str) -> String {
    let rows = numbers(4000);
    format!(
        "INSERT INTO t SELECT {id}, hex(zeroblob(20)) FROM {rows}; DELETE FROM t WHERE id IN (SELECT {id} FROM {rows} WHERE n % 3 = 0);"
    )
}

#[test]
fn in_a_snapshot_a_layer_or_an_export() {
    // The ids take from one to nine bytes, and change sign.
    for (pragmas, id) in [
        ("PRAGMA page_size = 512", "n * n * n * n * n * 2"),
        ("PRAGMA page_size = 512; PRAGMA auto_vacuum = FULL", "(n - 2000) * 1000"),
        ("PRAGMA page_size = 4096", "n * 2"),
    ] {
        let team = Team::new();
        let ballast = "CREATE TABLE ballast AS SELECT randomblob(400000)";
        let ann =
            team.start(&format!("{pragmas}; {ballast}; CREATE TABLE t (id INTEGER PRIMARY KEY, v); {}", churn(id)));
        let bob = team.join();
        assert!(!deleted_ids(&ann).is_empty(), "{id}: the live file is left alone");
        assert_eq!(deleted_ids(&bob), [0; 0], "{id}");

        ann.db(&["upgrade"]);
        ann.publish(&format!("{} CREATE TABLE other (x)", churn("n * 2 + 100000001")));
        assert_eq!(ann.layers(), 1, "{id}");
        ann.db(&["export", "--format", "sqlite", "--output", "out.db"]);
        bob.update();
        for copy in [&team.job(), &ann.on("out.db"), &bob] {
            assert_eq!(deleted_ids(copy), [0; 0], "{id}");
            assert_eq!(copy.rows("PRAGMA integrity_check"), ["ok"], "{id}");
            copy.assert_same(&ann);
        }

        // The deleted ids now belong after the separators that they were.
        bob.publish(&format!("INSERT OR IGNORE INTO t SELECT {id}, 'back' FROM {}", numbers(4000)));
        ann.update();
        ann.assert_same(&bob);
        for clone in [&ann, &bob] {
            clone.db(&["verify"]);
            clone.db(&["push"]).says("Nothing to push");
        }
    }
}
