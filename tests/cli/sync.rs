//! `db sync` and `db push --commit`.

mod git_settings;
mod interruptions;
mod work_tree;

use crate::support::{Clone, IDS, NOTES, Team, add};

/// Two clones that have only ever run `db sync`. The second never ran `db init`.
fn pair(team: &Team) -> (Clone, Clone) {
    let first = team.checkout(&[]);
    first.db(&["init", "--remote", "origin"]);
    first.sql(NOTES);
    first.write("code.txt", "one\n");
    first.git(&["add", "code.txt"]);
    first.git(&["commit", "-qm", "Code"]);
    first.db(&["sync", "-m", "Start"]).says("Shared with origin");
    let second = team.checkout(&[]);
    second.db(&["sync"]).says("Restored").says("In step with origin");
    (first, second)
}

/// Leaves a new file staged, and another partly so. Returns what git then says of them.
fn other_work(me: &Clone) -> [String; 2] {
    me.write("draft.txt", "not yet");
    me.write("code.txt", "one\nstaged\n");
    me.git(&["add", "draft.txt", "code.txt"]);
    me.write("code.txt", "one\nstaged\nunstaged\n");
    work_of(me)
}

fn work_of(me: &Clone) -> [String; 2] {
    [me.git(&["diff", "--cached"]).stdout, me.git(&["diff"]).stdout]
}

/// Five lines, of which two people can each change one.
fn lines(second: &str, fourth: &str) -> String {
    format!("1\n{second}\n3\n{fourth}\n5\n")
}

fn hook(me: &Clone, name: &str, script: &str) {
    use std::os::unix::fs::PermissionsExt;
    let path = format!(".git/hooks/{name}");
    me.write(&path, format!("#!/bin/sh\n{script}\n"));
    std::fs::set_permissions(me.root.join(path), std::fs::Permissions::from_mode(0o755)).unwrap();
}

fn merges(me: &Clone) -> usize {
    me.git(&["rev-list", "--merges", "HEAD"]).stdout.lines().count()
}

#[test]
fn it_merges_or_rebases_as_set_and_leaves_other_work_alone() {
    for rebase in [None, Some("true")] {
        let team = Team::new();
        let (colleague, me) = pair(&team);
        if let Some(value) = rebase {
            me.git(&["config", "pull.rebase", value]);
        }
        let work = other_work(&me);
        for (clone, id) in [(&colleague, "theirs"), (&me, "mine")] {
            clone.sql(&add(id));
            clone.db(&["sync", "-m", id]);
        }
        assert_eq!((work_of(&me), merges(&me)), (work, usize::from(rebase.is_none())));
        let report = colleague.db(&["sync", "--json"]).json();
        assert!(
            report["git_pulled"] == true && report["committed"] == false && report["git_pushed"] == false,
            "{report}"
        );
        for clone in [&colleague, &me, &team.job()] {
            assert_eq!(clone.rows(IDS), ["a", "mine", "theirs"]);
        }
        assert!(!colleague.root.join("draft.txt").exists());
    }
}

#[test]
fn it_stops_at_a_conflict_and_goes_on_when_run_again() {
    for (rebase, has_other_work) in [("false", false), ("false", true), ("true", false), ("true", true)] {
        let (colleague, me) = pair(&Team::new());
        me.git(&["config", "pull.rebase", rebase]);
        let work = if has_other_work { other_work(&me) } else { work_of(&me) };
        colleague.sql("UPDATE notes SET body = 'theirs'");
        colleague.db(&["sync"]);
        me.sql("UPDATE notes SET body = 'mine'");
        for _ in 0..2 {
            me.try_db(&["sync"]).exits(3).says("there are conflicts in .stencila/db.json").says("`db merge`");
            assert!(!has_other_work || work_of(&me) == work);
        }
        me.db(&["conflicts"]).says("'theirs'");
        if has_other_work {
            me.db(&["status"]).says("stopped at conflicts");
            // The last choice counts.
            me.db(&["merge", if rebase == "true" { "--ours" } else { "--theirs" }]);
        }
        me.db(&["merge", if rebase == "true" { "--theirs" } else { "--ours" }]).says("run `db sync`");
        colleague.publish(&add("meanwhile"));
        me.db(&["sync"]).says("Shared with origin");
        colleague.db(&["sync"]);
        assert_eq!(colleague.rows("SELECT * FROM notes ORDER BY id"), ["a|mine", "meanwhile|NULL"]);
        assert_eq!((work_of(&me), merges(&me) == 0), (work, rebase == "true"));
    }
}

