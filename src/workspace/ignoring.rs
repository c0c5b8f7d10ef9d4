//! Making sure that git ignores the databases and their sidecar files, whatever other rules there are.
//!
//! `git add -A` takes a file that git does not ignore, and `git clean` and `git stash -u` delete it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::{Workspace, files, tracked};
use crate::error::Result;
use crate::git::Git;
use crate::git::ignoring::Rule;
use crate::sqlite::sidecars;
use crate::util::text;

/// The databases that are in the work tree, each followed by its sidecar files, as git names them.
pub(crate) fn with_sidecars(git: &Git, databases: &[PathBuf]) -> Vec<String> {
    let inside = databases.iter().filter(|file| file.starts_with(&git.top));
    inside
        .flat_map(|file| std::iter::once(file.clone()).chain(sidecars(file)))
        .map(|file| git.relative(&file))
        .collect()
}

/// The `.gitignore` in the work tree that a rule is from, if it is from one.
pub(crate) fn list_of(git: &Git, rule: &Rule) -> Option<PathBuf> {
    let file = Path::new(&rule.file);
    (file.is_relative() && file.ends_with(".gitignore")).then(|| git.top.join(file))
}

/// Puts the lines for `databases` after each exception that has git see one of them. `pattern` is what
/// names them, from the top of the repository. Returns the files that it changed.
pub(crate) fn overrule_exceptions(workspace: &Workspace, pattern: &str, databases: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let Some(git) = workspace.git() else { return Ok(Vec::new()) };
    let databases: Vec<PathBuf> = databases.iter().filter(|file| file.starts_with(&git.top)).cloned().collect();
    let rules = git.ignore_rules(&with_sidecars(git, &databases))?;
    let mut additions: BTreeMap<PathBuf, Vec<String>> = BTreeMap::new();
    for (database, rules) in databases.iter().zip(rules.chunks(4)) {
        for rule in rules.iter().flatten().filter(|rule| rule.is_an_exception()) {
            let Some(list) = list_of(git, rule) else { continue };
            let folder = tracked::escape(rule.file.trim_end_matches(".gitignore"));
            let own_name = tracked::escape(&git.relative(database));
            // A pattern with a wildcard above that folder cannot be written there, so the file is named.
            let Some(below) = pattern.strip_prefix(&folder).or(own_name.strip_prefix(&folder)) else { continue };
            let lines = additions.entry(list).or_default();
            for line in tracked::ignore_lines(below) {
                if !lines.contains(&line) {
                    lines.push(line);
                }
            }
        }
    }
    for (list, lines) in &additions {
        files::put_lines_last(list, lines, &workspace.dir)?;
    }
    Ok(additions.into_keys().collect())
}

/// Says which of these paths git does not ignore, and why; `None` if it ignores them all.
pub(crate) fn warning(workspace: &Workspace, git: &Git, paths: &[String]) -> Result<Option<String>> {
    let (mut names, mut exception) = (Vec::new(), None);
    for (path, rule) in paths.iter().zip(git.ignore_rules(paths)?) {
        if rule.as_ref().is_none_or(Rule::is_an_exception) {
            names.push(workspace.display(&git.top.join(path)));
            exception = exception.or(rule);
        }
    }
    if names.is_empty() {
        return Ok(None);
    }
    let remedy = match exception {
        Some(rule) => format!("The rule {rule} makes an exception: remove it."),
        None => "No rule covers it: run `db init`, or add it to .gitignore.".to_owned(),
    };
    Ok(Some(format!(
        "git does not ignore {}, so `git add` would take it and `git clean` would delete it. {remedy}",
        text::some_of(&names, 5)
    )))
}
