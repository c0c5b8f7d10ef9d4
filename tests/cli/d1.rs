//! Exports for Cloudflare D1. `clients.rs` loads one into the real thing.

use crate::support::{Team, connect, rows};

fn export(script: &str) -> String {
    Team::new().start(script).db(&["export", "--format", "d1", "-"]).stdout
}

#[track_caller]
fn refuses(script: &str, cause: &str) {
    let refusal = Team::new()
        .start(script)
        .try_db(&["export", "--format", "d1", "-"])
        .exits(1)
        .says("D1 cannot hold")
        .says(cause);
    assert_eq!(refusal.stdout, "");
}

#[test]
fn wrangler_finds_no_transaction_in_the_text() {
    let dump =
        export("CREATE TABLE t (v); INSERT INTO t VALUES ('BEGIN TRANSACTION; {space0}' || char(13) || 'COMMIT;')");
    assert!(!dump.contains("BEGIN TRANSACTION"));
    let loaded = connect(":memory:".as_ref());
    loaded.execute_batch(&dump).unwrap();
    assert_eq!(rows(&loaded, "SELECT v FROM t"), ["BEGIN TRANSACTION; {space0}\rCOMMIT;"]);
    refuses("CREATE TABLE t (v DEFAULT 'BEGIN TRANSACTION;')", "would cut the words");
}

#[test]
fn only_d1s_own_tables_are_left_out() {
    let dump = export(
        "CREATE TABLE _cf_KV (key, value); CREATE VIRTUAL TABLE r USING rtree (id, a, b); INSERT INTO r VALUES (1, 0.1, 3)",
    );
    assert!(!dump.contains("_cf_") && !dump.contains("r_node") && dump.contains("INSERT INTO \"r\""), "{dump}");
    refuses("CREATE TABLE _CF_rates (v)", "_CF_rates");
}

#[test]
fn parents_go_in_before_their_children() {
    let dump = export(
        "CREATE TABLE a (id INTEGER PRIMARY KEY, b REFERENCES B, c REFERENCES c); CREATE TABLE b (id INTEGER PRIMARY KEY, b REFERENCES b);
         CREATE TABLE c (id INTEGER PRIMARY KEY, b REFERENCES b);
         INSERT INTO b VALUES (1, 1); INSERT INTO c VALUES (1, 1); INSERT INTO a VALUES (1, 1, 1)",
    );
    let order: String = dump.lines().filter_map(|line| line.strip_prefix("INSERT INTO \"")?.chars().next()).collect();
    assert_eq!(order, "bca");
}

#[test]
fn what_would_fail_in_d1_is_refused_here() {
    let selects = |count: usize| vec!["SELECT 1"; count].join(" UNION ALL ");
    let trigger = |event: &str| {
        format!("CREATE TABLE t (v, w); CREATE TRIGGER g AFTER {event} ON t BEGIN SELECT shout('x'); END")
    };
    for (script, cause) in [
        (format!("CREATE TABLE t (v CHECK (v GLOB '{}'))", "[0-9]".repeat(11)), "pattern of over 50 bytes"),
        (format!("CREATE VIEW w AS {}", selects(6)), "too many terms in compound SELECT"),
        (format!("CREATE VIEW w AS SELECT {}", vec!["1"; 120].join(" + ")), "too large"),
        ("CREATE VIEW w AS SELECT sqlite_version()".to_owned(), "sqlite_version"),
        ("CREATE TABLE t (v DEFAULT (shout('x')))".to_owned(), "shout"),
        (
            "CREATE TABLE t (v CHECK (v > 0)); PRAGMA ignore_check_constraints = ON; INSERT INTO t VALUES (0)"
                .to_owned(),
            "CHECK",
        ),
        (trigger("INSERT"), "the trigger g"),
        (trigger("UPDATE OF w"), "the trigger g"),
        (trigger("DELETE"), "the trigger g"),
    ] {
        refuses(&script, cause);
    }
    assert!(
        export(&format!("CREATE VIEW w AS {}; CREATE VIEW stale AS SELECT * FROM gone", selects(5))).contains("stale")
    );
}
