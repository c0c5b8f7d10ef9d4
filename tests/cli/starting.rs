//! Starting from what people have, and from what they mistype.

use std::fs;

use crate::support::{Clone, IDS, NOTES, Team, add};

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

#[test]
fn status_says_what_is_left_to_do_in_git() {
    let team = Team::new();
    let top = team.checkout(&[]);
    let me = top.on("data/my app.db");
    me.sql(NOTES);
    me.git(&["add", "-A"]);
    me.git(&["commit", "-qm", "The file itself"]);
    me.db(&["init", "--path", "data/my app.db"]);
    me.db(&["push"]).says("git still tracks");
    let report = &me.db(&["status", "--json"]).json()["databases"][0];
    assert!(report["manifest_in_git"] == "uncommitted" && report["database_in_git"] == true);

    let below = team.at(&me.root.join("data"));
    let status = below.db(&["status"]).says("Not committed yet");
    below.follow(&status, "git rm");
    below.follow(&status, "git add");
    let status = me.db(&["status"]);
    assert!(status.stderr.is_empty() && !status.stdout.contains("commit"), "{status:?}");
    assert!(me.file.exists());
}

#[test]
fn a_manifest_that_git_ignores_is_reported_and_stops_a_sync() {
    let team = Team::new();
    let me = with_app_db(&team);
    me.write(".gitignore", ".*\n!.gitignore\n");
    me.db(&["init", "--path", "app.db", "--remote", "origin"]);
    me.try_db(&["sync"]).exits(1).says("cannot be committed");
    me.db(&["push"]).says("git ignores it");
    let status = me.db(&["status"]).says("by the rule .gitignore:1:.*");
    me.follow(&status, "git add --force");
    me.db(&["sync"]);
    team.job().on("app.db").assert_same(&me);
}

#[test]
fn a_first_pull_can_keep_the_rows_that_were_there() {
    let team = Team::new();
    let me = team.start(&format!("{NOTES} {} INSERT INTO notes VALUES ('d', 'mine')", add("b")));
    let you = team.checkout(&[]);
    you.sql(&format!(
        "{NOTES} {} INSERT INTO notes VALUES ('d', 'yours'); CREATE TABLE own (v); INSERT INTO own VALUES (1)",
        add("c")
    ));
    you.try_db(&["pull"]).exits(3).says("`db pull --merge`");
    you.try_db(&["pull", "--merge"]).exits(3).says("`db pull --merge --on-conflict remote`");
    you.db(&["pull", "--merge", "--on-conflict", "local"]);
    assert_eq!(you.rows("SELECT * FROM notes ORDER BY id"), ["a|one", "b|NULL", "c|NULL", "d|yours"]);
    you.db(&["undo"]);
    assert_eq!(you.rows(IDS), ["a", "c", "d"]);
    you.db(&["pull", "--merge", "--on-conflict", "local"]);
    you.publish("");
    me.update();
    me.assert_same(&you);
}

#[test]
fn a_first_pull_asks_whether_rows_under_one_id_are_one_row() {
    const SCHEMA: &str = "CREATE TABLE posts (id INTEGER PRIMARY KEY AUTOINCREMENT, title);
        CREATE TABLE likes (post REFERENCES posts, who, PRIMARY KEY (post, who));";
    const LIKED: &str = "SELECT title, who FROM posts LEFT JOIN likes ON post = id ORDER BY id";
    let team = Team::new();
    let start =
        format!("{SCHEMA} INSERT INTO posts (title) VALUES ('first'), ('second'); INSERT INTO likes VALUES (1, 'x');");
    team.start(&start).publish("DELETE FROM posts WHERE id = 2");

    let stranger = team.checkout(&[]);
    stranger.sql(&format!("{SCHEMA} INSERT INTO posts (title) VALUES ('other'); INSERT INTO likes VALUES (1, 'y')"));
    stranger.try_db(&["pull", "--merge", "--on-conflict", "local"]).exits(3).says("row 1 of posts differs");
    stranger.db(&["pull", "--merge", "--renumber"]);
    assert_eq!(stranger.rows(LIKED), ["first|x", "other|y"]);

    let copier = team.checkout(&[]);
    copier.sql(&format!("{start} UPDATE posts SET title = 'edited' WHERE id = 1"));
    copier.try_db(&["pull", "--merge"]).exits(3).says("`db pull --base REV`");
    copier.db(&["pull", "--base", "HEAD~1"]);
    assert_eq!(copier.rows(LIKED), ["edited|x"]);
}

