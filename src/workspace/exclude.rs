//! Keeping this clone's own files out of git on every branch.
//!
//! A `.gitignore` goes with its branch. On one from before `db init`, `git add -A` would take the
//! database, the cache and the undo records. Git's `info/exclude` holds on all of them.

use super::{DIR, MAIN, Workspace, files, tracked};

/// The lines for a workspace's own files, wherever it is or has been.
const OWN: [&str; 6] = ["cache/db/", "undo/", "lock", "db.local.toml", "db.sqlite3*", ".db-tmp-*"];

/// Lists the workspace's databases and own files in `info/exclude`. Where that cannot be written, as
/// in a read-only checkout, nothing can be committed either, so a failure is no error.
pub(crate) fn keep_out_of_git(workspace: &Workspace) {
    let Some(git) = workspace.git() else { return };
    let mut lines: Vec<String> = OWN.iter().map(|name| format!("**/{DIR}/{name}")).collect();
    if let Ok(file) = workspace.database(MAIN).path()
        && file.starts_with(&git.top)
        && file != workspace.dir.join("db.sqlite3")
    {
        lines.extend(tracked::ignore_lines(&tracked::escape(&git.relative(&file))));
    }
    for pattern in &workspace.settings.track {
        lines.extend(tracked::ignore_lines(&tracked::from_top(workspace, git, pattern)));
    }
    lines.retain(|line| !line.contains(char::is_control));
    let info = git.common_dir.join("info");
    let _ = files::add_lines(&info.join("exclude"), &lines, &info);
}
