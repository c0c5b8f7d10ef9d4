//! Running applications, locks, and damage.

mod damage;

use std::fs;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread;

use crate::support::{Clone, IDS, NOTES, Team, add, files_under, numbers, rows};

const MODES: [&str; 2] = ["PRAGMA journal_mode = WAL;", "PRAGMA journal_mode = DELETE;"];

#[test]
fn an_open_connection_sees_every_rewrite_and_keeps_writing() {
    for mode in MODES {
        let (author, me) = Team::new().pair(&format!("{mode} {NOTES}"));
        let application = me.connect();
        assert_eq!(rows(&application, IDS), ["a"]);
        author.publish(&add("b"));
        me.update();
        application.execute_batch(&add("mine")).unwrap();
        author.publish(&format!("ALTER TABLE notes ADD extra; {}", add("c")));
        me.update();
        assert_eq!(rows(&application, IDS), ["a", "b", "c", "mine"]);
        me.db(&["reset"]);
        application.execute_batch(&add("later")).unwrap();
        me.db(&["undo"]);
        assert_eq!(rows(&application, IDS), ["a", "b", "c", "later", "mine"]);
    }
}

/// Runs `work` while the application commits pairs of rows, and returns how many it committed.
fn while_writing(me: &Clone, work: impl FnOnce()) -> usize {
    struct Stop<'a>(&'a AtomicBool);
    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Ordering::Relaxed);
        }
    }
    let (stop, committed) = (AtomicBool::new(false), AtomicUsize::new(0));
    thread::scope(|scope| {
        scope.spawn(|| {
            let application = me.connect();
            // Frequent checkpoints, so that the log also restarts under our views.
            application.execute_batch("PRAGMA wal_autocheckpoint = 8").unwrap();
            while !stop.load(Ordering::Relaxed) {
                let pair =
                    "BEGIN IMMEDIATE; INSERT INTO debit VALUES (randomblob(99)); INSERT INTO credit VALUES (1); COMMIT";
                application.execute_batch(pair).unwrap();
                committed.fetch_add(1, Ordering::Relaxed);
                thread::sleep(std::time::Duration::from_micros(500));
            }
        });
        let _stop = Stop(&stop);
        work();
    });
    committed.into_inner()
}

const LEDGER: &str = "CREATE TABLE debit (x); CREATE TABLE credit (x);";
const BALANCE: &str = "SELECT (SELECT count(*) FROM debit), (SELECT count(*) FROM credit)";

#[test]
fn a_push_under_a_busy_writer_is_one_consistent_view() {
    for mode in MODES {
        let team = Team::new();
        let me = team.start(&format!("{mode} {LEDGER}"));
        let committed = while_writing(&me, || {
            for round in 0..6 {
                me.db(&[if round % 2 == 0 { "push" } else { "snapshot" }]);
                let balance = me.db(&["query", "--csv", "--at", "now", BALANCE]).stdout;
                let (debit, credit) = balance.lines().last().unwrap().split_once(',').unwrap();
                assert_eq!(debit, credit);
            }
        });
        me.publish("");
        assert_eq!(team.job().rows(BALANCE), [format!("{committed}|{committed}")]);
    }
}

#[test]
fn a_pull_under_a_busy_writer_loses_no_commit() {
    for mode in MODES {
        let (author, me) = Team::new().pair(&format!("{mode} {LEDGER} {NOTES}"));
        let committed = while_writing(&me, || {
            for round in 0..6 {
                author.publish(&if round % 2 == 0 {
                    add(&round.to_string())
                } else {
                    format!("CREATE TABLE t{round} (x)")
                });
                me.update();
            }
        });
        assert_eq!(me.rows(BALANCE), [format!("{committed}|{committed}")]);
        assert_eq!(me.rows(IDS), ["0", "2", "4", "a"]);
    }
}

#[test]
fn commits_that_a_long_reader_holds_in_the_wal_are_pushed() {
    let team = Team::new();
    let me = team.start(&format!("{} {NOTES}", MODES[0]));
    let reader = me.connect();
    reader.execute_batch(&format!("BEGIN; {IDS} LIMIT 0")).unwrap();
    me.publish(&add("b"));
    me.publish(&format!("CREATE TABLE more AS SELECT randomblob(3000) FROM {}", numbers(50)));
    assert_eq!(rows(&reader, IDS), ["a"]);
    team.job().assert_same(&me);
}

