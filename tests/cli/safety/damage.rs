//! Damage to an index or a row stays in its clone, and a repair reaches everybody.

use std::fs;

use crate::input::store;
use crate::support::{Clone, FORMATS, NOTES, Team, add, numbers};

const USERS: &str = "CREATE TABLE users (id INTEGER PRIMARY KEY, email); CREATE UNIQUE INDEX by_email ON users (email);
    INSERT INTO users VALUES (1, 'ann@example.com'), (2, 'bob@example.com');";

/// Changes one byte of Bob's address in a table or index of one page.
fn damage(clone: &Clone, tree: &str) {
    let root: usize =
        clone.rows(&format!("SELECT rootpage FROM sqlite_schema WHERE name = '{tree}'"))[0].parse().unwrap();
    let mut bytes = fs::read(&clone.file).unwrap();
    let page = &mut bytes[(root - 1) * 4096..root * 4096];
    let at = page.windows(4).position(|window| window == b"bob@").unwrap();
    page[at] = b'c';
    fs::write(&clone.file, bytes).unwrap();
    assert!(!is_sound(clone));
}

fn is_sound(clone: &Clone) -> bool {
    clone.rows("PRAGMA integrity_check") == ["ok"]
}

/// Publishes a snapshot with a damaged index, as a version that does not check for one would.
fn publish_damage(team: &Team, clone: &Clone) {
    damage(clone, "by_email");
    let mut manifest = clone.manifest();
    manifest["base_snapshot"] =
        store(team, "snapshots", &zstd::encode_all(&fs::read(&clone.file).unwrap()[..], 1).unwrap());
    manifest["base_snapshot"]["compression"] = "zstd".into();
    manifest.as_object_mut().unwrap().remove("chain");
    clone.write(".stencila/db.json", manifest.to_string());
    fs::remove_file(&clone.file).unwrap();
    clone.db(&["pull"]);
    clone.publish("");
    assert!(!is_sound(clone));
}

/// Gives the cached head the database's bytes, as a version that does not check for damage would.
fn damage_with_the_head(clone: &Clone) {
    damage(clone, "by_email");
    let head = clone.root.join(".stencila/cache/db/states/main/head.sqlite3");
    let stamp_path = head.with_extension("stamp");
    let stamp = fs::read(&stamp_path).unwrap();
    let line = stamp.split(|byte| *byte == b'\n').next().unwrap();
    let mut heading: serde_json::Value = serde_json::from_slice(line).unwrap();
    let bytes = fs::read(&clone.file).unwrap();
    (heading["len"], heading["whole"]) = (bytes.len().into(), serde_json::Value::Null);
    let mut stamp = format!("{heading}\n").into_bytes();
    for piece in bytes.chunks(16 << 10) {
        stamp.extend(twox_hash::XxHash3_128::oneshot_with_seed(heading["seed"].as_u64().unwrap(), piece).to_le_bytes());
    }
    stamp.extend(twox_hash::XxHash3_128::oneshot(&stamp).to_le_bytes());
    fs::write(head, bytes).unwrap();
    fs::write(stamp_path, stamp).unwrap();
}

#[test]
fn no_kind_of_push_carries_damage() {
    for (format, tree) in FORMATS.into_iter().flat_map(|format| [(format, "by_email"), (format, "users")]) {
        let team = Team::in_format(format);
        let ann = team.start(&format!("{NOTES} {USERS}"));
        let blobs = team.blobs();
        damage(&ann, tree);
        let is_refused =
            |args: &[&str]| ann.try_db(args).exits(1).says("the index by_email is corrupt").says("REINDEX");
        ann.sql(&add("b"));
        is_refused(&["push"]);
        ann.sql("CREATE TABLE unrelated (a)");
        for args in [&["push"][..], &["snapshot"], &["snapshot", "--force"]] {
            is_refused(args);
        }
        ann.assert_git_clean();
        fs::remove_file(ann.root.join(".stencila/db.json")).unwrap();
        is_refused(&["push"]);
        assert_eq!(team.blobs(), blobs);

        ann.git(&["checkout", ".stencila/db.json"]);
        ann.publish("REINDEX");
        let job = team.job();
        job.assert_same(&ann);
        assert!(is_sound(&job));
    }
}

#[test]
fn damage_with_nothing_to_push_is_told_of_and_its_repair_is_nothing_to_push() {
    let ann = Team::new().start(USERS);
    damage(&ann, "by_email");
    // So many new pages would have the head take the file's bytes.
    ann.sql("CREATE TABLE gone (v); INSERT INTO gone VALUES (randomblob(1000000)); DROP TABLE gone");
    ann.db(&["push"]).says("Nothing to push").says("by_email is corrupt");
    ann.sql("INSERT INTO users VALUES (3, 'zoe@example.com')");
    ann.try_db(&["push"]).exits(1).says("by_email is corrupt");
    ann.sql("DELETE FROM users WHERE id = 3; REINDEX");
    ann.db(&["push"]).says("Nothing to push");
}