#[test]
fn a_new_rule_settles_a_conflict_on_the_next_run() {
    for (rebase, has_other_work) in [("false", false), ("true", false), ("true", true)] {
        let (colleague, me) = pair(&Team::new());
        colleague.publish("UPDATE notes SET body = 10");
        me.db(&["sync"]);
        me.git(&["config", "pull.rebase", rebase]);
        if has_other_work {
            other_work(&me);
        }
        colleague.publish("UPDATE notes SET body = 11");
        me.sql("UPDATE notes SET body = 12");
        me.try_db(&["sync"]).exits(3);
        me.set("[merge.notes]\ncolumns.body = 'sum'");
        me.db(&["sync"]).says("Shared with origin");
        colleague.db(&["sync"]);
        assert_eq!(colleague.rows("SELECT body FROM notes"), ["13"]);
        assert!(colleague.read(".stencila/db.toml").contains("sum"));
    }
}

#[test]
fn a_conflict_in_code_waits_until_other_work_is_out_of_the_way() {
    let (colleague, me) = pair(&Team::new());
    for (clone, text) in [(&colleague, "theirs\n"), (&me, "mine\n")] {
        clone.write("both.txt", text);
        clone.commit("");
    }
    colleague.db(&["sync"]);
    let work = other_work(&me);
    me.try_db(&["sync"]).exits(3).says("conflicts in both.txt").says("Commit or stash");
    assert_eq!(work_of(&me), work);
    me.commit("");
    me.try_db(&["sync"]).exits(3).says("Resolve each file");
    assert!(me.read("both.txt").contains("<<<<<<<"));
}

#[test]
fn it_learns_of_new_settings_before_it_uploads() {
    let team = Team::new();
    let (colleague, me) = team.pair(NOTES);
    colleague.db(&["key", "new"]);
    colleague.db(&["sync"]);
    let before = team.blobs();
    me.sql(&add("mine"));
    me.with("HOME", "/nonexistent").try_db(&["sync"]).exits(1).says("this machine does not have it");
    assert_eq!(team.blobs(), before);
    me.db(&["sync"]);
    for blob in team.blobs().iter().filter(|blob| !before.contains(blob)) {
        assert!(std::fs::read(blob).unwrap().starts_with(b"age-encryption"));
    }
    assert_eq!(team.job().rows(IDS), ["a", "mine"]);
}

#[test]
fn it_gets_past_a_commit_without_data_once_that_is_reverted() {
    for has_rows_of_its_own in [false, true] {
        let team = Team::new();
        let (colleague, me) = team.pair(NOTES);
        colleague.publish(&add("lost"));
        std::fs::remove_dir_all(team.store.join("changesets")).unwrap();
        if has_rows_of_its_own {
            me.sql(&add("mine"));
        }
        me.try_db(&["sync"]).exits(1).says("is missing");
        colleague.git(&["revert", "--no-edit", "HEAD"]);
        colleague.git(&["push", "-q"]);
        me.db(&["sync"]);
        assert_eq!(team.job().rows(IDS).len(), 1 + usize::from(has_rows_of_its_own));
    }
}

#[test]
fn clones_that_sync_at_once_all_get_through() {
    let team = Team::new();
    team.start(NOTES);
    let clones: Vec<Clone> = (0..8).map(|_| team.join()).collect();
    std::thread::scope(|scope| {
        for (number, clone) in clones.iter().enumerate() {
            clone.git(&["config", "pull.rebase", &(number % 2 == 0).to_string()]);
            clone.sql(&add(&number.to_string()));
            scope.spawn(|| clone.db(&["sync"]));
        }
    });
    assert_eq!(team.job().rows(IDS).len(), 9);
}

