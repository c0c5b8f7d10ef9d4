//! A directory remote on a share whose flushes fail.

use super::harness::fails;
use crate::support::{NOTES, Team, add};

#[test]
fn a_share_need_not_flush_directories_but_must_flush_files() {
    let team = Team::new();
    let author = team.start(NOTES);
    let root = team.at(&team.root);
    root.write("share.c", include_str!("share.c"));
    root.run("cc", &["-shared", "-fPIC", "-o", "share.so", "share.c"]).exits(0);
    let on_share = author.with("LD_PRELOAD", team.root.join("share.so").to_str().unwrap());

    for code in [libc::EINVAL, libc::ENOTSUP, libc::EBADF] {
        on_share.with("DIRECTORY_ERROR", &code.to_string()).publish(&add(&code.to_string()));
    }
    team.job().assert_same(&author);

    for (name, code, said) in
        [("DIRECTORY_ERROR", libc::EIO, "cannot sync"), ("FILE_ERROR", libc::EINVAL, "cannot write")]
    {
        author.sql(&add(name));
        fails(&on_share.with(name, &code.to_string()), "push").says(said);
        author.assert_git_clean();
    }
}
