//! Whether git really leaves a database and its sidecar files alone.

use super::{commit_all, with_history};
use crate::support::{Clone, IDS, NOTES, Team, add};

#[track_caller]
fn assert_ignored(me: &Clone, database: &str) {
    for suffix in ["", "-wal", "-shm", "-journal"] {
        me.git(&["check-ignore", "-q", &format!("{database}{suffix}")]);
    }
}

#[test]
fn an_exception_is_overruled_in_the_file_that_has_it() {
    for (list, rules) in [
        ("data/.gitignore", "*.db\n!app.db\n"),
        ("data/.gitignore", "!*-wal"),
        (".gitignore", "/data/app.db\n/data/app.db-wal\n!*.db\n"),
    ] {
        for command in [&["adopt", "data/app.db"][..], &["init", "--path", "data/app.db"], &["track", "data/*.db"]] {
            let team = Team::new();
            let me = team.checkout(&[]).on("data/app.db");
            me.write(list, rules);
            commit_all(&me, "Rules");
            me.sql(NOTES);
            me.db(&["init"]);
            assert!(!me.db(command).said().contains("warning"));
            assert_ignored(&me, "data/app.db");
            if command[0] == "adopt" {
                me.assert_git_clean();
            } else if command[0] == "track" {
                assert_ignored(&me, "data/later.db");
            }
        }
    }
}

#[test]
fn an_exception_that_comes_later_is_named() {
    let me = with_history(&Team::new(), false);
    me.db(&["adopt", "app.db"]);
    me.write(".gitignore", me.read(".gitignore") + "!*.db\n");
    me.db(&["status"]).says("git does not ignore app.db").says("The rule .gitignore:5:!*.db");

    me.write(".stencila/db.local.toml", "path = 'own.db'");
    let before = me.read(".gitignore");
    me.db(&["init"]).says("git does not ignore own.db").says("The rule .gitignore:5:!*.db");
    assert_eq!(me.read(".gitignore"), before);
}

#[test]
fn a_tracked_sidecar_is_named_until_it_is_taken_out() {
    for (suffix, flag) in [("-wal", ""), ("-shm", "assume-unchanged"), ("-journal", "skip-worktree")] {
        for set_up in [["init", "--path=app.db"], ["track", "*.db"]] {
            let me = Team::new().checkout(&[]).on("app.db");
            let sidecar = format!("app.db{suffix}");
            me.write(&sidecar, "");
            commit_all(&me, "A sidecar");
            me.sql(NOTES);
            if !flag.is_empty() {
                me.git(&["update-index", &format!("--{flag}"), &sidecar]);
            }
            me.db(&["init"]);
            let named = format!("git still tracks {sidecar}");
            me.db(&set_up).says(&named).says(flag);
            me.db(&["push"]).says(&named);
            let status = me.db(&["status"]).says(&named);
            me.follow(&status, if flag.is_empty() { "git rm" } else { "git update-index" });
            assert!(!me.db(&["status"]).said().contains("warning"));
        }
    }
}

#[test]
fn adopting_takes_out_a_file_whose_edits_a_flag_hides() {
    for flag in ["--assume-unchanged", "--skip-worktree"] {
        let team = Team::new();
        let me = with_history(&team, false);
        me.write("app.db-shm", "");
        me.write(".gitignore", "*.log\n");
        commit_all(&me, "A sidecar");
        me.git(&["update-index", flag, "app.db", "app.db-shm", ".gitignore"]);
        me.sql(&add("hidden"));
        let adopt = ["adopt", "app.db", "--remote", "origin"];
        me.follow(&me.try_db(&adopt).exits(1).says("changes to .gitignore cannot be committed"), "git update-index");
        me.db(&adopt).says("git now ignores it");
        assert_eq!(me.git(&["ls-files", "app.db*"]).stdout, "");
        me.git(&["push", "-q", "origin", "HEAD"]);
        assert_eq!(team.job().on("app.db").rows(IDS), ["a", "b", "hidden"]);
    }
}

#[test]
fn a_manifest_whose_changes_a_flag_hides_stops_a_sync() {
    for flag in ["--assume-unchanged", "--skip-worktree"] {
        let team = Team::new();
        let me = team.start(NOTES);
        me.git(&["update-index", flag, ".stencila/db.json"]);
        me.sql(&add("b"));
        me.db(&["status"]).says("cannot be committed");
        me.follow(&me.try_db(&["sync"]).exits(1).says(&flag[2..]), "git update-index");
        me.db(&["sync"]);
        team.job().assert_same(&me);
    }
}

#[test]
fn nothing_counts_as_done_while_git_cannot_read_its_index() {
    let me = Team::new().start(NOTES);
    let manifest = me.manifest();
    me.write(".git/index", "This is no index, and is long enough to be taken for one.");
    me.sql(&add("b"));
    me.try_db(&["push"]).exits(1).says("`git ls-files` failed");
    assert_eq!(me.manifest(), manifest);
    let status = me.db(&["status", "--json"]).says("cannot tell what git has committed");
    assert!(status.json()["databases"][0]["manifest_in_git"].is_null());
}

#[cfg(unix)]
#[test]
fn a_folder_that_cannot_be_listed_does_not_pass_for_an_empty_one() {
    let me = Team::new().checkout(&[]);
    me.db(&["init"]);
    me.on("tenants/a.db").sql(NOTES);
    me.db(&["track", "tenants/*.db"]);
    std::fs::remove_dir_all(me.root.join("tenants")).unwrap();
    std::os::unix::fs::symlink("tenants", me.root.join("tenants")).unwrap();
    me.try_db(&["push"]).exits(1).says("cannot list");
}
