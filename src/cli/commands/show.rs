use std::io::Write;

use serde_json::json;

use super::form::Form;
use super::log;
use crate::cli::App;
use crate::cli::ui::json_text;
use crate::diff::Comparison;
use crate::error::Result;
use crate::history::revisions::Revision;
use crate::history::selection;
use crate::local::tables;
use crate::states::States;

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// A hash from `db log`, or a git revision [default: the last push]
    #[arg(value_name = "REV")]
    revision: Option<String>,
    #[command(flatten)]
    form: Form,
}

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    let workspace = app.workspace()?;
    let (db, ui) = (workspace.select_one(&app.wanted)?, &mut app.ui);
    let (step, states) = (selection::step(&db, args.revision.as_deref())?, States::new(&db));
    let state =
        |revision: &Option<Revision>| revision.as_ref().map(|revision| revision.state(&db, &states)).transpose();
    let (old, new) = states.pair(state(&step.before)?, state(&step.after)?)?;
    let (old, new) = (tables::as_listed(&db, &old)?, tables::as_listed(&db, &new)?);
    let comparison = Comparison::new(&old, &new)?;
    args.form.check_tables(&comparison)?;

    if ui.json {
        let pushes: Vec<_> = step.pushes.iter().rev().map(|push| log::push_json(push, json!({}))).collect();
        write!(ui, "{}", json_text(format!("{{\"name\":{},\"pushes\":{},", json!(db.name), json!(pushes))))?;
        args.form.show(ui, &comparison, None)?;
        writeln!(ui, "}}")?;
        return Ok(0);
    }
    if !args.form.sql && !args.form.markdown {
        for (push, time) in step.pushes.iter().zip(log::times(&step.pushes)).rev() {
            log::heading(ui, push, &time);
            ui.line("");
        }
    }
    if !args.form.show(ui, &comparison, None)? {
        ui.hint("It changed no rows and no schema.");
    }
    if step.before.is_none() && step.pushes.iter().any(|push| push.hides_earlier_pushes) {
        ui.hint("No commit here has the state before this snapshot, so all of its rows are shown as new.");
    } else if step.pushes.iter().any(|push| push.hides_earlier_pushes) {
        ui.hint("This includes earlier pushes, which no commit recorded.");
    }
    Ok(0)
}
