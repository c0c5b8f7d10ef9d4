//! `db sync` and `db push --commit`.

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
    for rebase in ["false", "true"] {
        let (colleague, me) = pair(&Team::new());
        me.git(&["config", "pull.rebase", rebase]);
        let work = other_work(&me);
        colleague.sql("UPDATE notes SET body = 'theirs'");
        colleague.db(&["sync"]);
        me.sql("UPDATE notes SET body = 'mine'");
        for _ in 0..2 {
            me.try_db(&["sync"]).exits(3).says("there are conflicts in .stencila/db.json").says("`db merge`");
        }
        me.db(&["merge", "--keep-local", "notes"]);
        me.db(&["sync"]).says("Shared with origin");
        colleague.db(&["sync"]);
        assert_eq!((colleague.rows("SELECT body FROM notes"), work_of(&me)), (vec!["mine".to_owned()], work));
    }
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
fn staged_work_outlasts_a_colleagues_change_to_the_same_file() {
    let lines = |second: &str, fourth: &str| format!("1\n{second}\n3\n{fourth}\n5\n");
    let (colleague, me) = pair(&Team::new());
    let share = |text: String| {
        colleague.write("code.txt", text);
        colleague.git(&["commit", "-qam", "Code"]);
        colleague.db(&["sync"]);
    };
    let stage = |staged: String, unstaged: String| {
        me.write("code.txt", staged);
        me.git(&["add", "code.txt"]);
        me.write("code.txt", unstaged);
    };
    share(lines("2", "4"));
    me.db(&["sync"]);
    share(lines("theirs", "4"));
    stage(lines("2", "staged"), lines("2", "unstaged"));
    me.write("planned.txt", "later");
    me.git(&["add", "-N", "planned.txt"]);
    me.db(&["sync"]);
    assert_eq!(me.git(&["show", ":code.txt"]).stdout, lines("theirs", "staged"));
    assert_eq!(me.git(&["status", "--short"]).stdout, "MM code.txt\n A planned.txt\n");

    // What was staged now clashes with the colleague's line, though the work tree does not.
    share(lines("theirs again", "4"));
    stage(lines("staged", "4"), lines("theirs", "unstaged"));
    let said = me.db(&["sync"]).says("were not staged again").said();
    let patch = said.split("again. ").last().unwrap().split(" has what").next().unwrap();
    assert!(std::fs::read_to_string(patch).unwrap().contains("+staged"));
    assert_eq!(me.read("code.txt"), lines("theirs again", "unstaged"));
}

#[test]
fn a_pull_that_fails_says_where_the_staged_work_is() {
    let (colleague, me) = pair(&Team::new());
    colleague.publish(&add("theirs"));
    me.write("code.txt", "staged\n");
    me.git(&["add", "code.txt"]);
    me.write(".git/index.lock", "");
    let said = me.try_db(&["sync"]).exits(1).says("`git pull` failed").said();
    let patch = said.split("Nothing is lost. ").last().unwrap().split(" has what").next().unwrap();
    assert!(std::fs::read_to_string(patch).unwrap().contains("+staged"));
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
    me.write(".stencila/db.local.toml", r#"remote = "git+remote://upstream""#);
    me.db(&["sync"]).says("Shared with upstream");
    colleague.db(&["sync"]);
    assert_eq!(colleague.rows(IDS), ["a", "mine"]);
}
