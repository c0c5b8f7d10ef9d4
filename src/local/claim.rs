//! The name under which a workspace says that it keeps blobs in a remote.

use crate::error::Result;
use crate::local::journal::Journal;
use crate::manifest::Manifest;
use crate::workspace::{MAIN, Workspace, tracked};

/// The workspace's name for a manifest that has none, and the repository's first commit.
pub(crate) fn identity(workspace: &Workspace) -> Result<&(String, Option<String>)> {
    if let Some(known) = workspace.identity.get() {
        return Ok(known);
    }
    let found = (name(workspace)?, root_commit(workspace)?);
    Ok(workspace.identity.get_or_init(|| found))
}

fn name(workspace: &Workspace) -> Result<String> {
    // A manifest that cannot be read stops its own database's commands, and no other's.
    let in_manifest = |name: &str| workspace.database(name).read_locked_manifest().ok()??.workspace;
    if let Some(name) = in_manifest(MAIN) {
        return Ok(name);
    }
    if let Some(name) = tracked::with_manifests(workspace)?.iter().find_map(|name| in_manifest(name)) {
        return Ok(name);
    }
    let used_before = Journal::read(&workspace.database(MAIN))?.made.pop().map(|made| made.workspace);
    Ok(used_before.unwrap_or_else(|| format!("{:016x}", fastrand::u64(..))))
}

/// Finding it walks all of history, so it is cached.
fn root_commit(workspace: &Workspace) -> Result<Option<String>> {
    let cached = workspace.cache_dir().join("root-commit");
    let is_valid = |id: &String| matches!(id.len(), 40 | 64) && id.bytes().all(|byte| byte.is_ascii_hexdigit());
    if let Some(id) = std::fs::read_to_string(&cached).ok().filter(is_valid) {
        return Ok(Some(id));
    }
    let Some(git) = workspace.git() else { return Ok(None) };
    if git.is_shallow()? {
        return Ok(None);
    }
    let id = git.lines(&["rev-list", "--max-parents=0", "--first-parent", "--ignore-missing", "HEAD", "--"])?.pop();
    if let Some(id) = &id {
        let _ = crate::util::durable::write(&cached, id.as_bytes(), &workspace.scratch());
    }
    Ok(id)
}

/// Leaves word in a remote that this workspace uses it. The first commit tells apart two projects
/// that began as copies of one manifest.
pub(crate) fn claim(workspace: &Workspace, remote: &crate::store::Remote, manifest: &Manifest) -> Result<()> {
    let (default, root) = identity(workspace)?;
    let name = manifest.workspace.as_ref().unwrap_or(default);
    remote.claim(&root.as_ref().map_or(name.clone(), |root| format!("{name}-{root}")))
}
