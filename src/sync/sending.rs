//! Getting the blobs of a manifest to the remote.

use crate::chain::{Blob, Chain};
use crate::error::{Error, Result};
use crate::local::claim::claim;
use crate::local::places;
use crate::manifest::Manifest;
use crate::store::{Elsewhere, Location, Remote, Sent};
use crate::upkeep::push_hosts;
use crate::util::{durable, text};
use crate::workspace::{Database, settings};

/// What a manifest that is to be sent comes from.
#[derive(Clone, Copy)]
pub(super) enum Origin {
    /// It was pushed before.
    Earlier,
    /// A push has just made it, with this blob.
    Push(Blob),
    Merge,
}

/// Makes sure that each host of the remote holds every blob of a manifest. What `gc` gave up may have been purged,
/// so only a merge, which somebody has asked for, brings it back.
pub(super) fn send(db: &Database, manifest: &Manifest, origin: Origin) -> Result<Sent> {
    let remote = db.workspace.store.remote()?;
    check_directory(db, manifest)?;
    let mut sent = Sent::default();
    for host in remote.push_hosts() {
        sent.add(send_to(db, &remote, host, manifest, origin)?);
    }
    sent.lost.append(&mut sent.withheld);
    if sent.lost.is_empty() {
        sent.uploaded.extend(push_hosts::catch_up(db.workspace)?);
    }
    Ok(sent)
}

fn send_to(db: &Database, remote: &Remote, host: &Remote, manifest: &Manifest, origin: Origin) -> Result<Sent> {
    if !matches!(origin, Origin::Earlier) {
        claim(db.workspace, host, manifest)?;
    }
    let lacking = host.lacking(&manifest.chain().needs())?;
    match origin {
        Origin::Earlier if !remote.given_up(&lacking)?.is_empty() => {
            db.workspace.context.warnings.add(format!("{GIVEN_UP}, so it was not uploaded again"));
            return host.flush().map(|()| Sent::default());
        }
        Origin::Push(new) => {
            let earlier: Vec<Blob> = lacking.iter().copied().filter(|blob| *blob != new).collect();
            if !remote.given_up(&earlier)?.is_empty() {
                return Err(given_up());
            }
        }
        _ => {}
    }
    let permit = db.workspace.permit_upload(&host.location, &lacking, std::slice::from_ref(db))?;
    db.workspace.store.upload(host, &lacking, Elsewhere::Fallbacks, permit)
}

const GIVEN_UP: &str = "`db gc --keep-since` has removed the manifest's state from the remote";

/// Fails if `gc` has given up the state of `base`, whose rows a snapshot would take with it.
pub(super) fn check_not_given_up(db: &Database, base: &Chain) -> Result<()> {
    let remote = db.workspace.store.remote()?;
    match base.blobs().last() {
        Some(last) if !remote.given_up(&[*last])?.is_empty() => Err(given_up()),
        _ => Ok(()),
    }
}

pub(super) fn given_up() -> Error {
    Error::stopped(
        format!("{GIVEN_UP}, and a push would put it back"),
        "Run `git pull` and `db pull`, which keep your edits, and push again. To publish this database as it is, run `db snapshot --force`.",
    )
}

/// Where a share is not mounted, an upload would make its path on the local disk.
fn check_directory(db: &Database, manifest: &Manifest) -> Result<()> {
    let workspace = db.workspace;
    let Some(Location::Directory(dir)) = &workspace.remote else { return Ok(()) };
    let is_typed = !workspace.remote_source.ends_with(".toml");
    if dir.exists() || !db.manifest_path.exists() && !is_typed {
        return Ok(());
    }
    if !durable::parent(dir).exists()
        && workspace.remote_source == settings::TRACKED
        && places::has_pushed_here(db, manifest)
    {
        return Err(Error::failed(
            format!("the remote {} is gone, and so is the directory that held it", dir.display()),
            format!(
                "If it is on a share or a disk, mount that. If it has moved, correct `remote` in .stencila/db.toml. \
                 To fill it afresh, run `mkdir -p {}` and push again.",
                text::shell_word(&dir.to_string_lossy())
            ),
        ));
    }
    workspace.context.warnings.add(format!(
        "the remote {} did not exist, so it is a new directory with none of the older states. If its path is mistyped or not mounted, put that right and push again.",
        dir.display()
    ));
    Ok(())
}
