//! What `db sync` does to the files beside the database.

use std::fs;

use super::{lines, pair};
use crate::support::{Clone, IDS, NOTES, Team, add};

fn share(colleague: &Clone, path: &str, text: String) {
    colleague.write(path, text);
    colleague.git(&["add", "--force", path]);
    colleague.git(&["commit", "-qm", "Code"]);
    colleague.git(&["push", "-q"]);
}

#[test]
fn staged_and_unstaged_edits_are_merged_with_a_colleagues_or_stop_the_sync() {
    let (colleague, me) = pair(&Team::new());
    let stage = |staged: String, unstaged: String| {
        me.write("code.txt", staged);
        me.git(&["add", "code.txt"]);
        me.write("code.txt", unstaged);
    };
    share(&colleague, "code.txt", lines("2", "4"));
    me.db(&["sync"]);
    share(&colleague, "code.txt", lines("theirs", "4"));
    stage(lines("2", "staged"), lines("2", "unstaged"));
    me.write("planned.txt", "later");
    me.git(&["add", "-N", "planned.txt"]);
    me.db(&["sync"]);
    assert_eq!(me.git(&["show", ":code.txt"]).stdout, lines("theirs", "staged"));
    assert_eq!(me.read("code.txt"), lines("theirs", "unstaged"));
    assert_eq!(me.git(&["status", "--short"]).stdout, "MM code.txt\n A planned.txt\n");

    // What was staged now clashes with the colleague's line, though the work tree does not.
    share(&colleague, "code.txt", lines("theirs again", "4"));
    stage(lines("staged", "4"), lines("theirs", "unstaged"));
    me.try_db(&["sync"]).exits(3).says("changes to code.txt clash");
    assert_eq!(me.git(&["show", ":code.txt"]).stdout, lines("staged", "4"));
    assert_eq!(me.read("code.txt"), lines("theirs", "unstaged"));
}

#[test]
fn no_file_is_overwritten_because_git_overlooks_it() {
    for flag in ["--assume-unchanged", "--skip-worktree", "ignored"] {
        let (colleague, me) = pair(&Team::new());
        let path = if flag == "ignored" { "secret.env" } else { "code.txt" };
        if flag == "ignored" {
            me.write(".git/info/exclude", "*.env\n");
        } else {
            me.git(&["update-index", flag, path]);
        }
        me.write(path, "mine\n");
        share(&colleague, path, "theirs\n".into());
        me.try_db(&["sync"]).exits(3).says(&format!("changes to {path} clash"));
        assert_eq!(me.read(path), "mine\n");
    }
}

#[test]
fn a_conflict_is_not_left_to_git_if_git_would_overwrite_an_ignored_file() {
    for rebase in ["false", "true"] {
        let (colleague, me) = pair(&Team::new());
        me.git(&["config", "pull.rebase", rebase]);
        share(&colleague, "secret.env", "theirs\n".into());
        share(&colleague, "code.txt", "theirs\n".into());
        me.write("code.txt", "mine\n");
        me.commit("");
        me.write(".git/info/exclude", "*.env\n");
        me.write("secret.env", "mine\n");
        me.try_db(&["sync"]).exits(3).says("changes to secret.env");
        assert_eq!(me.read("secret.env"), "mine\n");
    }
}

#[test]
fn files_and_directories_change_places_under_any_name() {
    use std::os::unix::ffi::OsStrExt;
    let (colleague, me) = pair(&Team::new());
    share(&colleague, "docs/page.txt", "page".into());
    me.db(&["sync"]);
    colleague.git(&["rm", "-q", "code.txt", "docs/page.txt"]);
    colleague.write("code.txt/inner", "inner");
    std::os::unix::fs::symlink("code.txt", colleague.root.join("docs")).unwrap();
    let latin = std::ffi::OsStr::from_bytes(b"caf\xe9 \"x\".txt");
    fs::write(colleague.root.join(latin), "latin").unwrap();
    colleague.publish(&add("theirs"));
    me.sql(&add("mine"));
    me.db(&["sync"]);
    me.assert_git_clean();
    assert_eq!((me.read("docs/inner"), fs::read(me.root.join(latin)).unwrap()), ("inner".into(), b"latin".into()));
}

#[test]
fn nothing_is_destroyed_where_a_file_and_a_directory_change_places() {
    for (theirs, mine, how) in [
        ("d", "d/new", "staged"),
        ("d", "d/deep/new", "ignored"),
        ("d/x", "d", "ignored"),
        ("d/x", "d", "untracked"),
        ("d/x", "d", "only staged"),
    ] {
        let (colleague, me) = pair(&Team::new());
        share(&colleague, theirs, "theirs".into());
        me.write(mine, "precious");
        match how {
            "ignored" => me.write(".git/info/exclude", "d\n"),
            "untracked" => {}
            _ => _ = me.git(&["add", mine]),
        }
        if how == "only staged" {
            fs::remove_file(me.root.join(mine)).unwrap();
        }
        me.try_db(&["sync"]).exits(3).says(&format!("changes to {mine} clash"));
        let kept = if how == "only staged" { me.git(&["show", ":d"]).stdout } else { me.read(mine) };
        assert_eq!(kept, "precious");
    }
}

