//! Each command is killed, then made to fail, at every durable step in turn.
//!
//! The steps can be reached only in a debug build.

#![cfg(debug_assertions)]

use std::fs;

use crate::support::{Clone, DB, IDS, NOTES, Team, add, copy_tree, files_under, numbers, oracle};

/// What a command may change.
fn observe(me: &Clone) -> (Option<oracle::Contents>, Vec<String>) {
    let manifest = me.manifest();
    let entries = std::iter::once(&manifest["base_snapshot"]).chain(manifest["changesets"].as_array().unwrap());
    (me.file.exists().then(|| oracle::contents(&me.file)), entries.map(|entry| entry["hash"].to_string()).collect())
}

#[track_caller]
fn assert_no_litter(team: &Team) {
    let litter: Vec<_> =
        files_under(&team.root).into_iter().filter(|path| path.to_string_lossy().contains(".db-tmp-")).collect();
    assert!(litter.is_empty(), "{litter:?}");
}

/// Interrupts `command` at each step, checks that the state is wholly old or wholly new, and that
/// running it again gives the new one. `then` checks whatever else must hold after that.
fn at_every_step(team: &Team, me: &Clone, command: &[&str], then: impl Fn()) {
    let places = [
        (me.root.join(".stencila"), team.root.join("saved clone")),
        (team.store.clone(), team.root.join("saved store")),
    ];
    places.iter().for_each(|(place, saved)| copy_tree(place, saved));
    let old = observe(me);
    me.db(command);
    let new = observe(me);
    assert!(old != new);
    for how in ["kill", "fail"] {
        for step in 1.. {
            for (place, saved) in &places {
                fs::remove_dir_all(place).unwrap();
                copy_tree(saved, place);
            }
            let ran = me.with("DB_FAULT", &format!("{how}:{step}")).try_db(command);
            if !ran.stderr.contains("injected fault") {
                assert!(step > 2, "{command:?} has no durable steps");
                break;
            }
            println!("{}", ran.said());
            let now = observe(me);
            assert!(now == new || now == old && ran.code != Some(0));
            if now == old || command != ["undo"] {
                me.db(command);
            }
            assert!(observe(me) == new);
            assert_no_litter(team);
            then();
        }
    }
}

fn push_is_atomic(format: u8, mode: &str, edit: &str) {
    let team = Team::in_format(format);
    let me = team.start(&format!("PRAGMA journal_mode = {mode}; {NOTES}"));
    me.sql(edit);
    at_every_step(&team, &me, &["push"], || {
        assert_eq!(me.layers() == 1, format == 2 && me.changesets() == 0);
        fs::remove_dir_all(me.root.join(".stencila/cache")).unwrap();
        me.db(&["verify"]);
        me.db(&["status"]).says("up to date").says("No unpushed changes");
    });
}

fn push_of_a_changeset(format: u8) {
    push_is_atomic(format, "WAL", &add("b"));
}

fn push_of_a_snapshot(format: u8) {
    push_is_atomic(format, "DELETE", "CREATE TABLE more (x)");
}

fn rewrite_is_atomic(format: u8, mode: &str, theirs: &str, command: &str) {
    let team = Team::in_format(format);
    let (author, me) = team.pair(&format!("PRAGMA journal_mode = {mode}; {NOTES}"));
    author.publish(theirs);
    me.git(&["pull", "-q"]);
    me.sql(&add("mine"));
    let before = oracle::contents(&me.file);
    at_every_step(&team, &me, &[command], || {
        me.db(&["undo"]);
        assert!(oracle::contents(&me.file) == before);
    });
}

fn pull_of_rows(format: u8) {
    rewrite_is_atomic(format, "DELETE", &add("b"), "pull");
}

fn pull_of_a_new_schema(format: u8) {
    rewrite_is_atomic(format, "WAL", "CREATE TABLE more (x)", "pull");
}

fn reset(format: u8) {
    rewrite_is_atomic(format, "DELETE", &add("b"), "reset");
}

fn restore_and_undo(format: u8) {
    let team = Team::in_format(format);
    let author = team.start(NOTES);
    author.publish("CREATE TABLE more (x)");
    author.publish(&add("b"));
    let job = team.checkout(&[]);
    at_every_step(&team, &job, &["pull"], || drop(job.db(&["verify"])));

    let team = Team::in_format(format);
    let me = team.start(NOTES);
    me.sql(&add("b"));
    me.db(&["reset"]);
    fs::remove_dir_all(me.root.join(".stencila/cache")).unwrap();
    at_every_step(&team, &me, &["undo"], || assert_eq!(me.rows(IDS), ["a", "b"]));
}

/// With no edit of its own, a database takes the new pages, and the cached head is patched.
fn pull_into_a_clean_database(format: u8) {
    let team = Team::in_format(format);
    let (author, me) = team.pair(NOTES);
    me.publish(&add("b"));
    author.update();
    author.publish("CREATE TABLE more (x)");
    me.git(&["pull", "-q"]);
    at_every_step(&team, &me, &["pull"], || {
        me.db(&["status"]).says("No unpushed changes");
        me.db(&["query", "--rev", "HEAD~2", "--csv", IDS]).says("id\na\n");
    });
}

macro_rules! in_both_formats {
    ($($test:ident),+) => {$(
        mod $test {
            #[test]
            fn format_1() {
                super::$test(1);
            }

            #[test]
            fn format_2() {
                super::$test(2);
            }
        }
    )+};
}

in_both_formats!(
    push_of_a_changeset,
    push_of_a_snapshot,
    pull_of_rows,
    pull_of_a_new_schema,
    reset,
    restore_and_undo,
    pull_into_a_clean_database
);

#[test]
fn a_row_changed_again_after_an_interrupted_push_is_not_a_conflict() {
    let team = Team::new();
    let me = team.start(NOTES);
    for step in 1.. {
        me.sql(&format!("UPDATE notes SET body = 'first {step}'"));
        let killed = me.with("DB_FAULT", &format!("kill:{step}")).try_db(&["push"]).code.is_none();
        me.sql(&format!("UPDATE notes SET body = 'second {step}'"));
        me.publish("");
        assert_eq!(team.job().rows("SELECT body FROM notes"), [format!("second {step}")]);
        if !killed {
            break;
        }
    }
}

/// The system's limit on a file's size stands in for a disk that fills.
#[test]
fn a_disk_that_fills_at_any_point() {
    let team = Team::new();
    let (author, me) =
        team.pair(&format!("CREATE TABLE t (v); INSERT INTO t SELECT randomblob(900) FROM {}", numbers(200)));
    author.sql(&format!("INSERT INTO t SELECT randomblob(900) FROM {}", numbers(200)));
    for (clone, command) in [(&author, "push"), (&me, "pull")] {
        let old = observe(clone);
        let attempt = |blocks: usize| {
            clone.run("sh", &["-c", &format!("trap '' XFSZ; ulimit -f {blocks}; exec \"$0\" {command}"), DB])
        };
        let failures = (0..).step_by(90).map(attempt).take_while(|ran| ran.code != Some(0)).map(|ran| {
            ran.exits(1).says("hint:");
            assert!(observe(clone) == old);
        });
        assert!(failures.count() > 3);
        assert_no_litter(&team);
        clone.db(&["verify"]);
        author.publish("");
        me.git(&["pull", "-q"]);
    }
}
