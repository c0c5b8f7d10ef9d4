//! A database that git or Git LFS held before `db` did.

mod conflicts;
mod filters;
mod ignoring;
mod renames;

use std::fs;

use rusqlite::config::DbConfig;

use crate::support::{Clone, DB, IDS, NOTES, Team, add};

/// Two commits of `app.db` itself, tagged `one` and `two`, a year apart.
fn with_history(team: &Team, in_lfs: bool) -> Clone {
    let me = team.checkout(&[]).on("app.db");
    if in_lfs {
        me.git(&["lfs", "install", "--skip-repo"]);
        me.git(&["lfs", "track", "*.db"]);
    }
    for (tag, year, script) in [("one", 2020, NOTES.to_owned()), ("two", 2021, add("b"))] {
        me.sql(&script);
        me.git(&["add", "-A"]);
        me.with("GIT_COMMITTER_DATE", &format!("{year}-01-01T00:00:00Z")).git(&["commit", "-qm", tag]);
        me.git(&["tag", tag]);
    }
    me
}

fn commit_all(me: &Clone, message: &str) {
    me.git(&["add", "-A"]);
    me.git(&["commit", "-qm", message]);
}

/// Sets up the filter `vault` for the whole team, and has it catch `pattern` in this clone.
fn put_behind_a_filter(me: &Clone, pattern: &str, clean: &str, smudge: &str) {
    me.git(&["config", "--global", "filter.vault.clean", clean]);
    me.git(&["config", "--global", "filter.vault.smudge", smudge]);
    me.write(".gitattributes", format!("{pattern} filter=vault\n/.gitattributes !filter\n"));
}

fn ids(me: &Clone, when: &[&str]) -> String {
    me.db(&[&["query", "--csv", IDS], when].concat()).stdout.replace('\n', " ")
}

#[test]
fn old_commits_of_the_file_itself_can_be_read_and_restored() {
    for in_lfs in [false, true] {
        let me = with_history(&Team::new(), in_lfs);
        me.git(&["rm", "-q", "--cached", "app.db"]);
        fs::rename(&me.file, me.root.join("live.db")).unwrap();
        let me = me.on("live.db");
        me.db(&["init", "--path", "live.db"]);
        me.commit(&add("c"));

        assert_eq!(ids(&me, &["--rev", "one"]), "id a ");
        assert_eq!(ids(&me, &["--at", "2021-06-01"]), "id a b ");
        me.try_db(&["query", "--at", "2019-06-01", IDS]).exits(1).says("before the first push");
        assert_eq!(me.db(&["diff", "--stat", "one", "two"]).stdout, "  notes  1 inserted\n");
        assert_eq!(me.db(&["diff", "--stat", "one", "HEAD"]).stdout, "  notes  2 inserted\n");
        me.db(&["restore", "one"]).says("notes -2");
        assert_eq!(me.rows(IDS), ["a"]);
        me.db(&["undo"]);
        me.db(&["verify"]);

        if in_lfs {
            fs::remove_dir_all(me.root.join(".git/lfs")).unwrap();
            me.try_db(&["diff", "one"]).exits(1).says("in Git LFS, which did not hand it over");
        }
    }
}

#[test]
fn a_log_that_was_committed_with_the_file_counts() {
    let me = with_history(&Team::new(), false);
    let application = me.connect();
    application.execute_batch(&format!("PRAGMA journal_mode = WAL; {}", add("c"))).unwrap();
    me.git(&["add", "-A"]);
    me.git(&["commit", "-qm", "While it was open"]);
    drop(application);
    me.write("app.db", [1; 100]);
    me.git(&["commit", "-qm", "Torn", "app.db"]);
    me.git(&["checkout", "two", "app.db"]);
    me.db(&["init", "--path", "app.db"]);
    assert_eq!(ids(&me, &["--rev", "HEAD~1"]), "id a b c ");
    me.git(&["commit", "-qam", "Without the log"]);
    me.write("app.db", [1; 100]);
    me.git(&["commit", "-qam", "Torn again"]);
    me.try_db(&["query", "--rev", "HEAD", IDS]).exits(1).says("is not a sound SQLite database");
}

#[test]
fn one_command_adopts_a_database() {
    for in_lfs in [false, true] {
        let team = Team::new();
        let me = with_history(&team, in_lfs);
        me.git(&["lfs", "push", "--all", "origin"]);
        me.git(&["push", "-qu", "origin", "HEAD"]);
        let you = team.checkout(&[]).on("app.db");

        me.sql(&add("c"));
        me.write("draft.txt", "mine");
        me.git(&["add", "draft.txt"]);
        me.try_db(&["adopt", "app.db", "--remote", "origin"]).exits(1).says("other changes are staged: draft.txt");
        me.git(&["rm", "-qf", "draft.txt"]);
        me.db(&["adopt", "app.db", "--remote", "origin"]).says("Committed the manifest in place of app.db");
        me.assert_git_clean();
        assert_eq!(me.git(&["ls-files", "app.db"]).stdout, "");
        assert_eq!(me.db(&["adopt", "app.db", "--json"]).json()["committed"], false);
        me.git(&["push", "-q"]);

        you.git(&["pull", "-q"]);
        you.db(&["sync"]);
        you.assert_same(&me);
        assert_eq!(ids(&you, &["--rev", "HEAD~2"]), "id a ");
    }
}

