//! The daily loop.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::support::{IDS, NOTES, Team, add, files_under, numbers};

#[test]
fn rows_travel_as_changesets_from_one_clone_to_another() {
    let team = Team::new();
    let (author, reader) = team.pair(NOTES);
    for edit in [&add("b"), "UPDATE notes SET body = NULL WHERE id = 'a'", "DELETE FROM notes WHERE id = 'b'"] {
        author.publish(edit).says("Pushed changeset");
        reader.update();
        reader.assert_same(&author);
    }
    assert_eq!(author.changesets(), 3);
    team.job().assert_same(&author);
    reader.db(&["verify"]).says("matches");
}

#[test]
fn an_unchanged_database_writes_nothing() {
    let team = Team::new();
    let author = team.start(NOTES);
    let blobs = team.blobs();
    author.sql("REPLACE INTO notes VALUES ('a', 'one'); ANALYZE; VACUUM");
    author.db(&["push"]).says("Nothing to push");
    author.db(&["snapshot"]).says("Nothing to push");
    author.assert_git_clean();
    assert_eq!(team.blobs(), blobs);
}

#[test]
fn a_snapshot_says_why_and_pull_crosses_it() {
    let team = Team::new();
    let (author, reader) = team.pair(NOTES);
    author.set("max_changesets = 3\nmax_changesets_size = \"4 KiB\"");
    author.publish("ALTER TABLE notes ADD COLUMN stars").says("the schema changed (table notes changed)");
    author.publish(&add("b"));
    author.publish(&add("c"));
    author.publish(&add("d")).says("would reach 3 changesets");
    author.publish("UPDATE notes SET body = zeroblob(700)");
    author.publish("UPDATE notes SET body = randomblob(9000)").says("a changeset would be larger than 4.0 KiB");
    author.publish("UPDATE notes SET stars = randomblob(1100)").says("Pushed changeset");
    author.publish(&add("e")).says("the changesets have reached 4.0 KiB");
    assert_eq!(author.changesets(), 0);
    reader.update().says("Pulled 8 pushes");
    reader.assert_same(&author);
}

#[test]
fn the_fiftieth_changeset_is_a_snapshot() {
    let author = Team::new().start(NOTES);
    for n in 1..=50 {
        author.sql(&add(&format!("n{n}")));
        author.db(&["push"]);
        assert_eq!(author.changesets(), n % 50);
    }
}

#[test]
fn a_changeset_that_occurs_twice_is_applied_twice() {
    let team = Team::new();
    let (author, reader) = team.pair(NOTES);
    author.publish(&add("x"));
    reader.update();
    author.publish(&format!("DELETE FROM notes WHERE id = 'x'; {}", add("y")));
    author.publish(&add("x"));
    reader.update();
    assert_eq!(reader.rows(IDS), ["a", "x", "y"]);
}

#[test]
fn a_push_from_behind_is_refused() {
    let team = Team::new();
    let (author, other) = team.pair(NOTES);
    author.publish(&add("b"));
    other.git(&["pull", "-q"]);
    other.sql(&add("c"));
    other.db(&["status"]).says("behind the manifest by 1 changeset");
    other.try_db(&["push"]).exits(1).says("db pull");
    other.try_db(&["snapshot"]).exits(1).says("db pull");
    other.assert_git_clean();
    other.db(&["snapshot", "--force"]).says("only in git's history");
}

#[test]
fn verify_names_tables_and_keys_and_reset_mends_them() {
    let team = Team::new();
    let (author, reader) = team.pair(NOTES);
    reader.sql("UPDATE notes SET body = 'drift'; CREATE INDEX extra ON notes (body)");
    reader.try_db(&["verify"]).exits(1).says("notes: 1 updated here, for example 'a'").says("index extra added");
    reader.db(&["pull", "--force"]);
    reader.assert_same(&author);
}

#[test]
fn status_counts_unpushed_rows_without_the_remote() {
    let team = Team::new();
    let author = team.start(&format!("{NOTES} {}", add("b")));
    fs::remove_dir_all(&team.store).unwrap();
    author.sql(&format!(
        "UPDATE notes SET body = 2 WHERE id = 'a'; DELETE FROM notes WHERE id = 'b'; {}{}",
        add("c"),
        add("d")
    ));
    let status = &author.db(&["status", "--json"]).json()["databases"][0];
    assert_eq!(status["position"], "current");
    assert_eq!(status["unpushed"]["tables"]["notes"], serde_json::json!({ "inserted": 2, "updated": 1, "deleted": 1 }));
}

#[test]
fn the_embedded_remote_needs_no_set_up_and_serves_a_linked_worktree() {
    let team = Team::new();
    let me = team.checkout(&[]);
    me.db(&["init"]);
    me.commit(NOTES).says("To share it, `db remote set origin`");
    me.git(&["worktree", "add", "-q", "../linked"]);
    let linked = team.at(&team.root.join("linked"));
    linked.db(&["pull"]);
    linked.commit(&add("b"));
    me.git(&["merge", "-q", "linked"]);
    me.db(&["pull"]);
    assert_eq!(me.rows(IDS), ["a", "b"]);
}

