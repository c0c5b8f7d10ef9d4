//! What every kind of remote must do.

use super::harness::place::{Kind, Place, for_each_kind};
use super::harness::{LARGE, blob_keys, fails, newcomer, short};
use crate::support::{NOTES, add};

for_each_kind!(directory: Directory, s3: S3, google: Google, azure: Azure, webdav: WebDav, git_host: GitHost => [
    pushes_reach_other_clones,
    a_large_blob_travels_in_parts,
    push_sends_what_the_remote_lacks_and_nothing_else,
    missing_and_damaged_blobs_are_named,
    gc_marks_waits_and_deletes,
    fsck_finds_and_repairs,
    remote_set_copies_history_from_the_embedded_remote,
]);

fn pushes_reach_other_clones(place: &Place) {
    let author = place.start(NOTES);
    let reader = place.team.join();
    author.publish(&add("b"));
    reader.update();
    reader.publish(&add("c"));
    place.team.job().assert_same(&reader);
    assert_eq!(blob_keys(&reader).iter().filter_map(|key| place.read(key)).count(), 3);
}

fn a_large_blob_travels_in_parts(place: &Place) {
    let author = place.start(LARGE);
    let job = place.team.job();
    let digest = "SELECT length(v), hex(substr(v, 8388000, 2000)) FROM t";
    assert_eq!(job.rows(digest), author.rows(digest));
    if matches!(place.kind, Kind::Directory | Kind::GitHost) {
        return;
    }
    let puts = place.proxy().seen(|request| request.method == "PUT" && request.header("content-length").len() > 5);
    let sizes: Vec<u64> = puts.iter().map(|put| put.header("content-length").parse().unwrap()).collect();
    assert_eq!(sizes.iter().sum::<u64>(), author.manifest()["base_snapshot"]["size"]);
    assert_eq!(sizes.len(), if place.kind == Kind::WebDav { 1 } else { 2 });
    assert_eq!(place.proxy().seen(|request| request.header("range").starts_with("bytes=")).len(), 2);
}

fn push_sends_what_the_remote_lacks_and_nothing_else(place: &Place) {
    let author = place.start(NOTES);
    author.publish(&add("b"));
    author.publish(&add("c"));
    let keys = blob_keys(&author);
    let whole = place.read(&keys[2]).unwrap();
    // Push goes by name and size, so this shows whether the snapshot is sent again.
    place.damage(&keys[0]);
    let tracer = place.read(&keys[0]);
    place.remove(&keys[1]);
    place.write(&keys[2], &whole[..whole.len() / 2]);
    author.publish(&add("d"));
    assert_eq!(place.read(&keys[0]), tracer);
    place.damage(&keys[0]);
    place.team.job().assert_same(&author);
}

fn missing_and_damaged_blobs_are_named(place: &Place) {
    let author = place.start(NOTES);
    author.publish(&add("b"));
    let (key, job) = (&blob_keys(&author)[1], newcomer(&place.team, &[]));
    let good = place.read(key).unwrap();
    for bad in [vec![0; good.len()], good[1..].to_vec(), [&good[..], b"more"].concat(), Vec::new()] {
        place.write(key, &bad);
        fails(&job, "pull").says(short(key)).says("is damaged");
    }
    place.remove(key);
    fails(&job, "pull").says(short(key)).says("is missing");
    assert!(!job.file.exists());
}

fn gc_marks_waits_and_deletes(place: &Place) {
    let author = place.start(NOTES);
    let orphan = format!("changesets/{}", "0".repeat(64));
    let mark = format!("gc/changeset-{}", "0".repeat(64));
    place.write(&orphan, b"no commit names this");
    place.write("changesets/README", b"not a blob");
    author.db(&["gc", "--dry-run"]).says("Would mark for deletion: 1 blob");
    assert_eq!(place.read(&mark), None);
    author.db(&["gc"]).says("Marked for deletion: 1 blob");
    author.db(&["gc", "--grace", "1h"]).says("Still in the grace period: 1 blob");
    assert!(place.read(&orphan).is_some() && place.read(&mark).is_some());

    let needed_mark = format!("gc/{}", blob_keys(&author)[0].replace("s/", "-"));
    place.write(&needed_mark, b"left by a clone that had not seen the commit");
    author.publish(&add("b"));
    assert_eq!(place.read(&needed_mark), None);

    author.db(&["gc", "--grace", "0"]).says("Deleted: 1 blob");
    assert_eq!((place.read(&orphan), place.read(&mark)), (None, None));
    assert!(place.read("changesets/README").is_some());
    place.team.job().assert_same(&author);
}

fn fsck_finds_and_repairs(place: &Place) {
    let author = place.start(NOTES);
    author.publish(&add("b"));
    let keys = blob_keys(&author);
    place.damage(&keys[0]);
    place.remove(&keys[1]);
    author.try_db(&["fsck"]).exits(1).says(&format!("{} is missing", keys[1])).says("1 missing or damaged");
    author.try_db(&["fsck", "--deep"]).exits(1).says(&format!("{} is damaged", keys[0]));
    author.db(&["fsck", "--deep", "--repair"]).says("which was damaged").says("which was missing");
    place.team.job().assert_same(&author);
}

fn remote_set_copies_history_from_the_embedded_remote(place: &Place) {
    let author = place.team.checkout(&[]);
    author.db(&["init"]);
    author.commit(NOTES);
    author.commit("CREATE TABLE more (x)");
    author.commit(&add("b"));
    assert_eq!(author.db(&["remote", "set", &place.url, "--json"]).json()["copied"], 3);
    author.publish("");
    let reader = place.team.join();
    reader.assert_same(&author);
    reader.db(&["fsck", "--deep"]).says("Checked 3 blobs");
}
