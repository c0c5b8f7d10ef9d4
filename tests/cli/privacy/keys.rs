//! With a key, the remote and the repository learn only sizes and times.

use std::fs;
use std::os::unix::fs::MetadataExt;

use super::{SECRET, contains, is_in_the_remote};
use crate::support::{Clone, DB, IDS, NOTES, Team, add, files_under, numbers};

/// A team with a key, its first clone, and the secret.
fn encrypted(script: &str) -> (Team, Clone, String) {
    let team = Team::new();
    let ann = team.checkout(&[]);
    ann.db(&["init", "--remote", team.store.to_str().unwrap()]);
    ann.db(&["key", "new"]).says("a lost key is lost data");
    ann.publish(script);
    let secret = ann.db(&["key", "show"]).stdout;
    (team, ann, secret)
}

/// A fresh clone on a machine that has no secret.
fn elsewhere(team: &Team) -> Clone {
    let clone = team.checkout(&[]);
    clone.with("HOME", &format!("{} home", clone.root.display()))
}

fn give(clone: &Clone, secret: &str) -> crate::support::Ran {
    clone.with("GIVEN", secret).run("sh", &["-c", r#"printf %s "$GIVEN" | "$0" key use"#, DB])
}

fn assert_all_encrypted(team: &Team) {
    assert!(!team.blobs().is_empty());
    for blob in team.blobs() {
        assert!(fs::read(&blob).unwrap().starts_with(b"age-encryption.org/v1\n"), "{}", blob.display());
    }
}

#[test]
fn rows_names_and_messages_are_sealed_through_merges_history_and_undo() {
    let schema = format!(
        "CREATE TABLE patients (id INTEGER PRIMARY KEY AUTOINCREMENT, name); CREATE TABLE ballast AS SELECT randomblob(9000) FROM {}",
        numbers(600)
    );
    let (team, ann, secret) = encrypted(&schema);
    let bob = team.join();
    ann.sql(&format!("INSERT INTO patients (name) VALUES ('{SECRET}')"));
    ann.db(&["sync", "-m", &format!("Admit {SECRET}")]);
    bob.sql("INSERT INTO patients (name) VALUES ('second'); ALTER TABLE patients ADD COLUMN ward");
    bob.db(&["sync", "-m", "Open a ward"]);
    assert_eq!(bob.layers(), 1);
    ann.update();
    assert_eq!(ann.rows("SELECT id FROM patients"), ["1", "2"]);
    ann.db(&["log"]).says(&format!("Admit {SECRET}")).says("Open a ward");
    ann.db(&["blame", "patients", "1"]).says(SECRET);
    ann.db(&["undo"]);
    ann.db(&["pull"]);
    team.job().assert_same(&ann);

    assert_all_encrypted(&team);
    let history = ann.git(&["log", "--all", "--patch", "--no-ext-diff"]).stdout;
    for text in [SECRET, "patients", "Open a ward", secret.trim()] {
        assert!(!history.contains(text), "{text}");
    }
    let holds_it = |file: &&std::path::PathBuf| contains(&fs::read(file).unwrap(), secret.trim());
    let files = files_under(&team.root);
    let copies: Vec<_> = files.iter().filter(holds_it).collect();
    assert_eq!((copies.len(), copies[0].metadata().unwrap().mode() & 0o777), (1, 0o600));
    assert!(copies[0].starts_with(team.root.join(".config")));
}

#[test]
fn a_missing_or_wrong_secret_changes_nothing_and_is_never_shown() {
    let (team, ann, secret) = encrypted(NOTES);
    let (_other_team, _, wrong) = encrypted(NOTES);
    let job = elsewhere(&team);
    job.try_db(&["pull"]).exits(1).says("this machine does not have it").says("DB_KEY");
    job.with("DB_KEY", &wrong).try_db(&["pull"]).exits(1).says("DB_KEY holds another one");
    give(&job, &wrong).exits(1).says("does not have the key");
    for ran in [
        job.with("DB_KEY", &secret[..60]).try_db(&["pull"]),
        job.with("DB_KEY_FILE", secret.trim()).try_db(&["pull", "--json"]),
        job.try_db(&["key", "use", secret.trim()]),
    ] {
        assert!(ran.code != Some(0) && !ran.said().contains(&secret[25..55]), "{}", ran.said());
    }
    assert!(!job.file.exists());

    // Upkeep needs no key.
    for args in [&["fsck", "--deep"][..], &["gc"], &["clean"], &["remote", "set", "../copy"]] {
        job.db(args);
    }
    job.with("DB_KEY", &secret).db(&["pull"]);
    job.assert_same(&ann);
    job.sql(&add("b"));
    job.try_db(&["push"]).exits(1).says("DB_KEY");
    assert_all_encrypted(&team);
}

#[test]
fn the_secret_comes_from_a_file_a_command_or_standard_input_and_never_by_a_tracked_setting() {
    let (team, _, secret) = encrypted(NOTES);
    let path = team.root.join("the key.txt");
    fs::write(&path, format!("\u{feff}# from a colleague\r\n{}\r\n", secret.trim())).unwrap();
    elsewhere(&team).with("DB_KEY_FILE", path.to_str().unwrap()).db(&["pull"]);
    for line in [r#"key_file = "../the key.txt""#, r#"key_command = "cat '../the key.txt'""#] {
        let clone = elsewhere(&team);
        clone.write(".stencila/db.local.toml", line);
        clone.db(&["pull"]);
        clone.set(line);
        clone.try_db(&["status"]).exits(1).says("a tracked file may not choose");
    }
    let clone = elsewhere(&team);
    clone.write(".stencila/db.local.toml", r#"key_command = "exit 3""#);
    clone.try_db(&["pull"]).exits(1).says("`key_command` failed");
    let clone = elsewhere(&team);
    give(&clone, &secret).exits(0);
    clone.db(&["pull"]);
}

#[test]
fn no_tracked_file_or_old_branch_causes_an_upload_in_the_clear() {
    let team = Team::new();
    let ann = team.start(NOTES);
    ann.git(&["branch", "old"]);
    ann.db(&["key", "new"]).says("stays readable");
    ann.publish("").says("the key is new");
    let bob = team.join();

    bob.switch(&["HEAD~1"]);
    assert!(bob.read(".stencila/db.local.toml").contains("encrypted = true"), "an older `db` refuses this setting");
    bob.git(&["clean", "-qxfd", "--exclude=db.sqlite3"]);
    bob.commit(&add(SECRET));
    ann.switch(&["old"]);
    ann.git(&["rm", "-q", ".stencila/db.json"]);
    fs::create_dir(ann.root.join("moved")).unwrap();
    ann.git(&["mv", ".stencila", "moved/.stencila"]);
    team.at(&ann.root.join("moved")).commit(&add(SECRET));
    assert!(!is_in_the_remote(&team, SECRET));

    // Nor does a blob from before the key reach another remote unasked.
    let other = Team::new();
    bob.db(&["remote", "set", other.store.to_str().unwrap()]).says("stayed behind");
    assert_all_encrypted(&other);
    bob.try_db(&["fsck", "--repair"]).exits(1).says("--unencrypted");
    assert_all_encrypted(&other);
    bob.db(&["fsck", "--repair", "--unencrypted"]);

    bob.db(&["key", "off"]);
    bob.commit("").says("encryption is off");
    assert!(is_in_the_remote(&other, SECRET));
}

#[test]
fn a_key_that_somebody_swaps_in_gets_no_upload() {
    let (team, ann, _) = encrypted(NOTES);
    let eve = team.join();
    eve.db(&["key", "off"]);
    eve.db(&["key", "new"]);
    eve.publish("");
    // Ann's machine even has that secret, as it might for another project.
    ann.update();
    ann.sql(&add("b"));
    let before = team.blobs();
    ann.try_db(&["push"]).exits(3).says("two keys");
    assert_eq!(team.blobs(), before);
    give(&ann, &eve.db(&["key", "show"]).stdout).exits(0);
    ann.db(&["query", "--rev", "HEAD~1", IDS]);
    ann.db(&["push"]).says("Pushed changeset");
}

#[test]
fn rotation_shuts_out_the_old_secret_on_every_branch_and_keeps_the_past() {
    let (team, ann, old) = encrypted(NOTES);
    let bob = elsewhere(&team);
    give(&bob, &old).exits(0);
    bob.db(&["init"]);
    bob.db(&["pull"]);
    bob.commit(&add("bob"));
    ann.git(&["branch", "before"]);
    ann.db(&["key", "rotate"]);
    ann.publish(&add("later"));
    let new = ann.db(&["key", "show"]).stdout;
    ann.switch(&["before"]);
    ann.publish(&add("on an old branch"));

    for branch in ["main", "before"] {
        let left = elsewhere(&team);
        left.git(&["checkout", "-q", branch]);
        left.with("DB_KEY", &old).try_db(&["pull"]).exits(1).says("an earlier one");
        left.with("DB_KEY", &new.trim().replace('\n', ",")).db(&["pull"]);
    }
    bob.try_git(&["pull", "--no-rebase"]).exits(1).says("db key use");
    give(&bob, &new).exits(0);
    bob.db(&["merge"]);
    bob.git(&["commit", "-qm", "merge"]);
    bob.db(&["pull"]);
    assert_eq!(bob.rows(IDS), ["a", "bob", "later"]);
    assert_eq!(bob.db(&["query", "--csv", "--rev", "origin/main~1", IDS]).stdout.trim(), "id\na");
}

#[test]
fn a_manifest_or_blob_that_was_tampered_with_is_refused() {
    let (team, ann, _) = encrypted(NOTES);
    ann.publish(&add("b"));
    let text = ann.read(".stencila/db.json");
    let job = team.checkout(&[]);
    let mut manifest = ann.manifest();
    manifest["changesets"][0]["size"] = 7.into();
    job.write(".stencila/db.json", manifest.to_string());
    job.try_db(&["pull"]).exits(1).says("tells of other pushes");
    let sealed = manifest["sealed"]["changesets"].as_str().unwrap();
    job.write(".stencila/db.json", text.replace(sealed, &sealed[..sealed.len() - 8]));
    job.try_db(&["pull"]).exits(1).says("its sealed part is damaged");

    let mut bytes = fs::read(team.blobs().last().unwrap()).unwrap();
    *bytes.last_mut().unwrap() ^= 1;
    let snapshot = crate::input::store(&team, "snapshots", &bytes);
    job.write(
        ".stencila/db.json",
        serde_json::json!({ "format": "db-sync-v2", "base_snapshot": snapshot }).to_string(),
    );
    job.try_db(&["pull"]).exits(1).says("cannot be used");
    assert!(!job.file.exists());
}

#[test]
fn what_was_pushed_by_mistake_can_be_purged() {
    let team = Team::new();
    let me = team.start(&format!("{NOTES} {}", add(SECRET)));
    let (idle, busy) = (team.join(), team.join());
    me.sql(&format!("DELETE FROM notes WHERE id = '{SECRET}'"));
    me.db(&["snapshot", "--force", "--commit"]);
    me.git(&["push", "-q"]);
    assert!(is_in_the_remote(&team, SECRET));
    me.db(&["gc", "--keep-since", "now", "--grace", "0s"]);
    assert!(!is_in_the_remote(&team, SECRET));
    team.job().assert_same(&me);

    // Clones that have yet to pull do not put it back.
    idle.db(&["sync"]).says("not uploaded again");
    idle.assert_same(&me);
    for edit in [&add("b"), "CREATE TABLE more (v)"] {
        busy.sql(edit);
        busy.try_db(&["sync"]).exits(3).says("a push would put it back");
    }
    busy.update();
    busy.db(&["sync"]);
    assert_eq!(team.job().rows("SELECT id FROM notes ORDER BY id"), ["a", "b"]);
    assert!(!is_in_the_remote(&team, SECRET));
}
