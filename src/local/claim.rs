//! The name under which a workspace says that it keeps blobs in a remote.

use crate::error::Result;
use crate::local::journal::Journal;
use crate::manifest::Manifest;
use crate::workspace::{MAIN, Workspace, tracked};

/// The workspace's name for a manifest that has none, and the repository's first commit.
pub(crate) fn identity(workspace: &Workspace) -> &(String, Option<String>) {
    workspace.identity.get_or_init(|| {
        let names = || {
            std::iter::once(MAIN.to_owned())
                .chain(std::iter::once_with(|| tracked::with_manifests(workspace)).flatten().flatten())
        };
        let in_use = names().find_map(|name| workspace.database(&name).read_locked_manifest().ok()??.workspace);
        let used_before = || Journal::read(&workspace.database(MAIN)).ok()?.made.pop().map(|made| made.workspace);
        let name = in_use.or_else(used_before).unwrap_or_else(|| format!("{:016x}", fastrand::u64(..)));
        (name, root_commit(workspace))
    })
}

/// Finding it walks all of history, so it is remembered.
fn root_commit(workspace: &Workspace) -> Option<String> {
    let memo = workspace.cache_dir().join("root-commit");
    let valid = |id: &String| matches!(id.len(), 40 | 64) && id.bytes().all(|byte| byte.is_ascii_hexdigit());
    std::fs::read_to_string(&memo).ok().filter(valid).or_else(|| {
        let git = workspace.git().filter(|git| !git.is_shallow())?;
        let id = git.ask(&["rev-list", "--max-parents=0", "--first-parent", "HEAD"]).filter(valid)?;
        let _ = crate::util::durable::write(&memo, id.as_bytes(), &workspace.scratch());
        Some(id)
    })
}

/// Leaves word in a remote that this workspace uses it. The first commit tells apart two projects
/// that began as copies of one manifest.
pub(crate) fn claim(workspace: &Workspace, remote: &crate::store::Remote, manifest: &Manifest) -> Result<()> {
    let (default, root) = identity(workspace);
    let name = manifest.workspace.as_ref().unwrap_or(default);
    remote.claim(&root.as_ref().map_or(name.clone(), |root| format!("{name}-{root}")))
}
