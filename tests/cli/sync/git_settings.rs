//! The user's hooks and settings apply to a merge or rebase that is made apart from the work tree.

use super::{hook, merges, pair};
use crate::support::{Clone, DB, IDS, Team, add};

/// A clone with rows of its own, behind a colleague's rows and file.
fn behind(team: &Team, settings: &[(&str, &str)]) -> Clone {
    let (colleague, me) = pair(team);
    colleague.write("theirs.txt", "theirs");
    colleague.publish(&add("theirs"));
    for (key, value) in settings {
        me.git(&["config", key, value]);
    }
    me.sql(&add("mine"));
    me
}

#[test]
fn a_merge_runs_the_hooks_in_the_work_tree() {
    let me = behind(&Team::new(), &[]);
    hook(&me, "pre-merge-commit", "cat theirs.txt >>.git/seen");
    hook(&me, "prepare-commit-msg", "[ \"$2\" != merge ] || printf '\\nTicket: 7\\n' >>\"$1\"");
    hook(
        &me,
        "post-merge",
        &format!("git diff --name-only ORIG_HEAD HEAD >>.git/seen; '{DB}' query --csv 'SELECT 7 AS n' >>.git/seen"),
    );
    me.db(&["sync"]);
    assert_eq!(me.read(".git/seen"), "theirs.stencila/db.json\ntheirs.txt\nn\n7\n");
    assert_eq!(me.git(&["log", "-1", "--format=%B"]).stdout, "Merge branch 'main' of origin\n\nTicket: 7\n\n");
}

#[test]
fn a_rebase_runs_the_hooks_with_the_commits_that_it_rewrote() {
    let me = behind(&Team::new(), &[("pull.rebase", "true"), ("core.hooksPath", ".git/hooks")]);
    hook(&me, "post-rewrite", "{ echo $1; cat; } >.git/seen");
    me.db(&["sync"]);
    let [old, new] = ["ORIG_HEAD", "HEAD"].map(|name| me.git(&["rev-parse", name]).stdout.trim().to_owned());
    assert_eq!(me.read(".git/seen"), format!("rebase\n{old} {new}\n"));
}

#[test]
fn a_hook_that_refuses_leaves_the_branch_and_files_as_they_were() {
    let on_merges = "! grep -q ^Merge \"$1\"";
    for (name, script, rebase) in
        [("pre-merge-commit", "false", "false"), ("commit-msg", on_merges, "false"), ("pre-rebase", "false", "true")]
    {
        let me = behind(&Team::new(), &[("pull.rebase", rebase)]);
        hook(&me, name, script);
        me.try_db(&["sync"]).exits(1).says(&format!("hook {name} refused"));
        me.assert_git_clean();
        assert!(!me.root.join("theirs.txt").exists());
        hook(&me, name, "true");
        me.db(&["sync"]);
        assert_eq!(me.rows(IDS), ["a", "mine", "theirs"]);
    }
}

#[test]
fn merged_and_rebased_commits_are_signed() {
    for rebase in ["false", "true"] {
        let team = Team::new();
        let key = team.root.join("key").display().to_string();
        let settings =
            [("pull.rebase", rebase), ("commit.gpgSign", "true"), ("gpg.format", "ssh"), ("user.signingKey", &key)];
        let me = behind(&team, &settings);
        me.run("ssh-keygen", &["-q", "-t", "ed25519", "-N", "", "-f", &key]).exits(0);
        me.db(&["sync"]);
        me.git(&["cat-file", "commit", "HEAD"]).says("BEGIN SSH SIGNATURE");
    }
}

#[test]
fn settings_for_fast_forwards_hold() {
    let me = behind(&Team::new(), &[("pull.ff", "only")]);
    me.db(&["sync"]).says("Shared with origin");
    assert_eq!((merges(&me), me.rows(IDS).len()), (0, 3));

    let me = behind(&Team::new(), &[("pull.ff", "only")]);
    me.commit("");
    me.try_db(&["sync"]).exits(1).says("fast-forward only");

    let me = behind(&Team::new(), &[("pull.ff", "false")]);
    me.sql("DELETE FROM notes WHERE id = 'mine'");
    me.db(&["sync"]);
    assert_eq!(merges(&me), 1);

    let me = behind(&Team::new(), &[("merge.verifySignatures", "true")]);
    me.try_db(&["sync"]).exits(1).says("does not have a GPG signature");
}

#[test]
fn it_merges_in_any_kind_of_checkout() {
    for (kind, rebase) in [("reftable", "true"), ("reftable", "false"), ("linked", "true"), ("sparse", "false")] {
        let team = Team::new();
        let (colleague, mut me) = pair(&team);
        match kind {
            "reftable" => me = team.join_with_refs("reftable").unwrap_or(me),
            "sparse" => _ = me.git(&["sparse-checkout", "set", ".stencila"]),
            _ => {
                me.git(&["switch", "-qc", "other"]);
                me.git(&["worktree", "add", "-q", "../linked", "main"]);
                me = team.at(&team.root.join("linked"));
                me.db(&["pull"]);
            }
        }
        colleague.write("far/theirs.txt", "theirs");
        colleague.publish(&add("theirs"));
        me.git(&["config", "pull.rebase", rebase]);
        me.sql(&add("mine"));
        me.db(&["sync"]).says("Shared with origin");
        me.assert_git_clean();
        assert_eq!(me.rows(IDS), ["a", "mine", "theirs"]);
        assert_eq!(me.root.join("far").exists(), kind != "sparse");
    }
}
