//! A database is the same one wherever it is moved, and no other is taken for it.

use std::fs;

use crate::support::{Clone, IDS, NOTES, Team, add};

fn inside(team: &Team, clone: &Clone, folder: &str) -> Clone {
    fs::create_dir_all(clone.root.join(folder)).unwrap();
    team.at(&clone.root.join(folder))
}

/// Two clones whose workspace is in `service`.
fn in_a_folder(team: &Team) -> (Clone, Clone) {
    let colleague = team.checkout(&[]);
    inside(team, &colleague, "service").db(&["init", "--remote", team.store.to_str().unwrap()]);
    inside(team, &colleague, "service").publish(&format!("PRAGMA journal_mode = WAL; {NOTES}"));
    let me = team.checkout(&[]);
    inside(team, &me, "service").db(&["init"]);
    inside(team, &me, "service").db(&["pull"]);
    (colleague, me)
}

#[test]
fn a_moved_workspace_takes_its_unpushed_edits_undo_records_and_history_along() {
    for has_a_record in [true, false] {
        let team = Team::new();
        let (colleague, me) = in_a_folder(&team);
        inside(&team, &colleague, "service").publish(&add("pulled"));
        let old = inside(&team, &me, "service");
        old.update();
        old.sql(&add("unpushed"));
        colleague.git(&["mv", "service", "api"]);
        inside(&team, &colleague, "api").publish("");
        if !has_a_record {
            fs::remove_file(me.root.join(".git/db/state.json")).unwrap();
        }
        me.git(&["pull", "-q"]);
        me.assert_git_clean();

        let (new, application) = (inside(&team, &me, "api"), old.connect());
        application.execute_batch(&add("open")).unwrap();
        new.write(".stencila/db.local.toml", "lock_timeout = '100ms'");
        new.try_db(&["pull"]).exits(1).says("another program has it open");
        drop(application);
        new.db(&["pull"]).says("Moved the database here");
        assert_eq!(new.rows(IDS), ["a", "open", "pulled", "unpushed"]);
        assert!(!old.file.exists());
        assert_eq!(new.db(&["log", "--json"]).json()["databases"][0]["entries"][0]["message"], "work");
        assert_eq!(new.db(&["query", "--csv", "--rev", "HEAD~2", IDS]).stdout, "id\na\n");
        new.db(&["undo"]);
        assert_eq!(new.rows(IDS), ["a", "open", "unpushed"]);
    }
}

#[test]
fn pushes_merge_across_a_move_whether_or_not_git_sees_it() {
    for (how, snapshots) in [("--no-rebase", 0), ("--rebase", 0), ("--no-rebase", 6), ("--rebase", 6)] {
        let team = Team::new();
        let (colleague, me) = in_a_folder(&team);
        colleague.git(&["mv", "service", "api"]);
        for number in 0..snapshots {
            inside(&team, &colleague, "api").commit(&format!("CREATE TABLE t{number} (x)"));
        }
        inside(&team, &colleague, "api").publish(&add("theirs"));
        inside(&team, &me, "service").commit(&add("mine"));
        if me.try_git(&["pull", "-q", how]).code != Some(0) {
            inside(&team, &me, "api").db(&["merge"]);
            me.git(if how == "--rebase" { &["rebase", "--continue"] } else { &["commit", "-qm", "merge"] });
        }
        inside(&team, &me, "api").db(&["pull"]);
        assert_eq!(inside(&team, &me, "api").rows(IDS), ["a", "mine", "theirs"]);
        me.assert_git_clean();
    }
}

#[test]
fn a_changed_path_moves_the_file_in_every_clone() {
    let (colleague, me) = Team::new().pair(NOTES);
    me.sql(&add("unpushed"));
    fs::rename(&colleague.file, colleague.on("data/app.db").file).unwrap();
    colleague.db(&["init", "--path", "data/app.db"]);
    colleague.on("data/app.db").publish(&add("theirs"));
    me.git(&["pull", "-q"]);
    me.on("data/app.db").sql("CREATE TABLE made_by_the_application (x)");
    me.try_db(&["pull"]).exits(3).says("db.sqlite3 has this clone's rows");
    fs::remove_file(me.on("data/app.db").file).unwrap();
    me.db(&["pull"]);
    assert_eq!(me.on("data/app.db").rows(IDS), ["a", "theirs", "unpushed"]);
}

/// Two clones that track `tenants/acme.db`.
fn with_a_tenant(team: &Team) -> (Clone, Clone) {
    let colleague = team.start(NOTES);
    colleague.on("tenants/acme.db").sql(NOTES);
    colleague.db(&["track", "tenants/*.db"]);
    colleague.publish("");
    (colleague, team.join())
}

