//! The git host as the remote, by path. `git_logins.rs` has it over HTTP and SSH.

mod push_urls;
mod refusals;

use std::fs;

use super::harness::{blob_keys, fails, refs, short};
use crate::support::{Clone, IDS, NOTES, Team, add, files_under, numbers};

fn start(team: &Team, script: &str) -> Clone {
    team.start_with(script, "origin")
}

fn noise(megabytes: usize) -> String {
    format!("{NOTES} CREATE TABLE noise AS SELECT randomblob(1000000) FROM {};", numbers(megabytes))
}

#[test]
fn it_says_who_can_read_and_no_clone_grows() {
    let team = Team::new();
    let author = team.checkout(&[]);
    author.db(&["init", "--remote", "origin"]).says("whoever can read the repository can read the data");
    assert!(refs::matching(&team, "refs").is_empty());
    author.publish(&noise(2));
    assert_eq!(author.manifest()["format"], "db-sync-v2");
    refs::origin(&team).git(&["config", "uploadpack.allowFilter", "true"]);
    for clone in [
        team.checkout(&[]),
        team.checkout(&["--depth=1", "--origin=other"]),
        team.checkout(&["--filter=blob:none"]),
        author.clone(),
    ] {
        clone.db(&["pull"]);
        clone.assert_same(&author);
        let size: u64 =
            files_under(&clone.root.join(".git/objects")).iter().map(|file| file.metadata().unwrap().len()).sum();
        assert!(size < 100_000 && files_under(&clone.root.join(".stencila/cache/db/tmp")).is_empty());
    }
}

#[test]
fn a_directory_named_origin_stays_a_directory() {
    let me = Team::new().checkout(&[]);
    me.write(".stencila/db.toml", "remote = 'origin'");
    me.db(&["init", "--remote", "origin"]);
    me.commit(NOTES);
    assert!(me.root.join("origin/snapshots").is_dir());
}

#[test]
fn a_host_that_uses_sha_256_works_from_either_kind_of_clone() {
    let (team, other) = (Team::new(), Team::new());
    fs::remove_dir_all(team.root.join("origin.git")).unwrap();
    team.at(&team.root).git(&["init", "-q", "--bare", "--object-format=sha256", "origin.git"]);
    let author = start(&team, NOTES);
    team.job().assert_same(&author);
    let url = format!("git+file://{}/origin.git#refs/db/other", team.root.display());
    other.start(NOTES).db(&["push", "--remote", &url]).says("Uploaded 1 earlier blob");
    other.checkout(&[]).db(&["pull", "--remote", &url]);
}

#[test]
fn a_blob_larger_than_one_push_travels_in_segments_and_resumes() {
    let team = Team::new();
    let origin = refs::origin(&team);
    let author = team.checkout(&[]);
    author.db(&["init", "--remote", "origin"]);
    author.sql(&noise(136));
    origin.git(&["config", "receive.maxInputSize", "1m"]);
    fails(&author, "push").says("limits the size");
    assert!(!author.root.join(".stencila/db.json").exists());
    origin.git(&["config", "receive.maxInputSize", "130m"]);
    author.publish("");
    let segments = refs::matching(&team, "refs/db/main/snapshots");
    assert_eq!(origin.git(&["ls-tree", &segments[0]]).stdout.lines().count(), 128);

    origin.git(&["update-ref", "-d", &segments[1]]);
    let job = team.checkout(&[]);
    fails(&job, "pull").says("is damaged");
    origin.git(&["config", "receive.maxInputSize", "9m"]);
    author.db(&["push"]).says("Uploaded 1 earlier blob");
    job.db(&["pull"]);
    assert_eq!(job.rows("SELECT count(*) FROM noise"), ["136"]);
}

#[test]
fn people_who_push_the_same_blob_at_once_all_succeed() {
    let team = Team::new();
    let clones = [start(&team, NOTES), team.join(), team.join(), team.join()];
    std::thread::scope(|scope| {
        for clone in &clones {
            scope.spawn(|| clone.commit(&add("same")));
        }
    });
    assert_eq!(refs::matching(&team, "refs/db/main/changesets").len(), 1);
}

#[test]
fn a_host_that_takes_only_branches_is_given_branches() {
    for hidden in ["receive.hideRefs", "uploadpack.hideRefs"] {
        let team = Team::new();
        refs::origin(&team).git(&["config", hidden, "refs/db"]);
        let author = team.checkout(&[]);
        author.db(&["init", "--remote", "origin"]);
        author.sql(NOTES);
        let said = fails(&author, "push").said();
        assert!(!author.root.join(".stencila/db.json").exists());
        author.db(&["remote", "set", said.split("db remote set '").nth(1).unwrap().split('\'').next().unwrap()]);
        author.publish("");
        team.job().assert_same(&author);
    }
}

#[test]
fn data_that_a_mirror_push_wiped_is_named_and_put_back() {
    let team = Team::new();
    let author = start(&team, NOTES);
    author.git(&["push", "-q", "--mirror", "origin"]);
    fails(&team.checkout(&[]), "pull").says("git push --mirror");
    author.db(&["fsck", "--repair"]);
    team.job().assert_same(&author);
}

#[test]
fn history_moves_to_the_host_and_away_again() {
    let team = Team::new();
    let first = team.start(NOTES);
    first.publish(&add("b"));
    for remote in ["origin", "../elsewhere"] {
        let mover = team.checkout(&[]);
        mover.db(&["remote", "set", remote]).says("Copied 2 blobs");
        mover.git(&["commit", "-qam", "move"]);
        mover.git(&["push", "-q"]);
        let _ = fs::remove_dir_all(&team.store);
        team.job().assert_same(&first);
    }
}

