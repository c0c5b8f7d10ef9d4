use serde_json::json;

use crate::cli::App;
use crate::cli::ui::Ui;
use crate::error::Result;
use crate::manifest::Format;
use crate::upkeep::relocate;
use crate::util::text;
use crate::workspace::{Workspace, settings};

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    #[command(subcommand)]
    action: Option<Action>,
    /// Also copy what was pushed before the key, which is not encrypted
    #[arg(long, global = true)]
    unencrypted: bool,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Copy the data of every commit to another place, and use that from now on
    Set {
        /// A git remote such as `origin`, a directory, git+https://, git+ssh://, s3://, gs://, az:// or http(s)://
        url: String,
    },
    /// Get missing data from another place, such as a fork
    CopyFrom {
        /// A git remote, or anything else that `set` takes
        url: String,
    },
}

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    let (mut workspace, ui) = (app.workspace()?, &mut app.ui);
    workspace.sends_unencrypted = args.unencrypted;
    match &args.action {
        None => show(&workspace, ui),
        Some(Action::Set { url }) => set(&workspace, url, ui),
        Some(Action::CopyFrom { url }) => copy_from(&workspace, url, ui),
    }
}

fn show(workspace: &Workspace, ui: &mut Ui) -> Result<u8> {
    let (location, embedded) = (workspace.location()?.to_string(), workspace.remote.is_none());
    ui.result(&json!({ "remote": location, "source": workspace.remote_source, "embedded": embedded }));
    if !ui.json {
        ui.line(location);
    }
    ui.hint(if embedded { super::SHARE_HINT.to_owned() } else { format!("It is set by {}.", workspace.remote_source) });
    Ok(0)
}

fn copy_from(workspace: &Workspace, url: &str, ui: &mut Ui) -> Result<u8> {
    let report = relocate::copy_from(workspace, url)?;
    ui.result(&report);
    ui.say(format!(
        "Copied {} ({}) from {}.",
        text::count(report.copied, "blob"),
        text::size(report.bytes),
        report.from
    ));
    if !report.missing.is_empty() {
        ui.warn(format!(
            "neither remote has {}. `db fsck` says which commits need them.",
            text::count(report.missing.len(), "blob")
        ));
    } else if report.copied == 0 {
        ui.hint("Only commits that this clone has count, so fetch the fork's branch first.");
    }
    Ok(u8::from(!report.missing.is_empty()))
}

fn set(workspace: &Workspace, url: &str, ui: &mut Ui) -> Result<u8> {
    let report = relocate::set_remote(workspace, url)?;
    ui.result(&report);
    ui.say(format!(
        "The remote is now {}{}. Copied {} ({}); the old remote is untouched.",
        report.remote,
        if report.is_new_directory { ", a new directory" } else { "" },
        text::count(report.copied, "blob"),
        text::size(report.bytes)
    ));
    if report.in_git_host && !workspace.is_encrypted() {
        ui.say(super::GIT_HOST_NOTICE);
        if workspace.settings.format == Format::One {
            ui.hint("Git hosts limit a repository's size. With `db upgrade`, a schema change no longer stores a whole copy.");
        }
    }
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
