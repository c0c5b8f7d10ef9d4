use std::path::PathBuf;

use jiff::Timestamp;
use serde_json::json;

use crate::chain::Chain;
use crate::cli::{App, describe, when};
use crate::error::Result;
use crate::history::revisions;
use crate::states::States;
use crate::sync::export::{self, Format};
use crate::sync::replace;
use crate::util::text;

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// A git revision, or the start of a hash from `db log`
    #[arg(value_name = "REV", required_unless_present = "at", conflicts_with = "at")]
    revision: Option<String>,
    /// The last state pushed by this time: one from `db log`, a date, or "2 hours ago"
    #[arg(long, value_name = "TIME", value_parser = when::parse_inclusive)]
    at: Option<Timestamp>,
    /// Write the state to this file, and leave the live database alone
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Replace the output file if it is a database that exists
    #[arg(long, requires = "output")]
    force: bool,
}

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    let workspace = app.workspace()?;
    let (db, ui) = (workspace.select_one(&app.wanted)?, &mut app.ui);
    let revision = match args.at {
        Some(time) => revisions::at(&db, time)?,
        None => revisions::revision(&db, args.revision.as_deref().unwrap_or_default())?,
    };
    let (states, name, hash) = (States::new(&db), revision.name(), revision.chain().map(Chain::head));
    if let Some(output) = args.output.as_ref().map(|output| app.context.cwd.join(output)) {
        export::check_output(&db, &output, args.force)?;
        let size = export::export(&db, &revision.state(&db, &states)?, Format::Sqlite, &output)?;
        ui.result(&json!({ "hash": hash, "output": output, "size": size }));
        ui.say(format!("Wrote the state at {name} to {} ({}).", workspace.display(&output), text::size(size)));
        return Ok(0);
    }
    let changed = replace::restore(&db, &states, &revision)?;
    ui.result(&json!({ "hash": hash, "changed": changed }));
    if changed.is_empty() {
        ui.say(format!("The database already has the state at {name}."));
    } else {
        ui.say(format!("Restored the state at {name}, as unpushed changes: {}.", describe::summary(&changed)));
        if !changed.counters.is_empty() {
            let tables = text::some_of(&changed.counters, 4);
            ui.warn(format!("{tables} will give out ids again. Push before adding rows, so that a merge can tell them from the old ones."));
        }
        ui.hint("`db push` records this, and `db undo` takes it back.");
    }
    Ok(0)
}
