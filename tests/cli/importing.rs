//! `db import` of streams, compressed files and CSV.

use std::fs;
use std::io::Write;

use crate::support::{DB, NOTES, Team};

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn dumps_and_databases_come_from_pipes_and_compressed() {
    let me = Team::new().start(NOTES);
    let dump = "CREATE TABLE t (v); INSERT INTO t VALUES (1);";
    me.on("other.db").sql(dump);
    for content in [dump.as_bytes().to_vec(), fs::read(me.root.join("other.db")).unwrap()] {
        let (first, second) = content.split_at(20);
        for packed in
            [content.clone(), [gzip(first), gzip(second)].concat(), zstd::encode_all(&content[..], 1).unwrap()]
        {
            me.write("input", packed);
            for line in ["\"$0\" import input", "cat input | \"$0\" import -"] {
                me.run("sh", &["-c", line, DB]).exits(0).says("Imported");
                assert_eq!(me.rows("SELECT * FROM t"), ["1"]);
                me.db(&["undo"]);
            }
        }
    }
}

#[test]
fn a_damaged_or_unknown_archive_is_named_and_changes_nothing() {
    let me = Team::new().start(NOTES);
    let dump = "CREATE TABLE t (v); INSERT INTO t VALUES (1);".to_owned() + &" ".repeat(2000);
    let (by_gzip, by_zstd) = (gzip(dump.as_bytes()), zstd::encode_all(dump.as_bytes(), 1).unwrap());
    for (bytes, cause) in [
        (&by_gzip[..by_gzip.len() - 4], "gzip data is damaged or cut short"),
        (&by_zstd[..by_zstd.len() - 1], "zstd data is damaged or cut short"),
        (b"PK\x03\x04\0\0", "a zip file"),
    ] {
        me.write("input", bytes);
        me.try_db(&["import", "input"]).exits(1).says("cannot import input").says(cause);
    }
    me.write("input", by_gzip);
    me.write(".stencila/db.local.toml", "max_database_size = 1000");
    me.try_db(&["import", "input"]).exits(1).says("unpacks to more than");
    assert_eq!(me.rows("SELECT body FROM notes"), ["one"]);
}
