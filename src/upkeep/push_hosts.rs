//! Giving older commits' data to each host that `git push` goes to.
//!
//! A host that was added as a `pushurl` gets all of history from git, and so does one that colleagues do not
//! push to. It needs the blobs of those commits, which the other hosts have.

use std::collections::BTreeSet;

use crate::chain::Blob;
use crate::error::{Error, Result};
use crate::local::claim::{claim, identity};
use crate::manifest::Manifest;
use crate::store::{Elsewhere, Remote};
use crate::util::text;
use crate::workspace::Workspace;
use crate::workspace::tracked::manifest_pathspecs;

/// The blobs that the repository's commits name.
#[derive(Default)]
struct History {
    own: BTreeSet<Blob>,
    of_other_workspaces: BTreeSet<Blob>,
}

/// Copies to each such host what it lacks and another has, once for each opening of the workspace.
pub(crate) fn catch_up(workspace: &Workspace) -> Result<Vec<Blob>> {
    let remote = workspace.store.remote()?;
    if remote.hosts().len() == 1 || !workspace.store.is_first_to_catch_up() {
        return Ok(Vec::new());
    }
    let mut anywhere = BTreeSet::new();
    for host in remote.hosts() {
        anywhere.extend(blobs_at(host)?);
    }
    let mut gaps = Vec::new();
    for host in remote.push_hosts() {
        gaps.push((host, &anywhere - &blobs_at(host)?));
    }
    gaps.retain(|(_, lacking)| !lacking.is_empty());
    if gaps.is_empty() {
        return Ok(Vec::new());
    }
    let (history, mut uploaded) = (read_history(workspace)?, Vec::new());
    for (host, mut lacking) in gaps {
        for blob in remote.given_up(&Vec::from_iter(lacking.iter().copied()))? {
            lacking.remove(&blob);
        }
        let own = Vec::from_iter(&lacking & &history.own);
        if !own.is_empty() {
            uploaded.extend(fill(workspace, &remote, host, &own, &history)?);
        }
        if lacking.iter().any(|blob| history.of_other_workspaces.contains(blob) && !history.own.contains(blob)) {
            workspace.context.warnings.add(format!(
                "{host} lacks data of another workspace in this repository. Run `db push` there before `git push`."
            ));
        }
    }
    Ok(uploaded)
}

fn blobs_at(host: &Remote) -> Result<BTreeSet<Blob>> {
    Ok(host.blobs()?.into_iter().map(|(blob, _)| blob).collect())
}

fn fill(workspace: &Workspace, remote: &Remote, host: &Remote, blobs: &[Blob], history: &History) -> Result<Vec<Blob>> {
    for db in workspace.databases()? {
        // A manifest that is in conflict cannot be read. The next push then makes the claim.
        if let Ok(Some(manifest)) = db.read_locked_manifest() {
            claim(workspace, host, &manifest)?;
        }
    }
    // The notes tell a clone of this host that those blobs are not lost.
    let absent = Vec::from_iter(&history.own - &blobs_at(host)?);
    for blob in remote.given_up(&absent)? {
        if !host.is_released(&blob)? {
            host.release((blob.kind, blob.hash))?;
        }
    }
    let permit = workspace.permit_upload(&host.location, blobs, &workspace.databases()?)?;
    let sent = workspace.store.upload(host, blobs, Elsewhere::OwnRemote, permit)?;
    if !sent.withheld.is_empty() {
        return Err(Error::failed(
            format!(
                "{host} would get older commits without {} from before the key, which it could read",
                text::count(sent.withheld.len(), "blob")
            ),
            "To upload them as they are, run `db fsck --repair --unencrypted`. To give those states up, use `db gc --keep-since`.",
        ));
    }
    if let Some(blob) = sent.lost.first() {
        return Err(Error::failed(
            format!("{host} lacks {blob}, which older commits need, and no other host has a good copy"),
            "Run `db fsck --deep --repair` in a clone that has one. To give those states up, use `db gc --keep-since`.",
        ));
    }
    Ok(sent.uploaded)
}

fn read_history(workspace: &Workspace) -> Result<History> {
    let mut history = History::default();
    let Some(git) = workspace.history()? else { return Ok(history) };
    let (own_dir, mut objects) = (format!("{}/", git.relative(&workspace.dir)), git.objects()?);
    for version in git.versions(&["--all"], &manifest_pathspecs())? {
        let Some(bytes) = objects.read(&version.object)? else { continue };
        // No host can restore a commit whose manifest is not one. `db fsck` reports it.
        let Ok(manifest) = Manifest::parse_unchecked(&text::decode(&bytes).unwrap_or_default(), &version.path) else {
            continue;
        };
        // A workspace keeps its name when it is moved.
        let is_own = version.path.starts_with(&own_dir) || manifest.workspace.as_ref() == Some(&identity(workspace)?.0);
        let blobs = if is_own { &mut history.own } else { &mut history.of_other_workspaces };
        blobs.extend(manifest.chain().needs());
    }
    Ok(history)
}
