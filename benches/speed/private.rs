//! What a key and a local table cost.

use std::fs;

use crate::lab::{Lab, report};
use crate::suites::{pushed, repeat, sql};

pub fn private(megabytes: u64) {
    let lab = Lab::new();
    let (mut workload, author, _) = pushed(&lab, megabytes);
    let mut measure = |variant: &str| {
        let mut after_an_edit = |command: &str| {
            drop(workload.edit(&author.database()));
            author.time_db(&[command])
        };
        report(&format!("snapshot, {variant}"), repeat(3, || after_an_edit("snapshot")), None);
        report(&format!("push of a day's edit, {variant}"), repeat(5, || after_an_edit("push")), None);
        author.commit();
        let restore = repeat(3, || lab.clone_of(&author, "job").time_db(&["pull"]));
        report(&format!("restore, {variant}"), restore, None);
    };
    author.db(&["upgrade"]);
    measure("in format 2");
    author.db(&["key", "new"]);
    measure("with a key");

    let settings = author.0.join(".stencila/db.toml");
    fs::write(&settings, fs::read_to_string(&settings).unwrap() + "local_tables = [\"session\"]\n").unwrap();
    sql(
        &author,
        "CREATE TABLE session (key TEXT PRIMARY KEY, data);
         WITH RECURSIVE s(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM s WHERE n < 100000)
         INSERT INTO session SELECT hex(randomblob(16)), randomblob(200) FROM s",
    );
    measure("with a key and 100,000 local rows");
}
