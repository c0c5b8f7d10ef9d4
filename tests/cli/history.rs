//! Reading the past. The transcripts pin what people see.

use std::fs;
use std::io::Read;
use std::process::Stdio;

use insta::assert_snapshot;
use serde_json::json;

use crate::support::{Clone, DB, IDS, NOTES, Team, add, connect, files_under, numbers, rows};

/// Output without what changes from run to run: hashes, times and sizes of snapshots.
fn steady(text: &str) -> String {
    let line = |line: &str| {
        let words: Vec<&str> = line.split_whitespace().collect();
        match words[..] {
            [hash, kind @ ("snapshot" | "changeset"), _, _, _, _, first, rest] if hash.len() == 12 => {
                format!("HASH  {kind}  SIZE  TIME  {} {rest}\n", if first == "not" { first } else { "COMMIT" })
            }
            _ => format!("{line}\n"),
        }
    };
    text.lines().map(line).collect()
}

fn project() -> (Team, Clone) {
    let team = Team::new();
    let me = team.checkout(&[]);
    me.db(&["init", "--remote", "../store"]);
    me.commit_as("Start", "CREATE TABLE notes (id TEXT PRIMARY KEY, body, old); INSERT INTO notes VALUES ('a', 'first', 1), ('b', x'00ff', 2); CREATE TABLE log (line)");
    me.git(&["tag", "-am", "v1", "v1"]);
    me.commit_as("Reword", "UPDATE notes SET body = 'second' WHERE id = 'a'; INSERT INTO log VALUES ('東京')");
    me.commit_as(
        "Reshape",
        "ALTER TABLE notes DROP old; ALTER TABLE notes ADD stars DEFAULT 0; UPDATE notes SET stars = 5 WHERE id = 'a'",
    )
    .says("drops column notes.old");
    me.commit_as(
        "Swap",
        "DELETE FROM notes WHERE id = 'b'; INSERT INTO notes VALUES ('c', printf('%.*c', 90, 'x') || '|*', 1.5)",
    );
    me.git(&["push", "-q"]);
    (team, me)
}