#[test]
fn a_renamed_tenant_is_the_same_database() {
    let (colleague, me) = with_a_tenant(&Team::new());
    fs::rename(colleague.on("tenants/acme.db").file, colleague.on("tenants/apex.db").file).unwrap();
    colleague.on("tenants/apex.db").publish(&add("theirs")).says("was renamed to tenants/apex.db");
    me.on("tenants/acme.db").commit(&add("mine"));
    me.on("tenants/acme.db").sql(&add("unpushed"));
    if me.try_git(&["pull", "-q", "--no-rebase"]).code != Some(0) {
        me.db(&["merge"]);
        me.git(&["commit", "-qm", "merge"]);
    }
    me.db(&["pull"]);
    assert_eq!(me.on("tenants/apex.db").rows(IDS), ["a", "mine", "theirs", "unpushed"]);
    assert!(!me.on("tenants/acme.db").file.exists());
    assert_eq!(
        me.db(&["log", "--json", "--db", "apex"]).json()["databases"][0]["entries"].as_array().unwrap().len(),
        4
    );
}

#[test]
fn one_tenants_rows_never_reach_another_that_git_takes_for_it() {
    for how in ["--no-rebase", "--rebase"] {
        let (colleague, me) = with_a_tenant(&Team::new());
        fs::copy(colleague.on("tenants/acme.db").file, colleague.on("tenants/zeta.db").file).unwrap();
        colleague.db(&["untrack", "tenants/acme.db"]);
        colleague.on("tenants/zeta.db").publish(&add("zeta"));
        me.on("tenants/acme.db").commit(&add("acme"));
        me.try_git(&["pull", "-q", how, "-X", "find-renames=10%"]).exits(1).says("two different databases");
        me.db(&["merge"]).says("Kept two databases apart");
        me.git(if how == "--rebase" { &["rebase", "--continue"] } else { &["commit", "-qm", "merge"] });
        me.db(&["pull"]);
        assert_eq!(me.on("tenants/zeta.db").rows(IDS), ["a", "zeta"]);
        assert!(me.read(".stencila/db/tenants/acme.db.json").contains("+1"));
    }
}

#[test]
fn another_database_in_the_same_place_gets_neither_pushed_nor_unpushed_rows() {
    let (colleague, me) = with_a_tenant(&Team::new());
    for path in ["tenants/acme.db", ".stencila/db/tenants/acme.db.json"] {
        fs::remove_file(colleague.root.join(path)).unwrap();
    }
    colleague.on("tenants/acme.db").publish(&format!("{NOTES} {}", add("newcomer")));
    me.on("tenants/acme.db").commit(&add("pushed"));
    me.on("tenants/acme.db").sql(&add("unpushed"));
    me.try_git(&["pull", "-q", "--no-rebase"]).exits(1).says("two different databases");
    me.try_db(&["merge"]).exits(3).says("Choose which stays");
    me.db(&["merge", "--theirs"]);
    me.git(&["commit", "-qm", "merge"]);
    me.try_db(&["pull"]).exits(3).says("manifest of another database");
    assert_eq!(me.on("tenants/acme.db").rows(IDS), ["a", "pushed", "unpushed"]);
}

#[test]
fn a_cherry_pick_brings_only_its_commit_when_both_sides_have_moved_the_workspace() {
    let team = Team::new();
    let (colleague, me) = in_a_folder(&team);
    inside(&team, &colleague, "service").commit(&add("left behind"));
    for (clone, row) in [(&colleague, "picked"), (&me, "mine")] {
        clone.git(&["mv", "service", "api"]);
        inside(&team, clone, "api").commit(&add(row));
    }
    colleague.git(&["push", "-q"]);
    me.git(&["fetch", "-q"]);
    me.try_git(&["cherry-pick", "-X", "find-renames=100%", "origin/main"]).exits(1).says("was moved");
    let api = inside(&team, &me, "api");
    api.db(&["merge"]);
    api.db(&["pull"]);
    assert_eq!(api.rows(IDS), ["a", "mine", "picked"]);
}

#[test]
fn a_move_that_git_misses_is_merged_across_two_merge_bases() {
    let team = Team::new();
    let (colleague, me) = in_a_folder(&team);
    for (clone, row) in [(&colleague, "theirs"), (&me, "mine")] {
        inside(&team, clone, "service").commit(&add(row));
        clone.git(&["push", "-q", "origin", &format!("HEAD:refs/heads/{row}")]);
    }
    for (clone, other) in [(&colleague, "mine"), (&me, "theirs")] {
        clone.git(&["pull", "-q", "--no-rebase", "origin", other]);
        inside(&team, clone, "service").db(&["pull"]);
    }
    colleague.git(&["mv", "service", "api"]);
    inside(&team, &colleague, "api").publish(&add("moved"));
    inside(&team, &me, "service").commit(&add("stayed"));
    me.try_git(&["pull", "-q", "--no-rebase", "-X", "find-renames=100%"]).exits(1);
    let api = inside(&team, &me, "api");
    api.db(&["merge"]);
    api.db(&["pull"]);
    assert_eq!(api.rows(IDS), ["a", "mine", "moved", "stayed", "theirs"]);
}