#[test]
fn git_db_is_enough_where_db_is_another_program() {
    let team = Team::new();
    let (first, second) = (team.root.join("bin"), team.root.join("moved"));
    fs::create_dir(&first).unwrap();
    fs::copy(env!("CARGO_BIN_EXE_git-db"), first.join("git-db")).unwrap();
    std::os::unix::fs::symlink("/bin/false", first.join("db")).unwrap();
    let me = team.start(NOTES);
    let you = team.checkout(&[]).with("PATH", &format!("{}:{}:{}", first.display(), second.display(), me.env["PATH"]));
    you.git(&["db", "init"]).says("run `git db pull`");
    you.git(&["db", "pull"]);
    you.try_git(&["db", "pull", "--no-such-flag"]).exits(2).says("Usage: git db pull");

    fs::rename(first, second).unwrap();
    me.publish(&add("b"));
    you.sql(&add("c"));
    you.git(&["db", "sync"]);
    assert_eq!(you.rows(IDS), ["a", "b", "c"]);
}

#[test]
fn a_git_that_is_too_old_is_named_and_a_restore_does_without_it() {
    let team = Team::new();
    let me = team.start(NOTES);
    let job = team.checkout(&[]);
    // This is how git answered before 2.31.
    job.write("../old/git", "#!/bin/sh\nprintf '%s\\n' --path-format=absolute \"$PWD\" .git .git\n");
    job.run("chmod", &["+x", "../old/git"]).exits(0);
    let job = job.with("PATH", team.root.join("old").to_str().unwrap());
    job.try_db(&["init"]).exits(1).says("older than version 2.31");
    job.db(&["pull"]);
    job.assert_same(&me);
}

#[test]
fn a_first_pull_stops_where_renumbering_may_double_a_row() {
    let counted = |rows: &str| {
        format!(
            "CREATE TABLE stats (id INTEGER PRIMARY KEY, total); INSERT INTO stats VALUES (1, 0); CREATE TABLE t (id INTEGER PRIMARY KEY, v);
             CREATE TRIGGER counting AFTER INSERT ON t BEGIN UPDATE stats SET total = total + 1 WHERE id = 1; END;
             INSERT INTO t (v) VALUES {rows}"
        )
    };
    let keyless = |rows: &str| format!("CREATE TABLE t (v); INSERT INTO t VALUES {rows}");
    for (mine, yours, doubt, mending, query, wanted) in [
        (
            keyless("('x'), ('y')"),
            keyless("('y'), ('z')"),
            "t has no key",
            "DELETE FROM t WHERE rowid NOT IN (SELECT min(rowid) FROM t GROUP BY v)",
            "SELECT group_concat(v) FROM t",
            "x,y,z",
        ),
        (
            counted("('x')"),
            counted("('y'), ('z')"),
            "a trigger keeps the rows of stats",
            "DELETE FROM stats WHERE id > 1; UPDATE stats SET total = (SELECT count(*) FROM t)",
            "SELECT * FROM stats",
            "1|3",
        ),
    ] {
        let team = Team::new();
        team.start(&mine);
        let you = team.checkout(&[]);
        you.sql(&yours);
        you.try_db(&["pull", "--merge", "--renumber"]).exits(3).says(doubt);
        you.write("mend.sql", mending);
        let pulled = you.db(&["pull", "--merge", "--renumber", "--mend", "mend.sql"]);
        assert!(!pulled.said().contains("table t added"), "{pulled:?}");
        assert_eq!(you.rows(query), [wanted]);
    }
}

#[test]
fn a_wrong_base_can_be_undone() {
    let team = Team::new();
    team.start(NOTES).publish(&add("b"));
    let you = team.checkout(&[]);
    you.sql(&format!("{NOTES} {}", add("c")));
    you.db(&["pull", "--base", "HEAD"]).says("Kept your unpushed edits: notes +1 -1");
    you.db(&["pull", "--base", "HEAD~1"]).says("`--base` was not used");
    you.db(&["undo"]);
    you.db(&["pull", "--base", "HEAD~1"]);
    assert_eq!(you.rows(IDS), ["a", "b", "c"]);
}
