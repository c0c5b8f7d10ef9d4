//! A local table that `db.toml` no longer lists, or that has a new name.

use super::SECRET;
use super::local_tables::{SESSIONS, assert_kept_at_home, pair};
use crate::support::{Clone, NOTES, Team, add};

fn unlist(me: &Clone) {
    me.write(".stencila/db.toml", me.read(".stencila/db.toml").replace(r#""session""#, ""));
}

/// The branch `old` is from before the table was local, and has the rows `kept` and `out`.
fn with_an_old_branch(team: &Team) -> Clone {
    let me = team.start(&format!(
        "{NOTES} CREATE TABLE session (key PRIMARY KEY, data); INSERT INTO session VALUES ('kept', 'old'), ('out', 'old')"
    ));
    me.git(&["branch", "old"]);
    me.set(r#"local_tables = ["session"]"#);
    me.publish("");
    me
}

#[test]
fn only_this_clones_user_can_have_them_pushed() {
    let team = Team::new();
    let (ann, bob) = pair(&team, "CREATE TABLE session (key PRIMARY KEY, since)", r#"["session"]"#);
    bob.sql(&format!("INSERT INTO session VALUES ('{SECRET}', 1); ALTER TABLE session RENAME TO logins"));
    bob.try_db(&["push"]).exits(3).says("under a new name");
    bob.sql("ALTER TABLE logins RENAME TO session");

    // Ann takes the line out herself, which is her word for her own rows.
    unlist(&ann);
    ann.publish("INSERT INTO session VALUES ('ann', 1)").says("session +1");
    bob.update();
    bob.try_db(&["push"]).exits(3).says("db push --share session");
    bob.try_db(&["snapshot", "--force"]).exits(3);
    assert_kept_at_home(&team);
    bob.db(&["push", "--share", "session"]).says("session +1");
    assert_eq!(bob.rows("SELECT count(*) FROM session"), ["2"]);
}

#[test]
fn a_visit_to_an_old_branch_leaves_the_rows_as_they_are() {
    let team = Team::new();
    let me = with_an_old_branch(&team);
    me.sql(&format!("UPDATE session SET data = '{SECRET}'; DELETE FROM session WHERE key = 'out'"));
    let rows = me.rows(SESSIONS);
    me.git(&["checkout", "-q", "old"]);
    me.db(&["pull"]).says("still a local table in this clone");
    for args in [&["diff", "--markdown"][..], &["export", "-"], &["status"], &["verify"], &["reset"]] {
        assert!(!me.db(args).said().contains(SECRET), "{args:?}");
    }
    me.try_db(&["push"]).exits(3).says("db push --share session");
    me.try_db(&["push", "--share", "session"]).exits(3).says("different rows under one key");
    me.git(&["checkout", "-q", "main"]);
    me.db(&["pull"]);
    assert_eq!(me.rows(SESSIONS), rows);
    assert_kept_at_home(&team);
}

#[test]
fn a_clone_with_no_rows_of_its_own_gets_an_old_commit_exactly() {
    let team = Team::new();
    let old = with_an_old_branch(&team).git(&["rev-parse", "old"]).stdout;
    let me = team.join();
    me.git(&["checkout", "-q", old.trim()]);
    me.db(&["pull"]);
    assert_eq!(me.rows(SESSIONS), ["kept|old", "out|old"]);
    me.sql(&format!("INSERT INTO session VALUES ('new', '{SECRET}')"));
    me.try_db(&["push"]).exits(3).says("db push --share session");
}

#[test]
fn emptying_a_held_table_deletes_no_pushed_row() {
    let team = Team::new();
    let me = with_an_old_branch(&team);
    me.git(&["checkout", "-q", "old"]);
    me.db(&["pull"]);
    me.sql(&format!("DELETE FROM session; {}", add("b")));
    me.try_db(&["push"]).exits(3).says("db push --share session");
    me.db(&["push", "--share", "session"]).says("1 row");
    assert_eq!(me.rows(SESSIONS), ["kept|old", "out|old"]);
}

#[test]
fn what_git_does_to_the_settings_is_not_the_users_word() {
    let commands: [&[&str]; 3] = [
        &["checkout", "old", "--", ".stencila"],
        &["restore", "--source", "old", ".stencila"],
        &["merge", "--squash", "unlisted"],
    ];
    for command in commands {
        let team = Team::new();
        let me = with_an_old_branch(&team);
        me.git(&["switch", "-qc", "unlisted"]);
        unlist(&me);
        me.git(&["commit", "-qam", "Unlist"]);
        me.git(&["switch", "-q", "main"]);
        me.sql(&format!("INSERT INTO session VALUES ('new', '{SECRET}')"));
        me.git(command);
        me.db(&["pull"]);
        me.try_db(&["push"]).exits(3).says("db push --share session");
    }
}

#[test]
fn a_rename_stops_every_kind_of_push_also_while_the_table_is_empty() {
    let team = Team::new();
    let (ann, bob) = pair(&team, "CREATE TABLE session (key PRIMARY KEY, since)", r#"["session"]"#);
    bob.sql("INSERT INTO session VALUES ('bob', 1)");
    ann.write(".stencila/migrations/app/1_rename.sql", "ALTER TABLE session RENAME TO logins;");
    ann.db(&["migrate"]);
    for command in [&["push"][..], &["snapshot"], &["snapshot", "--force"]] {
        ann.try_db(command).exits(3).says("under a new name");
    }
    ann.db(&["push", "--share", "logins"]);
    ann.publish("");
    bob.update().says("the local table session is gone");
    bob.db(&["undo"]);
    assert_eq!(bob.rows(SESSIONS), ["bob|1"]);
}

#[test]
fn the_rows_follow_a_rename_that_the_settings_follow() {
    let team = Team::new();
    let (ann, bob) = pair(&team, "CREATE TABLE session (key PRIMARY KEY, since)", r#"["session"]"#);
    bob.sql(&format!("INSERT INTO session VALUES ('{SECRET}', 1)"));
    ann.write(".stencila/db.toml", ann.read(".stencila/db.toml").replace(r#""session""#, r#""logins""#));
    ann.publish("ALTER TABLE session RENAME TO logins");
    bob.update();
    assert_eq!(bob.rows("SELECT key FROM logins"), [SECRET]);
    bob.db(&["push"]).says("Nothing to push");
}

/// Ann has shared the table and a row of it. Bob has pulled that, and holds a row of his own.
fn with_a_holder(team: &Team) -> Clone {
    let (ann, bob) = pair(team, "CREATE TABLE session (key PRIMARY KEY, data)", r#"["session"]"#);
    bob.sql("INSERT INTO session VALUES ('bob', 'B')");
    unlist(&ann);
    ann.publish("INSERT INTO session VALUES ('ann', 'A')");
    bob.update();
    bob
}

#[test]
fn no_push_drops_the_rows_that_a_held_table_was_never_given() {
    let bob = with_a_holder(&Team::new());
    bob.run("rm", &["-r", ".stencila/undo", ".stencila/cache"]).exits(0);
    bob.try_db(&["push"]).exits(3).says("would upload its rows");
    bob.sql("ALTER TABLE session RENAME TO logins");
    bob.try_db(&["push", "--share", "logins"]).exits(3).says("would delete the rows that others have pushed");
    bob.try_db(&["push", "--share", "session"]).exits(3).says("Take back any renaming");
    bob.sql("ALTER TABLE logins RENAME TO session; DELETE FROM session");
    bob.try_db(&["snapshot", "--force"]).exits(3).says("would delete the rows that others have pushed");
    bob.db(&["push", "--share", "session"]);
    bob.try_db(&["undo"]).exits(1).says("nothing to undo");
    assert_eq!(bob.rows(SESSIONS), ["ann|A"]);
}

#[test]
fn the_pushed_rows_go_through_the_migrations_that_a_held_table_has_had() {
    let bob = with_a_holder(&Team::new());
    bob.write(".stencila/migrations/app/1_lower.sql", "UPDATE session SET data = lower(data);");
    bob.db(&["migrate"]);
    bob.db(&["push", "--share", "session"]);
    assert_eq!(bob.rows(SESSIONS), ["ann|a", "bob|b"]);
}
