use std::path::PathBuf;

use crate::cli::{App, describe};
use crate::error::Result;
use crate::sync::import;

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// A SQLite file, or a dump by the sqlite3 shell, `wrangler d1 export` or `db export`; `-` for standard input
    file: PathBuf,
}

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    let workspace = app.workspace()?;
    let path = (args.file.as_os_str() != "-").then(|| app.context.cwd.join(&args.file));
    let name = if path.is_some() { args.file.display().to_string() } else { "standard input".to_owned() };
    let (report, ui) = (import::import(&workspace.select_one(&app.wanted)?, path.as_deref())?, &mut app.ui);
    ui.result(&report);
    if let Some(line) = report.not_utf8_at_line {
        ui.warn(format!("the statement at line {line} is not UTF-8, and its bytes were stored as they are. If the file is in a legacy code page, run `db undo`, convert it and import it again."));
    }
    if report.changed.is_empty() {
        ui.say(format!("The database already has the content of {name}."));
    } else {
        ui.say(format!("Imported {name}, as unpushed changes: {}.", describe::summary(&report.changed)));
        ui.hint("`db push` records this, and `db undo` takes it back.");
    }
    Ok(0)
}
