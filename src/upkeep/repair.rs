//! `db fsck --repair`: giving the remote this clone's copy of each bad blob.

use crate::chain::Blob;
use crate::error::{Error, Result};
use crate::store::{Remote, Store};

/// Uploads `blobs`, which the clone has, and returns those that are still bad in the remote.
pub(super) fn repair(store: &Store, remote: &Remote, blobs: &[Blob]) -> Result<Vec<Blob>> {
    let upload = |blob: &Blob| remote.upload(blob, &store.open(blob)?, &store.meter("Uploading", &[*blob]));
    blobs.iter().try_for_each(upload).and_then(|()| remote.flush()).map_err(|error| not_repaired(blobs, &error))?;
    if !remote.may_keep_damage() {
        return Ok(Vec::new());
    }
    let stubborn = still_bad(store, remote, blobs)?;
    let replace = |blob: &Blob| remote.upload_afresh(blob, &store.open(blob)?, &store.meter("Uploading", &[*blob]));
    stubborn
        .iter()
        .try_for_each(replace)
        .and_then(|()| remote.flush())
        .map_err(|error| not_repaired(&stubborn, &error))?;
    still_bad(store, remote, &stubborn)
}

fn still_bad(store: &Store, remote: &Remote, blobs: &[Blob]) -> Result<Vec<Blob>> {
    remote.expect(blobs);
    let mut bad = Vec::new();
    for blob in blobs {
        if store.borrow_if_good(remote, blob)?.is_none() {
            bad.push(*blob);
        }
    }
    Ok(bad)
}

fn not_repaired(blobs: &[Blob], error: &Error) -> Error {
    const MOST_NAMED: usize = 10;
    let mut names: Vec<String> = blobs.iter().take(MOST_NAMED).map(Blob::key).collect();
    if blobs.len() > MOST_NAMED {
        names.push(format!("and {} more", blobs.len() - MOST_NAMED));
    }
    Error::failed(format!("cannot repair {}: {error}", names.join(", ")), error.hint())
}
