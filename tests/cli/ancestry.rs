//! Histories in which git's merge base misleads: each push must count once.

use std::fs;

use crate::merges::{FAMILY, JOINED, child_of, family};
use crate::support::{Clone, IDS, NOTES, Team, add};

const NAMES: &str = "SELECT name FROM parent ORDER BY 1";

fn squash(me: &Clone, branch: &str) {
    me.git(&["merge", "-q", "--squash", branch]);
    me.git(&["commit", "-qm", "squash"]);
    me.db(&["pull"]);
}

fn forget_unreachable_commits(me: &Clone) {
    me.git(&["reflog", "expire", "--expire=all", "--all"]);
    me.git(&["gc", "-q", "--prune=now"]);
}

/// `feature` adds two parents, and gets to `main` in some way. It then edits one, deletes the other
/// and adds a child, and the two branches are joined again in some way.
fn goes_on_after(arrive: fn(&Clone)) {
    for (main_has_moved, with_a_snapshot, join) in [
        (false, false, "merge"),
        (true, false, "rebase"),
        (true, true, "merge"),
        (true, false, "merge main"),
        (false, true, "rebase"),
    ] {
        let me = Team::new().start(FAMILY);
        me.switch(&["-b", "feature"]);
        me.commit("INSERT INTO parent (name) VALUES ('draft')");
        me.commit(&format!(
            "INSERT INTO parent (name) VALUES ('doomed'); {}",
            if with_a_snapshot { "ALTER TABLE child ADD note" } else { "" }
        ));
        me.switch(&["main"]);
        me.publish(&if main_has_moved { family("before") } else { String::new() });
        arrive(&me);
        me.publish(&family("after"));
        me.switch(&["feature"]);
        me.commit(&format!(
            "UPDATE parent SET name = 'final' WHERE name = 'draft'; DELETE FROM parent WHERE name = 'doomed'; {}",
            child_of("final", "kid")
        ));
        forget_unreachable_commits(&me);
        match join {
            "merge" => {
                me.switch(&["main"]);
                me.git(&["merge", "-q", "feature"])
            }
            "rebase" => me.git(&["rebase", "-q", "main"]),
            _ => me.git(&["merge", "-q", "main"]),
        };
        me.db(&["pull"]);
        let own = |rows: Vec<String>| rows.into_iter().filter(|row| !row.starts_with("before")).collect::<Vec<_>>();
        assert_eq!(own(me.rows(NAMES)), ["after", "final", "old"], "{join}");
        assert_eq!(own(me.rows(JOINED)), ["after|after", "kid|final"], "{join}");
    }
}

#[test]
fn a_branch_goes_on_after_a_squash() {
    goes_on_after(|me| squash(me, "feature"));
}

#[test]
fn a_branch_goes_on_after_rebase_and_merge() {
    goes_on_after(|me| {
        me.git(&["checkout", "-qb", "copy", "feature"]);
        me.git(&["rebase", "-q", "--force-rebase", "main"]);
        me.git(&["checkout", "-q", "main"]);
        me.git(&["merge", "-q", "--ff-only", "copy"]);
        me.git(&["branch", "-qD", "copy"]);
        me.db(&["pull"]);
    });
}

#[test]
fn a_branch_goes_on_after_its_last_commit_alone_was_picked() {
    goes_on_after(|me| {
        me.git(&["cherry-pick", "feature"]);
        me.db(&["pull"]);
    });
}

#[test]
fn an_amended_commit_meets_its_earlier_self() {
    let (colleague, me) = Team::new().pair(FAMILY);
    me.publish("INSERT INTO parent (name) VALUES ('draft'), ('doomed')");
    colleague.update();
    colleague.publish(&child_of("draft", "theirs"));
    me.sql("UPDATE parent SET name = 'final' WHERE name = 'draft'; DELETE FROM parent WHERE name = 'doomed'; CREATE TABLE more (x)");
    me.db(&["push"]);
    me.git(&["commit", "-qa", "--amend", "-m", "amended"]);
    me.git(&["pull", "-q", "--no-rebase"]);
    me.db(&["pull"]);
    assert_eq!(
        (me.rows(NAMES), me.rows(JOINED)),
        (vec!["final".to_owned(), "old".to_owned()], vec!["theirs|final".to_owned()])
    );
}

#[test]
fn a_stacked_branch_merges_after_the_one_below_was_squashed_and_is_gone() {
    let team = Team::new();
    let (author, me) = team.pair(FAMILY);
    author.switch(&["-b", "below"]);
    author.publish("INSERT INTO parent (name) VALUES ('draft')");
    me.git(&["fetch", "-q"]);
    me.switch(&["--no-track", "-b", "above", "origin/below"]);
    me.commit("UPDATE parent SET name = 'final' WHERE name = 'draft'");
    for edit in [&family("more"), "CREATE TABLE one (x)", &family("yet more"), "CREATE TABLE two (x)"] {
        author.commit(edit);
    }
    author.switch(&["main"]);
    squash(&author, "below");
    author.git(&["push", "-q", "origin", "main", ":below"]);
    me.git(&["fetch", "-q", "--prune"]);
    forget_unreachable_commits(&me);
    me.git(&["merge", "-q", "origin/main"]);
    me.db(&["pull"]);
    assert_eq!(me.rows(NAMES), ["final", "more", "old", "yet more"]);
}

