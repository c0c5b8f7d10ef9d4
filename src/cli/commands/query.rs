use std::io::Write;

use super::Past;
use crate::cli::App;
use crate::cli::grid::{Grid, cell};
use crate::cli::ui::{DIM, PLAIN, Ui, json_text};
use crate::dump::csv;
use crate::error::{Error, Result};
use crate::sqlite::{State, Stmt, Value, script};
use crate::util::text;

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// One statement
    sql: String,
    #[command(flatten)]
    past: Past,
    /// Print CSV, with whole values
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    /// In CSV, put an apostrophe before text that a spreadsheet would run as a formula
    #[arg(long, requires = "csv")]
    defuse: bool,
}

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    let workspace = app.workspace()?;
    let db = workspace.select_one(&app.wanted)?;
    args.past.with_state(&db, |state| {
        query(&mut app.ui, args, state).map_err(|error| match error.sqlite_code().is_some() && !error.is_corrupt() {
            true => Error::failed(
                format!("the query failed: {}", script::explain(&error)),
                "Correct the SQL, then run it again.",
            ),
            false => error,
        })
    })?;
    Ok(0)
}

fn query(ui: &mut Ui, args: &Args, state: &State) -> Result<()> {
    let mut state = state.fork()?;
    script::confine(&mut state.conn)?;
    let (mut stmt, rest) = state.conn.prepare_first(args.sql.as_bytes())?;
    if stmt.is_empty() || crate::sqlite::tokens::scan(&String::from_utf8_lossy(rest)).any(|token| !token.is(";")) {
        return Err(Error::usage("a query is exactly one statement", "Run each statement on its own."));
    }
    if !stmt.is_read_only() || stmt.column_names().is_empty() {
        return Err(Error::failed(
            "`db query` is read-only, and this statement is not a query",
            "Change the database with your application or the sqlite3 shell.",
        ));
    }
    match (ui.json, args.csv) {
        (true, _) => as_json(ui, &mut stmt),
        (_, true) => as_csv(ui, &mut stmt, args.defuse),
        _ => as_table(ui, &mut stmt),
    }
}

fn as_table(ui: &mut Ui, stmt: &mut Stmt) -> Result<()> {
    let mut grid = Grid::new(stmt.column_names(), "", false);
    let show = |value: Value| match &value {
        Value::Null => cell(DIM, "NULL"),
        Value::Text(text) if text.len() <= 200 => cell(PLAIN, String::from_utf8_lossy(text)),
        _ => cell(PLAIN, value.shortened(200)),
    };
    while let Some(row) = stmt.next_row()? {
        grid.row(ui, row.into_iter().map(show).collect())?;
    }
    grid.flush(ui)
}

fn as_csv(ui: &mut Ui, stmt: &mut Stmt, defuses: bool) -> Result<()> {
    let mut writer = csv::Writer::new(defuses);
    writer.row(stmt.column_names().iter().map(|name| name.as_str().into()).collect(), ui)?;
    while let Some(row) = stmt.next_row()? {
        writer.row(row, ui)?;
    }
    if writer.formulas > 0 {
        ui.warn(format!(
            "a spreadsheet would run {} of this as a formula. `--defuse` marks such cells as text.",
            text::count(writer.formulas, "cell")
        ));
    }
    Ok(())
}

/// A column whose name is taken gets `:1`, `:2` and so on after it.
fn as_json(ui: &mut Ui, stmt: &mut Stmt) -> Result<()> {
    let mut names: Vec<String> = Vec::new();
    for name in stmt.column_names() {
        let candidates = std::iter::once(name.clone()).chain((1..).map(|number| format!("{name}:{number}")));
        names.extend(candidates.into_iter().find(|candidate| !names.contains(candidate)));
    }
    let mut separator = "[";
    while let Some(row) = stmt.next_row()? {
        let object: serde_json::Map<_, _> = names.iter().cloned().zip(row.iter().map(Value::json)).collect();
        write!(
            ui,
            "{}{}",
            std::mem::replace(&mut separator, ",\n"),
            json_text(serde_json::Value::Object(object).to_string())
        )?;
    }
    Ok(writeln!(ui, "{}]", separator.trim_start_matches(",\n"))?)
}