#[test]
fn a_fork_reads_the_original_and_its_blobs_are_copied_back() {
    let (team, forge) = (Team::new(), Team::new());
    let maintainer = start(&team, NOTES);
    let [original, fork] = [&team, &forge].map(|team| format!("{}/origin.git", team.root.display()));
    maintainer.git(&["push", "-q", &fork, "main"]);
    let contributor = forge.checkout(&[]);
    fails(&contributor, "pull").says("In a fork, add the original as a git remote");
    contributor.git(&["remote", "add", "upstream", &original]);
    contributor.db(&["pull"]);
    contributor.publish(&add("b"));

    maintainer.git(&["remote", "add", "fork", &fork]);
    maintainer.git(&["pull", "-q", "fork", "main"]);
    maintainer.db(&["remote", "copy-from", "fork"]).says("Copied 1 blob");
    maintainer.git(&["push", "-q"]);
    assert_eq!(team.job().rows(IDS), ["a", "b"]);
}

#[test]
fn it_works_inside_hooks_and_runs_none_of_the_users() {
    let team = Team::new();
    let (author, me) = (start(&team, NOTES), team.join());
    me.db(&["hooks", "install"]);
    author.publish(&add("theirs"));
    me.commit(&add("mine"));
    me.git(&["pull", "-q", "--no-rebase"]);
    assert_eq!(me.rows(IDS), ["a", "mine", "theirs"]);
    me.git(&["push", "-q"]);

    super::harness::script(&team, "pre-push", "exit 1");
    me.git(&["config", "--global", "core.hooksPath", team.root.join("bin").to_str().unwrap()]);
    me.commit(&add("more"));
}

#[test]
fn a_host_at_a_path_runs_with_its_own_settings_only() {
    let team = Team::new();
    let origin = refs::origin(&team);
    super::harness::script(&team, "pre-receive", r#"git config --list > "$HOME/settings-of-push""#);
    super::harness::script(&team, "pack", r#"git config --list > "$HOME/settings-of-fetch"; exec "$@""#);
    origin.git(&["config", "core.hooksPath", team.root.join("bin").to_str().unwrap()]);
    origin.git(&["config", "--global", "uploadpack.packObjectsHook", team.root.join("bin/pack").to_str().unwrap()]);
    let own = origin.git(&["config", "--list"]).stdout;

    let author = start(&team, NOTES);
    team.job().assert_same(&author);
    author.commit(&add("b"));
    for file in ["settings-of-push", "settings-of-fetch"] {
        assert_eq!(team.at(&team.root).read(file), own, "{file}");
    }
}

/// The host's file for one git object of a blob: `:000` for its first part, `^{tree}`, or nothing for its commit.
fn object_file(team: &Team, key: &str, which: &str) -> std::path::PathBuf {
    let name = &refs::matching(team, &format!("refs/db/main/{key}.*"))[0];
    let id = refs::origin(team).git(&["rev-parse", &format!("{name}{which}")]).stdout;
    team.root.join("origin.git/objects").join(&id[..2]).join(id[2..].trim())
}

fn cut_short(file: &std::path::Path) {
    let bytes = fs::read(file).unwrap();
    fs::remove_file(file).unwrap();
    fs::write(file, &bytes[..bytes.len() - 10]).unwrap();
}

#[test]
fn blobs_that_the_host_has_damaged_are_named_and_mended() {
    let team = Team::new();
    refs::origin(&team).git(&["config", "receive.unpackLimit", "1000"]);
    // The snapshot is large enough to be fetched alone.
    let author = start(&team, &noise(17));
    for id in ["b", "c", "d", "e", "f"] {
        author.publish(&add(id));
    }
    let keys = blob_keys(&author);
    cut_short(&object_file(&team, &keys[0], ":077"));
    cut_short(&object_file(&team, &keys[1], ":000"));
    cut_short(&object_file(&team, &keys[3], "^{tree}"));
    fs::remove_file(object_file(&team, &keys[4], ":000")).unwrap();

    let job = team.checkout(&[]);
    fails(&job, "pull").says("is damaged").says("db fsck --deep --repair");
    let report = job.try_db(&["fsck", "--deep", "--json"]).exits(1).json();
    let mut named: Vec<&str> =
        report["problems"].as_array().unwrap().iter().map(|problem| &problem["hash"].as_str().unwrap()[..8]).collect();
    let mut damaged = [0, 1, 3, 4].map(|at| short(&keys[at]));
    named.sort_unstable();
    damaged.sort_unstable();
    assert_eq!(named, damaged);

    author.db(&["fsck", "--deep", "--repair"]).says("Repaired");
    job.db(&["fsck", "--deep"]);
    team.job().assert_same(&author);
}

#[test]
fn a_blob_that_cannot_be_mended_is_named_with_a_way_on() {
    let team = Team::new();
    let author = start(&team, NOTES);
    author.publish(&add("b"));
    let key = &blob_keys(&author)[1];
    let name = &refs::matching(&team, "refs/db/main/changesets")[0];
    fs::remove_file(object_file(&team, key, "")).unwrap();
    author.try_db(&["fsck", "--deep"]).exits(1).says(&format!("{key} is damaged"));
    author.try_db(&["fsck", "--deep", "--repair"]).exits(1).says(key).says("git update-ref -d");
    refs::origin(&team).git(&["update-ref", "-d", name]);
    author.db(&["fsck", "--deep", "--repair"]);
    team.job().assert_same(&author);
}
