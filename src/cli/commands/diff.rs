use std::io::Write;

use serde_json::json;

use super::form::Form;
use crate::cli::App;
use crate::cli::ui::{Ui, json_text};
use crate::diff::Comparison;
use crate::error::{Error, Result};
use crate::history::revisions::{self, Revision};
use crate::local::tables;
use crate::sqlite::State;
use crate::states::States;
use crate::sync::status;
use crate::workspace::Database;

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// Git revisions or hashes from `db log`; also A..B, and A...B from where B left A
    #[arg(value_name = "REV", num_args = 0..=2)]
    revisions: Vec<String>,
    #[command(flatten)]
    form: Form,
    /// Exit with 1 if there is a difference
    #[arg(long)]
    exit_code: bool,
}

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    let workspace = app.workspace()?;
    let databases = workspace.select(&app.wanted)?;
    if args.form.sql && databases.len() > 1 {
        return Err(Error::usage(
            "`--sql` works on one database at a time",
            format!("Choose one, as in `--db {}`.", databases[0].name),
        ));
    }
    let (ui, several, mut differs, mut status) = (&mut app.ui, databases.len() > 1, false, 0);
    let mut opening = "{\"databases\":[";
    for db in &databases {
        if several && args.revisions.len() < 2 && !args.revisions.concat().contains("..") && !db.path()?.exists() {
            continue;
        }
        let outcome = with_states(db, &args.revisions, several, |old, new| {
            let (old, new) = (tables::shared(db, old)?, tables::shared(db, new)?);
            let comparison = Comparison::new(&old, &new)?;
            if !several {
                args.form.check_tables(&comparison)?;
            }
            if ui.json {
                write!(
                    ui,
                    "{}{{\"name\":{},",
                    std::mem::replace(&mut opening, ",\n"),
                    json_text(json!(db.name).to_string())
                )?;
            }
            let outcome = args.form.show(ui, &comparison, several.then_some(&db.name));
            if ui.json { outcome.and_then(|differs| Ok(write!(ui, "}}").map(|()| differs)?)) } else { outcome }
        });
        match outcome {
            Ok(found) => differs |= found,
            Err(error) if error.is_closed_pipe() && args.exit_code => return Ok(1),
            Err(error) if !several || error.is_closed_pipe() => return Err(error),
            Err(error) => {
                status = ui.error(Some(&db.name), &error);
                if ui.json {
                    let entry = json!({ "name": db.name, "error": Ui::error_json(&error) });
                    write!(ui, "{}{}", std::mem::replace(&mut opening, ",\n"), json_text(entry.to_string()))?;
                }
            }
        }
    }
    if ui.json {
        writeln!(ui, "{}]}}", opening.trim_start_matches(",\n"))?;
    } else if !differs && status == 0 {
        if args.form.markdown { ui.line("No database changes.") } else { ui.hint("No differences.") }
    }
    Ok(if status == 0 { u8::from(differs && args.exit_code) } else { status })
}

/// Calls `work` with the two states to compare. With `lenient`, a database that neither has is empty.
fn with_states<T>(
    db: &Database,
    revisions: &[String],
    lenient: bool,
    work: impl FnOnce(&State, &State) -> Result<T>,
) -> Result<T> {
    let states = States::new(db);
    let revisions = match revisions {
        [range] => revisions::split_range(db, range)?,
        _ => revisions.to_vec(),
    };
    let found = revisions.iter().map(|revision| revisions::find_revision(db, revision)).collect::<Result<Vec<_>>>()?;
    let state = |found: &Option<Revision>| found.as_ref().map(|revision| revision.state(db, &states)).transpose();
    if let [old, new] = &found[..] {
        if old.is_none() && new.is_none() && !lenient {
            revisions::revision(db, &revisions[1])?;
        }
        let (old, new) = states.pair(state(old)?, state(new)?)?;
        return work(&old, &new);
    }
    let live = db.live()?;
    let view = live.view()?;
    let old = match found.first() {
        None => status::base_state(db, &states, &live, &view.state)?,
        Some(Some(revision)) => revision.state(db, &states)?,
        Some(None) => view.state.emptied()?,
    };
    work(&old, &view.state)
}
