//! A database that nobody has written to is not read. Every way of writing to it must still be seen.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use crate::support::{Clone, IDS, NOTES, Team, add, numbers};

fn start(mode: &str) -> (Team, Clone) {
    let team = Team::new();
    let me = team.start(&format!("PRAGMA journal_mode = {mode}; {NOTES}"));
    (team, me)
}

/// Whether `status` had to read the database. Where the file system's times are not trusted, it always has.
fn is_read(me: &Clone) -> bool {
    me.db(&["status", "-v"]).said().contains("Comparing")
}

fn has_trusted_times(me: &Clone) -> bool {
    me.root.join(".stencila/cache/db/states/main/untouched.json").exists()
}

#[track_caller]
fn assert_seen(team: &Team, me: &Clone) {
    me.db(&["status"]).says("Unpushed changes");
    me.publish("").says("Pushed changeset");
    team.job().assert_same(me);
}

#[test]
fn it_is_not_read_after_a_push_a_restore_or_a_pull() {
    for mode in ["WAL", "DELETE"] {
        let (team, author) = start(mode);
        let is_trusted = has_trusted_times(&author);
        let reader = team.join();
        assert_eq!([is_read(&author), is_read(&reader)], [!is_trusted; 2]);
        let application = reader.connect();
        application.execute_batch(IDS).unwrap_or_default();
        author.publish(&add("b"));
        reader.update().says("notes +1");
        assert_eq!([is_read(&author), is_read(&reader)], [!is_trusted; 2]);
        reader.db(&["verify"]);
        reader.db(&["undo"]);
        assert_eq!(reader.rows(IDS), ["a"]);
    }
}

#[test]
fn an_edit_that_keeps_the_size_and_restores_the_time_is_seen() {
    for mode in ["WAL", "DELETE"] {
        let (team, me) = start(mode);
        let before = fs::metadata(&me.file).unwrap();
        me.sql("UPDATE notes SET body = 'two'");
        let file = File::options().write(true).open(&me.file).unwrap();
        file.set_modified(before.modified().unwrap()).unwrap();
        assert_eq!(file.metadata().unwrap().len(), before.len());
        assert_seen(&team, &me);

        // This one does not go through SQLite, so the header stays as it is too.
        let at = fs::read(&me.file).unwrap().windows(4).position(|bytes| bytes == b"atwo").unwrap();
        let modified = file.metadata().unwrap().modified().unwrap();
        file.write_all_at(b"asix", at as u64).unwrap();
        file.set_modified(modified).unwrap();
        assert_seen(&team, &me);
    }
}

/// The application writes without pause while `db` looks, so some commits share a tick with the look.
#[test]
fn an_edit_in_the_same_clock_tick_is_seen() {
    for mode in ["WAL", "DELETE"] {
        let (_team, me) = start(mode);
        let application = me.connect();
        for round in 0..15 {
            let mut push = me.command(crate::support::DB, &["push", "-q"]).spawn().unwrap();
            let mut edits = 0;
            while edits == 0 || edits < 40 * round && push.try_wait().unwrap().is_none() {
                edits += 1;
                application.execute("UPDATE notes SET body = ?", [format!("{round:03} {edits:06}")]).unwrap();
                std::thread::sleep(std::time::Duration::from_micros(100));
            }
            assert!(push.wait().unwrap().success());
            me.db(&["push"]);
            me.db(&["verify"]);
        }
    }
}

#[test]
fn an_edit_in_a_log_that_was_reset_is_seen() {
    for checkpoint in ["RESTART", "TRUNCATE"] {
        let (team, me) = start("WAL");
        let application = me.connect();
        for body in ["two", "six", "ten"] {
            application.execute_batch(&format!("PRAGMA wal_checkpoint({checkpoint})")).unwrap();
            me.db(&["status"]).says("No unpushed changes");
            application.execute("UPDATE notes SET body = ?", [body]).unwrap();
            me.db(&["status"]).says("Unpushed changes");
            me.publish("").says("Pushed changeset");
        }
        drop(application);
        team.job().assert_same(&me);
    }
}

#[test]
fn a_pull_keeps_an_edit_made_since_the_last_one() {
    let (team, author) = start("WAL");
    let me = team.join();
    author.publish(&format!("INSERT INTO notes SELECT n, n FROM {}", numbers(3)));
    me.sql(&add("mine"));
    me.update().says("Kept your unpushed edits");
    assert_seen(&team, &me);
}

#[test]
fn a_cached_head_that_rots_unnoticed_is_rebuilt() {
    let (team, me) = start("WAL");
    let stamp = me.root.join(".stencila/cache/db/states/main/head.stamp");
    let head = stamp.with_extension("sqlite3");
    // Writes through a mapping change the file's times only the first time.
    let file = File::options().read(true).write(true).open(&head).unwrap();
    let at = fs::read(&head).unwrap().windows(4).position(|bytes| bytes == b"aone").unwrap();
    let fd = std::os::fd::AsRawFd::as_raw_fd(&file);
    // SAFETY: the file is longer than `at`, and nothing shortens it while the mapping is written to.
    unsafe {
        let mapped =
            libc::mmap(std::ptr::null_mut(), at + 4, libc::PROT_READ | libc::PROT_WRITE, libc::MAP_SHARED, fd, 0);
        let byte = mapped.cast::<u8>().add(at + 1);
        byte.write_volatile(b'o');
        me.sql("UPDATE notes SET body = 'xne'");
        me.db(&["status"]);
        byte.write_volatile(b'x');
    }
    assert_seen(&team, &me);
}

#[test]
fn a_new_migration_is_noticed() {
    let (_team, me) = start("WAL");
    for number in 1..3 {
        me.db(&["status"]);
        me.write(&format!(".stencila/migrations/app/{number}_more.sql"), format!("CREATE TABLE t{number} (v)"));
        me.db(&["status"]).says("Pending migrations");
        me.db(&["pull"]).says("Ran 1 migration");
        me.commit("");
        me.db(&["pull"]);
    }
}
