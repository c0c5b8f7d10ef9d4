//! Git's filters and conversions: history is read through them, and they spare the workspace's own files.

use super::{commit_all, ids, put_behind_a_filter};
use crate::support::{Clone, IDS, NOTES, Team, add};

const EARLIER_ATTRIBUTES: &str = "/db.json merge=db diff=db\n/db/**/*.json merge=db diff=db\n";

fn stored(me: &Clone, path: &str) -> String {
    me.git(&["cat-file", "blob", &format!("HEAD:{path}")]).stdout
}

#[test]
fn each_commit_is_read_through_the_filter_that_it_had() {
    let me = Team::new().checkout(&[]).on("app.db");
    me.sql(&format!("PRAGMA journal_mode = WAL; {NOTES}"));
    commit_all(&me, "Plain");
    put_behind_a_filter(&me, "app.db*", "gzip -n", "gzip -d");
    let application = me.connect();
    application.execute_batch(&format!("{} PRAGMA wal_checkpoint; {}", add("b"), add("c"))).unwrap();
    commit_all(&me, "Filtered, with a log");
    drop(application);
    me.db(&["adopt", "app.db"]);
    for _ in 0..2 {
        assert_eq!(ids(&me, &["--rev", "HEAD~2"]), "id a ");
        assert_eq!(ids(&me, &["--rev", "HEAD~1"]), "id a b c ");
        me.write(".gitattributes", "");
    }
    for broken in ["false", "true", "cat"] {
        me.git(&["config", "filter.vault.smudge", broken]);
        me.try_db(&["diff", "HEAD~1", "HEAD"]).exits(1).says("behind the filter `vault`, which did not hand it over");
    }
}

#[test]
fn a_filter_that_writes_to_its_path_leaves_the_live_file_alone() {
    let me = Team::new().checkout(&[]).on("app.db");
    put_behind_a_filter(&me, "*.db", "base64", "base64 -d >%f");
    me.sql(NOTES);
    commit_all(&me, "Filtered");
    me.db(&["adopt", "app.db"]);
    me.sql(&add("b"));
    assert_eq!(ids(&me, &["--rev", "HEAD~1"]), "id a ");
    assert_eq!(me.rows(IDS), ["a", "b"]);
}

#[test]
fn a_log_that_was_committed_with_an_earlier_file_is_left_out() {
    let me = Team::new().checkout(&[]).on("app.db");
    let application = me.connect();
    application.execute_batch(&format!("PRAGMA journal_mode = WAL; {NOTES}")).unwrap();
    commit_all(&me, "While it was open");
    application.execute_batch(&add("b")).unwrap();
    drop(application);
    me.git(&["commit", "-qm", "The file alone", "app.db"]);
    me.db(&["adopt", "app.db"]);
    assert_eq!(ids(&me, &["--rev", "HEAD~1"]), "id a b ");
}

#[test]
fn no_attribute_catches_the_manifests_or_the_settings() {
    let lines = [
        "*.json filter=vault",
        "* filter=vault",
        "* filter=lfs diff=lfs merge=lfs -text",
        "*.json text eol=crlf ident",
        "*.json working-tree-encoding=UTF-16\n*.toml working-tree-encoding=UTF-16",
    ];
    for line in lines {
        let team = Team::new();
        let me = team.checkout(&[]).on("app.db");
        put_behind_a_filter(&me, "", "base64", "base64 -d");
        me.git(&["lfs", "install", "--skip-repo"]);
        me.write(".gitattributes", format!("{line}\n/.git* !filter\n"));
        me.sql(NOTES);
        me.on("more/other.db").sql(NOTES);
        commit_all(&me, "The files themselves");
        me.db(&["adopt", "app.db", "--remote", "../store"]);
        me.db(&["adopt", "more/other.db"]);
        me.db(&["sync"]);
        for name in ["db.json", "db/more/other.db.json", "db.toml", ".gitignore", ".gitattributes"] {
            let path = format!(".stencila/{name}");
            assert_eq!(stored(&me, &path), me.read(&path), "{line}");
        }

        let you = team.checkout(&[]).on("app.db");
        you.db(&["sync"]);
        for (clone, name) in [(&you, "yours"), (&me, "mine")] {
            clone.sql(&add(name));
            clone.on("more/other.db").sql(&add(name));
            clone.db(&["sync"]);
        }
        assert_eq!(me.rows(IDS), ["a", "mine", "yours"], "{line}");
        assert_eq!(me.on("more/other.db").rows(IDS), ["a", "mine", "yours"], "{line}");
    }
}

#[test]
fn a_filter_in_the_clones_own_attributes_is_overruled_there() {
    let me = Team::new().start(NOTES);
    put_behind_a_filter(&me, "*.none", "base64", "base64 -d");
    me.write(".git/info/attributes", me.read(".git/info/attributes") + "*.json filter=vault -merge\n");
    me.sql(&add("b"));
    me.db(&["sync"]);
    assert_eq!(stored(&me, ".stencila/db.json"), me.read(".stencila/db.json"));
    assert_eq!(me.db(&["status", "--json"]).json()["databases"][0]["merge_driver"], true);
}

#[test]
fn an_earlier_workspace_is_taken_out_from_behind_its_filter() {
    for command in ["init", "sync"] {
        let team = Team::new();
        let me = team.checkout(&[]);
        put_behind_a_filter(&me, "*.json filter=vault\n*.toml", "base64", "base64 -d");
        me.db(&["init", "--remote", "origin"]);
        me.write(".stencila/.gitattributes", EARLIER_ATTRIBUTES);
        me.commit_as("Filtered", NOTES);
        // Git now goes by the files' times, and does not look at them again.
        me.run("sh", &["-c", "touch -t 202001010000 .stencila/db.json .stencila/db.toml && git status"]).exits(0);
        assert!(!stored(&me, ".stencila/db.json").contains('{'));
        me.db(&["status"]).says("An earlier `db` set up");

        me.db(&[command]);
        me.db(&["sync"]);
        assert!(me.read(".stencila/.gitattributes").starts_with(EARLIER_ATTRIBUTES));
        me.assert_git_clean();
        team.job().assert_same(&me);
        me.db(&["log"]).says("Filtered");
        assert_eq!(ids(&me, &["--rev", "HEAD~1"]), "id a ");
    }
}
