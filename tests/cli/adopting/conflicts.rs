//! Adopting a database file that git has in conflict.

use std::fs;

use rusqlite::Connection;
use rusqlite::config::DbConfig;

use super::{commit_all, put_behind_a_filter};
use crate::support::{Clone, IDS, NOTES, Team, add, rows};

const ADOPT: [&str; 4] = ["adopt", "app.db", "--remote", "origin"];
const POSTS: &str = "CREATE TABLE posts (id INTEGER PRIMARY KEY AUTOINCREMENT, title);
    CREATE TABLE likes (post REFERENCES posts, who); INSERT INTO posts (title) VALUES ('first');";
const LIKED: &str = "SELECT id, title, who FROM posts LEFT JOIN likes ON post = id ORDER BY id, who";

fn post(name: &str) -> String {
    format!("INSERT INTO posts (title) VALUES ('{name}'); INSERT INTO likes VALUES (last_insert_rowid(), '{name}');")
}

/// My clone with `base` committed, and a colleague's who has since pushed `theirs`.
fn behind(team: &Team, set_up: impl Fn(&Clone), base: &str, theirs: &str) -> (Clone, Clone) {
    let me = team.checkout(&[]).on("app.db");
    me.write("readme", "base\n");
    set_up(&me);
    if !base.is_empty() {
        me.sql(base);
    }
    commit_all(&me, "Base");
    me.git(&["push", "-qu", "origin", "HEAD"]);
    let colleague = team.checkout(&[]).on("app.db");
    colleague.sql(theirs);
    commit_all(&colleague, "Theirs");
    colleague.git(&["push", "-q"]);
    me.git(&["fetch", "-q"]);
    (me, colleague)
}

fn merge_after(me: &Clone, mine: &str) {
    me.sql(mine);
    commit_all(me, "Mine");
    me.try_git(&["merge", "origin/main"]).exits(1);
}

fn in_a_merge(team: &Team, base: &str, mine: &str, theirs: &str) -> Clone {
    let (me, _) = behind(team, |_| {}, base, theirs);
    merge_after(&me, mine);
    me
}

/// Commits to the log alone, as an application that is then killed.
fn leave_in_the_log(me: &Clone, script: &str) {
    let application = me.connect();
    application.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true).unwrap();
    application.execute_batch(script).unwrap();
}

#[track_caller]
fn assert_shared(team: &Team, me: &Clone) {
    me.assert_git_clean();
    assert_eq!(me.git(&["ls-files", "app.db*"]).stdout, "");
    me.db(&["verify"]);
    me.git(&["push", "-q"]);
    team.job().on("app.db").assert_same(me);
}

#[test]
fn both_sides_rows_are_kept_and_the_colleagues_ids_stay() {
    for operation in ["merge", "rebase", "rebase --apply", "cherry-pick", "stash"] {
        let team = Team::new();
        let (me, colleague) = behind(&team, |_| {}, POSTS, &post("theirs"));
        me.sql(&post("mine"));
        let conflict = match operation {
            "stash" => "git stash -q && git merge -q origin/main && git stash pop".to_owned(),
            "cherry-pick" => {
                "git commit -qam Mine && git reset -q --hard origin/main && git cherry-pick ORIG_HEAD".into()
            }
            _ => format!("git commit -qam Mine && git {operation} origin/main"),
        };
        me.run("sh", &["-c", &conflict]).exits(1).says("CONFLICT");
        me.db(&ADOPT).says("Merged both sides' rows").says("posts: 2 → 3").says("Committed");
        assert_eq!(me.rows(LIKED), ["1|first|NULL", "2|theirs|theirs", "3|mine|mine"], "{operation}");
        assert_shared(&team, &me);
        colleague.git(&["pull", "-q"]);
        colleague.db(&["pull"]);
        colleague.assert_same(&me);
    }
}

#[test]
fn a_revert_takes_out_only_its_own_rows() {
    let team = Team::new();
    let (me, _) = behind(&team, |_| {}, NOTES, &add("theirs"));
    me.git(&["merge", "-q", "origin/main"]);
    me.sql(&add("mine"));
    commit_all(&me, "Mine");
    me.try_git(&["revert", "HEAD~1"]).exits(1);
    me.db(&ADOPT);
    assert_eq!(me.rows(IDS), ["a", "mine"]);
    assert_shared(&team, &me);
}