#[test]
fn a_second_database_is_adopted_as_a_tracked_one() {
    let team = Team::new();
    let me = with_history(&team, false);
    me.on("more/other.db").sql("CREATE TABLE t (v)");
    me.git(&["add", "-A"]);
    me.git(&["commit", "-qm", "Another"]);
    me.db(&["adopt", "app.db"]);
    me.db(&["adopt", "more/other.db"]);
    me.assert_git_clean();
    assert_eq!(me.git(&["ls-files", "*.db"]).stdout, "");
    me.db(&["query", "--db", "other", "--rev", "HEAD~2", "SELECT v FROM t"]);
    me.db(&["verify"]).says("2 databases");
}

/// A colleague whose clone has the file from git, which somebody else has since adopted and changed.
fn left_behind(in_lfs: bool) -> Clone {
    let team = Team::new();
    let me = with_history(&team, in_lfs);
    me.sql("PRAGMA journal_mode = WAL");
    me.git(&["commit", "-qam", "WAL"]);
    me.git(&["lfs", "push", "--all", "origin"]);
    me.git(&["push", "-qu", "origin", "HEAD"]);
    let you = team.checkout(&[]).on("app.db");
    me.db(&["adopt", "app.db", "--remote", "origin"]);
    me.publish(&format!("DELETE FROM notes WHERE id = 'b'; {}", add("mine")));
    you
}

const SET_ASIDE_AND_PULL: &str = "mv app.db mine.db && git pull -q && mv mine.db app.db";

#[test]
fn a_colleagues_unedited_file_is_replaced() {
    let you = left_behind(false);
    you.run("sh", &["-c", SET_ASIDE_AND_PULL]).exits(0);
    you.db(&["pull"]);
    assert_eq!(you.rows(IDS), ["a", "mine"]);
}

#[test]
fn a_colleagues_deletion_outlives_the_adoption() {
    for is_committed in [false, true] {
        let you = left_behind(false);
        you.sql("DELETE FROM notes WHERE id = 'a'");
        if is_committed {
            you.git(&["commit", "-qam", "Delete a"]);
            you.try_git(&["pull", "-q", "--no-rebase"]).exits(1);
            you.follow(&you.try_db(&["sync"]).exits(3), "db adopt");
        } else {
            you.run("sh", &["-c", SET_ASIDE_AND_PULL]).exits(0);
            you.follow(&you.try_db(&["sync"]).exits(3), "db pull --base");
        }
        assert_eq!(you.rows(IDS), ["mine"]);
    }
}

#[test]
fn a_colleagues_write_ahead_log_outlives_the_adoption() {
    for in_lfs in [false, true] {
        let you = left_behind(in_lfs);
        let application = you.connect();
        application.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true).unwrap();
        application.execute_batch(&add("yours")).unwrap();
        drop(application);
        you.git(&["pull", "-q"]);
        you.follow(&you.try_db(&["pull"]).exits(3), "git cat-file");
        you.follow(&you.try_db(&["pull"]).exits(3), "db pull --base");
        assert_eq!(you.rows(IDS), ["a", "mine", "yours"]);
    }
}

/// A clone with `app.db` in git, and a colleague who has since pushed a commit of this file.
fn behind_a_colleague(team: &Team, file: &str) -> Clone {
    let me = with_history(team, false);
    me.git(&["push", "-qu", "origin", "HEAD"]);
    let colleague = team.checkout(&[]).on(file);
    colleague.sql(&format!("CREATE TABLE IF NOT EXISTS notes (id, body); {}", add("theirs")));
    colleague.git(&["add", "-A"]);
    colleague.git(&["commit", "-qm", "Meanwhile"]);
    colleague.git(&["push", "-q"]);
    me
}

#[test]
fn sync_never_has_git_replace_the_file_under_the_application() {
    let me = behind_a_colleague(&Team::new(), "other.db");
    let application = me.connect();
    application.execute_batch(&format!("PRAGMA journal_mode = WAL; {}", add("c"))).unwrap();
    me.git(&["config", "pull.rebase", "true"]);
    me.db(&["init", "--path", "app.db", "--remote", "origin"]);
    me.follow(&me.try_db(&["sync"]).exits(3).says("git still tracks app.db"), "db adopt");
    me.db(&["sync"]).says("Shared with origin");
    application.execute_batch(&add("d")).unwrap();
    assert_eq!(me.rows(IDS), ["a", "b", "c", "d"]);
}

#[test]
fn sync_stops_at_edits_that_were_committed_during_an_adoption() {
    let me = behind_a_colleague(&Team::new(), "app.db");
    me.sql(&add("mine"));
    me.db(&["adopt", "app.db", "--remote", "origin"]);
    let hint = me.try_db(&["sync"]).exits(3).says("committed edits to app.db itself").said();
    let commands: Vec<&str> = hint.rsplit("hint:").next().unwrap().split('`').skip(1).step_by(2).collect();
    let script = format!("db() {{ \"$0\" \"$@\"; }}; {}", commands.join("; "));
    me.run("sh", &["-c", &script, DB]).exits(0);
    me.db(&["sync"]).says("Shared with origin");
    assert_eq!(me.rows(IDS), ["a", "b", "mine", "theirs"]);
}
