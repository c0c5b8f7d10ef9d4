//! Real clients on local files, each holding the database open through a pull.
//!
//! These run only under `make test-clients`, which installs them.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Stdio};

use serde_json::{Value as Json, json};

use crate::support::{Clone, IDS, NOTES, Team, add, files_under};
use crate::transfer::RICH;

const INSTALLED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/target/test-clients");
const WRANGLER: &str = r#"{ "name": "app", "compatibility_date": "2026-01-01",
    "d1_databases": [{ "binding": "DB", "database_name": "app", "database_id": "local" }] }"#;

/// A team whose clones find the clients, with all that would phone home turned off.
fn team() -> Team {
    let mut team = Team::new();
    let path = format!("{INSTALLED}/node_modules/.bin:{INSTALLED}/python/bin:{}", team.env["PATH"]);
    team.env.extend(
        [
            ("PATH", path.as_str()),
            ("DO_NOT_TRACK", "1"),
            ("WRANGLER_SEND_METRICS", "false"),
            ("WRANGLER_SEND_ERROR_REPORTS", "false"),
            ("WRANGLER_HIDE_BANNER", "true"),
            ("CLOUDFLARE_CF_FETCH_ENABLED", "false"),
        ]
        .map(|(name, value)| (name.to_owned(), value.to_owned())),
    );
    team
}

struct Application(Child, BufReader<ChildStdout>);

impl Application {
    fn start(me: &Clone, client: &str) -> Self {
        let args = [&format!("{INSTALLED}/hold.mjs"), client, me.file.to_str().unwrap()];
        let mut command = me.command(if client == "bun:sqlite" { "bun" } else { "node" }, &args);
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let output = BufReader::new(child.stdout.take().unwrap());
        Self(child, output)
    }

    fn run(&mut self, sql: &str) -> Json {
        writeln!(self.0.stdin.as_mut().unwrap(), "{sql}").unwrap();
        let answer = (&mut self.1).lines().map(Result::unwrap).find(|line| line.starts_with('['));
        serde_json::from_str(&answer.expect("the client ended")).unwrap()
    }
}

impl Drop for Application {
    fn drop(&mut self) {
        self.0.stdin.take();
        let _ = self.0.wait();
    }
}

/// A changeset and a snapshot arrive under the client, which sees both and goes on writing.
fn holds_through_pulls(author: &Clone, me: &Clone, client: &str) {
    let mut application = Application::start(me, client);
    application.run(&add("mine"));
    author.publish(&add("b"));
    me.update();
    assert_eq!(application.run(IDS), json!([{ "id": "a" }, { "id": "b" }, { "id": "mine" }]));
    author.publish("ALTER TABLE notes ADD stars DEFAULT 3");
    me.update();
    application.run(&add("later"));
    assert_eq!(application.run("SELECT sum(stars) AS n FROM notes"), json!([{ "n": 12 }]));
    me.publish("").says("Pushed changeset");
    author.update();
    assert_eq!(author.rows(IDS), ["a", "b", "later", "mine"]);
}

#[test]
#[ignore = "needs `make test-clients`"]
fn libsql_better_sqlite3_and_bun_stay_open() {
    for client in ["libsql", "better-sqlite3", "bun:sqlite"] {
        for mode in ["WAL", "DELETE"] {
            let (author, me) = team().pair(&format!("PRAGMA journal_mode = {mode}; {NOTES}"));
            holds_through_pulls(&author, &me, client);
        }
    }
}

#[test]
#[ignore = "needs `make test-clients`"]
fn libsql_opens_its_export() {
    let me = team().start(&format!("PRAGMA page_size = 1024; {RICH}"));
    me.db(&["export", "--format", "libsql", "--output", "out.db"]);
    let found = Application::start(&me.on("out.db"), "libsql")
        .run("SELECT body, journal_mode FROM own('fox'), pragma_journal_mode");
    assert_eq!(found, json!([{ "body": "blue fox", "journal_mode": "wal" }]));
}

