//! Starting from what people have, and from what they mistype.

use crate::support::{Clone, NOTES, Team};

/// A clone that has `app.db`, and has not met `db`.
fn with_app_db(team: &Team) -> Clone {
    let me = team.checkout(&[]).on("app.db");
    me.sql(NOTES);
    me
}

#[test]
fn a_file_that_is_no_database_is_called_what_it_is() {
    let me = with_app_db(&Team::new());
    let pointer = format!("version https://git-lfs.github.com/spec/v1\noid sha256:{}\nsize 8192\n", "ab".repeat(32));
    for (content, cause) in [
        (pointer.as_bytes(), "is a Git LFS pointer"),
        (NOTES.as_bytes(), "but text"),
        (b"\x1f\x8b\x08\0", "but a gzip file"),
        (&[0xa7; 4096], "sqlcipher_export"),
    ] {
        me.write("app.db", content);
        let refusal = me.try_db(&["init", "--path", "app.db"]).exits(1).says(cause);
        assert_eq!(refusal.said().contains("encrypted"), cause == "sqlcipher_export");
    }
}
