//! Databases that a bare `Session::diff` and replay get wrong.

mod reals;

use crate::support::{Team, numbers};

/// After each edit a collaborator has an exact copy, and at the end so does a CI job. Returns how
/// many edits were snapshots.
#[track_caller]
fn round_trip(schema: &str, edits: &[&str]) -> usize {
    let team = Team::new();
    let (author, reader) = team.pair(schema);
    let mut snapshots = 0;
    for edit in edits {
        let pushed = author.publish(edit).says("Pushed");
        snapshots += usize::from(pushed.stdout.contains("snapshot"));
        reader.update();
        reader.assert_same(&author);
    }
    let job = team.job();
    job.assert_same(&author);
    for clone in [&author, &reader, &job] {
        clone.db(&["verify"]);
        clone.db(&["push"]).says("Nothing to push");
    }
    snapshots
}

/// `name: schema => edits, snapshots;`
macro_rules! cases {
    ($($name:ident: $schema:expr => $edits:expr, $snapshots:expr;)*) => {$(
        #[test]
        fn $name() {
            assert_eq!(round_trip(&$schema, &$edits), $snapshots);
        }
    )*};
}

const SWAP: &str =
    "UPDATE t SET v = 0 WHERE id = 1; UPDATE t SET v = 'a' WHERE id = 2; UPDATE t SET v = 'b' WHERE id = 1";