#[test]
fn unpushed_edits_follow_a_squash_whose_branch_is_gone() {
    let team = Team::new();
    let (author, reviewer) = team.pair(FAMILY);
    let maintainer = team.join();
    author.switch(&["-b", "feature"]);
    author.publish("INSERT INTO parent (name) VALUES ('draft')");
    reviewer.git(&["fetch", "-q"]);
    reviewer.switch(&["feature"]);
    maintainer.commit(&family("main"));
    maintainer.git(&["fetch", "-q"]);
    maintainer.git(&["push", "-q", "origin", "main"]);
    squash(&maintainer, "origin/feature");
    maintainer.git(&["push", "-q", "origin", "main", ":feature"]);
    for me in [&author, &reviewer] {
        me.sql(&format!("UPDATE parent SET name = 'final' WHERE name = 'draft'; {}", child_of("final", "kid")));
        me.git(&["checkout", "-q", "main"]);
        me.git(&["pull", "-q", "--prune"]);
        me.git(&["branch", "-qD", "feature"]);
        forget_unreachable_commits(me);
        me.db(&["pull"]);
        assert_eq!(me.rows(NAMES), ["final", "main", "old"]);
        assert_eq!(me.rows(JOINED), ["kid|final", "main|main"]);
    }
}

#[test]
fn a_reverted_commit_can_be_picked_again() {
    let me = Team::new().start(FAMILY);
    me.commit(&family("fickle"));
    me.git(&["tag", "fickle"]);
    me.commit(&family("steady"));
    for _ in 0..2 {
        me.git(&["revert", "--no-edit", "fickle"]);
        me.db(&["pull"]);
        assert_eq!(me.rows(JOINED), ["steady|steady"]);
        me.git(&["cherry-pick", "fickle"]);
        me.db(&["pull"]);
        assert_eq!(me.rows(JOINED), ["fickle|fickle", "steady|steady"]);
    }
}

#[test]
fn a_row_that_reads_the_same_under_another_parent_is_not_lost() {
    let me = Team::new().start(&format!("{FAMILY} CREATE TABLE starred (parent PRIMARY KEY REFERENCES parent)"));
    let star = |name: &str| {
        format!("INSERT INTO parent (name) VALUES ('{name}'); INSERT INTO starred VALUES (last_insert_rowid())")
    };
    me.switch(&["-b", "feature"]);
    me.commit(&star("feature"));
    me.switch(&["main"]);
    me.commit(&star("main"));
    squash(&me, "feature");
    me.switch(&["feature"]);
    me.publish("INSERT INTO parent (name) VALUES ('plain')");
    me.git(&["merge", "-q", "main"]);
    me.db(&["pull"]);
    assert_eq!(me.rows("SELECT name FROM starred JOIN parent ON id = parent ORDER BY 1"), ["feature", "main"]);
}

#[test]
fn merge_bases_that_conflict_keep_every_other_row() {
    for (settings, second_choice, conflicts) in
        [("new", "--theirs", false), ("old", "--theirs", false), ("new", "--ours", true)]
    {
        let me = Team::new().start(NOTES);
        if settings == "old" {
            me.git(&["config", "--unset", "merge.db.recursive"]);
        }
        me.switch(&["-b", "side"]);
        me.commit(&format!("UPDATE notes SET body = 'side'; {}", add("gone")));
        me.git(&["tag", "side-base"]);
        me.switch(&["main"]);
        me.commit("UPDATE notes SET body = 'main'");
        me.git(&["tag", "main-base"]);
        for (branch, other, flag, edit) in [
            ("side", "main-base", second_choice, add("later")),
            ("main", "side-base", "--ours", "DELETE FROM notes WHERE id = 'gone'".to_owned()),
        ] {
            me.switch(&[branch]);
            me.try_git(&["merge", other]).exits(1);
            me.db(&["merge", flag]);
            me.git(&["commit", "-qam", "merge"]);
            me.db(&["pull"]);
            me.commit(&edit);
        }
        // The sides conflict again only if they settled the first conflict in different ways.
        if me.try_git(&["merge", "side"]).exits(i32::from(conflicts)).code == Some(1) {
            me.db(&["merge", "--ours"]);
            me.git(&["commit", "-qam", "merge"]);
        }
        me.db(&["pull"]);
        assert_eq!(me.rows("SELECT * FROM notes ORDER BY id"), ["a|main", "later|NULL"]);
    }
}

