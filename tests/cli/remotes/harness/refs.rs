//! Small objects in the team's origin, read and written as docs/format.md describes them.

use crate::support::{Clone, Team};

pub const PREFIX: &str = "refs/data/team";

pub fn origin(team: &Team) -> Clone {
    team.at(&team.root.join("origin.git"))
}

pub fn matching(team: &Team, pattern: &str) -> Vec<String> {
    origin(team).git(&["for-each-ref", "--format=%(refname)", pattern]).stdout.lines().map(str::to_owned).collect()
}

fn of_key(team: &Team, key: &str) -> Vec<String> {
    matching(team, &format!("{PREFIX}/{key}.*"))
}

pub fn read(team: &Team, key: &str) -> Option<Vec<u8>> {
    let file = format!("{}:000", of_key(team, key).first()?);
    Some(origin(team).command("git", &["cat-file", "blob", &file]).output().unwrap().stdout)
}

pub fn remove(team: &Team, key: &str) {
    for name in of_key(team, key) {
        origin(team).git(&["update-ref", "-d", &name]);
    }
}

pub fn write(team: &Team, key: &str, bytes: &[u8]) {
    remove(team, key);
    origin(team).write("part", bytes);
    let script = r#"git update-ref "$0" $(git commit-tree -m test $(printf '100644 blob %s\t000\n' $(git hash-object -w part) | git mktree))"#;
    origin(team).run("sh", &["-c", script, &format!("{PREFIX}/{key}.{}.0", bytes.len())]).exits(0);
}
