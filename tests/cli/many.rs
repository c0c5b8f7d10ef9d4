//! Workspaces with several databases.

use std::fs;

use crate::support::{Clone, DB, IDS, NOTES, Team, add};

fn tenant(me: &Clone, name: &str) -> Clone {
    me.on(&format!("tenants/{name}.db"))
}

/// Two clones of a workspace that has only tenants.
fn tenants(team: &Team, names: &[&str]) -> (Clone, Clone) {
    let me = team.checkout(&[]);
    me.db(&["init", "--remote", "../store"]);
    names.iter().for_each(|name| tenant(&me, name).sql(&format!("PRAGMA journal_mode = WAL; {NOTES} {}", add(name))));
    me.db(&["track", "tenants/*.db"]);
    let first = tenant(&me, names[0]);
    first.publish("");
    (first, team.join())
}

#[test]
fn a_new_file_is_picked_up_and_a_missing_one_is_no_deletion() {
    let team = Team::new();
    let (me, other) = tenants(&team, &["acme", "é b"]);
    let application = tenant(&me, "new").connect();
    application.execute_batch(&format!("PRAGMA journal_mode = WAL; {NOTES}")).unwrap();
    fs::remove_file(tenant(&me, "é b").file).unwrap();
    insta::assert_snapshot!(me.db(&["status"]).said(), @r"
    tenants/new.db: the database (12.0 KiB) has never been pushed.
    tenants/é b.db: There is no database at tenants/é b.db.
    3 databases: 2 listed above, 1 with nothing to report.
    hint: Run `db push -m MESSAGE`.
    hint: Run `db pull` to restore it.
    ");
    me.publish("").says("tenants/é b.db: Skipped");
    assert_eq!(me.git(&["ls-files", "tenants"]).stdout, "");
    other.update();
    me.db(&["pull"]);
    ["acme", "é b", "new"].iter().for_each(|name| tenant(&other, name).assert_same(&tenant(&me, name)));
    assert!(!other.file.exists());
}

#[test]
fn each_merges_on_its_own_and_upkeep_knows_them_all() {
    let team = Team::new();
    let (me, other) = tenants(&team, &["acme", "globex"]);
    other.db(&["hooks", "install"]);
    me.publish(&add("mine"));
    tenant(&other, "globex").sql(&add("elsewhere"));
    tenant(&other, "acme").commit(&add("theirs"));
    other.git(&["pull", "-q", "--no-rebase"]);
    assert_eq!(tenant(&other, "acme").rows(IDS), ["a", "acme", "mine", "theirs"]);
    other.db(&["gc", "--grace", "0s"]).says("nothing to delete");
    other.db(&["fsck"]).says("Checked 5 blobs");
    other.db(&["diff", "HEAD~2", "HEAD"]).says("== tenants/globex.db ==").says("'elsewhere'");
    other.try_db(&["query", IDS]).exits(2).says("--db");
    other.db(&["query", "--db", "globex", IDS]).says("elsewhere");
    other.try_db(&["status", "--db", "nobody"]).exits(2);
}

#[test]
fn one_failure_does_not_stop_the_rest() {
    let (me, _) = tenants(&Team::new(), &["a1", "a2", "a3"]);
    me.write("tenants/a2.db", [1; 999]);
    ["a1", "a3"].iter().for_each(|name| tenant(&me, name).sql(&add("new")));
    me.db(&["push", "--db", "tenants/a3.db"]);
    me.try_db(&["push"]).exits(1).says("tenants/a1.db: Pushed").says("1 failed (tenants/a2.db)");
    let report = me.try_db(&["status", "--json"]).exits(1).json();
    assert!(report["databases"][1]["error"]["message"].as_str().unwrap().contains("not a SQLite database"));
}

#[test]
fn undo_takes_back_only_the_last_command() {
    let (me, _) = tenants(&Team::new(), &["a1", "a2"]);
    for name in ["a1", "a2"] {
        tenant(&me, name).sql(&add("new"));
        me.db(&["reset", "--db", name]);
    }
    me.db(&["undo"]);
    assert_eq!(["a1", "a2"].map(|name| tenant(&me, name).rows(IDS).len()), [2, 3]);
}

#[test]
fn untrack_leaves_the_file_and_track_refuses_what_is_no_database() {
    let team = Team::new();
    let (me, _) = tenants(&team, &["a1", "a2"]);
    me.db(&["untrack", "tenants/a2.db"]);
    me.publish("");
    assert!(tenant(&me, "a2").file.exists() && !tenant(&team.job(), "a2").file.exists());
    me.db(&["track", "tenants/a2.db"]);
    me.db(&["push"]).says("tenants/a2.db: Pushed snapshot");
    me.write("notes.txt", "some text");
    for (pattern, words) in
        [("*.txt", "not a SQLite database"), ("../x.db", "not a path under"), ("absent.db", "there is no database")]
    {
        me.try_db(&["track", pattern]).exits(1).says(words);
    }
}

#[test]
fn many_databases_need_few_open_files() {
    let names: Vec<String> = (0..120).map(|n| format!("t{n}")).collect();
    let team = Team::new();
    let (me, _) = tenants(&team, &names.iter().map(String::as_str).collect::<Vec<_>>());
    names.iter().for_each(|name| tenant(&me, name).sql(&add("new")));
    me.run("sh", &["-c", "ulimit -n 110; exec \"$0\" push", DB]).exits(0).says("120 databases: 120 listed above");
}