#[test]
fn entries_that_list_no_births_are_read_from_their_blobs() {
    let me = Team::new().start(FAMILY);
    let as_format_1_first_wrote_it = || {
        let mut manifest = me.manifest();
        manifest.as_object_mut().unwrap().remove("database");
        for entry in manifest["changesets"].as_array_mut().unwrap() {
            entry.as_object_mut().unwrap().retain(|field, _| !["ids", "pushes"].contains(&field.as_str()));
        }
        me.write(".stencila/db.json", manifest.to_string());
        me.git(&["commit", "-qa", "--amend", "-m", "older"]);
    };
    me.switch(&["-b", "feature"]);
    me.commit("INSERT INTO parent (name) VALUES ('draft')");
    as_format_1_first_wrote_it();
    me.switch(&["main"]);
    me.publish(&family("main"));
    squash(&me, "feature");
    as_format_1_first_wrote_it();
    me.switch(&["feature"]);
    me.commit(&format!("UPDATE parent SET name = 'final' WHERE name = 'draft'; {}", child_of("final", "kid")));
    me.switch(&["main"]);
    me.git(&["merge", "-q", "feature"]);
    me.db(&["pull"]);
    assert_eq!(me.rows(NAMES), ["final", "main", "old"]);
    assert_eq!(me.rows(JOINED), ["kid|final", "main|main"]);
}

#[test]
fn a_snapshot_keeps_the_past_that_the_default_branch_lacks_and_little_more() {
    let me = Team::new().start(NOTES);
    me.set("max_changesets = 30");
    me.publish("");
    let past = |pushes: std::ops::Range<usize>| {
        for number in pushes {
            me.sql(&add(&number.to_string()));
            me.db(&["push"]);
        }
        me.manifest()["base_snapshot"]["past"].as_array().unwrap().len()
    };
    assert_eq!(past(0..120), 120);
    me.publish("");
    assert_eq!(past(120..150), 90);
}

#[test]
fn a_key_that_means_something_is_never_renumbered_unasked() {
    let (colleague, me) = Team::new().pair(&format!(
        "{NOTES} CREATE TABLE budgets (year INTEGER PRIMARY KEY, n); INSERT INTO budgets VALUES (2025, 1)"
    ));
    colleague.publish(&add("b"));
    me.commit("DELETE FROM budgets");
    me.commit("INSERT INTO budgets VALUES (2025, 2)");
    me.update();
    assert_eq!(me.rows("SELECT * FROM budgets"), ["2025|2"]);
}

#[test]
fn a_driver_that_cannot_start_leaves_a_conflict() {
    for has_a_fallback in [true, false] {
        let (colleague, me) = Team::new().pair(NOTES);
        colleague.publish(&add("theirs"));
        me.commit(&add("mine"));
        let driver = me.git(&["config", "merge.db.driver"]).stdout.replace(" git-merge ", "-is-gone git-merge ");
        me.git(&["config", "merge.db.driver", if has_a_fallback { driver.trim() } else { "false" }]);
        me.try_git(&["pull", "-q", "--no-rebase"]).exits(1);
        assert_eq!(me.read(".stencila/db.json").starts_with("<<<<<<<"), has_a_fallback);
        for command in ["status", "pull", "push"] {
            me.try_db(&[command]).exits(3).says("db merge");
        }
        me.db(&["merge"]);
        me.git(&["commit", "-qm", "merge"]);
        me.db(&["pull"]);
        assert_eq!(me.rows(IDS), ["a", "mine", "theirs"]);
    }
}

#[test]
fn reading_history_neither_erases_conflicts_nor_uploads() {
    let team = Team::new();
    let (colleague, me) = team.pair(NOTES);
    colleague.publish(&add("b"));
    me.commit(&add("c"));
    me.update();
    me.publish("");
    colleague.update();
    colleague.publish("UPDATE notes SET body = 'theirs'");
    me.sql("UPDATE notes SET body = 'mine'");
    me.update();
    fs::rename(&team.store, team.root.join("away")).unwrap();
    assert_eq!(me.git(&["log", "--merges", "--remerge-diff", "--format="]).said(), "");
    assert!(!team.store.exists());
    me.db(&["conflicts"]).says("'mine'");
}

#[test]
fn a_merge_that_brings_a_new_remote_uploads_there() {
    for (how, mover_publishes) in
        [("--no-rebase", true), ("--rebase", true), ("--no-rebase", false), ("--rebase", false)]
    {
        let team = Team::new();
        let (first, second) = team.pair(NOTES);
        let mover = if mover_publishes { &first } else { &second };
        mover.db(&["remote", "set", "../new"]);
        first.publish(&add("b"));
        second.commit(&add("c"));
        let before = team.blobs();
        second.git(&["pull", "-q", how]);
        second.git(&["push", "-q"]);
        assert_eq!(team.blobs(), before);
        fs::remove_dir_all(&team.store).unwrap();
        assert_eq!(team.job().rows(IDS), ["a", "b", "c"]);
    }
}

#[test]
fn pull_says_when_a_push_went_to_the_remote_before() {
    let team = Team::new();
    let (mover, me) = team.pair(NOTES);
    mover.db(&["remote", "set", "../new"]);
    mover.publish("");
    me.commit(&add("b"));
    me.update().says("Run `db push`");
    me.publish("").says("Uploaded 1 earlier blob");
    assert!(!me.db(&["pull"]).said().contains("warning"));
    assert_eq!(team.job().rows(IDS), ["a", "b"]);
}