#[test]
fn a_file_that_is_updated_keeps_its_flags_and_stays_private() {
    use std::os::unix::fs::PermissionsExt;
    for (flag, tag, fourth) in
        [("--skip-worktree", "S", "password"), ("--assume-unchanged", "h", "password"), ("--skip-worktree", "S", "4")]
    {
        let (colleague, me) = pair(&Team::new());
        share(&colleague, "code.txt", lines("2", "4"));
        me.db(&["sync"]);
        share(&colleague, "code.txt", lines("theirs", "4"));
        me.git(&["update-index", flag, "code.txt"]);
        me.write("code.txt", lines("2", fourth));
        let file = me.root.join("code.txt");
        fs::set_permissions(&file, fs::Permissions::from_mode(0o600)).unwrap();
        me.db(&["sync"]);
        assert_eq!(me.read("code.txt"), lines("theirs", fourth));
        assert_eq!(me.git(&["ls-files", "-v", "code.txt"]).stdout, format!("{tag} code.txt\n"));
        assert!(fourth == "4" || file.metadata().unwrap().permissions().mode() & 0o777 == 0o600);
    }
}

#[test]
fn an_index_that_another_git_has_locked_is_left_alone() {
    let (colleague, me) = pair(&Team::new());
    colleague.publish(&add("theirs"));
    me.write(".git/index.lock", "");
    me.try_db(&["sync"]).exits(1).says("index is locked");
    fs::remove_file(me.root.join(".git/index.lock")).unwrap();
    me.assert_git_clean();
}

#[test]
fn a_committed_log_or_directory_never_replaces_a_live_file() {
    for path in [".stencila/db.sqlite3-wal", ".stencila/db.sqlite3/inner"] {
        let (colleague, me) = pair(&Team::new());
        fs::remove_file(&colleague.file).unwrap();
        share(&colleague, path, "theirs".into());
        me.try_db(&["sync"]).exits(3).says("would replace a file of your database");
        assert_eq!(me.rows(IDS), ["a"]);
    }
}

#[test]
fn a_file_that_a_colleague_adopts_stays_with_its_uncommitted_rows() {
    let (colleague, me) = pair(&Team::new());
    colleague.on("extra.db").sql(NOTES);
    colleague.publish("");
    me.db(&["sync"]);
    me.git(&["update-index", "--assume-unchanged", "extra.db"]);
    let application = me.on("extra.db").connect();
    application.execute_batch(&add("mine")).unwrap();
    colleague.db(&["adopt", "extra.db"]);
    colleague.db(&["sync"]);
    me.follow(&me.try_db(&["sync"]).exits(3), "db pull --base");
    application.execute_batch(&add("later")).unwrap();
    me.db(&["sync"]);
    colleague.db(&["sync"]);
    assert_eq!(colleague.on("extra.db").rows(IDS), ["a", "later", "mine"]);
}

#[test]
fn a_remote_in_the_work_tree_is_committed_with_the_manifest() {
    for rebase in ["false", "true"] {
        let team = Team::new();
        let (colleague, me) = (team.start_with(NOTES, "./blobs"), team.join());
        me.git(&["config", "pull.rebase", rebase]);
        for (clone, id) in [(&colleague, "theirs"), (&me, "mine")] {
            clone.sql(&add(id));
            clone.db(&["sync"]);
            clone.assert_git_clean();
        }
        assert_eq!(team.job().rows(IDS), ["a", "mine", "theirs"]);
        me.write(".git/info/exclude", "blobs\n");
        me.sql(&add("ignored"));
        me.db(&["sync"]).says("git ignores the remote blobs");
    }
}

#[test]
fn it_follows_a_workspace_that_a_colleague_has_moved() {
    let team = Team::new();
    let (colleague, me) = pair(&team);
    fs::create_dir(colleague.root.join("api")).unwrap();
    colleague.git(&["mv", ".stencila", "api"]);
    team.at(&colleague.root.join("api")).publish(&add("theirs"));
    me.sql(&add("mine"));
    me.db(&["sync"]).says("the workspace has moved").says("Shared with origin");
    me.assert_git_clean();
    assert_eq!(team.at(&me.root.join("api")).rows(IDS), ["a", "mine", "theirs"]);
}
