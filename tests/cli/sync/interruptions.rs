//! `db sync` is interrupted, and run again, beside uncommitted and staged work.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::process::{Child, Stdio};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process, kill_process_group};

use super::{hook, lines, merges, other_work, pair, work_of};
use crate::support::random::seeds;
use crate::support::{Clone, DB, IDS, Team, add, copy_tree, files_under};

/// A clone with a commit, rows and other work of its own, whose upstream has a colleague's rows and code.
struct Diverged {
    team: Team,
    me: Clone,
    rebases: bool,
    work: [String; 2],
    inode_of_edited_file: u64,
}

impl Diverged {
    fn new(rebases: bool) -> Self {
        let team = Team::new();
        let (colleague, me) = pair(&team);
        colleague.write("both.txt", lines("2", "4"));
        colleague.write("old/gone.txt", "gone");
        colleague.publish("");
        me.db(&["sync"]);
        colleague.write("both.txt", lines("theirs", "4"));
        colleague.write("new/added.txt", "added");
        colleague.git(&["rm", "-q", "old/gone.txt"]);
        colleague.publish(&add("theirs"));

        me.git(&["config", "pull.rebase", &rebases.to_string()]);
        me.write("mine.txt", "committed");
        me.commit(&add("committed"));
        me.sql(&add("mine"));
        let work = other_work(&me);
        me.write("both.txt", lines("2", "uncommitted"));
        let inode_of_edited_file = me.root.join("code.txt").metadata().unwrap().ino();
        Self { team, me, rebases, work, inode_of_edited_file }
    }

    /// Runs the sync again, which must finish the job.
    #[track_caller]
    fn assert_finishes(&self) {
        let me = &self.me;
        assert!(me.rows(IDS).contains(&"mine".to_owned()) && me.read("both.txt").contains("uncommitted"));
        // The host is another machine, whose git no signal of ours would reach.
        for file in files_under(&self.team.root.join("origin.git")) {
            if file.extension() == Some("lock".as_ref()) {
                fs::remove_file(file).unwrap();
            }
        }
        me.db(&["sync"]);
        for clone in [me, &self.team.job()] {
            assert_eq!(clone.rows(IDS), ["a", "committed", "mine", "theirs"]);
            assert_eq!([clone.read("mine.txt"), clone.read("new/added.txt")], ["committed", "added"]);
            assert!(!clone.root.join("old").exists());
        }
        assert_eq!(me.read("both.txt"), lines("theirs", "uncommitted"));
        assert_eq!(me.git(&["status", "--short"]).stdout, " M both.txt\nMM code.txt\nA  draft.txt\n");
        me.git(&["checkout", "both.txt"]);
        assert_eq!(work_of(me), self.work);
        assert_eq!(me.root.join("code.txt").metadata().unwrap().ino(), self.inode_of_edited_file);
        assert_eq!((merges(me) == 0, me.git(&["stash", "list"]).stdout), (self.rebases, String::new()));
        assert_eq!(fs::read_dir(me.root.join(".git/db")).unwrap().count(), 3, "the state and two locks");
    }
}

/// Starts a sync in a process group of its own, as a shell does.
fn start_sync(me: &Clone) -> Child {
    let mut command = me.command(DB, &["sync"]);
    // A shell that runs the tests in the background has them ignore Ctrl-C.
    let heed_interrupts = || {
        // SAFETY: `signal` may be called between fork and exec.
        unsafe { libc::signal(libc::SIGINT, libc::SIG_DFL) };
        Ok(())
    };
    // SAFETY: the closure allocates nothing, and takes no lock.
    unsafe { command.pre_exec(heed_interrupts) };
    command.process_group(0).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap()
}

fn wait_until(child: &mut Child, has_happened: impl Fn() -> bool) -> bool {
    while !has_happened() {
        if child.try_wait().unwrap().is_some() {
            return false;
        }
        std::thread::sleep(Duration::from_micros(200));
    }
    true
}

