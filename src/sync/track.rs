//! `db track` and `db untrack`.

use serde::Serialize;

use super::git_chores::LiveFiles;
use crate::error::{Error, Result};
use crate::system;
use crate::util::durable;
use crate::workspace::{MAIN, Workspace, files, ignoring, paths, settings, tracked};

#[derive(Debug, Serialize)]
pub(crate) struct Report {
    pub patterns: Vec<String>,
    /// The databases that are now tracked, or no longer.
    pub databases: Vec<String>,
    /// Those whose files git itself tracks, which ignoring them does not undo.
    pub in_git: Vec<String>,
    /// What git would still do to the databases or their sidecar files.
    pub warnings: Vec<String>,
}

/// A path or glob from the command line, as a pattern from the workspace's root.
fn pattern(workspace: &Workspace, typed: &str) -> Result<String> {
    let path = workspace.context.cwd.join(typed);
    let place = paths::resolve(durable::parent(&path)).join(path.file_name().unwrap_or_default());
    let pattern = system::with_slashes(&paths::relative(&place, &workspace.root));
    let pattern = if place.exists() { tracked::escape(&pattern) } else { pattern };
    tracked::compile(std::slice::from_ref(&pattern)).map(|_| pattern)
}

fn save(workspace: &Workspace, track: &[String], untrack: &[String]) -> Result<()> {
    let edit = |settings: &mut toml_edit::DocumentMut| {
        for (key, patterns) in [("track", track), ("untrack", untrack)] {
            match patterns.is_empty() {
                true => drop(settings.remove(key)),
                false => settings[key] = toml_edit::value(patterns.iter().collect::<toml_edit::Array>()),
            }
        }
    };
    files::edit_settings(&workspace.dir.join(settings::TRACKED), edit).map(drop)
}

pub(crate) fn track(workspace: &Workspace, typed: &[String]) -> Result<Report> {
    let patterns = typed.iter().map(|typed| pattern(workspace, typed)).collect::<Result<Vec<_>>>()?;
    let (mut track, mut untrack) = (workspace.settings.track.clone(), workspace.settings.untrack.clone());
    untrack.retain(|excluded| !patterns.contains(excluded));
    let databases = tracked::matching(workspace, &patterns, &untrack)?;
    let main = workspace.database(MAIN).path().ok();
    for pattern in patterns.iter().filter(|pattern| !tracked::is_glob(pattern)) {
        if Some(workspace.database_path(pattern.as_ref())?) == main || pattern == MAIN {
            return Err(Error::failed(
                format!("{pattern} is the default database, which is always tracked"),
                "Run `db push`.",
            ));
        }
        workspace.database(pattern).live()?;
    }
    // A pattern that caught other files would have git ignore them.
    databases.iter().try_for_each(|name| {
        workspace.database(name).open().map(drop).map_err(|error| match error.is_corrupt() {
            true => {
                Error::failed(error.to_string(), "Use a pattern that matches only databases, such as 'tenants/*.db'.")
            }
            false => error,
        })
    })?;

    let lines: Vec<String> = patterns.iter().flat_map(|pattern| tracked::ignore_lines(pattern)).collect();
    files::add_lines(&workspace.root.join(".gitignore"), &lines, &workspace.dir)?;
    files::add_lines(&workspace.dir.join(".gitignore"), &files::IGNORE, &workspace.dir)?;
    for pattern in &patterns {
        if !track.contains(pattern) && (tracked::is_glob(pattern) || !tracked::compile(&track)?.is_match(pattern)) {
            track.push(pattern.clone());
        }
    }
    save(workspace, &track, &untrack)?;
    let mut all = Vec::new();
    for pattern in &patterns {
        let matcher = tracked::compile(std::slice::from_ref(pattern))?;
        let names = databases.iter().filter(|name| matcher.is_match(name));
        let files = names.map(|name| workspace.database(name).path()).collect::<Result<Vec<_>>>()?;
        if let Some(git) = workspace.git() {
            ignoring::overrule_exceptions(workspace, &tracked::from_top(workspace, git, pattern), &files)?;
        }
        all.extend(files);
    }
    let live_files = LiveFiles::of(workspace, &all)?;
    let in_git = databases.iter().filter(|name| live_files.tracks(&workspace.root.join(name))).cloned().collect();
    let warnings = live_files.warnings(workspace)?;
    Ok(Report { patterns, databases: databases.into_iter().collect(), in_git, warnings })
}

/// Removes the manifests. The files stay, and stay ignored, so that `git add` does not take them.
pub(crate) fn untrack(workspace: &Workspace, typed: &[String]) -> Result<Report> {
    let patterns = typed.iter().map(|typed| pattern(workspace, typed)).collect::<Result<Vec<_>>>()?;
    let (mut track, mut untrack, before) =
        (workspace.settings.track.clone(), workspace.settings.untrack.clone(), tracked::names(workspace)?);
    for pattern in &patterns {
        let matcher = tracked::compile(std::slice::from_ref(pattern))?;
        if !track.contains(pattern) && !before.iter().any(|name| matcher.is_match(name)) {
            return Err(Error::failed(
                format!("{pattern} is not tracked"),
                "`db status` lists the databases that are.",
            ));
        }
        track.retain(|tracked| tracked != pattern);
        if tracked::matching(workspace, &track, &untrack)?.iter().any(|name| matcher.is_match(name)) {
            untrack.push(pattern.clone());
        }
    }
    if track.is_empty() {
        untrack.clear();
    }
    let databases: Vec<String> = before.difference(&tracked::matching(workspace, &track, &untrack)?).cloned().collect();
    save(workspace, &track, &untrack)?;
    for name in &databases {
        let manifest = workspace.database(name).manifest_path;
        durable::remove(
            &workspace.contain(durable::parent(&manifest))?.join(manifest.file_name().unwrap_or_default()),
        )?;
    }
    Ok(Report { patterns, databases, in_git: Vec::new(), warnings: Vec::new() })
}
