//! The merge and diff drivers in a clone's git configuration.

use std::path::Path;

use super::{Git, shell_program};
use crate::error::{OnFile, Result, if_present};
use crate::util::durable;

/// The lines of `.stencila/.gitattributes`. The first two stay as they are, since an earlier `db` would add them again.
///
/// The merge driver and history get these files as git stores them, and a clone must be able to read them
/// before it has set anything up. So no filter and no conversion that the repository sets may reach them.
pub(crate) const ATTRIBUTES: [&str; 6] = [
    "/db.json merge=db diff=db",
    "/db/**/*.json merge=db diff=db",
    "/db.json !filter !ident !working-tree-encoding text=auto eol=lf",
    "/db/**/*.json !filter !ident !working-tree-encoding text=auto eol=lf",
    "/db.toml !filter !ident !working-tree-encoding",
    "/.git* !filter !ident !working-tree-encoding",
];

/// The lines of the clone's own `info/attributes`. They also cover a manifest that a merge has moved
/// to a directory which the work tree does not have yet.
pub(crate) const CLONE_ATTRIBUTES: [&str; 2] =
    ["**/.stencila/db.json merge=db diff=db", "**/.stencila/db/**/*.json merge=db diff=db"];

/// The lines that overrule a filter which the clone's `info/attributes` itself sets. Other clones do without
/// them, so that a commit from before [`ATTRIBUTES`] had such lines is still checked out through its filter.
pub(crate) const CLONE_OVERRIDES: [&str; 4] = [
    "**/.stencila/db.json !filter !ident !working-tree-encoding",
    "**/.stencila/db/**/*.json !filter !ident !working-tree-encoding",
    "**/.stencila/db.toml !filter !ident !working-tree-encoding",
    "**/.stencila/.git* !filter !ident !working-tree-encoding",
];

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
        if git.query(&["config", "--local", "--get", key])?.as_ref() != Some(&value) {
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

/// What git's attributes say of a workspace's files, from whichever file they come.
pub(crate) struct Attributes {
    /// Whether the manifests are merged by `db`.
    pub name_the_driver: bool,
    /// Whether git stores a manifest or the settings otherwise than the work tree has them, line ends aside.
    pub convert: bool,
}

/// `dir` is the workspace's `.stencila`.
pub(crate) fn attributes(git: &Git, dir: &Path) -> Result<Attributes> {
    let paths = ["db.json", "db/further.db.json", "db.toml"].map(|name| git.relative(&dir.join(name)));
    let mut args = vec!["check-attr", "-z", "merge", "filter", "ident", "working-tree-encoding", "--"];
    args.extend(paths.iter().map(String::as_str));
    let answer = git.run(&args)?;
    let fields: Vec<&str> = answer.split('\0').collect();
    let mut found = Attributes { name_the_driver: true, convert: false };
    for [path, name, value] in fields.as_chunks().0 {
        if *name != "merge" {
            found.convert |= !["unspecified", "unset"].contains(value);
        } else if path.ends_with(".json") {
            found.name_the_driver &= *value == "db";
        }
    }
    Ok(found)
}

/// Whether the workspace in `dir` has a `.gitattributes` from an earlier `db`.
pub(crate) fn has_earlier_attributes(dir: &Path) -> Result<bool> {
    let path = dir.join(".gitattributes");
    let Some(bytes) = if_present(std::fs::read(&path)).on("read", &path)? else { return Ok(false) };
    let text = String::from_utf8_lossy(&bytes);
    Ok(!ATTRIBUTES.iter().all(|line| text.trim_start_matches('\u{feff}').lines().any(|known| known == *line)))
}

/// `manifest` is the default database's. What cannot be found out counts as not installed, and installing reports why.
pub(crate) fn installed(git: &Git, manifest: &Path) -> Installed {
    let dir = durable::parent(manifest);
    let Ok(attributes) = attributes(git, dir) else { return Installed::No };
    let Ok(keys) = git.lines(&["config", "--name-only", "--get-regexp", r"^merge\.db\."]) else { return Installed::No };
    let has = |key: &str| keys.iter().any(|known| known == key);
    if !attributes.name_the_driver || !has("merge.db.driver") {
        Installed::No
    } else if !has("merge.db.recursive") || attributes.convert || has_earlier_attributes(dir).unwrap_or(true) {
        Installed::Outdated
    } else {
        Installed::Yes
    }
}

/// Git's own diff of two files, for when the rows cannot be had.
pub(crate) fn text_diff(dir: &Path, old: &Path, new: &Path) -> Result<String> {
    let args = ["diff", "--no-index", "--no-ext-diff", "--no-color", "--"];
    let output = super::command(dir).args(args).args([old, new]).output().map_err(super::not_run)?;
    // Status 1 means that the files differ.
    if !matches!(output.status.code(), Some(0 | 1)) {
        return Err(super::failure("diff", &output.stderr));
    }
    let hunks = String::from_utf8_lossy(&output.stdout).into_owned();
    Ok(hunks.lines().skip_while(|line| !line.starts_with("@@")).flat_map(|line| [line, "\n"]).collect())
}