#[test]
fn a_workspace_may_be_in_a_subdirectory_with_its_database_elsewhere() {
    let team = Team::new();
    let me = team.checkout(&[]).on("data [1]/app é.db");
    fs::create_dir(me.root.join("service")).unwrap();
    me.sql(&format!("PRAGMA journal_mode = WAL; {NOTES}"));
    me.db(&["-C", "service", "init", "--path", "../data [1]/app é.db", "--remote", "../../store"]);
    let application = me.connect();
    application.execute_batch(&add("b")).unwrap();
    me.db(&["-C", "service/.stencila", "push"]);
    me.git(&["add", "-A"]);
    assert!(!me.git(&["ls-files"]).stdout.contains("app"));
    me.git(&["commit", "-qm", "start"]);
    me.git(&["push", "-q"]);
    let other = team.checkout(&[]).on("data [1]/app é.db");
    other.db(&["-C", "service", "pull"]);
    assert_eq!(other.rows(IDS), ["a", "b"]);
    assert_eq!(other.rows("PRAGMA journal_mode"), ["wal"]);
}

#[test]
fn init_is_idempotent_and_extends_stencilas_ignore_file() {
    let team = Team::new();
    let me = team.checkout(&[]);
    me.write(".stencila/.gitignore", "*\r\n!.gitignore\r\n!db.json");
    me.sql(NOTES);
    me.db(&["init", "--remote", "../store"]);
    assert!(me.read(".stencila/.gitignore").starts_with("*\r\n!.gitignore\r\n!db.json\r\n!/"));
    me.commit("");
    let tracked =
        [".gitattributes", ".gitignore", "db.json", "db.toml"].map(|name| format!(".stencila/{name}\n")).concat();
    assert_eq!(me.git(&["ls-files"]).stdout, tracked);
    me.db(&["init", "--remote", "../store"]).says("already set up");
    me.try_db(&["init", "--remote", "../other"]).exits(1).says("db remote set");
    me.assert_git_clean();
    assert_eq!(me.rows(IDS), ["a"]);
}

#[test]
fn settings_are_taken_strongest_first() {
    let me = Team::new().start(NOTES);
    let remote = |me: &crate::support::Clone, flags: &[&str]| me.db(&[&["remote"], flags].concat()).stdout;
    assert!(remote(&me, &[]).ends_with("/store\n"));
    me.write(".stencila/db.local.toml", "remote = '/local'");
    assert_eq!(remote(&me, &[]), "/local\n");
    assert_eq!(remote(&me.with("DB_REMOTE", "/env"), &[]), "/env\n");
    assert_eq!(remote(&me.with("DB_REMOTE", "/env"), &["--remote", "/flag"]), "/flag\n");
}

#[test]
fn pull_keeps_the_files_permissions_and_journal_mode() {
    let team = Team::new();
    let (author, reader) = team.pair(NOTES);
    reader.sql("PRAGMA journal_mode = WAL");
    fs::set_permissions(&reader.file, fs::Permissions::from_mode(0o640)).unwrap();
    author.publish("PRAGMA page_size = 1024; VACUUM; CREATE TABLE more (x)");
    reader.update();
    reader.assert_same(&author);
    assert_eq!(reader.rows("PRAGMA journal_mode"), ["wal"]);
    assert_eq!(fs::metadata(&reader.file).unwrap().permissions().mode() & 0o777, 0o640);
}

#[test]
fn a_restore_needs_no_git_and_caches_only_blobs() {
    let team = Team::new();
    let author = team.start(&format!(
        "CREATE TABLE t (id INTEGER PRIMARY KEY, v); INSERT INTO t SELECT n, randomblob(900) FROM {}",
        numbers(6000)
    ));
    author.publish("DELETE FROM t WHERE id = 7");
    let saved = team.root.join("saved cache");
    for round in 0..2 {
        let job = team.checkout(&[]).with("DB_CACHE_DIR", saved.to_str().unwrap());
        fs::remove_dir_all(job.root.join(".git")).unwrap();
        job.db(&["pull"]);
        job.assert_same(&author);
        assert!(files_under(&job.root.join(".stencila/cache")).iter().all(|file| file.ends_with("untouched.json")));
        if round == 0 {
            fs::remove_dir_all(&team.store).unwrap();
        }
    }
}

#[test]
fn clean_drops_only_what_the_manifest_does_not_need() {
    let team = Team::new();
    let author = team.start(NOTES);
    author.publish(&add("b"));
    author.publish("CREATE TABLE more (x)");
    assert_eq!(author.db(&["clean", "--json"]).json()["files"], 2);
    fs::remove_dir_all(&team.store).unwrap();
    author.db(&["verify"]);
}

#[test]
fn quiet_prints_nothing_and_json_prints_errors() {
    let team = Team::new();
    let author = team.start(NOTES);
    author.sql(&add("b"));
    assert_eq!(author.db(&["push", "-q"]).said(), "");
    let failed = team.at(&team.root).try_db(&["status", "--json"]).exits(1).json();
    assert_eq!(failed["error"]["hint"], "Run `db init` in your repository.");
    author.try_db(&["push", "--nonsense"]).exits(2);
    author.db(&["completions", "zsh"]).says("#compdef db");
}

#[test]
fn a_reset_says_whether_it_changed_anything() {
    let (me, you) = Team::new().pair(NOTES);
    me.publish("UPDATE notes SET body = 'two'");
    you.update();
    assert!(!you.db(&["reset"]).says("Nothing changed").said().contains("Rebuilt"));
    you.sql("DELETE FROM notes");
    you.db(&["reset"]).says("Rebuilt").says("`db undo`");
    you.db(&["undo"]).says("Took back `db reset`");
}