#[test]
fn a_lock_that_will_not_clear_is_a_clear_error() {
    let (author, me) = Team::new().pair(&format!("{} {NOTES}", MODES[0]));
    me.write(".stencila/db.local.toml", "lock_timeout = '50ms'");
    me.sql(&add("mine"));
    let application = me.connect();
    application.execute_batch("BEGIN IMMEDIATE").unwrap();
    me.db(&["push"]).says("could not be told so");
    me.git(&["commit", "-qam", "pushed"]);
    author.publish(&add("b"));
    me.git(&["pull", "-q", "--no-rebase"]);
    me.try_db(&["pull"]).exits(1).says("is locked by another program");
    application.execute_batch("UPDATE notes SET body = 'since' WHERE id = 'mine'; COMMIT").unwrap();
    assert!(!me.db(&["pull"]).said().contains("conflict"));
    assert_eq!(me.rows("SELECT coalesce(body, id) FROM notes ORDER BY id"), ["one", "b", "since"]);

    let other_command = fs::File::open(me.root.join(".stencila/lock")).unwrap();
    other_command.lock().unwrap();
    me.try_db(&["push"]).exits(1).says("locked by another `db` command");
}

#[test]
fn a_stale_log_does_not_reach_a_restored_file() {
    let (author, me) = Team::new().pair(&format!("{} {NOTES}", MODES[0]));
    let application = me.connect();
    application.execute_batch("UPDATE notes SET body = 'stale'").unwrap();
    let log = fs::read(me.root.join(".stencila/db.sqlite3-wal")).unwrap();
    drop(application);
    fs::remove_file(&me.file).unwrap();
    me.write(".stencila/db.sqlite3-wal", log);
    me.db(&["pull"]);
    me.assert_same(&author);
}

#[test]
fn no_damage_to_the_cache_causes_a_wrong_changeset() {
    let damages: [fn(&Clone, &std::path::Path); 4] = [
        |_, path| fs::write(path, &fs::read(path).unwrap()[..20]).unwrap(),
        |_, path| {
            fs::write(
                path,
                fs::read(path).unwrap().iter().map(|byte| if *byte == b'o' { b'0' } else { *byte }).collect::<Vec<_>>(),
            )
            .unwrap()
        },
        // A head that already has the edit would make it seem that there is nothing to push.
        |me, path| fs::write(path, fs::read(&me.file).unwrap()).unwrap(),
        |_, path| fs::remove_file(path).unwrap(),
    ];
    let team = Team::new();
    let me = team.start(NOTES);
    for (round, damage) in damages.iter().enumerate() {
        for only_head in [true, false] {
            me.sql(&format!("UPDATE notes SET body = 'one {round} {only_head}'"));
            let files = files_under(&me.root.join(".stencila/cache"));
            files.iter().filter(|path| !only_head || path.ends_with("head.sqlite3")).for_each(|path| damage(&me, path));
            me.publish("").says("Pushed changeset");
            team.job().assert_same(&me);
        }
    }
}

#[test]
fn a_damaged_or_missing_blob_is_named_and_changes_nothing() {
    let team = Team::new();
    let (author, me) = team.pair(NOTES);
    author.publish(&add("b"));
    me.git(&["pull", "-q"]);
    let blob = &team.blobs()[0];
    let name = &blob.file_name().unwrap().to_str().unwrap()[..12];
    fs::write(blob, fs::read(blob).unwrap().iter().rev().copied().collect::<Vec<_>>()).unwrap();
    me.try_db(&["pull"]).exits(1).says(name).says("does not match its SHA-256");
    fs::remove_file(blob).unwrap();
    me.try_db(&["pull"]).exits(1).says(name).says("is missing");
    assert_eq!(me.rows(IDS), ["a"]);
    author.db(&["push"]).says("Uploaded 1 earlier blob");
    me.db(&["pull"]);
}

#[test]
fn a_chain_that_is_lost_everywhere_starts_again_from_a_snapshot() {
    for cached in ["cache", "cache/db/snapshots"] {
        let team = Team::new();
        let me = team.start(NOTES);
        [team.store.clone(), me.root.join(".stencila").join(cached)]
            .iter()
            .for_each(|dir| fs::remove_dir_all(dir).unwrap());
        me.publish(&add("b")).says("is neither in the remote nor in the cache");
        team.job().assert_same(&me);
    }
}