#[test]
fn an_open_application_keeps_its_edits_and_undo_takes_the_merge_back() {
    let team = Team::new();
    let me = in_a_merge(&team, &format!("PRAGMA journal_mode = WAL; {POSTS}"), &post("mine"), &post("theirs"));
    let application = me.connect();
    application.execute_batch("INSERT INTO likes VALUES (2, 'later')").unwrap();
    me.db(&ADOPT);
    assert_eq!(rows(&application, LIKED), ["1|first|NULL", "2|theirs|theirs", "3|mine|later", "3|mine|mine"]);
    assert_shared(&team, &me);
    me.db(&["undo"]).says("Took back `db adopt");
    let liked = "SELECT title, who FROM posts JOIN likes ON post = id ORDER BY who";
    assert_eq!(rows(&application, liked), ["mine|later", "mine|mine"]);
}

#[test]
fn the_file_may_have_been_either_side_before_it_was_edited() {
    for (checkout, edit, wanted) in [
        ("--theirs", String::new(), "a m1 m2 theirs"),
        ("--theirs", add("later"), "a later m1 m2 theirs"),
        ("--ours", add("theirs"), "a m1 m2 theirs"),
        ("--ours", "DELETE FROM notes WHERE id LIKE 'm_'".to_owned(), "a theirs"),
    ] {
        let me = in_a_merge(&Team::new(), NOTES, &(add("m1") + &add("m2")), &add("theirs"));
        me.git(&["checkout", checkout, "app.db"]);
        me.sql(&edit);
        me.db(&ADOPT);
        assert_eq!(me.rows(IDS).join(" "), wanted, "{checkout} {edit}");
    }
}

#[test]
fn a_cell_that_both_changed_stops_it_until_a_side_is_chosen() {
    for (flags, body) in [(&["--ours"][..], "mine"), (&["--theirs"], "theirs"), (&["--keep-remote", "notes"], "theirs")]
    {
        let edit = |who: &str| format!("UPDATE notes SET body = '{who}'; {}", add(who));
        let me = in_a_merge(&Team::new(), NOTES, &edit("mine"), &edit("theirs"));
        me.try_db(&ADOPT).exits(3).says("1 conflict in notes").says("`db adopt app.db --ours`");
        assert_eq!(me.rows(IDS), ["a", "mine"]);
        me.db(&["conflicts"]).says("'mine'").says("'theirs'");
        me.db(&["status"]).says("It is in conflict: run `db adopt app.db`");
        me.db(&[&ADOPT, flags].concat());
        assert_eq!(me.rows("SELECT * FROM notes ORDER BY id"), [&format!("a|{body}"), "mine|NULL", "theirs|NULL"]);
    }
}

#[test]
fn a_file_that_both_sides_added_is_merged_without_a_base() {
    let start = |who: &str| format!("{NOTES} {}", add(who));
    let me = in_a_merge(&Team::new(), "", &start("mine"), &start("theirs"));
    me.db(&ADOPT);
    assert_eq!(me.rows(IDS), ["a", "mine", "theirs"]);

    let start = |who: &str| format!("{POSTS} {}", post(who));
    let me = in_a_merge(&Team::new(), "", &start("mine"), &start("theirs"));
    me.try_db(&ADOPT).exits(3).says("row 2 of posts differs").says("`--renumber`");
    me.db(&[&ADOPT[..], &["--renumber"]].concat());
    assert_eq!(me.rows(LIKED), ["1|first|NULL", "2|theirs|theirs", "3|mine|mine"]);
}

#[test]
fn versions_that_git_merged_as_text_are_read_through_their_filter() {
    let filters: [fn(&Clone); 3] = [
        |me| put_behind_a_filter(me, "*.db", "base64", "base64 -d"),
        |me| put_behind_a_filter(me, "*.db", "base64", "grep -v '^[<=>]\\{7\\}' | base64 -d"),
        |me| {
            me.git(&["lfs", "install", "--skip-repo"]);
            me.write(".gitattributes", "*.db filter=lfs merge=lfs -text\n");
        },
    ];
    // The git host would get what a filter hides only on the user's word.
    let adopt = ["adopt", "app.db", "--remote", "../store"];
    for (at, filter) in filters.into_iter().enumerate() {
        for edits_after in [false, true] {
            let (me, colleague) = behind(&Team::new(), filter, NOTES, &add("theirs"));
            colleague.git(&["lfs", "push", "--all", "origin"]);
            merge_after(&me, &add("mine"));
            if edits_after {
                me.git(&["checkout", "--ours", "app.db"]);
                me.sql(&add("later"));
            }
            // This filter turns git's text into something that starts like a database.
            if at == 1 {
                me.try_db(&adopt).exits(3).says("Delete app.db");
                fs::remove_file(&me.file).unwrap();
            }
            me.db(&adopt);
            assert_eq!(
                me.rows(IDS).join(" "),
                if edits_after && at != 1 { "a later mine theirs" } else { "a mine theirs" }
            );
            me.assert_git_clean();
        }
    }
}