#[test]
fn a_rebase_says_when_it_follows_a_forced_push() {
    let (colleague, me) = pair(&Team::new());
    me.git(&["config", "pull.rebase", "true"]);
    me.publish(&add("dropped"));
    colleague.commit(&add("theirs"));
    colleague.git(&["push", "-q", "--force"]);
    me.db(&["sync"]).says("the upstream was rewritten");
    assert_eq!(me.rows(IDS), ["a", "theirs"]);
}

#[test]
fn two_people_who_began_apart_are_shown_a_way_on() {
    let team = Team::new();
    let clones = [team.checkout(&[]), team.checkout(&[])];
    for (clone, id) in clones.iter().zip(["first", "second"]) {
        clone.db(&["init", "--remote", "origin"]);
        clone.sql(&format!("{NOTES} {}", add(id)));
        clone.db(&["push", "--commit", "-m", id]);
    }
    let [first, second] = &clones;
    first.db(&["sync"]);
    second.follow(&second.try_db(&["sync"]).exits(1).says("no commit in common"), "git pull");
    second.db(&["sync"]).says("Shared with origin");
    assert_eq!(second.rows(IDS), ["a", "first", "second"]);
}

#[test]
fn a_protected_branch_is_left_by_a_new_one() {
    let team = Team::new();
    let (_, me) = pair(&team);
    let host = team.at(&team.root);
    host.write("refuse", "#!/bin/sh\n[ $1 != refs/heads/main ]\n");
    host.run("install", &["-D", "-m", "755", "refuse", "origin.git/hooks/update"]).exits(0);
    me.sql(&add("mine"));
    me.follow(&me.try_db(&["sync"]).exits(1).says("origin declined the push to main"), "git switch");
    me.db(&["sync"]).says("Shared with origin");
}

#[test]
fn the_name_of_a_git_remote_means_that_host_in_every_command() {
    let (colleague, me) = pair(&Team::new());
    colleague.publish(&add("theirs"));
    me.sql(&add("mine"));
    for command in ["push", "fsck", "sync", "verify"] {
        me.db(&[command, "--remote", "origin"]);
    }
    me.with("DB_REMOTE", "origin").commit(&add("more"));
    me.db(&["sync"]);
    assert!(!me.root.join("origin").exists());
    colleague.db(&["sync"]);
    assert_eq!(colleague.rows(IDS), ["a", "mine", "more", "theirs"]);
}

#[test]
fn it_tries_again_when_somebody_pushes_first() {
    let (colleague, me) = pair(&Team::new());
    colleague.commit(&add("theirs"));
    let push_first = format!("#!/bin/sh\nrm \"$0\"; unset GIT_DIR; git -C '{}' push -q", colleague.root.display());
    me.write("hook", push_first);
    me.run("install", &["-D", "-m", "755", "hook", ".git/hooks/pre-push"]).exits(0);
    me.sql(&add("mine"));
    me.db(&["sync"]).says("Shared with origin");
    assert_eq!(me.rows(IDS), ["a", "mine", "theirs"]);
}

#[test]
fn it_starts_a_new_branch_catches_up_and_runs_beside_the_hooks() {
    let (colleague, me) = pair(&Team::new());
    me.db(&["hooks", "install"]);
    me.git(&["switch", "-qc", "feature"]);
    me.sql(&add("b"));
    me.db(&["sync"]);
    colleague.git(&["fetch", "-q"]);
    colleague.git(&["switch", "-q", "feature"]);
    colleague.sql(&add("c"));
    colleague.db(&["sync"]);
    me.db(&["sync"]);
    assert_eq!(me.rows(IDS), ["a", "b", "c"]);
    me.git(&["switch", "-q", "--detach"]);
    me.try_db(&["sync"]).exits(1).says("no branch is checked out");
}

#[test]
fn push_can_commit_its_own_files_and_no_others() {
    let (me, _) = pair(&Team::new());
    let work = other_work(&me);
    me.sql(&add("b"));
    assert!(!me.db(&["push", "--commit", "-m", "-b and 'c'"]).said().contains("Record it"));
    assert_eq!(me.git(&["show", "--format=%s", "--name-only"]).stdout, "-b and 'c'\n\n.stencila/db.json\n");
    assert_eq!(work_of(&me), work);
    assert!(!me.db(&["push", "--commit"]).said().contains("Committed"));
}