/// Each seed picks one of the git commands that the sync starts, a moment after it, and a way to die.
#[test]
fn a_signal_at_any_moment_loses_nothing() {
    for seed in seeds(8) {
        let mut random = fastrand::Rng::with_seed(seed);
        let setting = Diverged::new(seed % 2 == 1);
        let trace = setting.team.root.join("trace");
        let mut child = start_sync(&setting.me.with("GIT_TRACE", trace.to_str().unwrap()));
        let call = random.usize(1..115);
        let calls = || fs::read_to_string(&trace).unwrap_or_default().matches("built-in: git").count();
        let is_running = wait_until(&mut child, || calls() >= call);
        std::thread::sleep(Duration::from_micros(random.u64(..5000)));
        let pid = Pid::from_child(&child);
        // The last leaves git running by itself.
        let how = ["Ctrl-C", "kill -9 of the group", "kill -9 of db"][(seed / 2 % 3) as usize];
        match how {
            _ if !is_running => {}
            "Ctrl-C" => kill_process_group(pid, Signal::INT).unwrap(),
            "kill -9 of the group" => kill_process_group(pid, Signal::KILL).unwrap(),
            _ => kill_process(pid, Signal::KILL).unwrap(),
        }
        println!("seed {seed}: {how} at git call {call}, {}", child.wait().unwrap());
        setting.assert_finishes();
    }
}

/// A debug build counts each durable write, and each git command that may change anything, as a step.
#[cfg(debug_assertions)]
#[test]
fn a_kill_or_a_full_disk_at_any_step_loses_nothing() {
    // A sync has fewer than 48 steps, so 192 seeds in a row try each in all four ways.
    for seed in seeds(8) {
        let setting = Diverged::new(seed % 2 == 1);
        let fault =
            format!("{}:{}", ["kill", "fail"][(seed / 2 % 2) as usize], 1 + (seed / 4 + seed % 4 * 7) * 37 % 48);
        let ran = setting.me.with("DB_FAULT", &fault).try_db(&["sync"]);
        println!("seed {seed}: {fault}: {:?}", ran.stderr.lines().find(|line| line.starts_with("injected")));
        setting.assert_finishes();
    }
}

/// Starts a sync, and returns it while the hook `name` holds it up. The hook then goes away.
fn held_in_hook(me: &Clone, name: &str) -> Child {
    hook(me, name, "rm \"$0\"; touch ../held; while [ -e ../held ]; do sleep 0.05; done");
    let mut child = start_sync(me);
    assert!(wait_until(&mut child, || me.root.join("../held").exists()));
    child
}

fn kill(mut child: Child) {
    kill_process_group(Pid::from_child(&child), Signal::KILL).unwrap();
    child.wait().unwrap();
}

#[test]
fn files_that_were_written_before_the_branch_moved_are_taken_back() {
    let setting = Diverged::new(false);
    let me = &setting.me;
    kill(held_in_hook(me, "pre-merge-commit"));
    assert_eq!(me.read("both.txt"), lines("theirs", "uncommitted"));
    me.write("new/added.txt", "add");
    setting.assert_finishes();
}

#[test]
fn an_edit_that_was_made_after_the_interruption_stays() {
    let setting = Diverged::new(false);
    let me = &setting.me;
    kill(held_in_hook(me, "pre-merge-commit"));
    me.write("new/added.txt", "rewritten since");
    me.try_db(&["sync"]).exits(3).says("changes to new/added.txt clash");
    assert_eq!(me.read("new/added.txt"), "rewritten since");
}

#[test]
fn a_lock_that_a_killed_git_left_on_the_branch_is_cleared() {
    let setting = Diverged::new(false);
    kill(held_in_hook(&setting.me, "pre-commit"));
    setting.me.write(".git/refs/heads/main.lock", "");
    setting.assert_finishes();
}

#[test]
fn a_second_command_waits_for_the_sync() {
    let setting = Diverged::new(true);
    let me = &setting.me;
    me.write(".stencila/db.local.toml", "lock_timeout = '200ms'");
    let mut first = held_in_hook(me, "pre-rebase");
    for command in ["sync", "pull", "push"] {
        me.try_db(&[command]).exits(1).says("locked by another `db` command");
    }
    fs::remove_file(me.root.join("../held")).unwrap();
    assert!(first.wait().unwrap().success());
    setting.assert_finishes();
}

/// Two commits to rebase, the first of which conflicts.
fn with_a_conflict_to_rebase(team: &Team) -> Clone {
    let (colleague, me) = pair(team);
    colleague.write("code.txt", "theirs\n");
    colleague.publish(&add("theirs"));
    me.git(&["config", "pull.rebase", "true"]);
    me.write("code.txt", "mine\n");
    me.commit("");
    me.sql(&add("mine"));
    me
}

