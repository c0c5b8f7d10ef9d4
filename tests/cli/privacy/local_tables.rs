//! The rows of local tables stay in their clone, through everything.

use std::fs;

use super::{SECRET, contains, is_in_the_remote};
use crate::support::{Clone, FORMATS, IDS, NOTES, Team, add, numbers};

pub const SESSIONS: &str = "SELECT * FROM session ORDER BY 1";

pub fn pair(team: &Team, script: &str, local_tables: &str) -> (Clone, Clone) {
    let first = team.start(NOTES);
    first.set(&format!("local_tables = {local_tables}"));
    first.publish(script);
    (first, team.join())
}

/// No blob has the secret, and nor has a file made of those blobs.
pub fn assert_kept_at_home(team: &Team) {
    assert!(!is_in_the_remote(team, SECRET));
    let job = team.job();
    assert!(!contains(&fs::read(&job.file).unwrap(), SECRET));
    assert_eq!(job.rows("PRAGMA integrity_check"), ["ok"]);
}

#[test]
fn they_survive_every_command_and_are_in_nothing_shared() {
    for format in FORMATS {
        let team = Team::in_format(format);
        let login = format!("INSERT INTO session (key) SELECT '{SECRET}' || n FROM {}; ANALYZE;", numbers(500));
        let schema = "CREATE TABLE session (id INTEGER PRIMARY KEY AUTOINCREMENT, key TEXT UNIQUE, gone);";
        let (ann, bob) = pair(&team, &format!("{schema} {login}"), r#"["sess*"]"#);
        assert!(bob.rows("SELECT * FROM session UNION ALL SELECT *, 0 FROM sqlite_sequence").is_empty());
        bob.sql("INSERT INTO session (id, key) VALUES (7, 'bob'), (9, 'out'); DELETE FROM session WHERE id = 9");
        let is_intact = |step: &str| {
            assert_eq!(bob.rows("SELECT id, key, seq FROM session, sqlite_sequence"), ["7|bob|9"], "{step}");
            assert_eq!(bob.rows("PRAGMA integrity_check"), ["ok"], "{step}");
        };
        bob.db(&["diff", "--exit-code"]);
        bob.db(&["push"]).says("Nothing to push");

        ann.publish(&format!("{} INSERT INTO session (key) VALUES ('{SECRET}')", add("b"))).says("1 row");
        bob.update();
        is_intact("a changeset");
        ann.publish("ALTER TABLE session DROP COLUMN gone; ALTER TABLE session ADD COLUMN since INT DEFAULT 3");
        bob.sql(&add("unpushed"));
        for args in [&["status"][..], &["diff", "--markdown"], &["diff", "HEAD~1", "--json"]] {
            assert!(!bob.db(args).said().contains("session"), "{args:?}");
        }
        bob.update();
        is_intact("a schema change");
        assert_eq!(bob.rows(SESSIONS), ["7|bob|3"]);
        bob.db(&["undo"]);
        is_intact("undo");
        bob.db(&["pull"]);
        ann.publish(&add("c"));
        bob.commit(&add("d"));
        bob.update();
        bob.git(&["push", "-q"]);
        is_intact("a merge");
        bob.db(&["restore", "HEAD~2"]);
        is_intact("restore");
        bob.db(&["reset"]);
        is_intact("reset");
        bob.db(&["export", "--format", "sql", "--output", "out.sql"]).says("left out");
        bob.db(&["import", "out.sql"]);
        is_intact("import");

        ann.update();
        ann.db(&["snapshot"]);
        assert_eq!(ann.rows("SELECT count(*) FROM session"), ["501"]);
        for clone in [&ann, &bob] {
            clone.db(&["verify"]);
            assert_eq!(clone.rows(IDS), ["a", "b", "c", "d", "unpushed"]);
        }
        assert_kept_at_home(&team);
    }
}

#[test]
fn search_indexes_and_other_virtual_tables_go_with_them() {
    let team = Team::new();
    let schema = "PRAGMA auto_vacuum = FULL; VACUUM; CREATE TABLE session (id INTEGER PRIMARY KEY, key);
        CREATE VIRTUAL TABLE search USING fts5(key, content = 'session', content_rowid = 'id');
        CREATE VIRTUAL TABLE fed USING fts5(key, content = '', contentless_delete = 1);
        CREATE TRIGGER feed AFTER INSERT ON session BEGIN
            INSERT INTO search (rowid, key) VALUES (new.id, new.key); INSERT INTO fed (rowid, key) VALUES (new.id, new.key); END;
        CREATE VIRTUAL TABLE tmp_old USING fts4(body); CREATE VIRTUAL TABLE tmp_boxes USING rtree(id, a, b, +label);
        CREATE TABLE tmp_sorted (k COLLATE backwards PRIMARY KEY) WITHOUT ROWID;";
    let fill = |word: &str| {
        let rows = numbers(300);
        format!(
            "INSERT INTO session (key) SELECT '{word}' FROM {rows}; INSERT INTO tmp_old VALUES ('{word}'); INSERT INTO tmp_boxes SELECT n, n, n, '{word}' FROM {rows};"
        )
    };
    let (ann, bob) = pair(
        &team,
        &format!("{schema} {} INSERT INTO tmp_sorted VALUES ('{SECRET}')", fill(SECRET)),
        r#"["session", "tmp_*"]"#,
    );
    assert!(!is_in_the_remote(&team, "quince"));
    bob.sql(&fill("pear"));
    bob.db(&["diff", "--exit-code"]);
    ann.publish("ALTER TABLE session ADD COLUMN more; INSERT INTO session (key) VALUES ('quince')");
    bob.update();
    let found = "SELECT (SELECT count(*) FROM search('pear')), (SELECT count(*) FROM fed('pear')),
        (SELECT count(*) FROM tmp_old WHERE body MATCH 'pear'), (SELECT count(*) FROM tmp_boxes WHERE a < 11)";
    assert_eq!(
        (bob.rows(found), bob.rows("PRAGMA integrity_check")),
        (vec!["300|300|1|10".to_owned()], vec!["ok".to_owned()])
    );
    bob.db(&["push"]).says("Nothing to push");
    assert_kept_at_home(&team);
}

#[test]
fn an_index_of_a_view_goes_with_the_table_behind_it() {
    let team = Team::new();
    let schema = "CREATE TABLE session (id INTEGER PRIMARY KEY, key); CREATE VIEW keys AS SELECT id, key FROM session;
        CREATE VIRTUAL TABLE search USING fts5(key, content = keys, content_rowid = id);";
    let fill = "INSERT INTO session (key) VALUES ('quince'); INSERT INTO search (search) VALUES ('rebuild')";
    let (ann, bob) = pair(&team, &format!("{schema} {fill}"), r#"["session"]"#);
    bob.sql(fill);
    ann.publish("ALTER TABLE session ADD more");
    bob.update();
    assert_eq!(bob.rows("SELECT key FROM search('quince')"), ["quince"]);
    assert!(!is_in_the_remote(&team, "quince"));
}

#[test]
fn a_pushed_table_that_is_made_local_keeps_each_clones_rows() {
    for format in FORMATS {
        let team = Team::in_format(format);
        let (ann, bob) =
            team.pair(&format!("{NOTES} CREATE TABLE session (key PRIMARY KEY); INSERT INTO session VALUES ('old')"));
        let cat = team.join();
        cat.commit(&format!("INSERT INTO session VALUES ('cat'); {}", add("c")));
        bob.sql("INSERT INTO session VALUES ('bob')");
        ann.set(r#"local_tables = ["session"]"#);
        ann.db(&["status"]).says("Made local");
        ann.publish(&format!("INSERT INTO session VALUES ('{SECRET}'); {}", add("b")))
            .says("earlier pushes still hold")
            .says("a whole copy");
        bob.update();
        cat.update();
        assert_eq!([bob.rows(SESSIONS), cat.rows(SESSIONS)], [["bob", "old"], ["cat", "old"]]);
        cat.db(&["push"]).says("Nothing to push");
        bob.db(&["undo"]).says("Took back");
        assert_eq!(bob.rows(SESSIONS), ["bob", "old"]);
        assert!(team.job().rows(SESSIONS).is_empty());
        assert_kept_at_home(&team);
    }
}

#[test]
fn nothing_shared_may_depend_on_them() {
    for (script, complaint) in [
        (
            "CREATE TABLE session (id INTEGER PRIMARY KEY); CREATE TABLE visit (s REFERENCES session)",
            "visit refers to the local table session",
        ),
        ("CREATE VIRTUAL TABLE session USING fts5(body, content = 'notes')", "an index of the shared table notes"),
    ] {
        let team = Team::new();
        let me = team.start(NOTES);
        me.set(r#"local_tables = ["session"]"#);
        me.sql(script);
        me.try_db(&["push"]).exits(1).says(complaint);
    }
}

const USERS: &str =
    "CREATE TABLE users (id INTEGER PRIMARY KEY AUTOINCREMENT, name); INSERT INTO users (name) VALUES ('root');";
const OWNERS: &str = "SELECT key, name FROM session LEFT JOIN users ON users.id = user_id ORDER BY 1";

#[test]
fn their_references_follow_renumbered_rows() {
    for (column, is_pushed) in
        [("REFERENCES users", false), ("REFERENCES users", true), ("INTEGER", true), ("TEXT", false)]
    {
        let team = Team::new();
        let (ann, bob) = pair(
            &team,
            &format!("{USERS} CREATE TABLE session (key PRIMARY KEY, user_id {column} UNIQUE)"),
            r#"["session"]"#,
        );
        ann.publish("INSERT INTO users (name) VALUES ('ann')");
        bob.sql(
            "INSERT INTO users (name) VALUES ('bob'), ('eve'); INSERT INTO session VALUES ('r', 1), ('b', 2), ('e', 3)",
        );
        if is_pushed {
            bob.commit("");
        }
        bob.update();
        assert_eq!(bob.rows(OWNERS), ["b|bob", "e|eve", "r|root"], "{column}");
        bob.db(&["undo"]);
        assert_eq!(bob.rows(OWNERS), ["b|bob", "e|eve", "r|root"], "{column}");
    }
}

#[test]
fn they_never_pass_to_a_stranger() {
    for action in ["", "ON DELETE CASCADE"] {
        let team = Team::new();
        let (ann, _) = pair(
            &team,
            &format!("{USERS} CREATE TABLE session (key, user_id REFERENCES users {action})"),
            r#"["session"]"#,
        );
        ann.git(&["branch", "other"]);
        ann.commit("INSERT INTO users (name) VALUES ('ann'); INSERT INTO session VALUES ('a', 2)");
        ann.git(&["checkout", "-q", "other"]);
        ann.db(&["pull"]).says("that users no longer has");
        ann.commit("INSERT INTO users (name) VALUES ('eve'); DELETE FROM session; INSERT INTO session VALUES ('e', 2)");
        ann.git(&["checkout", "-q", "main"]);
        if action.is_empty() {
            ann.try_db(&["pull"]).exits(3).says("would now mean another row of users");
            assert_eq!(ann.rows(OWNERS), ["e|eve"]);
            ann.db(&["pull", "--keep-local", "session"]);
            assert_eq!(ann.rows(OWNERS), ["e|ann"]);
        } else {
            ann.db(&["pull"]).says("were deleted too");
            assert!(ann.rows(OWNERS).is_empty());
        }
    }
}

#[test]
fn they_go_through_migrations_and_renames_or_the_pull_stops() {
    let team = Team::new();
    let (ann, bob) = pair(&team, "CREATE TABLE session (key PRIMARY KEY, data TEXT, minutes INT)", r#"["*session"]"#);
    bob.sql("INSERT INTO session VALUES ('b', 'x', 2)");
    ann.write(
        ".stencila/migrations/app/1_seconds.sql",
        "ALTER TABLE session RENAME minutes TO seconds; UPDATE session SET seconds = seconds * 60;",
    );
    ann.db(&["migrate"]);
    ann.publish("");
    bob.update();
    assert_eq!(bob.rows("SELECT data, seconds FROM session"), ["x|120"]);
    for change in ["ALTER TABLE session RENAME data TO body", "ALTER TABLE session RENAME TO web_session"] {
        ann.publish(change);
        bob.update();
    }
    assert_eq!(bob.rows("SELECT body, seconds FROM web_session"), ["x|120"]);

    ann.publish("ALTER TABLE web_session RENAME seconds TO age");
    bob.git(&["pull", "-q"]);
    bob.try_db(&["pull"]).exits(3).says(r#"ALTER TABLE "web_session" RENAME COLUMN "seconds" TO "age""#);
    bob.sql(r#"ALTER TABLE "web_session" RENAME COLUMN "seconds" TO "age""#);
    bob.db(&["pull"]);
    assert_eq!(bob.rows("SELECT age FROM web_session"), ["120"]);
    bob.db(&["push"]).says("Nothing to push");

    ann.publish("DROP TABLE web_session");
    bob.update().says("`db undo` brings them back");
    bob.db(&["undo"]);
    assert_eq!(bob.rows("SELECT age FROM web_session"), ["120"]);
}

#[test]
fn a_dropped_column_never_passes_its_values_to_a_renamed_one() {
    let team = Team::new();
    let (ann, bob) =
        pair(&team, "CREATE TABLE session (key PRIMARY KEY, gone, kept, ip, token, expires)", r#"["session"]"#);
    bob.sql("INSERT INTO session VALUES ('b', 1, 2, 'address', 'word', 3)");
    ann.publish("ALTER TABLE session DROP gone; ALTER TABLE session RENAME token TO pass");
    bob.update().says("lost its column gone");
    ann.publish("ALTER TABLE session DROP ip; ALTER TABLE session RENAME pass TO secret");
    bob.git(&["pull", "-q"]);
    bob.try_db(&["pull"]).exits(3).says(r#"ALTER TABLE "session" DROP COLUMN "ip""#);
    bob.sql("ALTER TABLE session DROP ip");
    bob.db(&["pull"]);
    assert_eq!(bob.rows("SELECT kept, secret, expires FROM session"), ["2|word|3"]);
}

#[test]
fn a_migration_that_nobody_has_pushed_or_a_dumps_counter_leaves_them_in_place() {
    let rebuild =
        "CREATE TABLE new (id INTEGER PRIMARY KEY AUTOINCREMENT, key, more); INSERT INTO new SELECT *, 0 FROM session;
        DROP TABLE session; ALTER TABLE new RENAME TO session;";
    for (migration, keys) in [(rebuild, &["bob"][..]), ("INSERT INTO session (key) VALUES ('seed');", &["bob", "seed"])]
    {
        let team = Team::new();
        let (ann, bob) =
            pair(&team, "CREATE TABLE session (id INTEGER PRIMARY KEY AUTOINCREMENT, key)", r#"["session"]"#);
        bob.sql("INSERT INTO session (key) VALUES ('bob')");
        ann.write(".stencila/migrations/app/1_change.sql", migration);
        ann.publish(&add("b"));
        bob.update();
        assert_eq!(bob.rows("SELECT key FROM session ORDER BY id"), keys);
        bob.db(&["reset"]);
        assert_eq!(bob.rows("SELECT key FROM session ORDER BY id"), keys);
        bob.write(
            "dump.sql",
            "CREATE TABLE session (id INTEGER PRIMARY KEY AUTOINCREMENT, key); INSERT INTO sqlite_sequence VALUES ('session', 9);",
        );
        bob.db(&["import", "dump.sql"]);
        assert_eq!(bob.rows("SELECT key FROM session ORDER BY id"), keys);
    }
}

#[test]
fn init_and_the_first_push_point_out_tables_that_look_private() {
    let team = Team::new();
    let me = team.checkout(&[]).on("app.db");
    me.sql("CREATE TABLE django_session (k); CREATE TABLE AccessTokens (k); CREATE TABLE _litestream_seq (k); CREATE TABLE obsession (k)");
    let line = r#"local_tables = ["django_session", "AccessTokens", "_litestream_seq"]"#;
    me.db(&["init", "--path", "app.db"]).says(line);
    me.commit("").says(line);
    assert!(!me.commit("INSERT INTO obsession VALUES (1)").said().contains("local_tables"));
}

#[test]
fn many_new_local_rows_trouble_no_command() {
    let fill = format!("INSERT INTO session SELECT randomblob(1000) FROM {}", numbers(2000));
    for format in FORMATS {
        let (ann, bob) = pair(&Team::in_format(format), "CREATE TABLE session (token)", r#"["session"]"#);
        let commands = ["status", "diff", "push", "pull", "verify", "sync", "status"];
        for command in commands {
            if command == "pull" {
                bob.publish(&add("b"));
                ann.git(&["pull", "-q"]);
            }
            ann.sql(&fill);
            assert!(!ann.db(&[command]).said().contains("reset"), "{command}");
        }
        assert_eq!(ann.rows("SELECT count(*) FROM session"), [(2000 * commands.len()).to_string()]);
        ann.sql("DELETE FROM session; VACUUM");
        ann.db(&["status"]);
        assert_eq!(ann.rows(IDS), ["a", "b"]);
    }
}