#[test]
fn it_never_finishes_a_merge_that_is_not_its_own() {
    let (colleague, me) = pair(&Team::new());
    for (clone, text) in [(&colleague, "theirs\n"), (&me, "mine\n")] {
        clone.write("code.txt", text);
        clone.git(&["commit", "-qam", "Code"]);
    }
    colleague.db(&["sync"]);
    me.try_db(&["sync"]).exits(3);
    me.git(&["commit", "-qam", "Settled by hand"]);
    me.git(&["switch", "-qc", "experiment"]);
    me.git(&["commit", "-q", "--allow-empty", "-m", "Try"]);
    me.git(&["switch", "-q", "main"]);
    me.git(&["merge", "--no-commit", "--no-ff", "experiment"]);
    me.try_db(&["sync"]).exits(3).says("in the middle of a merge");
}

#[test]
fn it_pushes_the_checked_out_branch_and_no_other() {
    let (colleague, me) = pair(&Team::new());
    let shared = |branch: &str| colleague.git(&["ls-remote", "origin", branch]).stdout;
    let main = shared("main");
    me.git(&["switch", "-qc", "feature", "origin/main"]);
    me.sql(&add("b"));
    me.db(&["sync"]).says("Shared with origin");
    me.db(&["sync"]).says("In step with origin");
    assert_eq!(shared("main"), main);

    let feature = shared("feature");
    me.commit(&add("unfinished"));
    me.git(&["config", "push.default", "matching"]);
    me.switch(&["main"]);
    me.sql(&add("c"));
    me.db(&["sync"]);
    assert!(shared("feature") == feature && shared("main") != main);
}

#[test]
fn a_shallow_clone_pulls_a_branch_that_it_began() {
    let team = Team::new();
    let (colleague, _) = pair(&team);
    let me = team.checkout(&["--depth", "1"]);
    me.git(&["switch", "-qc", "feature"]);
    me.db(&["sync"]);
    colleague.git(&["fetch", "-q"]);
    colleague.git(&["switch", "-q", "feature"]);
    for (clone, id) in [(&colleague, "theirs"), (&me, "mine")] {
        clone.sql(&add(id));
        clone.db(&["sync"]).says("Shared with origin");
    }
    assert_eq!(me.rows(IDS), ["a", "mine", "theirs"]);
    me.db(&["sync"]).says("In step with origin");
}

#[test]
fn it_follows_the_data_to_a_new_remote() {
    let team = Team::new();
    let (colleague, me) = pair(&team);
    colleague.db(&["remote", "set", &team.root.join("moved").display().to_string()]);
    colleague.db(&["sync"]);
    me.sql(&add("mine"));
    me.db(&["sync"]);
    assert_eq!(team.job().rows(IDS), ["a", "mine"]);
}

#[test]
fn it_sends_commits_and_data_to_one_host() {
    let team = Team::new();
    let (colleague, me) = pair(&team);
    me.git(&["clone", "-q", "--bare", ".", "../fork"]);
    me.git(&["remote", "rename", "origin", "upstream"]);
    me.git(&["remote", "add", "origin", &team.root.join("fork").display().to_string()]);
    me.sql(&add("mine"));
    me.try_db(&["sync"]).exits(3).says("the commits would go to upstream, and their data to origin");
    // One host in common is not enough.
    let upstream = me.git(&["remote", "get-url", "upstream"]).stdout;
    for url in [&team.root.join("fork").display().to_string(), upstream.trim()] {
        me.git(&["config", "--add", "remote.upstream.pushurl", url]);
    }
    me.try_db(&["sync"]).exits(3).says("the commits would go to upstream");
    me.git(&["config", "--unset-all", "remote.upstream.pushurl"]);
    me.write(".stencila/db.local.toml", r#"remote = "git+remote://upstream""#);
    me.db(&["sync"]).says("Shared with upstream");
    colleague.db(&["sync"]);
    assert_eq!(colleague.rows(IDS), ["a", "mine"]);
}
