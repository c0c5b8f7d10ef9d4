//! The format's method with nothing added: rebuild the head, then `Session::diff` every table.
//!
//! Both run in a workspace whose remote is `../store`.

use std::fs::{self, File};
use std::path::Path;

use rusqlite::Connection;
use rusqlite::session::{ConflictAction, Session};
use sha2::{Digest, Sha256};

fn blob(folder: &str, entry: &serde_json::Value) -> Vec<u8> {
    let hash = entry["hash"].as_str().unwrap();
    let bytes = fs::read(Path::new("../store").join(folder).join(hash)).unwrap();
    assert_eq!(Sha256::digest(&bytes).iter().map(|byte| format!("{byte:02x}")).collect::<String>(), hash);
    bytes
}

pub fn rebuild(out: &Path) {
    let manifest: serde_json::Value = serde_json::from_slice(&fs::read(".stencila/db.json").unwrap()).unwrap();
    zstd::stream::copy_decode(&blob("snapshots", &manifest["base_snapshot"])[..], File::create(out).unwrap()).unwrap();
    let conn = Connection::open(out).unwrap();
    conn.execute_batch("PRAGMA synchronous = OFF; PRAGMA foreign_keys = OFF").unwrap();
    for entry in manifest["changesets"].as_array().unwrap() {
        let conflict = |_, _: &_| ConflictAction::SQLITE_CHANGESET_ABORT;
        conn.apply_strm(&mut &blob("changesets", entry)[..], None::<fn(&str) -> bool>, conflict).unwrap();
    }
}

pub fn diff(out: &Path) {
    let head = out.with_extension("head");
    rebuild(&head);
    {
        let conn = Connection::open(".stencila/db.sqlite3").unwrap();
        conn.execute("ATTACH ? AS head", [head.to_str().unwrap()]).unwrap();
        let mut names =
            conn.prepare("SELECT name FROM main.sqlite_schema WHERE type = 'table' AND name NOT GLOB '_*'").unwrap();
        let tables: Vec<String> = names.query_map([], |row| row.get(0)).unwrap().map(Result::unwrap).collect();
        let mut session = Session::new(&conn).unwrap();
        tables.iter().for_each(|table| session.diff("head", table.as_str()).unwrap());
        session.changeset_strm(&mut File::create(out).unwrap()).unwrap();
    }
    fs::remove_file(head).unwrap();
}
