//! No copy is more readable than the database.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use super::{SECRET, contains};
use crate::support::{Clone, DB, NOTES, Team, add, files_under};

fn mode(path: &Path) -> u32 {
    path.metadata().unwrap().mode() & 0o777
}

fn chmod(path: &Path, mode: u32) {
    fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap();
}

fn db_with_a_lax_umask(me: &Clone, args: &[&str]) {
    me.run("sh", &[&["-c", "umask 022; exec \"$@\"", "sh", DB], args].concat()).exits(0);
}

/// The files under `root` that hold the secret and that a class of users can reach and read.
fn exposed(root: &Path, class: u32) -> Vec<PathBuf> {
    let can_reach =
        |file: &Path| file.ancestors().skip(1).take_while(|dir| *dir != root).all(|dir| mode(dir) & class & 0o111 != 0);
    let holds_it = |file: &Path| {
        let bytes = fs::read(file).unwrap();
        contains(&zstd::decode_all(&bytes[..]).unwrap_or(bytes), SECRET)
    };
    files_under(root)
        .into_iter()
        .filter(|file| mode(file) & class & 0o444 != 0 && can_reach(file) && holds_it(file))
        .collect()
}

#[test]
fn no_copy_is_open_to_those_who_may_not_read_the_database() {
    for (own, shut_out) in [(0o600, 0o077), (0o640, 0o007)] {
        let team = Team::new();
        let me = team.checkout(&[]);
        me.db(&["init"]);
        me.sql(&format!("{NOTES} {}", add(SECRET)));
        db_with_a_lax_umask(&me, &["push", "--commit"]);
        assert!(exposed(&me.root, shut_out).len() > 2, "the test finds copies");

        chmod(&me.file, own);
        me.sql(&add(&format!("{SECRET} too")));
        db_with_a_lax_umask(&me, &["reset"]);
        db_with_a_lax_umask(&me, &["export", "--format", "sql", "--output", "out.sql"]);
        db_with_a_lax_umask(&me, &["export", "--format", "sqlite", "--output", "out.db"]);
        db_with_a_lax_umask(&me, &["restore", "HEAD", "--output", "then.db"]);
        me.sql(&add(&format!("{SECRET} again")));
        db_with_a_lax_umask(&me.with("DB_CACHE_DIR", "blobs"), &["push"]);
        assert_eq!(exposed(&me.root, shut_out), Vec::<PathBuf>::new());
        assert_eq!(mode(&me.root.join("out.db")), own);

        fs::remove_file(&me.file).unwrap();
        db_with_a_lax_umask(&me, &["pull"]);
        assert_eq!(mode(&me.file), own);
    }
}

#[test]
fn a_closed_directory_around_the_database_counts() {
    let team = Team::new();
    let me = team.checkout(&[]).on("data/app.db");
    me.sql(&format!("{NOTES} {}", add(SECRET)));
    chmod(&me.root.join("data"), 0o700);
    db_with_a_lax_umask(&me, &["init", "--path", "data/app.db"]);
    db_with_a_lax_umask(&me, &["push"]);
    assert_eq!(exposed(&me.root, 0o077), Vec::<PathBuf>::new());
}

#[test]
fn a_directory_remote_follows_its_own_mode() {
    let team = Team::new();
    fs::create_dir(&team.store).unwrap();
    chmod(&team.store, 0o750);
    let me = team.start(NOTES);
    chmod(&me.file, 0o600);
    me.commit(&add("b"));
    assert_eq!(team.blobs().iter().map(|blob| mode(blob)).collect::<Vec<_>>(), [0o640, 0o640]);
}
