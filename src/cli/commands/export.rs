use std::path::{Path, PathBuf};

use serde_json::json;

use super::Past;
use crate::cli::App;
use crate::error::{Error, Result};
use crate::local::tables;
use crate::sqlite::State;
use crate::sync::export::{self, Format};
use crate::util::text;
use crate::workspace::Database;

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// The file to write; `-` prints a dump
    #[arg(required_unless_present = "output", conflicts_with = "output")]
    file: Option<PathBuf>,
    /// The same as FILE
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// What to write [default: sql for .sql and `-`; sqlite for .db, .db3, .sqlite and .sqlite3]
    #[arg(long)]
    format: Option<Target>,
    #[command(flatten)]
    past: Past,
    /// Replace the output file if it is a database that exists
    #[arg(long)]
    force: bool,
    /// For D1, leave out user_version and application_id, which it cannot hold
    #[arg(long)]
    skip_header: bool,
    /// Include the rows of local tables
    #[arg(long)]
    with_local_rows: bool,
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum Target {
    /// A dump that plain SQLite loads into an exact copy
    Sql,
    /// A dump for `wrangler d1 execute --file`
    D1,
    /// A standalone database file
    Sqlite,
    /// A database file for `turso db import`
    Libsql,
}

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    let workspace = app.workspace()?;
    let (db, ui) = (workspace.select_one(&app.wanted)?, &mut app.ui);
    let file = args.file.clone().or(args.output.clone()).unwrap_or_default();
    let target = args.format.map_or_else(|| target_for(&file), Ok)?;
    let format = match target {
        Target::Sql => Format::Sql,
        Target::D1 => Format::D1 { skip_header: args.skip_header },
        Target::Sqlite => Format::Sqlite,
        Target::Libsql => Format::Libsql,
    };
    if file.as_os_str() == "-" {
        if matches!(format, Format::Sqlite | Format::Libsql) || ui.json {
            return Err(Error::usage("only a dump can be printed, and not with `--json`", "Name a file to write."));
        }
        return with_state(args, &db, |state| export::write_dump(state, format, ui)).map(|()| 0);
    }
    let output = app.context.cwd.join(&file);
    export::check_output(&db, &output, args.force)?;
    let (size, shown) =
        (with_state(args, &db, |state| export::export(&db, state, format, &output))?, workspace.display(&output));
    ui.result(&json!({ "output": output, "size": size }));
    ui.say(format!("Wrote {shown} ({}).", text::size(size)));
    let shown = text::shell_word(&shown);
    match target {
        Target::D1 => {
            ui.hint(format!("Load it into an empty database with `wrangler d1 execute NAME --remote --file {shown}`."))
        }
        Target::Libsql => ui.hint(format!("Load it with `turso db import {shown}`.")),
        Target::Sql | Target::Sqlite => {}
    }
    Ok(0)
}

fn target_for(file: &Path) -> Result<Target> {
    match file.extension().map(|extension| extension.to_string_lossy().to_lowercase()).as_deref() {
        Some("sql") => Ok(Target::Sql),
        Some("db" | "db3" | "sqlite" | "sqlite3") => Ok(Target::Sqlite),
        _ if file.as_os_str() == "-" => Ok(Target::Sql),
        Some("csv") => Err(Error::usage("an export is a whole database", "For one table, use `db query --csv`.")),
        _ => Err(Error::usage(
            format!("the name {} does not say what to write", file.display()),
            "End it in .sql or .db, or give `--format`.",
        )),
    }
}

fn with_state<T>(args: &Args, db: &Database, work: impl FnOnce(&State) -> Result<T>) -> Result<T> {
    args.past.with_state(db, |state| {
        if args.with_local_rows {
            return work(state);
        }
        let shared = tables::shared(db, state)?;
        if !shared.hidden.is_empty() {
            let tables = text::some_of(&shared.hidden, 5);
            db.workspace
                .context
                .warnings
                .add(format!("the local rows of {tables} were left out. `--with-local-rows` includes them."));
        }
        work(&shared)
    })
}
