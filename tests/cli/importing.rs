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

#[test]
fn csv_makes_a_table_that_keeps_text_as_text() {
    const CSV: &str =
        "id,zip,price,version,\"full name\"\n1,007,2.5,1.10,\"O\"\"Hara, Zoë\"\n2,12345,3,2,\"\"\n3,,-0.25,,\n";
    let windows = format!("\u{feff}{}\r\n", CSV.replace('\n', "\r\n"));
    let utf16: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let semicolons = CSV.replace(',', ";").replace("; Zoë", ", Zoë");
    let me = Team::new().start(NOTES);
    for bytes in [CSV.as_bytes(), windows.as_bytes(), &utf16, semicolons.as_bytes(), &gzip(CSV.as_bytes())] {
        me.write("People.CSV", bytes);
        me.db(&["import", "People.CSV"]).says("People +3");
        assert_eq!(
            me.rows("SELECT quote(id), quote(zip), quote(price), quote(version), quote(\"full name\") FROM People"),
            ["1|'007'|2.5|'1.10'|'O\"Hara, Zoë'", "2|'12345'|3.0|'2'|''", "3|NULL|-0.25|NULL|NULL"]
        );
        me.db(&["undo"]);
    }
}

#[test]
fn csv_that_query_wrote_comes_back_the_same() {
    let columns = "(id INTEGER PRIMARY KEY, word TEXT, bytes BLOB, number REAL)";
    let me = Team::new().start(&format!(
        "CREATE TABLE a {columns}; CREATE TABLE b {columns};
         INSERT INTO a VALUES (1, 'two' || char(13, 10) || 'lines', x'00ff', 0.1), (2, '', x'', NULL), (3, NULL, NULL, 1e20)"
    ));
    me.run("sh", &["-c", "\"$0\" query --csv 'SELECT * FROM a' >a.txt && \"$0\" import - --table b <a.txt", DB])
        .exits(0);
    assert_eq!(me.rows("SELECT count(*) FROM (SELECT * FROM a INTERSECT SELECT * FROM b)"), ["3"]);
}

#[test]
fn csv_goes_into_a_table_whole_or_not_at_all() {
    let me = Team::new().start(&format!(
        "{NOTES} CREATE TABLE tags (id INTEGER PRIMARY KEY, note REFERENCES notes, tag TEXT NOT NULL UNIQUE, stars DEFAULT 5);
         CREATE TRIGGER counted AFTER INSERT ON tags BEGIN UPDATE notes SET body = body || '+'; END"
    ));
    for (csv, cause) in [
        (&b"note,tag\na,x\na,x\n"[..], "line 3: UNIQUE"),
        (b"note,tag\nnone,x\n", "1 row would have a foreign key to nothing"),
        (b"note,colour\na,x\n", "its heading has colour"),
        (b"note,tag\na,\"x\ny\"\na\n", "line 4: it has 1 field"),
        (b"note,tag\na,\"x\n", "line 2: a quote is never closed"),
        (b"note,tag\na,\"x\"y\n", "follows a closing quote"),
        (b"note,tag\na,caf\xe9\n", "line 2: it is not UTF-8"),
        (b"tag,TAG\n", "two columns"),
        (b"", "it is empty"),
    ] {
        me.write("tags.csv", csv);
        me.try_db(&["import", "tags.csv"]).exits(1).says(cause);
    }
    me.db(&["status"]).says("No unpushed changes");
    me.write("tags.csv", "TAG,note\n,a\n'); DROP TABLE notes; --,a");
    me.db(&["import", "tags.csv"]);
    assert_eq!(me.rows("SELECT * FROM tags"), ["1|a||5", "2|a|'); DROP TABLE notes; --|5"]);
    assert_eq!(me.rows("SELECT body FROM notes"), ["one++"]);
}

#[test]
fn what_a_spreadsheet_leaves_around_its_cells_is_no_data() {
    let me = Team::new().start(NOTES);
    me.write("t.csv", "sep=;\r\n;;\r\na;b;\r\n1;x;\r\n  \r\n;y\r\n;;\r\n");
    me.db(&["import", "t.csv"]).says("left out 1 row");
    assert_eq!(me.rows("SELECT * FROM t"), ["1|x", "NULL|y"]);
}
