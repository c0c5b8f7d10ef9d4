//! Directories and databases that several Unix users share. Only root can act as other users, so for
//! anybody else these tests check the permissions alone.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};

use crate::support::{Clone, DB, IDS, NOTES, Ran, Team, add, files_under};

const ANN: u32 = 60_001;
const BOB: u32 = 60_002;
const STAFF: u32 = 60_000;

fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

/// A team whose directory and `db` every user can reach.
fn open_team() -> Team {
    let team = Team::new();
    fs::set_permissions(&team.root, fs::Permissions::from_mode(0o755)).unwrap();
    fs::copy(DB, team.root.join("db")).unwrap();
    team.at(&team.root).git(&["config", "--global", "safe.directory", "*"]);
    team
}

/// Runs `db` with a strict umask, as `user` if this process can.
fn db_as(team: &Team, clone: &Clone, user: u32, args: &[&str]) -> Ran {
    let (program, user) = (team.root.join("db"), user.to_string());
    let command = [&["sh", "-c", "umask 022; exec \"$@\"", "sh", program.to_str().unwrap()], args].concat();
    match is_root() {
        true => clone.run(
            "setpriv",
            &[&["--reuid", &user, "--regid", &user, "--groups", &STAFF.to_string()], &command[..]].concat(),
        ),
        false => clone.run(command[0], &command[1..]),
    }
}

fn give(clone: &Clone, owner: u32, group: u32) {
    if is_root() {
        clone.run("chown", &["-R", &format!("{owner}:{group}"), "."]).exits(0);
    }
}

#[test]
fn two_users_push_to_one_directory() {
    let team = open_team();
    fs::create_dir(&team.store).unwrap();
    give(&team.at(&team.store), ANN, STAFF);
    fs::set_permissions(&team.store, fs::Permissions::from_mode(0o770)).unwrap();
    let ann = team.checkout(&[]);
    ann.db(&["init", "--remote", "../store"]);
    ann.sql(NOTES);
    give(&ann, ANN, ANN);
    db_as(&team, &ann, ANN, &["push"]).exits(0);
    ann.publish("");
    let bob = team.checkout(&[]);
    give(&bob, BOB, BOB);
    db_as(&team, &bob, BOB, &["pull"]).exits(0);
    bob.sql("CREATE TABLE more (x)");
    db_as(&team, &bob, BOB, &["push"]).exits(0);
    for blob in team.blobs() {
        assert_eq!(blob.parent().unwrap().metadata().unwrap().mode() & 0o777, 0o770);
        assert_eq!(blob.metadata().unwrap().mode() & 0o777, 0o660);
    }
}

#[test]
fn two_users_take_turns_in_one_work_tree() {
    let team = open_team();
    let colleague = team.start(&format!("PRAGMA journal_mode = WAL; {NOTES}"));
    let shared = team.checkout(&[]);
    for place in [&shared, &team.at(&team.store)] {
        give(place, ANN, STAFF);
        place.run("chmod", &["-R", "g+w", "."]).exits(0);
    }
    db_as(&team, &shared, ANN, &["pull"]).exits(0);
    for (round, user) in [BOB, ANN, BOB].into_iter().enumerate() {
        shared.sql(&add(&round.to_string()));
        db_as(&team, &shared, user, &["push"]).exits(0).says("Pushed changeset");
        db_as(&team, &shared, user, &["reset"]).exits(0);
    }
    assert_eq!(shared.rows(IDS).len(), colleague.rows(IDS).len() + 3);
    assert_eq!(shared.file.metadata().unwrap().mode() & 0o060, 0o060);
}

#[test]
fn root_leaves_the_owner_nothing_that_is_roots() {
    let team = open_team();
    let colleague = team.start(NOTES);
    let me = team.checkout(&[]);
    give(&me, ANN, ANN);
    me.db(&["pull"]);
    me.sql(&add("b"));
    me.db(&["push"]);
    me.sql(&add("c"));
    me.db(&["reset"]);
    fs::write(&me.file, "garbage!".repeat(100)).unwrap();
    me.db(&["reset"]).says("set aside");
    let owner = me.root.metadata().unwrap().uid();
    let mut files = files_under(&me.root);
    files.extend(files.clone().iter().map(|file| file.parent().unwrap().to_owned()));
    files.retain(|file| file.metadata().unwrap().uid() != owner);
    assert_eq!(files, Vec::<std::path::PathBuf>::new());
    assert_eq!(me.rows(IDS).len(), colleague.rows(IDS).len() + 1);
}

#[test]
fn a_read_only_checkout_can_be_read_in_every_way() {
    let team = open_team();
    let me = team.start(&format!("PRAGMA journal_mode = WAL; {NOTES}"));
    me.publish(&add("b"));
    me.sql(&add("unpushed"));
    me.run("chmod", &["-R", "a+rX,a-w", "."]).exits(0);
    let before = files_under(&me.root);
    let outcomes = [
        &["status"][..],
        &["query", IDS],
        &["query", "--rev", "HEAD~1", IDS],
        &["diff"],
        &["log"],
        &["pull"],
        &["diff", "HEAD~1"],
    ]
    .map(|args| db_as(&team, &me, BOB, args));
    let refused = db_as(&team, &me, BOB, &["reset"]);
    let after = files_under(&me.root);
    me.run("chmod", &["-R", "u+w", "."]).exits(0);
    let [status, query, ..] = outcomes.map(|ran| ran.exits(0));
    status.says("1 inserted");
    query.says("unpushed");
    refused.exits(1).says("Permission denied");
    assert_eq!(before, after);
}
