use std::io::Write;

use serde_json::{Value as Json, json};

use crate::cli::grid::{Grid, cell};
use crate::cli::ui::{DIM, GREEN, PLAIN, Ui, json_text};
use crate::cli::{App, when};
use crate::error::Result;
use crate::local::conflicts::{self, Heading};
use crate::merge::{Conflict, ConflictKind, Prefer};
use crate::workspace::Database;

pub(in crate::cli) fn run(app: &mut App) -> Result<u8> {
    let workspace = app.workspace()?;
    let (databases, ui, mut any) = (workspace.select(&app.wanted)?, &mut app.ui, false);
    let mut stops = Vec::new();
    if ui.json {
        write!(ui, "{{\"conflicts\":[")?;
    }
    for db in &databases {
        let Some((heading, conflicts)) = conflicts::read(db)? else { continue };
        if !ui.json {
            any = true;
            table(ui, (databases.len() > 1).then_some(&db.name), &heading, conflicts)?;
            continue;
        }
        stops.extend(
            heading.stops.iter().map(|stop| json!({ "database": db.name, "message": stop.message, "hint": stop.hint })),
        );
        for conflict in conflicts {
            let conflict = conflict?;
            let mut fields = json!(conflict);
            (fields["database"], fields["kept"]) = (json!(db.name), json!(kept(&heading, &conflict)));
            write!(
                ui,
                "{}\n{}",
                if std::mem::replace(&mut any, true) { "," } else { "" },
                json_text(fields.to_string())
            )?;
        }
    }
    if ui.json {
        writeln!(ui, "],\"stops\":{}}}", json_text(json!(stops).to_string()))?;
    } else if !any && databases.iter().any(Database::is_unmerged) {
        ui.line("No conflicts are listed yet. Run `db merge`, which finds them.");
    } else if !any {
        ui.line("The last merge had no conflicts.");
    }
    Ok(0)
}

/// The side whose value a cell now has; `None` if the merge stopped.
fn kept(heading: &Heading, conflict: &Conflict) -> Option<Prefer> {
    heading.kept.map(|side| conflict.chosen.unwrap_or(side))
}

/// Values are shown whole, since this may be where a user gets one back.
fn value(json: &Json) -> String {
    match json {
        Json::Null => "NULL".to_owned(),
        Json::String(text) => format!("'{}'", text.replace('\'', "''")),
        Json::Object(tagged) => tagged
            .iter()
            .map(|(tag, text)| (tag, text.as_str().unwrap_or_default()))
            .map(|(tag, text)| if tag == "real" { text.to_owned() } else { format!("x'{text}'") })
            .collect(),
        other => other.to_string(),
    }
}

fn table(
    ui: &mut Ui,
    name: Option<&String>,
    heading: &Heading,
    conflicts: impl Iterator<Item = Result<Conflict>>,
) -> Result<()> {
    let mut conflicts = conflicts.peekable();
    let has_a_choice = conflicts.peek().is_some_and(|first| first.as_ref().is_ok_and(|first| first.chosen.is_some()));
    let outcome = match heading.kept {
        Some(side) if has_a_choice || side == Prefer::Abort => "the values that you chose were kept",
        Some(Prefer::Local) => "the local values were kept",
        Some(_) => "the remote values were kept",
        None => "it stopped and changed nothing",
    };
    ui.line(format!(
        "{}Conflicts of the {} at {}; {outcome}.",
        name.map(|name| format!("{name}: ")).unwrap_or_default(),
        heading.command,
        when::show(&heading.time)
    ));
    for stop in &heading.stops {
        ui.line(format!("- {}", stop.message));
        ui.line(format!("  {}", stop.hint));
    }
    if conflicts.peek().is_none() {
        return Ok(());
    }
    let mut grid = Grid::new(["table", "key", "column", "base", "local", "remote"].map(str::to_owned), "", false);
    for conflict in conflicts {
        let conflict = conflict?;
        let side = |json: &Json, absent: ConflictKind, word: &str, wins: Option<Prefer>| match conflict.kind == absent {
            true => cell(DIM, word),
            false => cell(if wins.is_some() && kept(heading, &conflict) == wins { GREEN } else { PLAIN }, value(json)),
        };
        let key = conflict.key.iter().map(value).collect::<Vec<_>>().join(", ");
        let values = [
            side(&conflict.base, ConflictKind::Inserted, "(no row)", None),
            side(&conflict.local, ConflictKind::DeletedLocally, "(deleted)", Some(Prefer::Local)),
            side(&conflict.remote, ConflictKind::DeletedRemotely, "(deleted)", Some(Prefer::Remote)),
        ];
        grid.row(
            ui,
            [&conflict.table, &key, &conflict.column].map(|text| cell(PLAIN, text)).into_iter().chain(values).collect(),
        )?;
    }
    grid.flush(ui)
}
