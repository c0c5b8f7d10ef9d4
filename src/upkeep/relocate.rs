//! `db remote set`.

use std::path::Path;

use serde::Serialize;

use super::clean;
use super::fsck::warn_of_withheld;
use super::needs::{self, NO_MAIN_WORK_TREE, Needs};
use crate::chain::{Blob, Chain};
use crate::error::{Error, Result};
use crate::git::RemoteRef;
use crate::local::claim::claim;
use crate::store::{Elsewhere, Location, Remote, Sent};
use crate::system;
use crate::workspace::{Workspace, files, paths, settings};

#[derive(Debug, Serialize)]
pub(crate) struct Report {
    pub remote: String,
    /// The settings file that names it now.
    pub file: String,
    pub in_git_host: bool,
    /// Whether it is a directory that did not exist.
    pub is_new_directory: bool,
    pub copied: usize,
    pub bytes: u64,
    /// Blobs of old commits that the old remote no longer had.
    pub missing: Vec<Blob>,
    /// Why `git fetch` failed, if it did.
    pub not_fetched: Option<String>,
}

pub(crate) fn same(a: &Location, b: &Location) -> bool {
    match (a, b) {
        (Location::Directory(a), Location::Directory(b)) => paths::resolve(a) == paths::resolve(b),
        _ => a.to_string().trim_end_matches('/') == b.to_string().trim_end_matches('/'),
    }
}

/// How a settings file writes a remote that the user typed: a relative directory starts from `root` there.
pub(crate) fn setting(workspace: &Workspace, typed: &str, location: &Location, root: &Path) -> String {
    match location {
        Location::Directory(dir)
            if Path::new(typed).is_relative()
                && !typed.contains("://")
                && !typed.starts_with("~/")
                && workspace.context.cwd != root =>
        {
            system::with_slashes(&paths::relative(&paths::resolve(dir), root))
        }
        _ => typed.trim().to_owned(),
    }
}

/// Copies to `to` every blob that the workspace's history names.
pub(crate) fn copy(workspace: &Workspace, to: &Location) -> Result<Sent> {
    copy_with(workspace, to, &[])
}

/// As [`copy`], and also for the history of the git remotes' refs that were `fetched`.
fn copy_with(workspace: &Workspace, to: &Location, fetched: &[RemoteRef]) -> Result<Sent> {
    if workspace.history()?.map_or(Ok(false), |git| git.is_shallow())? {
        return Err(Error::failed(
            "this clone is shallow, so it cannot tell what older commits need",
            "Run `git fetch --unshallow` first.",
        ));
    }
    let target = workspace.connect(to.clone())?;
    let needs = Needs::read_with(workspace, fetched)?;
    if needs.lacks_main_work_tree {
        workspace.context.warnings.add(format!("{NO_MAIN_WORK_TREE}, so run `db push` there too"));
    }
    let mut needed = needs.own_blobs();
    for db in workspace.databases()? {
        needed.extend(clean::chains_in_use(&db)?.iter().flat_map(Chain::needs).map(|blob| (blob, false)));
        if let Some(manifest) = db.read_locked_manifest()? {
            target.push_hosts().into_iter().try_for_each(|host| claim(workspace, host, &manifest))?;
        }
    }
    let mut sent = Sent::default();
    for host in target.push_hosts() {
        sent.add(copy_to(workspace, host, &needed)?);
    }
    warn_of_withheld(workspace, &sent);
    Ok(sent)
}

fn copy_to(workspace: &Workspace, target: &Remote, needed: &[(Blob, bool)]) -> Result<Sent> {
    let store = &workspace.store;
    let blobs: Vec<Blob> = needed.iter().map(|(blob, _)| *blob).collect();
    let mut lacking = target.lacking(&blobs)?;
    let mut released = given_up(workspace, &lacking, needed).map_err(|error| {
        let instead =
            "If it is gone for good, change `remote` in .stencila/db.toml yourself, and run `db fsck --repair`.";
        Error::failed(
            format!("cannot ask the old remote what was purged: {error}"),
            format!("{} {instead}", error.hint()),
        )
    })?;
    lacking.retain(|blob| !released.contains(blob));
    let permit = workspace.permit_upload(&target.location, &lacking, &workspace.databases()?)?;
    let mut sent = store.upload(target, &lacking, Elsewhere::OwnRemote, permit)?;
    if let Some(blob) = sent.lost.iter().find(|blob| needed.contains(&(**blob, true))) {
        return Err(store.remote()?.missing(blob));
    }
    for blob in &released {
        target.release((blob.kind, blob.hash))?;
    }
    sent.lost.append(&mut released);
    target.flush()?;
    Ok(sent)
}

