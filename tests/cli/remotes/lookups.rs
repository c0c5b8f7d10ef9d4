//! A look-up that fails is never taken for "not there".

use std::fs;

use super::harness::place::{Kind, Place};
use super::harness::{blob_keys, fails};
use crate::support::{NOTES, Team, add};

const PURGE: [&str; 5] = ["gc", "--grace", "0s", "--keep-since", "2200-01-01"];

/// Has every request under `folder` refused, and the remote unable to list.
fn refuse(place: &Place, folder: &'static str, status: u16) {
    place.proxy().rule(move |call| match call.method.as_str() {
        "PROPFIND" => call.refuse(405, ""),
        _ if call.target.contains(folder) => call.refuse(status, ""),
        _ => call.pass(),
    });
}

#[test]
fn a_purged_blob_stays_away_when_its_note_cannot_be_read() {
    let place = Place::new(Kind::WebDav);
    let (author, stale) = (place.start(NOTES), place.team.join().with("DB_NETWORK_TIMEOUT", "2s"));
    let purged = &blob_keys(&author)[0];
    author.publish("DROP TABLE notes; CREATE TABLE other (x)");
    author.db(&PURGE).says("Deleted: 1 blob");
    for script in ["", &add("b"), "CREATE TABLE more (x)"] {
        stale.sql(script);
        for status in [503, 403] {
            refuse(&place, "/released/", status);
            fails(&stale, "push").says("released/").says(&status.to_string());
            assert_eq!(place.proxy().count("PUT", "snapshots/") + place.proxy().count("MOVE", "snapshots/"), 0);
        }
    }
    assert_eq!(place.read(purged), None);
}

#[test]
fn a_push_fails_if_it_cannot_tell_whether_a_blob_is_marked() {
    let place = Place::new(Kind::WebDav);
    let author = place.start(NOTES).with("DB_NETWORK_TIMEOUT", "2s");
    author.sql(&add("b"));
    refuse(&place, "/gc/", 500);
    fails(&author, "push").says("gc/").says("500");
    author.assert_git_clean();
    // Some servers deny whatever is absent.
    refuse(&place, "/gc/", 403);
    author.db(&["push"]);
}

#[test]
fn copying_from_another_remote_does_not_undo_a_purge() {
    let team = Team::new();
    let author = team.start(NOTES);
    author.db(&["push", "--remote", "../spare"]);
    author.publish("DROP TABLE notes; CREATE TABLE other (x)");
    author.db(&PURGE).says("Deleted: 1 blob");
    author.db(&["remote", "copy-from", "../spare"]);
    assert_eq!(team.blobs().len(), 1);
    assert_eq!(fs::read_dir(team.root.join("spare/snapshots")).unwrap().count(), 1);
}

#[test]
fn a_git_remote_that_cannot_be_asked_is_not_said_to_lack_a_blob() {
    let team = Team::new();
    let author = team.start_with(NOTES, "origin");
    author.git(&["push", "-q", "--mirror", "origin"]);
    let job = team.checkout(&[]);
    job.git(&["remote", "add", "upstream", team.root.join("unmounted.git").to_str().unwrap()]);
    fails(&job, "pull").says("did not answer").says("upstream").says("git remote remove");
}

#[test]
fn moving_to_another_remote_does_not_undo_a_purge() {
    let place = Place::new(Kind::WebDav);
    let author = place.start(NOTES).with("DB_NETWORK_TIMEOUT", "2s");
    author.publish("DROP TABLE notes; CREATE TABLE other (x)");
    author.db(&PURGE).says("Deleted: 1 blob");
    refuse(&place, "/released/", 500);
    author.try_db(&["remote", "set", "../store"]).exits(1).says("what was purged").says("db fsck --repair");
    place.proxy().behave();
    author.db(&["remote", "set", "../store"]).says("Copied 1 blob");
    assert_eq!(place.team.blobs().len(), 1);
    author.db(&["fsck"]).says("gave up 1 blob");
}
