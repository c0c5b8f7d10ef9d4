//! The merge and diff drivers in a clone's git configuration.

use std::path::Path;

use super::{Git, shell_program};
use crate::error::Result;

/// The lines of `.stencila/.gitattributes`.
pub(crate) const ATTRIBUTES: [&str; 2] = ["/db.json merge=db diff=db", "/db/**/*.json merge=db diff=db"];

/// The lines of the clone's own `info/attributes`. They also cover a manifest that a merge has moved
/// to a directory which the work tree does not have yet.
pub(crate) const CLONE_ATTRIBUTES: [&str; 2] =
    ["**/.stencila/db.json merge=db diff=db", "**/.stencila/db/**/*.json merge=db diff=db"];

/// What the shell does if the driver fails without leaving conflict markers, as when it cannot start.
/// Git would otherwise keep our side's manifest, looking merged.
const LEAVE_MARKERS: &str = "{ grep -q '^<<<<<<<' %A || { ours=$(cat %A); \
    printf '%%s\\n' '<<<<<<< ours' \"$ours\" '||||||| base' \"$(cat %O)\" '=======' \"$(cat %B)\" '>>>>>>> theirs' >%A; }; exit 1; }";

/// Points git at `program`, and says whether anything changed.
pub(crate) fn install(git: &Git, program: &Path) -> Result<bool> {
    let program = shell_program(program);
    // Git expands % here, and quotes the path that it puts in.
    let merge = |flags: &str| format!("{} git-merge {flags}%O %A %B %P || {LEAVE_MARKERS}", program.replace('%', "%%"));
    let mut changed = false;
    for (key, value) in [
        ("merge.db.name", "row-level merge of SQLite databases".to_owned()),
        ("merge.db.driver", merge("")),
        ("merge.db-bases.name", "merge bases of SQLite databases".to_owned()),
        ("merge.db-bases.driver", merge("--bases ")),
        ("merge.db.recursive", "db-bases".to_owned()),
        ("diff.db.command", format!("{program} git-diff --")),
    ] {
        if git.ask(&["config", "--local", "--get", key]).as_ref() != Some(&value) {
            git.run(&["config", "--local", "--replace-all", key, &value])?;
            changed = true;
        }
    }
    Ok(changed)
}

/// Whether the merge driver is `program`. Another one may not know how to work under this one's lock.
pub(crate) fn runs(config: &super::config::Config, program: &Path) -> bool {
    config.get("merge.db.driver").is_some_and(|driver| driver.contains(&shell_program(program).replace('%', "%%")))
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Installed {
    No,
    /// By an earlier `db`, whose settings do less when a merge goes wrong.
    Outdated,
    Yes,
}

pub(crate) fn installed(git: &Git, manifest: &Path) -> Installed {
    let named =
        git.ask(&["check-attr", "merge", "--", &git.relative(manifest)]).is_some_and(|line| line.ends_with(": db"));
    let keys = git.lines(&["config", "--name-only", "--get-regexp", r"^merge\.db\."]);
    let has = |key: &str| keys.iter().any(|known| known == key);
    match (named && has("merge.db.driver"), has("merge.db.recursive")) {
        (false, _) => Installed::No,
        (true, false) => Installed::Outdated,
        (true, true) => Installed::Yes,
    }
}

/// Git's own diff of two files, for when the rows cannot be had.
pub(crate) fn text_diff(dir: &Path, old: &Path, new: &Path) -> Result<String> {
    let args = ["diff", "--no-index", "--no-ext-diff", "--no-color", "--"];
    let output = super::command(dir).args(args).args([old, new]).output().map_err(super::not_run)?;
    let hunks = String::from_utf8_lossy(&output.stdout).into_owned();
    Ok(hunks.lines().skip_while(|line| !line.starts_with("@@")).flat_map(|line| [line, "\n"]).collect())
}
