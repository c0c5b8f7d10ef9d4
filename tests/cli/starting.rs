//! Starting from what people have, and from what they mistype.

use std::fs;

use crate::support::{Clone, NOTES, Team, add};

/// A clone that has `app.db`, and has not met `db`.
fn with_app_db(team: &Team) -> Clone {
    let me = team.checkout(&[]).on("app.db");
    me.sql(NOTES);
    me
}

#[test]
fn a_file_that_is_no_database_is_called_what_it_is() {
    let me = with_app_db(&Team::new());
    let pointer = format!("version https://git-lfs.github.com/spec/v1\noid sha256:{}\nsize 8192\n", "ab".repeat(32));
    for (content, cause) in [
        (pointer.as_bytes(), "is a Git LFS pointer"),
        (NOTES.as_bytes(), "but text"),
        (b"\x1f\x8b\x08\0", "but a gzip file"),
        (&[0xa7; 4096], "sqlcipher_export"),
    ] {
        me.write("app.db", content);
        let refusal = me.try_db(&["init", "--path", "app.db"]).exits(1).says(cause);
        assert_eq!(refusal.said().contains("encrypted"), cause == "sqlcipher_export");
    }
}

#[test]
fn a_bare_init_points_at_the_databases_beside_it() {
    let me = with_app_db(&Team::new());
    me.on("node_modules/package/fixture.db").sql(NOTES);
    me.write("notes.db", "only text");
    me.db(&["init"]).says("app.db is a SQLite database").says("`db init --path app.db`");
    me.on("data/my shop.sqlite").sql(NOTES);
    me.db(&["status"]).says("app.db, data/my shop.sqlite.");
    me.try_db(&["-C", "data", "push"]).exits(1).says("`db init --path ../app.db`");
    me.db(&["-C", "data", "init", "--path", "../app.db"]);
    me.db(&["push"]).says("Pushed snapshot");
}

#[test]
fn a_mistyped_path_is_corrected_until_the_first_push() {
    let me = with_app_db(&Team::new());
    me.db(&["init", "--path", "ap.db"]).says("`db init --path app.db`");
    me.db(&["init", "--path", "apps.db"]);
    // A tool that is pointed at the wrong name makes an empty database there.
    me.on("apps.db").sql("PRAGMA user_version = 1");
    me.db(&["init", "--path", "app.db"]);
    assert!(!me.read(".gitignore").contains("/ap.db") && me.root.join("apps.db").exists());
    me.db(&["push"]);
    me.try_db(&["init", "--path", "apps.db"]).exits(1).says("is already app.db");
}

#[test]
fn the_default_database_goes_by_its_file_name_too() {
    let me = with_app_db(&Team::new());
    me.db(&["init", "--path", "app.db"]);
    assert_eq!(me.db(&["status", "--json", "--db", "app"]).json()["databases"][0]["name"], "main");
    me.try_db(&["status", "--db", "ap"]).exits(2);
}

#[test]
fn a_mistyped_remote_is_not_made_a_folder() {
    let team = Team::new();
    let me = with_app_db(&team);
    for (typed, said) in [
        ("orign", "Did you mean `origin`?"),
        ("Origin", "Did you mean `origin`?"),
        ("upstream", "git remote add upstream"),
        ("s3:/bucket/app", "Start it with s3://"),
        ("gs//bucket", "Start it with gs://"),
        ("example.com/team/app", "without its https://"),
    ] {
        me.try_db(&["init", "--path", "app.db", "--remote", typed]).exits(1).says(said);
    }
    me.db(&["init", "--path", "app.db", "--remote", "../stoer"]).says("a new directory");
    me.db(&["init", "--remote", "../store"]);
    assert!(!me.db(&["push"]).said().contains("warning") && !team.root.join("stoer").exists());
    me.try_db(&["remote", "set", "orign"]).exits(1).says("write ./orign");
    me.db(&["remote", "set", "./orign"]).says("a new directory");
    me.db(&["push", "--remote", "../stor"]).says("warning: the remote");
}

#[test]
fn a_remote_that_vanished_is_not_made_again_in_silence() {
    let team = Team::new();
    let store = team.root.join("share/apps/notes");
    let me = team.start_with(NOTES, store.to_str().unwrap());
    fs::rename(team.root.join("share"), team.root.join("unmounted")).unwrap();
    me.sql(&add("b"));
    me.try_db(&["push"]).exits(1).says("is gone").says("mount");
    me.assert_git_clean();
    team.checkout(&[]).try_db(&["pull"]).exits(1).says("does not exist here");
    assert!(!team.root.join("share").exists());

    fs::create_dir_all(store.parent().unwrap()).unwrap();
    me.publish("").says("warning: the remote").says("did not exist");
    team.job().assert_same(&me);
}

#[test]
fn a_colleague_learns_that_no_remote_was_set() {
    let team = Team::new();
    let me = with_app_db(&team);
    me.db(&["init", "--path", "app.db"]);
    me.publish("");
    let you = team.checkout(&[]).on("app.db");
    you.try_db(&["pull"]).exits(1).says("No remote has been set").says("`db remote set origin`");
    me.db(&["remote", "set", "origin"]);
    me.db(&["sync"]);
    you.update();
    you.assert_same(&me);
}