#[test]
fn reset_sets_a_corrupt_file_aside() {
    let big = format!("{NOTES} CREATE TABLE t (v); INSERT INTO t SELECT randomblob(500) FROM {}", numbers(200));
    for spoiled in [0..100, 40_960..49_152] {
        let (author, me) = Team::new().pair(&big);
        let mut bytes = fs::read(&me.file).unwrap();
        bytes[spoiled].fill(0x55);
        fs::write(&me.file, &bytes).unwrap();
        me.try_db(&["push"]).exits(1).says("db reset");
        me.try_db(&["snapshot", "--force"]).exits(1).says("db reset");
        me.try_db(&["verify"]).exits(1);
        let aside = me.db(&["reset", "--json"]).json()["databases"][0]["set_aside"].take();
        assert_eq!(fs::read(me.root.join(aside.as_str().unwrap())).unwrap(), bytes);
        me.assert_same(&author);
    }
}

#[test]
fn undo_goes_back_a_command_at_a_time_without_the_cache() {
    let (author, me) = Team::new().pair(NOTES);
    me.try_db(&["undo"]).exits(1).says("nothing to undo");
    author.publish(&add("b"));
    me.update();
    me.sql(&format!("{} CREATE TABLE mine (x); INSERT INTO mine VALUES (1)", add("c")));
    me.db(&["reset"]);
    me.sql(&add("d"));
    fs::remove_dir_all(me.root.join(".stencila/cache")).unwrap();
    me.db(&["undo"]).says("Took back `db reset`");
    assert_eq!(me.rows("SELECT id FROM notes, mine ORDER BY 1"), ["a", "b", "c", "d"]);
    me.db(&["undo"]).says("Took back `db pull`");
    assert_eq!(me.rows(IDS), ["a", "c", "d"]);
    me.db(&["status"]).says("behind");
}

#[test]
fn undo_records_expire_only_when_both_old_and_many() {
    let me = Team::new().start(NOTES);
    let records = me.root.join(".stencila/undo/main/records");
    let discard = |n: usize| {
        me.sql(&add(&n.to_string()));
        me.db(&["reset"]);
    };
    (0..22).for_each(discard);
    assert_eq!(files_under(&records).len(), 22);
    for (n, record) in files_under(&records).iter().enumerate() {
        fs::rename(record, records.join(format!("{n:020}-0000.json"))).unwrap();
    }
    discard(22);
    assert_eq!(files_under(&records).len(), 20);
    assert_eq!(files_under(&me.root.join(".stencila/undo/main/changesets")).len(), 20);
}

#[test]
fn a_damaged_index_is_never_published() {
    let me = Team::new().start(&format!("{NOTES} CREATE TABLE other (x)"));
    me.sql("INSERT INTO other VALUES (1)");
    let page: usize =
        me.rows("SELECT rootpage FROM sqlite_schema WHERE name = 'sqlite_autoindex_notes_1'")[0].parse().unwrap();
    let mut bytes = fs::read(&me.file).unwrap();
    bytes[(page - 1) * 4096..page * 4096].fill(0x55);
    fs::write(&me.file, bytes).unwrap();
    for command in ["push", "snapshot"] {
        me.try_db(&[command]).exits(1).says("corrupt");
    }
    me.assert_git_clean();
}

#[test]
fn a_manifest_that_git_changes_during_a_push_is_left_alone() {
    let (author, me) = Team::new().pair(NOTES);
    author.publish(&add("theirs"));
    me.sql(&add("mine"));
    // The push reads the manifest, and then waits for this lock.
    let application = me.connect();
    application.execute_batch("BEGIN EXCLUSIVE").unwrap();
    let push = me.command(crate::support::DB, &["push"]).stderr(std::process::Stdio::piped()).spawn().unwrap();
    thread::sleep(std::time::Duration::from_millis(300));
    me.git(&["pull", "-q"]);
    application.execute_batch("COMMIT").unwrap();
    // A push that started late is refused too, for being behind.
    assert!(String::from_utf8(push.wait_with_output().unwrap().stderr).unwrap().contains("db pull"));
    me.assert_git_clean();
}