/// Those of `blobs` that only old commits name, and that `gc` removed from the workspace's remote on purpose.
/// They may have been purged, so no copy of one is sent anywhere.
fn given_up(workspace: &Workspace, blobs: &[Blob], needed: &[(Blob, bool)]) -> Result<Vec<Blob>> {
    let old: Vec<Blob> = blobs.iter().copied().filter(|blob| !needed.contains(&(*blob, true))).collect();
    if old.is_empty() {
        return Ok(old);
    }
    workspace.store.remote()?.given_up(&old)
}

/// Copies first, so that the setting never names a remote that lacks anything.
pub(crate) fn set_remote(workspace: &Workspace, typed: &str) -> Result<Report> {
    let typed = &workspace.spell_out(typed)?;
    let location = workspace.locate_new(typed)?;
    let is_new_directory = location.is_an_absent_directory();
    // Other people's branches and pull requests need their blobs too.
    let (fetched, not_fetched) = match workspace.git().map(|git| needs::fetch(git, |_| false)).transpose() {
        Ok(fetched) => (fetched.unwrap_or_default(), None),
        Err(error) => (Vec::new(), Some(error.to_string())),
    };
    let sent = copy_with(workspace, &location, &fetched)?;
    let (file, root) = match workspace.settings.local.remote {
        Some(_) => (workspace.dir.join(settings::LOCAL), workspace.root.clone()),
        None => (workspace.dir.join(settings::TRACKED), workspace.main_root()),
    };
    files::edit_settings(&file, |settings| {
        settings["remote"] = toml_edit::value(setting(workspace, typed, &location, &root))
    })?;
    let bytes = sent.uploaded.iter().map(|blob| blob.size).sum();
    Ok(Report {
        remote: location.to_string(),
        file: workspace.display(&file),
        in_git_host: matches!(location, Location::GitHost(_)),
        is_new_directory,
        copied: sent.uploaded.len(),
        bytes,
        missing: sent.lost,
        not_fetched,
    })
}

#[derive(Debug, Serialize)]
pub(crate) struct Copied {
    pub from: String,
    pub copied: usize,
    pub bytes: u64,
    /// Blobs that neither remote has.
    pub missing: Vec<Blob>,
}

/// Gives this workspace's remote the blobs that it lacks and another has, as a fork does for its own commits.
pub(crate) fn copy_from(workspace: &Workspace, typed: &str) -> Result<Copied> {
    let mut location = workspace.locate(&workspace.spell_out(typed)?)?;
    if let (Location::GitHost(fork), Some(Location::GitHost(own))) = (&mut location, &workspace.remote)
        && !typed.contains('#')
    {
        fork.refs.clone_from(&own.refs);
    }
    let (own, from) = (workspace.store.remote()?, workspace.connect(location)?);
    let needed = Needs::read(workspace)?.own_blobs();
    let blobs: Vec<Blob> = needed.iter().map(|(blob, _)| *blob).collect();
    let mut sent = Sent::default();
    for host in own.push_hosts() {
        let mut lacking = host.lacking(&blobs)?;
        let released = given_up(workspace, &lacking, &needed)?;
        lacking.retain(|blob| !released.contains(blob));
        let permit = workspace.permit_upload(&host.location, &lacking, &workspace.databases()?)?;
        sent.add(workspace.store.upload(host, &lacking, Elsewhere::Remote(&from), permit)?);
    }
    warn_of_withheld(workspace, &sent);
    let bytes = sent.uploaded.iter().map(|blob| blob.size).sum();
    Ok(Copied { from: from.location.to_string(), copied: sent.uploaded.len(), bytes, missing: sent.lost })
}
