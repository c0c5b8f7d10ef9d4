use serde_json::json;

use crate::cli::App;
use crate::error::Result;
use crate::upkeep::relocate;
use crate::util::text;
use crate::workspace::settings;

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Copy every blob that history needs to another remote, and use that from now on
    Set {
        /// A directory, s3://, gs://, az:// or http(s)://
        url: String,
    },
}

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    let (workspace, ui) = (app.workspace()?, &mut app.ui);
    let Some(Action::Set { url }) = &args.action else {
        let (location, embedded) = (workspace.location()?.to_string(), workspace.remote.is_none());
        ui.result(&json!({ "remote": location, "source": workspace.remote_source, "embedded": embedded }));
        if !ui.json {
            ui.line(location);
        }
        ui.hint(if embedded {
            super::SHARE_HINT.to_owned()
        } else {
            format!("It is set by {}.", workspace.remote_source)
        });
        return Ok(0);
    };
    let report = relocate::set_remote(&workspace, url)?;
    ui.result(&report);
    ui.say(format!(
        "The remote is now {}. Copied {} ({}); the old remote is untouched.",
        report.remote,
        text::count(report.copied, "blob"),
        text::size(report.bytes)
    ));
    if !report.missing.is_empty() {
        ui.warn(format!(
            "the old remote lacked {} of older commits. `db fsck` says which.",
            text::count(report.missing.len(), "blob")
        ));
    }
    if let Some(why) = &report.not_fetched {
        ui.warn(format!("branches that this clone has not fetched were left out, since {why}"));
    }
    if workspace.remote_source == "DB_REMOTE" {
        ui.warn("DB_REMOTE is set, and overrides this until you unset it");
    }
    if report.file.ends_with(settings::TRACKED) {
        ui.hint(format!("Commit {} so that others use it too.", report.file));
    }
    Ok(0)
}