#[test]
#[ignore = "needs `make test-clients`"]
fn stock_tools_recover_an_encrypted_snapshot() {
    let team = team();
    let me = team.start(NOTES);
    me.db(&["key", "new"]);
    me.db(&["key", "rotate"]);
    me.commit(&format!("CREATE TABLE big AS SELECT randomblob(5000000); {}", add("b")));
    me.write("secret.txt", me.db(&["key", "show"]).stdout);
    let snapshot = team.store.join("snapshots").join(me.manifest()["base_snapshot"]["hash"].as_str().unwrap());
    let recover = r#"node "$0/decrypt.mjs" secret.txt "$1" | zstd --decompress > recovered.db"#;
    me.run("sh", &["-c", recover, INSTALLED, snapshot.to_str().unwrap()]).exits(0);
    me.on("recovered.db").assert_same(&me);
}

fn d1(me: &Clone, verb: &str, args: &[&str]) -> String {
    me.write("wrangler.json", WRANGLER);
    me.run("wrangler", &[&["d1", verb, "app", "--local"], args].concat()).exits(0).stdout
}

#[test]
#[ignore = "needs `make test-clients`"]
fn local_d1_loads_an_export_and_its_own_export_comes_back() {
    let me = team().start(RICH);
    me.db(&["export", "--format", "d1", "--output", "app.sql"]);
    d1(&me, "execute", &["--file", "app.sql"]);
    let query = "SELECT (SELECT group_concat(length(big)) FROM parent) AS sizes, (SELECT rowid FROM outer_index('fox')) AS hit, seq FROM sqlite_sequence";
    let answer: Json = serde_json::from_str(&d1(&me, "execute", &["--json", "--command", query])).unwrap();
    assert_eq!(answer[0]["results"], json!([{ "sizes": "150000,150000", "hit": 7, "seq": 2 }]));

    // Wrangler does not export a database that has virtual tables.
    let me = team().start(&format!("{NOTES} CREATE TABLE t (id INTEGER PRIMARY KEY AUTOINCREMENT, v); INSERT INTO t (v) VALUES (1.5), (x'00ff'), ('a' || char(10) || 'b;'), (NULL)"));
    me.db(&["export", "--format", "d1", "--output", "app.sql"]);
    d1(&me, "execute", &["--file", "app.sql"]);
    d1(&me, "execute", &["--command", &add("from d1")]);
    d1(&me, "export", &["--output", "back.sql"]);
    me.db(&["import", "back.sql"]).says("as unpushed changes: notes +1.");
}

#[test]
#[ignore = "needs `make test-clients`"]
fn wranglers_state_file_syncs_in_place() {
    let team = team();
    let author = team.checkout(&[]);
    author.write(".gitignore", ".wrangler\n");
    d1(&author, "execute", &["--command", NOTES]);
    let is_database = |file: &&std::path::PathBuf| {
        file.extension().is_some_and(|end| end == "sqlite") && !file.ends_with("metadata.sqlite")
    };
    let files = files_under(&author.root.join(".wrangler/state/v3/d1"));
    let path = files.iter().find(is_database).unwrap().strip_prefix(&author.root).unwrap().to_str().unwrap();
    author.db(&["init", "--remote", "../store", "--path", path]);
    let author = author.on(path);
    author.publish("");
    holds_through_pulls(&author, &team.join().on(path), "wrangler");
}

#[test]
#[ignore = "needs `make test-clients`"]
fn litestream_replicates_what_a_pull_writes() {
    let team = team();
    let (author, me) = team.pair(&format!("PRAGMA journal_mode = WAL; {NOTES}"));
    let (file, replica) = (me.file.to_str().unwrap(), format!("file://{}/replica", team.root.display()));
    let mut litestream =
        me.command("litestream", &["replicate", file, &replica]).stdout(Stdio::null()).spawn().unwrap();
    let replica_has = |rows: &str| {
        let restored = team.at(&team.root).on("restored.db");
        (0..100).any(|_| {
            std::thread::sleep(std::time::Duration::from_millis(200));
            let _ = std::fs::remove_file(&restored.file);
            restored.run("litestream", &["restore", "-o", "restored.db", &replica]).code == Some(0)
                && restored.rows(IDS).concat() == rows
        })
    };
    let outcome = std::panic::catch_unwind(|| {
        assert!(replica_has("a"));
        author.publish(&add("b"));
        me.update();
        assert!(replica_has("ab"));
        author.publish(&format!("ALTER TABLE notes ADD stars; {}", add("c")));
        me.update();
        assert!(replica_has("abc"));
        me.db(&["status"]).says("table _litestream_seq added").says("table _litestream_lock added");
    });
    litestream.kill().unwrap();
    litestream.wait().unwrap();
    outcome.unwrap();
}
