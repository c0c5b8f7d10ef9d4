//! `db upgrade`.

use serde::Serialize;
use toml_edit::DocumentMut;

use crate::error::Result;
use crate::manifest::Format;
use crate::workspace::{Workspace, files, settings};

#[derive(Debug, Serialize)]
pub(crate) struct Report {
    pub format: u8,
    /// Whether the workspace was in format 1 until now.
    pub upgraded: bool,
    pub file: String,
}

/// Only the setting changes. The next push goes on from the blobs that are already there.
pub(crate) fn upgrade(workspace: &Workspace) -> Result<Report> {
    let (path, upgraded) = (workspace.dir.join(settings::TRACKED), workspace.settings.format == Format::One);
    if upgraded {
        files::edit_settings(&path, choose_format_2)?;
    }
    Ok(Report { format: 2, upgraded, file: workspace.display(&path) })
}

pub(super) fn choose_format_2(settings: &mut DocumentMut) {
    // An earlier `db` refuses this line by its number, so the line says what to do.
    let number =
        toml_edit::Value::from(2).decorated(" ", " # If your `db` does not know this setting, install a newer one.");
    settings["format"] = toml_edit::Item::Value(number);
}
