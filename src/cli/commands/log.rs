use std::collections::BTreeMap;

use serde_json::json;

use crate::cli::ui::{BOLD, DIM, PLAIN, Ui, YELLOW};
use crate::cli::{App, describe, when};
use crate::diff::Counts;
use crate::error::Result;
use crate::history::{self, Push, revisions, selection};
use crate::util::text;
use crate::workspace::Database;

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// List the pushes up to this git revision or hash; also A..B
    #[arg(value_name = "REV")]
    revision: Option<String>,
    /// Show only the hash and the message of each
    #[arg(long)]
    oneline: bool,
    /// Show at most this many
    #[arg(short = 'n', long, value_name = "COUNT")]
    max_count: Option<usize>,
    /// Show only the pushes that changed this table
    #[arg(long, value_name = "TABLE")]
    table: Option<String>,
}

struct Listed {
    push: Push,
    /// `None` if its rows were not counted.
    tables: Option<BTreeMap<String, Counts>>,
    time: String,
}

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    let workspace = app.workspace()?;
    let mut databases = workspace.select(&app.wanted)?;
    if databases.len() > 1 {
        databases.retain(|db| db.manifest_path.exists());
    }
    let (ui, mut all, mut status) = (&mut app.ui, Vec::new(), 0);
    for db in &databases {
        let entries = match entries(db, args) {
            Err(error) if databases.len() > 1 => {
                status = ui.error(Some(&db.name), &error);
                all.push(json!({ "name": db.name, "error": Ui::error_json(&error) }));
                continue;
            }
            entries => entries?,
        };
        if ui.json {
            let entry = |listed: &Listed| push_json(&listed.push, json!({ "tables": listed.tables }));
            all.push(json!({ "name": db.name, "entries": entries.iter().map(entry).collect::<Vec<_>>() }));
            continue;
        }
        if databases.len() > 1 {
            ui.show(&[(BOLD, &db.name)]);
        }
        for Listed { push, tables, time } in &entries {
            if args.oneline {
                ui.show(&[
                    (YELLOW, push.blob.hash.short()),
                    (PLAIN, format!(" {}", message(push).lines().next().unwrap_or_default())),
                ]);
            } else {
                heading(ui, push, time);
                if let Some(tables) = tables.as_ref().filter(|tables| !tables.is_empty()) {
                    ui.line(format!("    {}", describe::tables(tables, if ui.verbose { usize::MAX } else { 12 })));
                }
            }
            ui.check()?;
        }
    }
    ui.result(&json!({ "databases": all }));
    if databases.first().map_or(Ok(false), revisions::is_cut_off)? {
        ui.hint("This clone is shallow, so older pushes are cut off. `git fetch --unshallow` gets them.");
    }
    Ok(status)
}

fn entries(db: &Database, args: &Args) -> Result<Vec<Listed>> {
    let pushes = match &args.revision {
        Some(revision) => selection::pushes_in(db, revision)?,
        None => history::pushes(db)?,
    };
    let (times, mut listed) = (times(&pushes), Vec::new());
    for (push, time) in pushes.into_iter().zip(times).rev() {
        if Some(listed.len()) == args.max_count {
            break;
        }
        // Counts that only a blob has are left out when it cannot be had.
        let tables = push.tables(db).ok().flatten();
        let is_wanted = match (&args.table, &tables) {
            (Some(wanted), Some(tables)) => tables.keys().any(|name| name.eq_ignore_ascii_case(wanted)),
            _ => true,
        };
        if is_wanted || push.hides_earlier_pushes {
            listed.push(Listed { push, tables, time });
        }
    }
    Ok(listed)
}

/// The time of each push, as exactly as `--at` needs it to tell the push from the next.
pub(super) fn times(pushes: &[Push]) -> Vec<String> {
    let second = |push: &Push| push.entry.time().map(|time| time.as_second());
    let show = |(at, push): (usize, &Push)| match pushes.get(at + 1).is_some_and(|next| second(next) == second(push)) {
        true => when::show_exactly(&push.entry.created_at),
        false => when::show(&push.entry.created_at),
    };
    pushes.iter().enumerate().map(show).collect()
}

/// Who pushed what and when, and the message.
pub(super) fn heading(ui: &mut Ui, push: &Push, time: &str) {
    let commit =
        push.commit.as_ref().map_or("not committed".to_owned(), |commit| format!("{:.8} {}", commit.id, commit.author));
    let about = format!(
        "  {:9}  {:>9}  {time}  ",
        if push.entry.on.is_empty() { push.blob.kind.name() } else { "layer" },
        text::size(push.blob.size),
    );
    ui.show(&[(YELLOW, push.blob.hash.short()), (PLAIN, about), (DIM, commit)]);
    for line in message(push).lines() {
        ui.line(format!("    {line}"));
    }
}

/// Its own, or else its commit's.
fn message(push: &Push) -> &str {
    let subject = push.commit.as_ref().map(|commit| &commit.subject);
    push.entry.message.as_ref().or(subject).map_or("", String::as_str)
}

/// A push as JSON, with the fields of `more`.
pub(super) fn push_json(push: &Push, more: serde_json::Value) -> serde_json::Value {
    let (entry, commit) = (&push.entry, push.commit.as_ref());
    let mut fields = json!({
        "kind": push.blob.kind, "is_layer": !entry.on.is_empty(), "hash": entry.hash, "size": entry.size, "created_at": entry.created_at, "message": entry.message,
        "schema_version": entry.schema_version, "commit": commit.map(|commit| &commit.id), "author": commit.map(|commit| &commit.author),
    });
    more.as_object().into_iter().flatten().for_each(|(key, value)| fields[key] = value.clone());
    fields
}