#[test]
fn committed_logs_stay_with_their_own_side() {
    for (mine_is_in_the_log, theirs_is_in_the_log) in [(true, true), (true, false), (false, true)] {
        let team = Team::new();
        let me = team.checkout(&[]).on("app.db");
        me.sql(&format!("PRAGMA journal_mode = WAL; {NOTES}"));
        leave_in_the_log(&me, &add("b"));
        commit_all(&me, "Base");
        me.git(&["push", "-qu", "origin", "HEAD"]);
        let colleague = team.checkout(&[]).on("app.db");
        for (clone, name, is_in_the_log) in
            [(&colleague, "theirs", theirs_is_in_the_log), (&me, "mine", mine_is_in_the_log)]
        {
            if is_in_the_log {
                leave_in_the_log(clone, &add(name))
            } else {
                clone.sql(&add(name))
            }
            commit_all(clone, name);
        }
        colleague.git(&["push", "-q"]);
        me.try_git(&["pull", "--no-rebase"]).exits(1);
        let first = me.try_db(&ADOPT);
        if first.code != Some(0) {
            first.exits(3).says("Delete app.db");
            me.run("sh", &["-c", "rm app.db*"]).exits(0);
            me.db(&ADOPT);
        }
        assert_eq!(me.rows(IDS), ["a", "b", "mine", "theirs"]);
        assert_shared(&team, &me);
    }
}

#[test]
fn a_log_that_outlived_its_file_is_not_replayed_into_another() {
    let (me, _) = behind(&Team::new(), |_| {}, &format!("PRAGMA journal_mode = WAL; {NOTES}"), &add("theirs"));
    me.sql(&add("mine"));
    commit_all(&me, "Mine");
    leave_in_the_log(&me, &add("logged"));
    if me.file.metadata().unwrap().created().is_err() {
        return;
    }
    // File times move in ticks of the kernel's clock.
    std::thread::sleep(std::time::Duration::from_millis(20));
    me.try_git(&["rebase", "origin/main"]).exits(1);
    me.follow(&me.try_db(&ADOPT).exits(3).says("belongs to the file that was there before"), "git cat-file");
    Connection::open(&me.file).unwrap().execute_batch("SELECT * FROM notes").unwrap();
    me.db(&ADOPT);
    assert_eq!(me.rows(IDS), ["a", "logged", "mine", "theirs"]);
}

#[test]
fn other_conflicts_are_left_to_the_user_and_a_second_database_to_a_second_run() {
    let team = Team::new();
    let (me, colleague) = behind(&team, |me| me.on("other.db").sql(NOTES), NOTES, &add("theirs"));
    for (clone, name) in [(&colleague, "theirs"), (&me, "mine")] {
        clone.on("other.db").sql(&add(name));
        clone.write("readme", name);
    }
    commit_all(&colleague, "More");
    colleague.git(&["push", "-q"]);
    me.git(&["fetch", "-q"]);
    merge_after(&me, &add("mine"));
    me.db(&ADOPT).says("Staged").says("still conflicts in other.db, readme");
    let second = me.db(&["adopt", "other.db"]).says("still conflicts in readme.");
    assert!(me.read("readme").contains("<<<<<<<"));
    me.write("readme", "both");
    me.git(&["add", "readme"]);
    me.follow(&second, "git merge --continue");
    for file in ["app.db", "other.db"] {
        assert_eq!(me.on(file).rows(IDS), ["a", "mine", "theirs"]);
    }
    assert_shared(&team, &me);
}

#[test]
fn a_conflict_that_was_marked_as_settled_still_has_both_sides() {
    let me = in_a_merge(&Team::new(), NOTES, &add("mine"), &add("theirs"));
    me.git(&["add", "app.db"]);
    me.follow(&me.try_db(&ADOPT).exits(3).says("marked as settled"), "git rm");
    me.db(&ADOPT);
    assert_eq!(me.rows(IDS), ["a", "mine", "theirs"]);
}

#[test]
fn a_rebase_that_would_replace_the_file_again_is_turned_into_a_merge() {
    for is_second_committed in [true, false] {
        let (me, _) = behind(&Team::new(), |_| {}, NOTES, &add("theirs"));
        me.sql(&add("m1"));
        commit_all(&me, "First");
        me.sql(&add("m2"));
        if is_second_committed {
            commit_all(&me, "Second");
        }
        me.try_git(&["rebase", "--autostash", "origin/main"]).exits(1);
        me.follow(&me.try_db(&ADOPT).exits(3).says("more changes to app.db to come"), "git rebase --abort");
        me.git(&["commit", "-qam", "Rest", "--allow-empty"]);
        me.try_git(&["merge", "origin/main"]).exits(1);
        me.db(&ADOPT);
        assert_eq!(me.rows(IDS), ["a", "m1", "m2", "theirs"]);
    }
}

