//! Running a command on several databases, and reporting on them all.

use serde::Serialize;
use serde_json::json;

use super::ui::Ui;
use crate::error::Result;
use crate::sync;
use crate::util::text;
use crate::workspace::Database;

/// A command's report on one database.
pub(super) trait Report: Serialize + Send {
    /// Whether there was nothing to do or say, so that a long list can leave it out.
    fn is_idle(&self) -> bool {
        false
    }

    /// Prints it, and returns the exit status that it calls for.
    fn print(&self, to: &mut Printer) -> u8;
}

/// Prints under a database's name when there are several, and gives each hint once, at the end.
pub(super) struct Printer<'a> {
    pub ui: &'a mut Ui,
    name: Option<&'a str>,
    hints: &'a mut Vec<String>,
    started: bool,
    /// Whether the report is what the user asked to see, which `--quiet` does not hide.
    pub asked_for: bool,
}

impl Printer<'_> {
    /// Whether the first line starts with the database's name.
    pub fn is_named(&self) -> bool {
        self.name.is_some()
    }

    pub fn say(&mut self, text: impl AsRef<str>) {
        let text = text.as_ref();
        let line = match (self.name, std::mem::replace(&mut self.started, true)) {
            (Some(name), false) => format!("{name}: {text}"),
            (Some(_), true) => format!("  {text}"),
            (None, _) => text.to_owned(),
        };
        if self.asked_for && !self.ui.json { self.ui.line(line) } else { self.ui.say(line) }
    }

    pub fn warn(&mut self, text: impl AsRef<str>) {
        self.ui.warn(format!("{}{}", self.name.map(|name| format!("{name}: ")).unwrap_or_default(), text.as_ref()));
    }

    pub fn hint(&mut self, text: impl AsRef<str>) {
        if !self.hints.iter().any(|known| known == text.as_ref()) {
            self.hints.push(text.as_ref().to_owned());
        }
    }

    pub fn error(&mut self, error: &crate::error::Error) -> u8 {
        self.ui.error(self.name, error)
    }
}

/// Prints the report of a command that is not run for each database.
pub(super) fn single(ui: &mut Ui, report: &impl Report) -> u8 {
    let mut hints = Vec::new();
    ui.result(report);
    let status = report.print(&mut Printer { ui, name: None, hints: &mut hints, started: false, asked_for: false });
    hints.iter().for_each(|hint| ui.hint(hint));
    status
}

/// Returns the exit status: 1 if any database failed, else 3 if any stopped.
pub(super) fn run<R: Report>(ui: &mut Ui, databases: &[Database], work: impl Fn(&Database) -> Result<R> + Sync) -> u8 {
    report(ui, databases, sync::on_each(databases, work))
}

/// Prints the outcome for each database, and returns the exit status as [`run`] does.
pub(super) fn report<R: Report>(ui: &mut Ui, databases: &[Database], outcomes: Vec<Result<R>>) -> u8 {
    let (several, mut hints, mut statuses, mut idle, mut entries) =
        (databases.len() > 1, Vec::new(), Vec::new(), 0, Vec::new());
    for (db, outcome) in databases.iter().zip(outcomes) {
        if ui.json {
            let mut entry = json!({ "name": db.name });
            let fields =
                outcome.as_ref().map_or_else(|error| json!({ "error": Ui::error_json(error) }), |report| json!(report));
            fields.as_object().into_iter().flatten().for_each(|(key, value)| entry[key] = value.clone());
            entries.push(entry);
        }
        let hides_idle = several && !ui.verbose;
        idle += usize::from(outcome.as_ref().is_ok_and(Report::is_idle));
        let mut printer =
            Printer { ui, name: several.then_some(&db.name), hints: &mut hints, started: false, asked_for: false };
        statuses.push(match outcome {
            Ok(report) if hides_idle && report.is_idle() => 0,
            Ok(report) => report.print(&mut printer),
            Err(error) => printer.error(&error),
        });
    }
    ui.result(&json!({ "databases": entries }));
    let failed: Vec<&str> =
        databases.iter().zip(&statuses).filter(|(_, status)| **status != 0).map(|(db, _)| db.name.as_str()).collect();
    if several {
        let rest = databases.len() - idle - failed.len();
        let failures = if failed.is_empty() {
            String::new()
        } else {
            format!(", {} failed ({})", failed.len(), text::some_of(&failed, 5))
        };
        ui.say(format!(
            "{}: {rest} listed above, {idle} with nothing to report{failures}.",
            text::count(databases.len(), "database")
        ));
    }
    hints.iter().for_each(|hint| ui.hint(hint));
    statuses.into_iter().filter(|status| *status != 0).min().unwrap_or(0)
}
