//! SQLite files that a workspace does not sync, and that its user may have meant.

use std::collections::VecDeque;
use std::fs;

use super::{Workspace, paths, tracked};
use crate::system;
use crate::util::sniff::FileKind;
use crate::util::text;

/// The search ends after so many files and directories, the shallowest first.
const MOST_ENTRIES: usize = 5000;
const MOST_FOUND: usize = 20;
/// These hold other people's files, or built ones.
const SKIPPED_DIRS: [&str; 6] = ["node_modules", "target", "vendor", "venv", "site-packages", "__pycache__"];

/// Their paths from the current directory.
pub(crate) fn sqlite_files(workspace: &Workspace) -> Vec<String> {
    let synced = tracked::names(workspace).unwrap_or_default();
    let (mut dirs, mut found, mut room) = (VecDeque::from([workspace.root.clone()]), Vec::new(), MOST_ENTRIES);
    while let Some(dir) = dirs.pop_front() {
        let mut entries: Vec<fs::DirEntry> = fs::read_dir(dir).into_iter().flatten().flatten().take(room).collect();
        entries.sort_by_key(fs::DirEntry::file_name);
        room -= entries.len();
        for entry in entries {
            let (path, name) = (entry.path(), entry.file_name().to_string_lossy().into_owned());
            let Ok(kind) = entry.file_type() else { continue };
            if name.starts_with('.') || SKIPPED_DIRS.contains(&&*name) {
                continue;
            }
            if kind.is_dir() {
                dirs.push_back(path);
            } else if kind.is_file()
                && !synced.contains(&system::with_slashes(&paths::relative(&path, &workspace.root)))
                && FileKind::of_file(&path) == FileKind::Sqlite
            {
                found.push(system::with_slashes(&paths::relative(&path, &workspace.context.cwd)));
            }
        }
    }
    found.truncate(MOST_FOUND);
    found
}

/// The next step where the default database does not exist, and these files do.
pub(crate) fn hint(files: &[String]) -> Option<String> {
    let command = format!("`db init --path {}`", text::shell_word(files.first()?));
    Some(match files {
        [only] => format!("{only} is a SQLite database. If that is the one to sync, run {command}."),
        _ => format!("These are SQLite databases: {}. To sync one, name it, as in {command}.", text::some_of(files, 5)),
    })
}
