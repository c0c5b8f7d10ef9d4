use std::path::{Path, PathBuf};

use crate::cli::{App, describe};
use crate::error::Result;
use crate::sync::import;

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// A SQLite file, or a dump by the sqlite3 shell, `wrangler d1 export` or `db export`; `-` for standard input
    file: PathBuf,
    /// Read CSV, and add its rows to this table, which is made if need be [default for NAME.csv: NAME]
    #[arg(long, value_name = "TABLE")]
    table: Option<String>,
}

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    let workspace = app.workspace()?;
    let path = (args.file.as_os_str() != "-").then(|| app.context.cwd.join(&args.file));
    let name = if path.is_some() { args.file.display().to_string() } else { "standard input".to_owned() };
    let table = args.table.as_deref().or_else(|| csv_stem(&args.file));
    let (report, ui) = (import::import(&workspace.select_one(&app.wanted)?, path.as_deref(), table)?, &mut app.ui);
    ui.result(&report);
    if let Some(line) = report.not_utf8_at_line {
        ui.warn(format!("the statement at line {line} is not UTF-8, and its bytes were stored as they are. If the file is in a legacy code page, run `db undo`, convert it and import it again."));
    }
    if report.changed.is_empty() && table.is_some() {
        ui.say(format!("There were no rows to add in {name}."));
    } else if report.changed.is_empty() {
        ui.say(format!("The database already has the content of {name}."));
    } else {
        ui.say(format!("Imported {name}, as unpushed changes: {}.", describe::summary(&report.changed)));
        ui.hint("`db push` records this, and `db undo` takes it back.");
    }
    Ok(0)
}

/// `people` for `people.csv` or `people.tsv.gz`.
fn csv_stem(file: &Path) -> Option<&str> {
    let name = file.file_name()?.to_str()?;
    let unpacked = [".gz", ".zst"].iter().find_map(|ending| name.strip_suffix(ending)).unwrap_or(name);
    let (stem, extension) = unpacked.rsplit_once('.')?;
    ["csv", "tsv"].contains(&&*extension.to_lowercase()).then_some(stem)
}
