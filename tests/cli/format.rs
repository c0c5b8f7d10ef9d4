//! The format `stencila-db-sync-v1`, held against SQLite's own Session extension in both directions.

use std::fs;
use std::path::Path;

use rusqlite::session::{ConflictAction, Session};
use serde_json::json;
use sha2::{Digest, Sha256};

use crate::input::store;
use crate::support::{IDS, NOTES, Team, add, connect, copy_tree, numbers, oracle};

#[test]
fn plain_zstd_and_the_session_extension_read_what_we_write() {
    let team = Team::new();
    let me = team.start(&format!(
        "CREATE TABLE _migrations (domain, version, name, applied_at); INSERT INTO _migrations VALUES ('app', 1, '', ''), ('app', 4, '', '');
         CREATE TABLE a (id INTEGER PRIMARY KEY AUTOINCREMENT, v UNIQUE); INSERT INTO a (v) SELECT randomblob(1000) FROM {};
         CREATE TABLE b (x, y, g AS (x || y), z, PRIMARY KEY (y, x)); CREATE TABLE keyless (v); CREATE VIRTUAL TABLE f USING fts5(body)",
        numbers(3000)
    ));
    me.commit("INSERT INTO a (v) VALUES (1.5); INSERT INTO b VALUES (1, 'é', NULL), (2, '', x'00'); INSERT INTO keyless VALUES (1), (1); INSERT INTO f VALUES ('x')");
    me.commit("DELETE FROM a WHERE id < 9; UPDATE b SET z = 3 WHERE x = 1; UPDATE keyless SET v = 2 WHERE rowid = 2");

    let manifest = me.manifest();
    assert_eq!(
        (&manifest["format"], &manifest["schema_version"]),
        (&json!("stencila-db-sync-v1"), &json!({ "app": 4 }))
    );
    let blob = |folder: &str, entry: &serde_json::Value| {
        let bytes = fs::read(team.store.join(folder).join(entry["hash"].as_str().unwrap())).unwrap();
        assert_eq!(entry["hash"], Sha256::digest(&bytes).iter().map(|byte| format!("{byte:02x}")).collect::<String>());
        assert_eq!((&entry["size"], &entry["schema_version"]), (&json!(bytes.len()), &manifest["schema_version"]));
        bytes
    };
    let copy = team.root.join("copy.db");
    fs::write(&copy, zstd::decode_all(&blob("snapshots", &manifest["base_snapshot"])[..]).unwrap()).unwrap();
    assert_eq!(me.changesets(), 2);
    for entry in manifest["changesets"].as_array().unwrap() {
        let conflict = |_, _: &_| ConflictAction::SQLITE_CHANGESET_ABORT;
        connect(&copy).apply_strm(&mut &blob("changesets", entry)[..], None::<fn(&str) -> bool>, conflict).unwrap();
    }
    oracle::assert_same(&copy, &me.file);
    assert_eq!(
        me.rows("SELECT value FROM _sync WHERE key = 'head'"),
        [manifest["changesets"][1]["hash"].as_str().unwrap()]
    );
}

#[test]
fn a_history_that_the_session_extension_wrote_is_pulled_and_continued() {
    let team = Team::new();
    let source = team.root.join("source.db");
    let conn = connect(&source);
    conn.execute_batch(&format!("{NOTES} CREATE TABLE _sync (key TEXT PRIMARY KEY, value TEXT NOT NULL)")).unwrap();
    let image = fs::read(&source).unwrap();
    let mut snapshot = store(&team, "snapshots", &image);
    snapshot["compression"] = json!("none");
    let record = |edit: &str| {
        let (mut session, mut bytes) = (Session::new(&conn).unwrap(), Vec::new());
        session.attach(Some("notes")).unwrap();
        conn.execute_batch(edit).unwrap();
        session.changeset_strm(&mut bytes).unwrap();
        store(&team, "changesets", &bytes)
    };
    let first = record(&add("b"));
    // Rows that the history never got make the next changeset conflict, as Stencila's may.
    conn.execute_batch(&format!("UPDATE notes SET body = 'unseen'; {}", add("ghost"))).unwrap();
    let second = record("UPDATE notes SET body = 'two' WHERE id = 'a'; DELETE FROM notes WHERE id = 'ghost'");
    let manifest = json!({ "format": "stencila-db-sync-v1", "schema_version": {}, "base_snapshot": snapshot, "changesets": [first, second], "theirs": [1] });

    // Stencila's own clone knows its position only by `head`.
    let me = team.checkout(&[]);
    me.write(".stencila/db.json", manifest.to_string());
    fs::write(&me.file, image).unwrap();
    me.sql(&format!(
        "{} {} INSERT INTO _sync VALUES ('head', '{}')",
        add("b"),
        add("mine"),
        first["hash"].as_str().unwrap()
    ));
    me.db(&["init", "--remote", "../store"]);
    me.db(&["log"]).says("notes ~1 -1");
    me.db(&["pull"]);
    me.publish("").says("Pushed changeset");
    assert_eq!((me.changesets(), &me.manifest()["theirs"]), (3, &json!([1])));
    assert_eq!(team.job().rows("SELECT * FROM notes ORDER BY id"), ["a|two", "b|NULL", "mine|NULL"]);
}