#[test]
fn diff_shows_schema_then_rows() {
    let (_team, me) = project();
    assert_snapshot!(me.db(&["diff", "v1", "HEAD"]).stdout, @r"
    table notes changed
    - CREATE TABLE notes (id TEXT PRIMARY KEY, body, old)
    + CREATE TABLE notes (id TEXT PRIMARY KEY, body, stars DEFAULT 0)

    Destructive changes
    ! drops column notes.old

    notes
       id   body                                                    stars
    ~  'a'  'first' → 'second'                                      0 → 5
    -  'b'  x'00ff'                                                 0
    +  'c'  'xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx…' (92 bytes)  1.5
    1 inserted, 1 updated, 1 deleted

    log
       rowid  line
    +  1      '東京'
    1 inserted
    ");
    assert_snapshot!(me.db(&["diff", "v1..HEAD", "--stat"]).stdout, @r"
    table notes changed
    log    1 inserted
    notes  1 inserted, 1 updated, 1 deleted
    destructive: drops column notes.old
    ");
    assert_snapshot!(me.db(&["diff", "HEAD~2", "HEAD", "--markdown", "--table", "NOTES"]).stdout, @r"
    ### table notes changed

    ```diff
    - CREATE TABLE notes (id TEXT PRIMARY KEY, body, old)
    + CREATE TABLE notes (id TEXT PRIMARY KEY, body, stars DEFAULT 0)
    ```

    ### Destructive changes

    - drops column notes.old

    ### notes

    |  | id | body | stars |
    | --- | --- | --- | --- |
    | \~ | 'a' |  | 0 → 5 |
    | - | 'b' | x'00ff' | 0 |
    | + | 'c' | 'xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx…' (92 bytes) | 1.5 |

    1 inserted, 1 updated, 1 deleted
    ");
    assert_snapshot!(me.db(&["diff", "v1", "HEAD~2", "--sql"]).stdout, @r#"
    PRAGMA foreign_keys=OFF;
    BEGIN TRANSACTION;
    PRAGMA ignore_check_constraints=ON;
    UPDATE "notes" SET "body" = 'second' WHERE "id" = 'a';
    INSERT INTO "log" ("rowid", "line") VALUES (1, '東京');
    PRAGMA ignore_check_constraints=OFF;
    COMMIT;
    "#);
    me.db(&["diff", "--exit-code"]).says("No differences");
    me.sql("UPDATE notes SET body = replace(body, '*', '!') WHERE id = 'c'");
    assert_snapshot!(me.try_db(&["diff", "--exit-code"]).exits(1).stdout, @r"
    notes
       id   body
    ~  'c'  '…xxxxxxxxx|*' (92 bytes) → '…xxxxxxxxx|!' (92 bytes)
    1 updated
    ");
    let row = json!({ "table": "notes", "change": "delete", "key": ["b"], "old": { "id": "b", "body": { "blob": "00ff" }, "stars": 0 }, "new": null });
    assert_eq!(me.db(&["diff", "HEAD~1", "HEAD", "--json"]).json()["databases"][0]["rows"][0], row);
    assert!(me.with("CLICOLOR_FORCE", "1").db(&["diff"]).stdout.contains("\x1b[32m"));
    assert!(!me.with("CLICOLOR_FORCE", "1").with("NO_COLOR", "1").db(&["diff"]).stdout.contains('\x1b'));
}

#[test]
fn a_rename_is_not_destructive_and_an_added_column_is_in_the_sql() {
    let me = Team::new().start(&format!("{NOTES} CREATE TABLE t (x); INSERT INTO t VALUES (1)"));
    assert!(
        !me.commit("ALTER TABLE notes RENAME body TO text; ALTER TABLE t RENAME TO u").said().contains("destructive")
    );
    me.sql("ALTER TABLE notes ADD stars");
    me.db(&["diff", "--sql"]).says("ALTER TABLE \"notes\" ADD COLUMN stars;");
}

#[test]
fn the_sql_for_a_first_virtual_table_sets_rowids_in_any_copy() {
    let team = Team::new();
    let me = team.start("CREATE TABLE t (k TEXT PRIMARY KEY); INSERT INTO t (rowid, k) VALUES (5, 'a'), (9, 'b')");
    me.sql("CREATE VIRTUAL TABLE found USING fts5(k, content = t); INSERT INTO found (found) VALUES ('rebuild')");
    let copy = rusqlite::Connection::open_in_memory().unwrap();
    copy.execute_batch("CREATE TABLE t (k TEXT PRIMARY KEY); INSERT INTO t VALUES ('a'), ('b')").unwrap();
    copy.execute_batch(&me.db(&["diff", "--sql"]).stdout).unwrap();
    assert_eq!(copy.query_row("SELECT k FROM found('b')", [], |row| row.get::<_, String>(0)).unwrap(), "b");
}

#[test]
fn a_time_after_a_revert_has_the_earlier_state() {
    let me = Team::new().start(NOTES);
    me.commit(&add("mistake"));
    me.git(&["revert", "--no-edit", "HEAD"]);
    assert_eq!(me.db(&["query", "--at", "now", "--csv", IDS]).stdout, "id\na\n");
}

#[test]
fn diff_shows_a_full_text_table_as_its_rows() {
    let me = Team::new().start("CREATE VIRTUAL TABLE docs USING fts5(title); INSERT INTO docs VALUES ('old')");
    me.sql("UPDATE docs SET title = 'new'");
    assert_snapshot!(me.db(&["diff"]).stdout, @r"
    docs
       rowid  title
    ~  1      'old' → 'new'
    1 updated
    ");
}

#[test]
fn git_diff_shows_rows_and_falls_back_on_text() {
    let (team, me) = project();
    assert_snapshot!(me.git(&["diff", "v1", "HEAD~2"]).stdout, @r"
    diff --db a/.stencila/db.json b/.stencila/db.json
    notes
       id   body
    ~  'a'  'first' → 'second'
    1 updated

    log
       rowid  line
    +  1      '東京'
    1 inserted
    ");
    [team.store.clone(), me.root.join(".stencila/cache")].iter().for_each(|dir| fs::remove_dir_all(dir).unwrap());
    me.git(&["diff", "v1", "HEAD~2"]).says("is missing from").says("+      \"message\": \"Reword\"");
}

#[test]
fn log_and_blame_reach_behind_a_snapshot() {
    let (_team, me) = project();
    me.sql("DELETE FROM notes WHERE id = 'a'");
    me.db(&["push"]);
    assert_snapshot!(steady(&me.db(&["log"]).stdout), @r"
    HASH  changeset  SIZE  TIME  not committed
        notes -1
    HASH  changeset  SIZE  TIME  COMMIT Test
        Swap
        notes +1 -1
    HASH  snapshot  SIZE  TIME  COMMIT Test
        Reshape
        notes ~1
    HASH  changeset  SIZE  TIME  COMMIT Test
        Reword
        log +1, notes ~1
    HASH  snapshot  SIZE  TIME  COMMIT Test
        Start
    ");
    assert_snapshot!(steady(&me.db(&["log", "--table", "log", "-n", "1"]).stdout), @r"
    HASH  changeset  SIZE  TIME  COMMIT Test
        Reword
        log +1, notes ~1
    ");
    assert_snapshot!(steady(&me.db(&["blame", "notes", "a"]).stdout), @r"
    HASH  changeset  SIZE  TIME  not committed
        deleted
        id       'a'
        body     'second'
        stars    5
    HASH  snapshot  SIZE  TIME  COMMIT Test
        Reshape
        updated
        stars    5 (column added)
        old      1 (column dropped)
    HASH  changeset  SIZE  TIME  COMMIT Test
        Reword
        updated
        body     'first' → 'second'
    HASH  snapshot  SIZE  TIME  COMMIT Test
        Start
        inserted
        id        'a'
        body      'first'
        old       1
    ");
    assert_eq!(me.db(&["blame", "log", "1", "--json"]).json()["changes"][0]["message"], "Reword");
    me.try_db(&["blame", "notes", "z"]).exits(1).says("no pushed state has a row z");
    me.try_db(&["blame", "nowhere", "a"]).exits(1).says("no pushed state has a table");
    me.try_db(&["blame", "notes", "a", "b"]).exits(2).says("the key of notes has 1 column: id");
}

#[test]
fn query_reads_any_state_and_writes_nothing() {
    let (team, me) = project();
    assert_snapshot!(me.db(&["query", "--rev", "v1", "SELECT *, NULL AS \"nothing\" FROM notes"]).stdout, @r"
    id  body     old  nothing
    a   first    1    NULL
    b   x'00ff'  2    NULL
    ");
    let hash = me.db(&["log", "--json"]).json()["databases"][0]["entries"][2]["hash"].take();
    assert_eq!(
        me.db(&["query", "--rev", &hash.as_str().unwrap()[..8], "--json", "SELECT line, 1 line FROM log"]).json(),
        json!([{ "line": "東京", "line:1": 1 }])
    );
    assert_eq!(me.db(&["query", "--csv", "SELECT 'a,\"b\"' x, '' y, NULL z"]).stdout, "x,y,z\n\"a,\"\"b\"\"\",\"\",\n");
    assert_eq!(me.db(&["query", "--json", "SELECT 1 WHERE 0"]).json(), json!([]));
    let made = team.root.join("made.db").display().to_string();
    for sql in [
        "DELETE FROM notes RETURNING id",
        "SELECT 1; DELETE FROM notes",
        &format!("ATTACH '{made}' AS a"),
        &format!("VACUUM INTO 'file:{made}?vfs=unix'"),
        "SELECT load_extension('x')",
    ] {
        assert_ne!(me.try_db(&["query", sql]).code, Some(0), "{sql}");
    }
    assert!(!team.root.join("made.db").exists());
    me.db(&["verify"]);
}

#[test]
fn restore_goes_to_a_file_or_to_unpushed_changes() {
    let (team, me) = project();
    me.db(&["restore", "v1", "--output", "../then.db"]);
    assert_eq!(
        rows(
            &connect(&team.root.join("then.db")),
            "SELECT old FROM notes UNION ALL SELECT name FROM sqlite_schema WHERE name = '_sync'"
        ),
        ["1", "2"]
    );
    me.try_db(&["restore", "HEAD", "--output", "../then.db"]).exits(1).says("--force");
    me.try_db(&["restore", "HEAD", "--force", "--output", ".stencila/db.sqlite3"])
        .exits(1)
        .says("belongs to the workspace");
    me.sql(&add("unpushed"));
    me.db(&["restore", "v1"]);
    assert_eq!(me.rows(IDS), ["a", "b"]);
    me.db(&["undo"]);
    assert_eq!(me.rows(IDS), ["a", "c", "unpushed"]);
    let time = me.db(&["log", "--json"]).json()["databases"][0]["entries"][2]["created_at"].take();
    me.db(&["restore", "--at", time.as_str().unwrap()]);
    me.publish("");
    assert_eq!(team.job().rows("SELECT body FROM notes WHERE id = 'a' AND old = 1"), ["second"]);
}

#[test]
fn each_way_of_missing_the_past_has_its_own_error() {
    let (team, me) = project();
    me.try_db(&["restore", "nonsense"]).exits(1).says("unknown revision nonsense");
    me.try_db(&["restore", "--at", "2 hours ago"]).exits(1).says("is before the first push");
    me.try_db(&["restore", "--at", "2001-02-03"]).exits(1).says("2001-02-03T00:00:00Z is before");
    me.try_db(&["restore", "--at", "teatime"]).exits(2);
    team.job().try_db(&["diff", "HEAD~2"]).exits(1).says("shallow clone");
    me.git(&["tag", "-d", "v1"]);
    me.db(&["gc", "--no-fetch", "--grace", "0s", "--keep-since", "2999-01-01"]);
    me.db(&["clean"]);
    me.try_db(&["query", "--rev", "HEAD~3", "SELECT 1"]).exits(1).says("was removed from").says("db gc");
    me.db(&["blame", "notes", "c"]).says("are gone");
}

#[test]
fn past_states_are_cached_within_the_stated_size() {
    let me = Team::new().start(NOTES);
    me.set("cache_size = '40 KiB'");
    (0..4).for_each(|n| drop(me.commit(&format!("CREATE TABLE t{n} (x)"))));
    (1..5).for_each(|n| drop(me.db(&["query", "--rev", &format!("HEAD~{n}"), IDS])));
    let past = files_under(&me.root.join(".stencila/cache/db/states"))
        .into_iter()
        .filter(|file| file.extension().unwrap() == "sqlite3" && !file.ends_with("head.sqlite3"));
    assert!((1..=40 << 10).contains(&past.map(|file| file.metadata().unwrap().len()).sum::<u64>()));
}

#[test]
fn output_stops_quietly_on_a_closed_pipe() {
    let me = Team::new().start("CREATE TABLE t (id INTEGER PRIMARY KEY, v)");
    me.sql(&format!("INSERT INTO t SELECT n, 'value ' || n FROM {}", numbers(30_000)));
    for args in [&["diff"][..], &["diff", "--json"], &["diff", "--sql"], &["query", "--csv", "SELECT * FROM t"]] {
        let mut child = me.command(DB, args).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
        let ended = child.wait_with_output().unwrap();
        assert_eq!((ended.status.code(), &ended.stderr[..]), (Some(0), &b""[..]), "{args:?}");
    }
}
