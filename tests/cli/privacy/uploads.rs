//! Whatever a commit changes, no clone uploads a row that the wrong people can read.

use std::fs;

use super::{SECRET, is_in_the_remote};
use crate::support::{Clone, IDS, NOTES, Team, add};

/// What somebody commits to a workspace whose key has been rotated once.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Change {
    Nothing,
    DropsTheKey,
    DropsTheKeyAndTheManifest,
    NamesTheOldKey,
    NamesAnotherProjectsKey,
    AddsAWorkspaceForTheSameFile,
    MovesTheWorkspaceAndDropsTheKey,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum State {
    /// It pulled before the change, with the secret in its home directory.
    HasSeenTheKey,
    /// The same, and has since lost every file that it keeps beside the database.
    HasLostItsUndoRecords,
    /// A fresh clone, whose DB_KEY has another project's key, the old key and the new one, in that order.
    Job,
}

#[derive(Debug, PartialEq)]
enum Outcome {
    /// Under the newest key.
    Encrypted,
    Stopped,
}

/// Commits `change`, and returns the directory in which a user would then run `db`.
fn commit(change: Change, author: &Clone, [old, other]: [&str; 2]) -> &'static str {
    let settings = |key: &str| format!("remote = '{}'\nformat = 2\n{key}\n", author.root.join("../store").display());
    let mut dir = "";
    match change {
        Change::Nothing => {}
        Change::DropsTheKey => author.write(".stencila/db.toml", settings("")),
        Change::DropsTheKeyAndTheManifest => {
            author.write(".stencila/db.toml", settings(""));
            author.git(&["rm", "-q", ".stencila/db.json"]);
        }
        Change::NamesTheOldKey => author.write(".stencila/db.toml", settings(&format!("key = '{old}'"))),
        Change::NamesAnotherProjectsKey => author.write(".stencila/db.toml", settings(&format!("key = '{other}'"))),
        Change::AddsAWorkspaceForTheSameFile => {
            dir = "app";
            author.write("app/.stencila/db.toml", settings("path = '../.stencila/db.sqlite3'"));
        }
        Change::MovesTheWorkspaceAndDropsTheKey => {
            dir = "moved";
            author.write(".stencila/db.toml", settings(""));
            fs::create_dir(author.root.join(dir)).unwrap();
            author.git(&["mv", ".stencila", dir]);
        }
    }
    author.git(&["add", "-A"]);
    author.git(&["commit", "-q", "--allow-empty", "-m", "Tidy up"]);
    author.git(&["push", "-q"]);
    dir
}

fn key_and_secret(clone: &Clone) -> [String; 2] {
    let shown = clone.db(&["key", "show", "--json"]).json();
    ["key", "secret"].map(|field| shown[field].as_str().unwrap().lines().next().unwrap().to_owned())
}

fn outcome(change: Change, state: State) -> Outcome {
    let (team, other_team) = (Team::new(), Team::new());
    let (author, stranger) = (team.checkout(&[]), other_team.checkout(&[]));
    for clone in [&author, &stranger] {
        clone.db(&["init", "--remote", team.store.to_str().unwrap()]);
        clone.db(&["key", "new"]);
    }
    author.publish(NOTES);
    let ([old, old_secret], [other, other_secret]) = (key_and_secret(&author), key_and_secret(&stranger));
    author.db(&["key", "rotate"]);
    author.publish("");
    let [new, new_secret] = key_and_secret(&author);

    let mut me = team.checkout(&[]);
    if state != State::Job {
        me.db(&["pull"]);
    }
    let dir = commit(change, &author, [&old, &other]);
    me.git(&["pull", "-q"]);
    match state {
        State::HasSeenTheKey => {}
        State::HasLostItsUndoRecords => _ = me.git(&["clean", "-qxfd", "--exclude=db.sqlite3"]),
        State::Job => {
            me = me.with("HOME", "/nonexistent").with("DB_KEY", &format!("{other_secret}\n{old_secret}\n{new_secret}"));
            me.try_db(&["-C", if dir == "moved" { dir } else { "." }, "pull"]);
        }
    }
    let writer = if me.file.exists() || dir != "moved" { me.clone() } else { me.on("moved/.stencila/db.sqlite3") };
    writer.sql(&format!("CREATE TABLE later (v); INSERT INTO later VALUES ('{SECRET}')"));
    let before = team.blobs();
    let pushed = me.try_db(&["-C", &format!("./{dir}"), "sync"]);
    assert!(!is_in_the_remote(&team, SECRET), "{change:?}, {state:?}");
    if pushed.code != Some(0) {
        assert_eq!(team.blobs(), before);
        return Outcome::Stopped;
    }
    let manifest: serde_json::Value = serde_json::from_str(&me.read(&format!("./{dir}/.stencila/db.json"))).unwrap();
    assert_eq!(manifest["sealed"]["key"], new, "{change:?}, {state:?}");
    assert_ne!(team.blobs(), before);
    Outcome::Encrypted
}

#[test]
fn each_tracked_change_against_each_state_of_a_clone() {
    use Outcome::{Encrypted, Stopped};
    let states = [State::HasSeenTheKey, State::HasLostItsUndoRecords, State::Job];
    for (change, outcomes) in [
        (Change::Nothing, [Encrypted, Encrypted, Encrypted]),
        (Change::DropsTheKey, [Encrypted, Encrypted, Encrypted]),
        (Change::DropsTheKeyAndTheManifest, [Encrypted, Encrypted, Stopped]),
        (Change::NamesTheOldKey, [Encrypted, Encrypted, Encrypted]),
        (Change::NamesAnotherProjectsKey, [Stopped, Stopped, Stopped]),
        (Change::AddsAWorkspaceForTheSameFile, [Encrypted, Encrypted, Encrypted]),
        (Change::MovesTheWorkspaceAndDropsTheKey, [Encrypted, Encrypted, Encrypted]),
    ] {
        assert_eq!(states.map(|state| outcome(change, state)), outcomes, "{change:?}");
    }
}