/// Starts a sync, and presses Ctrl-C while the merge driver is held up in the user's own work tree.
fn interrupt_gits_own_rebase(me: &Clone) {
    let driver = me.git(&["config", "merge.db.driver"]).stdout;
    let hold = "touch ../held; until [ -e ../over ]; do sleep 0.05; done; exit 1";
    let driver = format!("if [ -e .git ] && [ ! -e ../held ]; then {hold}; fi; {}", driver.trim());
    me.git(&["config", "merge.db.driver", &driver]);
    let mut child = start_sync(me);
    assert!(wait_until(&mut child, || me.root.join("../held").exists()));
    kill_process_group(Pid::from_child(&child), Signal::INT).unwrap();
    child.wait().unwrap();
    me.write("../over", "");
}

#[test]
fn a_pick_that_died_after_a_settled_conflict_is_made_again() {
    let team = Team::new();
    let me = with_a_conflict_to_rebase(&team);
    me.try_db(&["sync"]).exits(3).says("conflicts in code.txt");
    me.write("code.txt", "settled\n");
    me.git(&["add", "code.txt"]);
    interrupt_gits_own_rebase(&me);
    me.write("code.txt", "edited since\n");
    me.follow(&me.try_db(&["sync"]).exits(3).says("unstaged changes to code.txt"), "git stash");
    me.db(&["sync"]).says("Shared with origin");
    let job = team.job();
    assert_eq!((job.rows(IDS).join(" "), job.read("code.txt")), ("a mine theirs".into(), "settled\n".into()));
}

#[test]
fn a_rebase_that_died_on_its_way_to_a_conflict_begins_again() {
    let team = Team::new();
    let (colleague, me) = pair(&team);
    colleague.publish("UPDATE notes SET body = 'theirs'");
    me.git(&["config", "pull.rebase", "true"]);
    me.sql(&format!("UPDATE notes SET body = 'mine'; {}", add("mine")));
    interrupt_gits_own_rebase(&me);
    me.write("code.txt", "edited since\n");
    me.try_db(&["sync"]).exits(3).says("conflicts in .stencila/db.json");
    me.db(&["merge", "--theirs"]);
    me.db(&["sync"]);
    assert_eq!(team.job().rows("SELECT * FROM notes"), ["a|mine", "mine|NULL"]);
    assert_eq!(me.read("code.txt"), "edited since\n");
}

#[test]
fn an_outage_in_the_merge_changes_nothing_and_a_rerun_finishes() {
    for rebase in ["false", "true"] {
        let team = Team::new();
        let (colleague, me) = team.pair(crate::support::NOTES);
        me.git(&["config", "pull.rebase", rebase]);
        colleague.publish(&add("theirs"));
        me.sql(&add("mine"));
        let (changesets, away) = (team.store.join("changesets"), team.root.join("away"));
        fs::rename(&changesets, &away).unwrap();
        me.try_db(&["sync"]).exits(1).says("is missing from");
        me.assert_git_clean();
        copy_tree(&away, &changesets);
        me.db(&["sync"]);
        assert_eq!(team.job().rows(IDS), ["a", "mine", "theirs"]);
    }
}

#[test]
fn a_merge_that_the_release_of_format_2_left_is_finished() {
    let (colleague, me) = pair(&Team::new());
    colleague.publish("UPDATE notes SET body = 'theirs'");
    me.commit("UPDATE notes SET body = 'mine'");
    me.write("code.txt", "uncommitted\n");
    me.try_git(&["pull", "--no-rebase", "--autostash"]).exits(1);
    let tip = me.git(&["rev-parse", "MERGE_HEAD"]).stdout;
    me.write(".git/db-sync", format!(r#"{{"commit":"{}","intended":[]}}"#, tip.trim()));
    me.write(".git/db-sync.patch", "what was staged");
    me.db(&["merge", "--ours"]);
    me.db(&["sync"]).says("has what was staged").says("Shared with origin");
    assert_eq!((me.rows("SELECT body FROM notes"), me.read("code.txt")), (vec!["mine".into()], "uncommitted\n".into()));
}
