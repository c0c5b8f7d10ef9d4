//! `db key`.

use serde::Serialize;

use super::upgrade;
use crate::error::{Error, Result};
use crate::key::{KeyId, Secret};
use crate::manifest::Format;
use crate::workspace::{Workspace, files, settings};

#[derive(Debug, Serialize)]
pub(crate) struct Report {
    pub key: KeyId,
    /// Where this user's copy of the secret is.
    pub secret_file: String,
    /// Whether anything has been pushed so far, which this key does not protect.
    pub has_earlier_pushes: bool,
}

pub(crate) fn new(workspace: &Workspace) -> Result<Report> {
    if workspace.is_encrypted() {
        return Err(Error::failed(
            "this workspace has a key already",
            "`db key show` prints it, and `db key rotate` replaces it.",
        ));
    }
    make_current(workspace, &Secret::generate()?)
}

pub(crate) fn rotate(workspace: &Workspace) -> Result<Report> {
    make_current(workspace, &current(workspace)?.rotated()?)
}

pub(crate) fn current(workspace: &Workspace) -> Result<Secret> {
    workspace.secret()?.ok_or_else(|| Error::failed("this workspace has no key", "`db key new` makes one."))
}

/// The secret is stored first, so that no setting ever names a key that nobody has.
fn make_current(workspace: &Workspace, secret: &Secret) -> Result<Report> {
    let report = keep(workspace, secret)?;
    files::edit_settings(&workspace.dir.join(settings::TRACKED), |settings| {
        if workspace.settings.format == Format::One {
            upgrade::choose_format_2(settings);
        }
        let name = toml_edit::Value::from(report.key.to_string());
        settings["key"] = toml_edit::Item::Value(name.decorated(" ", " # The key's name, which is no secret."));
    })?;
    Ok(report)
}

/// Takes a secret from a colleague.
pub(crate) fn accept(workspace: &Workspace, secret: &Secret) -> Result<Report> {
    match workspace.settings.tracked.key.as_ref().filter(|id| !secret.has(id)) {
        Some(id) => Err(Error::failed(
            format!("that secret does not have the key {id}, which .stencila/db.toml names"),
            "Ask for what `db key show` prints now. If db.toml is wrong, put it right first.",
        )),
        None => {
            // The other keys may open what was pushed before the key was changed for an unrelated one.
            workspace.save_secret(secret)?;
            keep(workspace, &workspace.own_part_of(secret)?)
        }
    }
}

fn keep(workspace: &Workspace, secret: &Secret) -> Result<Report> {
    let secret_file = workspace.save_secret(secret)?.display().to_string();
    workspace.repin(Some(secret))?;
    let has_earlier_pushes = workspace.databases()?.iter().any(|db| db.manifest_path.exists());
    Ok(Report { key: secret.newest().id.clone(), secret_file, has_earlier_pushes })
}

/// Has this clone upload in the clear. The secret stays, since the past needs it.
pub(crate) fn turn_off(workspace: &Workspace) -> Result<()> {
    for db in workspace.databases()? {
        // Opening a manifest pins its key, so that is retired with the rest. A lost key is no obstacle.
        let _ = db.read_manifest();
    }
    files::edit_settings(&workspace.dir.join(settings::TRACKED), |settings| _ = settings.remove("key"))?;
    workspace.repin(None)
}