cases! {
    keyless_table_with_duplicates: "CREATE TABLE _log (a, b); INSERT INTO _log VALUES (1, 1), (1, 1), (2, 2)"
        => ["INSERT INTO _log VALUES (1, 1)", "DELETE FROM _log WHERE rowid = 1; UPDATE _log SET b = 3 WHERE a = 2", "VACUUM"], 0;
    null_keys_force_a_snapshot_only_when_they_change: "CREATE TABLE t (k TEXT PRIMARY KEY, v); INSERT INTO t VALUES (NULL, 1), (NULL, 1), ('a', 2)"
        => ["UPDATE t SET v = 3 WHERE k = 'a'", "DELETE FROM t WHERE rowid = 1"], 1;
    edits_that_a_collation_hides: "CREATE TABLE t (k TEXT COLLATE NOCASE PRIMARY KEY, v TEXT COLLATE RTRIM); INSERT INTO t VALUES ('a', 'x')"
        => ["UPDATE t SET v = 'x '", "UPDATE t SET k = 'A'"], 0;
    key_with_a_collation_of_its_own: "CREATE TABLE t (k TEXT COLLATE NOCASE, v, PRIMARY KEY (k COLLATE BINARY)); INSERT INTO t VALUES ('a', 1), ('A', 2)"
        => ["UPDATE t SET v = 3 WHERE v = 2", "DELETE FROM t WHERE v = 1"], 0;
    type_only_edits: "CREATE TABLE t (k PRIMARY KEY, v); INSERT INTO t VALUES (1, 0)"
        => ["UPDATE t SET v = 0.0", "UPDATE t SET v = -0.0", "UPDATE t SET v = '0'", "UPDATE t SET v = x'30'", "UPDATE t SET k = 1.0"], 0;
    extreme_values: "CREATE TABLE t (id INTEGER PRIMARY KEY, v)"
        => ["INSERT INTO t VALUES (-9223372036854775808, -9e999), (9223372036854775807, ''), (0, x''), (1, char(0, 97)),
             (2, CAST(x'c328' AS TEXT)), (3, randomblob(2500000))"], 0;
    generated_columns: "CREATE TABLE t (a, double AS (a * 2) STORED, id INTEGER PRIMARY KEY, half AS (a / 2), b); CREATE INDEX i ON t (half)"
        => ["INSERT INTO t (a, b) VALUES (4, 1)", "UPDATE t SET a = 6, b = 2"], 0;
    counters: "CREATE TABLE t (id INTEGER PRIMARY KEY AUTOINCREMENT)"
        => ["INSERT INTO t VALUES (9); DELETE FROM t", "UPDATE sqlite_sequence SET seq = 2", "DELETE FROM sqlite_sequence"], 0;
    counter_table_outlives_its_last_user: "CREATE TABLE t (x)"
        => ["CREATE TABLE u (id INTEGER PRIMARY KEY AUTOINCREMENT); DROP TABLE u"], 1;
    header_pragmas: "CREATE TABLE t (x)" => ["PRAGMA user_version = -7", "PRAGMA application_id = 42"], 2;
    triggers_and_cascades_do_not_fire_twice: "CREATE TABLE a (id INTEGER PRIMARY KEY); CREATE TABLE b (a REFERENCES a ON DELETE CASCADE, token);
        CREATE TRIGGER t AFTER INSERT ON a BEGIN INSERT INTO b VALUES (new.id, random()); END"
        => ["INSERT INTO a VALUES (1), (2)", "UPDATE b SET a = 2; DELETE FROM a WHERE id = 1"], 0;
    unique_values_swapped: "CREATE TABLE t (id INTEGER PRIMARY KEY, v UNIQUE ON CONFLICT REPLACE); INSERT INTO t VALUES (1, 'a'), (2, 'b')" => [SWAP], 0;
    rows_that_break_their_own_check: "CREATE TABLE t (v CHECK (v > 0))" => ["PRAGMA ignore_check_constraints = ON; INSERT INTO t VALUES (-1)"], 0;
    without_rowid_and_strict: format!("CREATE TABLE t (v ANY, b REAL, a TEXT, PRIMARY KEY (a, b DESC)) WITHOUT ROWID, STRICT;
        INSERT INTO t SELECT n, n % 7, printf('%.*c', n % 1500, 'k') || n FROM {}", numbers(2000))
        => ["UPDATE t SET b = b + 0.5 WHERE v % 300 = 0", "UPDATE t SET v = '1' WHERE v % 411 = 0", "DELETE FROM t WHERE v % 3 = 0"], 0;
    awkward_names: r#"CREATE TABLE "a ""b"" é;--" ("select" TEXT PRIMARY KEY, "rowid" TEXT, "it's"); CREATE TABLE u (rowid, oid)"#
        => [r#"INSERT INTO "a ""b"" é;--" VALUES ('k', 'r', 1); INSERT INTO u VALUES (7, 7)"#], 0;
    full_text_of_every_kind: "CREATE VIRTUAL TABLE a USING fts3(x); CREATE VIRTUAL TABLE b USING fts4(x); CREATE VIRTUAL TABLE c USING fts5(x, content = '')"
        => ["INSERT INTO a VALUES ('one'); INSERT INTO b VALUES ('two'); INSERT INTO c (rowid, x) VALUES (5, 'three')", "DELETE FROM a; INSERT INTO b VALUES ('four')",
            "INSERT INTO c (rowid, x) VALUES (6, 'x'); INSERT INTO c (c) VALUES ('optimize')"], 0;
    hidden_rowids_beside_an_index: "CREATE TABLE posts (id TEXT PRIMARY KEY, body); CREATE VIRTUAL TABLE f USING fts5(body, content = posts)"
        => ["INSERT INTO posts (rowid, id, body) VALUES (9, 'a', 'x'), (3, 'b', 'y'), (4, 'c', 'z'); INSERT INTO f (f) VALUES ('rebuild')",
            "UPDATE posts SET rowid = 1 WHERE id = 'a'; UPDATE posts SET rowid = 9 WHERE id = 'b'", "REPLACE INTO posts VALUES ('c', 'z')"], 0;
    rtree: "CREATE VIRTUAL TABLE boxes USING rtree(id, x0, x1)"
        => [&format!("INSERT INTO boxes SELECT n, n, n + 2 FROM {}", numbers(400)), "DELETE FROM boxes WHERE id % 9 = 0"], 0;
    a_module_that_we_lack: "CREATE TABLE v_chunks (id INTEGER PRIMARY KEY AUTOINCREMENT, data BLOB); PRAGMA writable_schema = ON;
        INSERT INTO sqlite_schema VALUES ('table', 'v', 'v', 0, 'CREATE VIRTUAL TABLE v USING vec0(embedding float[4])')"
        => ["INSERT INTO v_chunks (data) VALUES (zeroblob(16))", "UPDATE v_chunks SET data = randomblob(16)"], 0;
    the_applications_functions_in_checks_and_triggers: "CREATE TABLE t (v TEXT COLLATE backwards CHECK (shout(v) != ''));
        CREATE TRIGGER loud AFTER INSERT ON t BEGIN UPDATE t SET v = shout(v); END" => ["INSERT INTO t VALUES ('a')"], 0;
    the_applications_functions_in_indexes: "CREATE TABLE t (v TEXT); CREATE INDEX i ON t (shout(v)); CREATE TABLE plain (x);
        CREATE TABLE w (k TEXT COLLATE backwards PRIMARY KEY, v) WITHOUT ROWID"
        => ["INSERT INTO t VALUES ('a')", "INSERT INTO w VALUES ('ab', 1), ('ba', 2)", "INSERT INTO plain VALUES (1)"], 2;
    utf16_with_unpaired_surrogates: "PRAGMA encoding = 'UTF-16be'; CREATE TABLE t (k TEXT PRIMARY KEY, v) WITHOUT ROWID"
        => ["INSERT INTO t VALUES ('é', '🙂'), ('b', x'd800' || ''), ('c', x'feff0041' || '')", "UPDATE t SET v = x'd801' || '' WHERE k = 'b'"], 0;
    a_value_overwritten_in_place: "CREATE TABLE t (id INTEGER PRIMARY KEY, v); INSERT INTO t VALUES (1, zeroblob(30000)), (2, zeroblob(30000))"
        => ["UPDATE t SET v = CAST(zeroblob(29999) || x'01' AS BLOB) WHERE id = 2"], 0;
    page_sizes_and_auto_vacuum: format!("PRAGMA page_size = 65536; CREATE TABLE t (id INTEGER PRIMARY KEY, v); INSERT INTO t SELECT n, randomblob(900) FROM {}", numbers(300))
        => ["PRAGMA page_size = 512; PRAGMA auto_vacuum = FULL; VACUUM; DELETE FROM t WHERE id = 1", "DELETE FROM t WHERE id < 100"], 0;
    an_empty_file: "" => ["CREATE TABLE t (x)"], 1;
}

#[test]
fn a_table_with_the_most_columns_travels_by_snapshot() {
    let columns: String = (1..2000).map(|n| format!(", c{n}")).collect();
    for key in ["k", "k TEXT PRIMARY KEY"] {
        let team = Team::new();
        let (author, reader) =
            team.pair(&format!("CREATE TABLE t ({key}{columns}); INSERT INTO t (k) VALUES ('a'), ('b')"));
        author.publish("UPDATE t SET c1999 = 2 WHERE k = 'b'").says("t has 2,000 columns");
        reader.update();
        assert_eq!(reader.rows("SELECT k FROM t WHERE c1999 = 2"), author.rows("SELECT 'b'"));
        reader.db(&["verify"]).says("matches the manifest exactly");
        reader.db(&["push"]).says("Nothing to push");
    }
}

#[test]
fn rowids_that_columns_hide_still_count() {
    let team = Team::new();
    let (author, reader) = team.pair("CREATE TABLE t (rowid, _rowid_, oid); INSERT INTO t VALUES (7, 7, 7), (7, 7, 7)");
    let rename = |from: &str, to: &str| {
        format!(
            "PRAGMA writable_schema = ON; UPDATE sqlite_schema SET sql = replace(sql, '{from}', '{to}') WHERE name = 't'; PRAGMA writable_schema = RESET;"
        )
    };
    author
        .publish(&format!("{} UPDATE t SET oid = 5 WHERE oid = 2; {}", rename(" oid", " x"), rename(" x", " oid")))
        .says("has a column _rowid_");
    reader.update();
    reader.db(&["push"]).says("Nothing to push");
    reader.sql(&rename(" oid", " x"));
    assert_eq!(reader.rows("SELECT oid FROM t"), ["1", "5"]);
}

#[test]
fn names_that_are_not_utf8_survive() {
    let team = Team::new();
    let latin1 = "PRAGMA writable_schema = ON; UPDATE sqlite_schema SET sql = replace(sql, 'cafe', 'caf' || CAST(x'e9' AS TEXT))";
    let (author, reader) = team.pair(&format!("CREATE TABLE t (cafe); {latin1}"));
    author.publish("INSERT INTO t VALUES (1)").says("Pushed changeset");
    reader.update();
    assert_eq!(reader.rows("SELECT count(*) FROM t"), ["1"]);
}

#[test]
fn math_functions_are_not_the_applications_own() {
    let author = Team::new().start("CREATE TABLE t (x)");
    let sql =
        "SELECT floor(2.5) a, ceil(7) b, sqrt('16') c, ln(0) d, pow(2, 10) e, log(2, 8) f, mod(7, 4) g, sqrt('x') h";
    assert_eq!(author.db(&["query", "--csv", sql]).stdout, "a,b,c,d,e,f,g,h\n2.0,7,4.0,,1024.0,3.0,3.0,\n");
}

#[test]
fn index_entries_that_the_application_computes_otherwise_travel_in_a_snapshot() {
    let overriding = |me: &crate::support::Clone| {
        let (conn, flags) = (me.connect(), rusqlite::functions::FunctionFlags::SQLITE_DETERMINISTIC);
        conn.create_scalar_function("lower", 1, flags, |call| Ok(call.get::<String>(0)?.to_lowercase())).unwrap();
        conn.create_collation("NOCASE", |a, b| a.to_lowercase().cmp(&b.to_lowercase())).unwrap();
        conn
    };
    for index in ["lower(v)", "v COLLATE NOCASE"] {
        let (author, reader) = Team::new().pair(&format!("CREATE TABLE t (v TEXT); CREATE INDEX i ON t ({index})"));
        for (values, kind) in [("('b'), ('A')", "Pushed changeset"), ("('à'), ('É')", "computes the index i")] {
            overriding(&author).execute_batch(&format!("INSERT INTO t VALUES {values}")).unwrap();
            author.publish("").says(kind);
            reader.update();
            assert_eq!(crate::support::rows(&overriding(&reader), "PRAGMA integrity_check"), ["ok"]);
            reader.db(&["verify"]);
        }
    }
}

#[test]
fn a_key_in_the_applications_collation_works_in_utf16() {
    let schema = "PRAGMA encoding = 'UTF-16le'; CREATE TABLE t (k TEXT COLLATE backwards PRIMARY KEY) WITHOUT ROWID;
        INSERT INTO t VALUES ('ab')";
    assert_eq!(round_trip(schema, &["INSERT INTO t VALUES ('ba')"]), 1);
}

#[test]
fn an_index_on_a_built_in_function_that_the_application_replaces_is_not_damage() {
    let team = Team::new();
    let me = team.start("CREATE TABLE t (a)");
    let application = me.connect();
    let flags = rusqlite::functions::FunctionFlags::SQLITE_DETERMINISTIC;
    let count_words = |call: &mut rusqlite::functions::Context| Ok(call.get::<String>(0)?.split(' ').count() as i64);
    application.create_scalar_function("length", 1, flags, count_words).unwrap();
    for script in [
        "CREATE INDEX i ON t (length(a)); INSERT INTO t VALUES ('two words'), ('a')",
        "INSERT INTO t VALUES ('b'), ('c d')",
    ] {
        application.execute_batch(script).unwrap();
        me.publish("");
    }
    assert_eq!(team.job().rows("SELECT a FROM t INDEXED BY i WHERE length(a) = 2"), ["two words", "c d"]);
}