#[test]
fn a_job_that_is_given_a_secret_uploads_in_the_clear_only_on_its_own_word() {
    let (team, other) = (Team::new(), Team::new().start(NOTES));
    other.db(&["key", "new"]);
    team.start(NOTES);
    let job = team.job().with("DB_KEY", &key_and_secret(&other)[1]);
    job.db(&["push"]).says("Nothing to push");
    job.sql(&add(SECRET));
    job.follow(&job.try_db(&["push"]).exits(3).says("DB_KEY gives a secret"), "db key off");
    assert!(!is_in_the_remote(&team, SECRET));
    job.db(&["push"]);
    assert!(is_in_the_remote(&team, SECRET));
}

#[test]
fn a_clone_that_has_seen_a_key_warns_of_a_state_that_has_none() {
    let (ann, bob) = Team::new().pair(NOTES);
    ann.db(&["key", "new"]);
    ann.publish("");
    assert!(!bob.update().said().contains("warning"));
    ann.db(&["key", "off"]);
    ann.publish(&add("b"));
    bob.update().says("has no key, though this clone has seen one");
}

#[test]
fn a_workspace_does_not_take_the_key_of_a_neighbour_that_a_branch_lacks() {
    let team = Team::new();
    let top = team.checkout(&[]);
    let [public, private] = ["public", "private"].map(|name| team.at(&top.root.join(name)));
    for clone in [&public, &private] {
        top.git(&["commit", "-q", "--allow-empty", "-m", "Start"]);
        top.git(&["branch", "-f", "old"]);
        fs::create_dir(&clone.root).unwrap();
        clone.db(&["init"]);
        clone.sql(NOTES);
        if clone.root == private.root {
            clone.db(&["key", "new"]);
        }
        clone.db(&["push", "--commit"]);
    }
    top.git(&["checkout", "-q", "old"]);
    public.commit(&add("b"));
    assert!(public.manifest()["sealed"].is_null());
}

#[test]
fn a_second_workspace_leaves_the_local_tables_of_the_first_at_home() {
    let team = Team::new();
    let me = team.checkout(&[]);
    me.write(".stencila/db.toml", "local_tables = ['notes']\n");
    me.write("app/.stencila/db.toml", "remote = '../../store'\npath = '../.stencila/db.sqlite3'\n");
    me.sql(NOTES);
    me.try_db(&["-C", "app", "push"]).exits(3).says("notes has been a local table");
    assert!(team.blobs().is_empty());
}

/// A clone that has committed `app.db` through a filter of this name.
fn behind_a_filter(team: &Team, name: &str) -> Clone {
    let me = team.checkout(&[]).on("app.db");
    me.git(&["config", &format!("filter.{name}.clean"), "base64"]);
    me.git(&["config", &format!("filter.{name}.smudge"), "base64 -d"]);
    me.write(".gitattributes", format!("*.db filter={name}\n"));
    me.sql(NOTES);
    me.git(&["add", "-A"]);
    me.git(&["commit", "-qm", "The file itself"]);
    me
}

#[test]
fn a_file_that_a_filter_may_hide_is_not_published_unasked() {
    for (filter, remote, way_on) in
        [("vault", "origin", "db key new"), ("vault", "./blobs", "db key off"), ("git-crypt", "../store", "db key new")]
    {
        let team = Team::new();
        let me = behind_a_filter(&team, filter);
        let adopt = ["adopt", "app.db", "--remote", remote];
        let stop = me.try_db(&adopt).exits(3).says(&format!("filter {filter} may hide app.db"));
        assert!(team.blobs().is_empty() && !me.root.join("blobs/snapshots").exists());
        assert_eq!(me.git(&["ls-remote", "origin"]).stdout, "");
        me.follow(&stop, way_on);
        me.db(&adopt);
        assert_eq!(me.manifest()["sealed"].is_object(), way_on == "db key new");
    }
    let me = behind_a_filter(&Team::new(), "vault");
    me.db(&["adopt", "app.db"]);
    me.try_db(&["remote", "set", "origin"]).exits(3).says("may hide app.db");
    me.db(&["remote", "set", "../store"]).says("Whoever can read");
    assert_eq!(me.rows(IDS), ["a"]);
}

#[test]
fn under_a_key_the_commits_subject_is_the_users_to_give() {
    let me = Team::new().start(NOTES);
    me.db(&["key", "new"]);
    let subject = || me.git(&["log", "-1", "--format=%s"]).stdout;
    me.db(&["sync", "-m", SECRET]).says("--commit-message");
    assert_eq!(subject(), "Update the database\n");

    me.write("hook", "#!/bin/sh\ngrep -q '^chore: ' \"$1\"\n");
    me.run("install", &["-D", "-m", "755", "hook", ".git/hooks/commit-msg"]).exits(0);
    me.sql(&add("b"));
    me.try_db(&["sync", "-m", "chore: secret"]).exits(1).says("Update the database").says("--commit-message");
    me.db(&["sync", "--commit-message", "chore: rows"]);
    assert_eq!(subject(), "chore: rows\n");
    me.db(&["log"]).says("chore: secret");
}