#[test]
fn a_rebase_goes_on_through_commits_that_leave_the_file_alone() {
    let team = Team::new();
    let (me, _) = behind(&team, |_| {}, NOTES, &add("theirs"));
    me.sql(&add("mine"));
    commit_all(&me, "Rows");
    me.write("readme", "later");
    commit_all(&me, "Code");
    me.try_git(&["rebase", "origin/main"]).exits(1);
    me.db(&ADOPT);
    assert_eq!(me.git(&["log", "--format=%s"]).stdout, "Code\nRows\nTheirs\nBase\n");
    assert_eq!(me.rows(IDS), ["a", "mine", "theirs"]);
    assert_shared(&team, &me);
}

#[test]
fn a_rebase_that_has_moved_on_is_not_merged_or_continued_again() {
    let (me, _) = behind(&Team::new(), |_| {}, POSTS, &post("theirs"));
    me.sql(&post("mine"));
    commit_all(&me, "Rows");
    me.with("GIT_SEQUENCE_EDITOR", "echo break >>").try_git(&["rebase", "-i", "origin/main"]).exits(1);
    me.db(&ADOPT).says("Git has stopped at a later commit");
    me.try_db(&ADOPT).exits(3).says("in the middle of a rebase");
    assert_eq!(me.rows(LIKED), ["1|first|NULL", "2|theirs|theirs", "3|mine|mine"]);
}

#[test]
fn edits_that_crossed_a_colleagues_adoption_are_merged_into_it() {
    for operation in ["--no-rebase", "--rebase"] {
        let team = Team::new();
        let (me, colleague) = behind(&team, |_| {}, POSTS, &post("theirs"));
        colleague.db(&ADOPT);
        colleague.git(&["push", "-q"]);
        me.sql(&post("mine"));
        commit_all(&me, "Mine");
        me.try_git(&["pull", operation]).exits(1);
        me.write(".git/hooks/prepare-commit-msg", "#!/bin/sh\nrm \"$0\"; exit 1\n");
        me.run("chmod", &["+x", ".git/hooks/prepare-commit-msg"]).exits(0);
        me.try_db(&["adopt", "app.db"]).exits(1).says("git did not make the commit");
        me.db(&["adopt", "app.db"]).says("Committed");
        assert_eq!(me.rows(LIKED), ["1|first|NULL", "2|theirs|theirs", "3|mine|mine"]);
        assert_shared(&team, &me);
    }
}

#[test]
fn a_colleagues_edits_that_crossed_my_adoption_are_merged_into_it() {
    for puts_own_file_back in [false, true] {
        let team = Team::new();
        let (me, _) = behind(&team, |_| {}, POSTS, &post("theirs"));
        me.sql(&post("mine"));
        me.db(&ADOPT);
        fs::rename(&me.file, team.root.join("aside.db")).unwrap();
        me.try_git(&["merge", "origin/main"]).exits(1);
        if puts_own_file_back {
            fs::rename(team.root.join("aside.db"), &me.file).unwrap();
        }
        me.db(&["adopt", "app.db"]);
        assert_eq!(me.rows(LIKED), ["1|first|NULL", "2|mine|mine", "3|theirs|theirs"]);
        assert_shared(&team, &me);
    }
}

#[cfg(debug_assertions)]
#[test]
fn a_run_that_is_killed_at_any_step_is_finished_by_the_next() {
    const TOTAL: &str = "CREATE TABLE stock (id TEXT PRIMARY KEY, count); INSERT INTO stock VALUES ('a', 10);";
    let team = Team::new();
    let set_up = |me: &Clone| me.write(".stencila/db.toml", "[merge.stock]\ncolumns = { count = 'sum' }\n");
    let change = |who: &str, by: i64| format!("{} UPDATE stock SET count = count + {by}", post(who));
    let (start, _) = behind(&team, set_up, &format!("{POSTS} {TOTAL}"), &change("theirs", 5));
    merge_after(&start, &change("mine", 1));
    for step in 1.. {
        let name = format!("try {step}");
        team.at(&team.root).run("cp", &["-a", start.root.to_str().unwrap(), &name]).exits(0);
        let me = team.at(&team.root.join(name)).on("app.db");
        if me.with("DB_FAULT", &format!("kill:{step}")).try_db(&["adopt", "app.db"]).code == Some(0) {
            assert!(step > 10);
            break;
        }
        me.db(&["adopt", "app.db"]);
        assert_eq!(me.rows(LIKED), ["1|first|NULL", "2|theirs|theirs", "3|mine|mine"], "step {step}");
        assert_eq!(me.rows("SELECT count FROM stock"), ["16"], "step {step}");
        me.assert_git_clean();
        me.db(&["verify"]);
    }
}