#[test]
fn a_workspace_written_by_format_version_1_opens_whole() {
    let team = Team::new();
    let me = team.checkout(&[]);
    copy_tree(&Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/v1/workspace"), &me.root.join(".stencila"));
    copy_tree(&Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/v1/store"), &team.store);
    me.db(&["status"]).says("up to date").says("1 inserted");
    me.db(&["conflicts"]).says("'from the fixture'");
    assert_eq!(me.rows(IDS), ["a", "b", "unpushed"]);
    assert_eq!(me.db(&["query", "--at", "now", "--csv", "SELECT rowid, id FROM notes"]).stdout, "rowid,id\n1,a\n9,b\n");
    assert_eq!(
        me.db(&["query", "--at", "now", "--csv", "SELECT group_concat(id), seq FROM runs, sqlite_sequence"])
            .stdout
            .lines()
            .last(),
        Some("\"1,2\",2")
    );
    me.db(&["undo"]);
    assert_eq!(me.rows("SELECT body FROM notes WHERE id = 'a'"), ["from the fixture"]);
    me.db(&["undo"]);
    assert_eq!(me.rows("SELECT x FROM discarded"), ["1"]);
}

#[test]
fn a_workspace_written_by_format_version_2_opens_whole() {
    let team = Team::new();
    let me = team.checkout(&[]);
    copy_tree(&Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/v2/workspace"), &me.root.join(".stencila"));
    copy_tree(&Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/v2/store"), &team.store);
    assert_eq!((me.layers(), me.changesets()), (2, 1));
    me.db(&["status"]).says("up to date").says("1 inserted");
    let pushed = me.db(&["query", "--at", "now", "--csv", "SELECT * FROM notes"]).stdout;
    assert_eq!(pushed, "id,body,stars,tag\na,one,5,x\nb,two,,\n");
    me.sql("DELETE FROM notes WHERE id = 'unpushed'");
    me.db(&["verify"]);
    me.db(&["undo"]);
    assert_eq!(me.rows("SELECT * FROM notes"), ["a|one|5"]);
}

#[test]
fn an_encrypted_workspace_of_format_version_2_opens_whole() {
    let (team, fixture) = (Team::new(), Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/v2-encrypted"));
    let me = team.checkout(&[]).with("DB_KEY_FILE", fixture.join("secret.txt").to_str().unwrap());
    copy_tree(&fixture.join("workspace"), &me.root.join(".stencila"));
    copy_tree(&fixture.join("store"), &team.store);
    me.db(&["pull"]);
    assert_eq!(me.rows("SELECT * FROM notes"), ["a|one|5", "b|two|NULL"]);
    me.db(&["log"]).says("Add stars").says("notes +1 ~1");
    assert_eq!((me.layers(), me.changesets()), (1, 1));
}

#[test]
fn the_example_workspace_pulls_and_continues() {
    let team = Team::new();
    let me = team.checkout(&[]);
    copy_tree(&Path::new(env!("CARGO_MANIFEST_DIR")).join(".stencila-example"), &me.root.join(".stencila"));
    me.db(&["pull"]);
    assert_eq!(me.rows("SELECT count(*), count(*) FILTER (WHERE substr(run_id, 15, 1) = '7') FROM runs"), ["6|6"]);
    me.db(&["verify"]);
    me.sql("UPDATE runs SET status = 'archived'");
    me.db(&["push"]).says("runs ~6");
}

#[test]
fn no_push_writes_a_manifest_that_is_too_large_to_read() {
    let team = Team::new();
    let me = team.start(NOTES);
    let (nearly_all, message) = ("x".repeat((64 << 20) - 10_000), "y".repeat(20_000));
    let mut manifest = me.manifest();
    manifest["of_another_program"] = nearly_all.as_str().into();
    manifest["and_more"] = "z".repeat((64 << 20) - manifest.to_string().len() - 100).into();
    me.write(".stencila/db.json", manifest.to_string());
    me.sql(&add("b"));
    let blobs = team.blobs();
    me.try_db(&["push"]).exits(1).says("none over 64");
    assert!(team.blobs() == blobs && me.manifest() == manifest);

    me.git(&["checkout", ".stencila/db.json"]);
    let mut manifest = me.manifest();
    manifest["base_snapshot"]["message"] = nearly_all.into();
    me.write(".stencila/db.json", manifest.to_string());
    me.db(&["push", "-m", &message]);
    assert_eq!(me.manifest()["changesets"][0]["message"], message);
    me.publish("").says("Nothing to push");
    team.job().assert_same(&me);
}