#[test]
fn damage_that_the_head_shares_is_in_no_snapshot() {
    for format in FORMATS {
        let ann = Team::in_format(format).start(&format!("{NOTES} {USERS}"));
        damage_with_the_head(&ann);
        ann.publish(&add("b"));
        ann.sql("CREATE TABLE unrelated (a)");
        ann.try_db(&["push"]).exits(1).says("by_email is corrupt");

        ann.sql("DROP TABLE unrelated; REINDEX");
        ann.db(&["status"]);
        damage_with_the_head(&ann);
        ann.sql("REINDEX");
        ann.db(&["push"]).says("Nothing to push");
    }
}

#[test]
fn a_merge_carries_no_damage_from_the_head() {
    for format in FORMATS {
        let team = Team::in_format(format);
        let (ann, bob) = team.pair(&format!("{NOTES} {USERS}"));
        ann.publish(&add("b"));
        bob.commit("CREATE TABLE unrelated (a)");
        // Ann's head is the state that the merge starts from.
        bob.git(&["push", "-q", "origin", "HEAD:topic"]);
        damage_with_the_head(&ann);
        ann.git(&["fetch", "-q"]);
        ann.try_git(&["merge", "origin/topic"]).exits(1).says("by_email is corrupt");
        ann.db(&["merge"]);
        ann.git(&["commit", "-qam", "merge"]);
        ann.git(&["push", "-q"]);
        let job = team.job();
        assert!(is_sound(&job) && job.rows("SELECT count(*) FROM unrelated") == ["0"]);
    }
}

#[test]
fn a_repair_of_what_was_pushed_is_pushed() {
    let drift = format!("CREATE TABLE gone AS SELECT randomblob(4000) FROM {}; DROP TABLE gone", numbers(200));
    for (format, edit) in FORMATS.into_iter().flat_map(|format| [(format, add("b")), (format, drift.clone())]) {
        let team = Team::in_format(format);
        let ann = team.start(&format!("{NOTES} {USERS}"));
        publish_damage(&team, &ann);
        let bob = team.join();
        assert!(!is_sound(&bob));

        ann.sql(&format!("REINDEX; {edit}"));
        ann.try_db(&["verify"]).says("in what was pushed, the index by_email is corrupt");
        ann.db(&["status"]);
        ann.publish("").says("by_email was damaged in what was pushed before, and is now repaired");
        assert_eq!(ann.layers(), usize::from(format == 2));
        ann.db(&["push"]).says("Nothing to push");
        assert!(is_sound(&team.job()));
        bob.update();
        bob.assert_same(&ann);
        assert!(is_sound(&bob));
    }
}

#[test]
fn a_pull_installs_no_damage_over_a_sound_file() {
    for format in FORMATS {
        let team = Team::in_format(format);
        let (ann, bob) = team.pair(&format!("{NOTES} {USERS}"));
        ann.sql("CREATE TABLE unrelated (a)");
        publish_damage(&team, &ann);
        bob.update().says("by_email is corrupt").says("rebuilt here");
        assert!(is_sound(&bob) && bob.rows("SELECT count(*) FROM unrelated") == ["0"]);
        bob.publish("").says("is now repaired");
        ann.update();
        assert!(is_sound(&ann));
    }
}

#[test]
fn a_repair_outlives_a_merge_with_a_colleagues_push() {
    for format in FORMATS {
        let team = Team::in_format(format);
        let ann = team.start(&format!("{NOTES} {USERS}"));
        publish_damage(&team, &ann);
        let bob = team.join();
        bob.publish(&add("b"));
        ann.commit("REINDEX");
        ann.update();
        assert!(is_sound(&ann));
        ann.publish("");
        bob.sql(&add("unpushed"));
        bob.update();
        assert!(is_sound(&bob) && is_sound(&team.job()));
        assert_eq!(bob.rows("SELECT id FROM notes ORDER BY 1"), ["a", "b", "unpushed"]);
    }
}

#[test]
fn rows_that_were_pushed_beside_damage_merge_with_its_repair() {
    for format in FORMATS {
        let team = Team::in_format(format);
        let ann = team.start(&format!("{NOTES} {USERS}"));
        publish_damage(&team, &ann);
        let bob = team.join();
        bob.commit(&add("b"));
        ann.publish("REINDEX");
        bob.git(&["pull", "-q", "--no-rebase"]);
        bob.git(&["push", "-q"]);
        let job = team.job();
        assert!(is_sound(&job));
        job.assert_same(&bob);
    }
}

#[test]
fn a_pull_takes_no_damaged_row_for_an_edit() {
    let (ann, bob) = Team::new().pair(&format!("{NOTES} {USERS}"));
    ann.publish("CREATE TABLE unrelated (a)");
    damage(&bob, "users");
    bob.git(&["pull", "-q"]);
    bob.try_db(&["pull"]).exits(1).says("by_email is corrupt");
    bob.db(&["diff"]).says("cob@example.com");
    bob.db(&["reset"]);
    assert!(is_sound(&bob));
    bob.assert_same(&ann);
}
