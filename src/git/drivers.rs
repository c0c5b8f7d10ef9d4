//! The merge and diff drivers in a clone's git configuration.

use std::path::Path;

use super::{Git, shell_program};
use crate::error::Result;

/// The lines of `.stencila/.gitattributes`.
pub(crate) const ATTRIBUTES: [&str; 2] = ["/db.json merge=db diff=db", "/db/**/*.json merge=db diff=db"];

/// Points git at `program`, and says whether anything changed.
pub(crate) fn install(git: &Git, program: &Path) -> Result<bool> {
    let program = shell_program(program);
    let mut changed = false;
    for (key, value) in [
        ("merge.db.name", "row-level merge of SQLite databases".to_owned()),
        // Git expands % here, and quotes the path that it puts in.
        ("merge.db.driver", format!("{} git-merge %O %A %B %P", program.replace('%', "%%"))),
        ("diff.db.command", format!("{program} git-diff --")),
    ] {
        if git.ask(&["config", "--local", "--get", key]).as_ref() != Some(&value) {
            git.run(&["config", "--local", "--replace-all", key, &value])?;
            changed = true;
        }
    }
    Ok(changed)
}

pub(crate) fn is_installed(git: &Git, manifest: &Path) -> bool {
    let named =
        git.ask(&["check-attr", "merge", "--", &git.relative(manifest)]).is_some_and(|line| line.ends_with(": db"));
    named && git.ask(&["config", "--get", "merge.db.driver"]).is_some()
}

/// Git's own diff of two files, for when the rows cannot be had.
pub(crate) fn text_diff(dir: &Path, old: &Path, new: &Path) -> Result<String> {
    let args = ["diff", "--no-index", "--no-ext-diff", "--no-color", "--"];
    let output = super::command(dir).args(args).args([old, new]).output().map_err(super::not_run)?;
    let hunks = String::from_utf8_lossy(&output.stdout).into_owned();
    Ok(hunks.lines().skip_while(|line| !line.starts_with("@@")).flat_map(|line| [line, "\n"]).collect())
}
