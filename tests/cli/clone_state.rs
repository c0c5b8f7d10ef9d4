//! What a clone remembers: its one file, the files of format 2, and guards whose files are missing.

use std::fs;
use std::path::Path;

use crate::support::{Clone, IDS, NOTES, Team, add, copy_tree};

const STATE: &str = ".git/db/state.json";

/// A clone as the release of format 2 left it, with a key and the local table `sessions`.
fn of_format_2(team: &Team) -> Clone {
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/v2-clone");
    let me = team.checkout(&[]).with("DB_KEY", &fs::read_to_string(fixture.join("secret.txt")).unwrap());
    copy_tree(&fixture.join("workspace"), &me.root.join(".stencila"));
    copy_tree(&fixture.join("git"), &me.root.join(".git"));
    copy_tree(&fixture.join("store"), &team.store);
    me
}

fn remove(me: &Clone, paths: &[&str]) {
    me.run("rm", &[&["-r"], paths].concat()).exits(0);
}

/// Takes the key and the local table out of the settings, as a colleague might, and tries to push.
fn assert_guarded(me: &Clone) {
    me.write(".stencila/db.toml", "remote = '../store'\n");
    fs::remove_file(me.root.join(".stencila/db.json")).unwrap();
    me.try_db(&["push"]).exits(3).says("sessions has been a local table");
    me.db(&["push", "--share", "sessions"]);
    assert!(me.manifest()["sealed"].is_object());
}

#[test]
fn the_guards_of_format_2_hold_from_the_first_command() {
    assert_guarded(&of_format_2(&Team::new()));
    let me = of_format_2(&Team::new());
    remove(&me, &[".stencila/undo"]);
    assert_guarded(&me);
}

#[test]
fn the_guards_hold_when_either_copy_is_lost() {
    let earlier = [".git/db-keys.json", ".git/db-local-tables", ".stencila/undo", ".stencila/db.local.toml"];
    for lost in [&earlier[..], &[STATE]] {
        let me = of_format_2(&Team::new());
        me.db(&["status"]);
        remove(&me, lost);
        assert_guarded(&me);
    }
}

#[test]
fn a_place_that_format_2_noted_lets_the_file_follow_a_move() {
    let me = of_format_2(&Team::new());
    me.sql(&add("unpushed"));
    me.set("path = 'moved.db'");
    me.db(&["pull"]).says("Moved the database here");
    assert!(!me.root.join(".git/db-places").exists());
    let me = me.on("moved.db");
    assert_eq!(me.rows(IDS), ["a", "unpushed"]);
    remove(&me, &[".stencila/undo", ".git/db-local-tables"]);
    me.write(".stencila/db.toml", "remote = '../store'\npath = 'moved.db'\n");
    me.try_db(&["push"]).exits(3).says("sessions has been a local table");
}

#[test]
fn the_guards_go_with_the_file_whichever_workspace_names_it() {
    let team = Team::new();
    let me = of_format_2(&team);
    me.db(&["status"]);
    me.write("app/.stencila/db.toml", "remote = '../../store'\npath = '../.stencila/db.sqlite3'\n");
    me.try_db(&["-C", "app", "push"]).exits(3).says("sessions has been a local table");
    me.db(&["-C", "app", "push", "--share", "sessions"]);
    assert!(me.read("app/.stencila/db.json").contains("\"sealed\""));
}

#[test]
fn a_damaged_or_newer_state_stops_every_command() {
    let me = Team::new().start(NOTES);
    me.write(STATE, "{\"version\": 1, \"keys\": ");
    me.try_db(&["push"]).exits(1).says("state.json is damaged");
    me.write(STATE, "{\"version\": 2, \"keys\": 7}");
    me.try_db(&["push"]).exits(1).says("written by a newer version");
    remove(&me, &[STATE]);
    me.db(&["push"]);
}

#[test]
fn a_push_that_git_never_recorded_keeps_its_rows_without_the_journal() {
    let me = Team::new().start(NOTES);
    me.sql(&add("b"));
    me.db(&["push"]);
    me.git(&["checkout", ".stencila/db.json"]);
    remove(&me, &[".stencila/undo"]);
    me.db(&["pull"]);
    assert_eq!(me.rows(IDS), ["a", "b"]);
    me.db(&["status"]).says("1 inserted");
}
