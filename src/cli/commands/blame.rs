use serde_json::json;

use super::log;
use crate::cli::grid::{Grid, cell};
use crate::cli::ui::{GREEN, PLAIN, RED};
use crate::cli::{App, changed_rows, when};
use crate::error::Result;
use crate::history::blame::{self, Cells, Change};
use crate::history::revisions;
use crate::sqlite::Value;
use crate::util::text;

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// The table
    table: String,
    /// A value for each column of the primary key; the rowid if there is none
    #[arg(required = true, allow_negative_numbers = true)]
    key: Vec<String>,
}

fn verb(change: &Change) -> &'static str {
    match (&change.old, &change.new) {
        (None, _) => "insert",
        (_, None) => "delete",
        _ => "update",
    }
}

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    let workspace = app.workspace()?;
    let (db, ui) = (workspace.select_one(&app.wanted)?, &mut app.ui);
    let report = blame::blame(&db, &args.table, &args.key)?;
    if report.unavailable > 0 {
        ui.warn(format!(
            "the blobs of {} are gone, so earlier changes may be missing",
            text::count(report.unavailable, "older state")
        ));
    }
    if revisions::is_cut_off(&db)? {
        ui.warn("this clone is shallow, so earlier changes may be missing. `git fetch --unshallow` gets them.");
    }
    if ui.json {
        let object = |cells: &Cells| {
            cells.iter().map(|(name, value)| (name.clone(), value.json())).collect::<serde_json::Map<_, _>>()
        };
        let fields = |change: &Change| json!({ "change": verb(change), "old": change.old.as_ref().map(object), "new": change.new.as_ref().map(object) });
        ui.result(&json!({ "changes": report.changes.iter().map(|change| log::push_json(&change.push, fields(change))).collect::<Vec<_>>() }));
        return Ok(0);
    }
    for change in &report.changes {
        log::heading(ui, &change.push, &when::show_exactly(&change.push.entry.created_at));
        let mut grid = Grid::new([format!("{}d", verb(change)).replace("td", "ted"), String::new()], "    ", false);
        let value = |cells: &Option<Cells>, name: &String| {
            cells.iter().flatten().find(|(other, _)| other == name).map(|(_, value)| value.clone())
        };
        let dropped = change.old.iter().flatten().filter(|(name, _)| value(&change.new, name).is_none());
        for (name, _) in change.new.iter().flatten().chain(dropped) {
            let shown = match (value(&change.old, name), value(&change.new, name)) {
                (Some(old), Some(new)) if old == new => continue,
                (Some(old), Some(new)) => changed_rows::change(&old, &new),
                (Some(old), None) if change.new.is_some() => cell(RED, format!("{old} (column dropped)")),
                (None, Some(new)) if change.old.is_some() => cell(GREEN, format!("{new} (column added)")),
                (Some(old), None) => cell(RED, old.to_string()),
                (None, new) => cell(GREEN, new.unwrap_or(Value::Null).to_string()),
            };
            grid.row(ui, vec![cell(PLAIN, name), shown])?;
        }
        grid.flush(ui)?;
    }
    Ok(0)
}
