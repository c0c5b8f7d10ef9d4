//! Showing a comparison: as text, as Markdown or as JSON.

use std::io::Write;

use serde_json::json;

use super::changed_rows::ChangedRows;
use super::describe;
use super::markdown::markdown;
use super::ui::{BOLD, DIM, GREEN, PLAIN, RED, Ui, json_text};
use crate::diff::{Comparison, Counts, SchemaChange, Summary};
use crate::error::Result;
use crate::sqlite::{Row, Table, Value};

/// A pull-request comment holds only so much.
const MARKDOWN_ROWS: u64 = 50;

/// The part of a comparison that is to be shown.
pub(super) struct View<'c> {
    comparison: &'c Comparison<'c>,
    schema: Vec<SchemaChange>,
    destructive: Vec<String>,
    tables: Vec<(String, Table)>,
    counters: Vec<String>,
}

impl<'c> View<'c> {
    pub fn new(comparison: &'c Comparison<'c>, wanted: &dyn Fn(&str) -> bool) -> Result<Self> {
        let schemas = [&comparison.new.schema, &comparison.old.schema];
        let is_shown = |change: &SchemaChange| {
            let object = schemas.iter().flat_map(|schema| &schema.objects).find(|object| object.name == change.name);
            let is_shadow =
                change.kind == "table" && schemas.iter().any(|schema| schema.shadow_owner(&change.name).is_some());
            !is_shadow && wanted(object.map_or(&change.name, |object| &object.table))
        };
        let schema: Vec<SchemaChange> = comparison.schema_changes().into_iter().filter(is_shown).collect();
        let mut destructive = comparison.destructive_changes(None)?;
        destructive.retain(|text| schema.iter().any(|change| text.contains(&change.name)));
        let mut tables = comparison.visible_tables()?;
        tables.retain(|(label, _)| wanted(label.trim_end_matches(" (index)")));
        let counters = comparison.changed_counters()?.into_iter().filter(|name| wanted(name)).collect();
        Ok(Self { comparison, schema, destructive, tables, counters })
    }

    pub fn summary(&self) -> Result<Summary> {
        Ok(Summary {
            schema: self.schema.clone(),
            counters: self.counters.clone(),
            ..self.comparison.summarise(self.tables.clone())?
        })
    }

    pub fn stat(&self, ui: &mut Ui, as_markdown: bool) -> Result<bool> {
        let summary = self.summary()?;
        for line in describe::summary_lines(&summary) {
            ui.line(if as_markdown { format!("- {}", markdown(line.trim())) } else { line });
        }
        self.destructive.iter().for_each(|change| {
            ui.show(&[(RED, format!("{} destructive: {change}", if as_markdown { "-" } else { " " }))])
        });
        Ok(!summary.is_empty())
    }

    /// Prints everything, and says whether there was anything.
    pub fn text(&self, ui: &mut Ui, as_markdown: bool) -> Result<bool> {
        let mut any = false;
        let mut heading = |ui: &mut Ui, text: &str| {
            if std::mem::replace(&mut any, true) {
                ui.line("");
            }
            if as_markdown {
                [&format!("### {}", markdown(text)), ""].into_iter().for_each(|line| ui.line(line))
            } else {
                ui.show(&[(BOLD, text)])
            }
        };
        for change in &self.schema {
            heading(ui, &change.to_string());
            let longest_run = change
                .old
                .iter()
                .chain(&change.new)
                .flat_map(|sql| sql.split(|c| c != '`'))
                .map(str::len)
                .max()
                .unwrap_or(0);
            let fence = "`".repeat(3.max(longest_run + 1));
            let lines = |sign, style, sql: &Option<String>| {
                sql.iter()
                    .flat_map(|sql| sql.lines())
                    .map(|line| (style, format!("{sign} {}", line.replace('\t', "    "))))
                    .collect::<Vec<_>>()
            };
            let mut body = if change.kind == "pragma" {
                Vec::new()
            } else {
                [lines('-', RED, &change.old), lines('+', GREEN, &change.new)].concat()
            };
            if as_markdown && !body.is_empty() {
                body = [vec![(PLAIN, format!("{fence}diff"))], body, vec![(PLAIN, fence)]].concat();
            }
            body.into_iter().for_each(|line| ui.show(&[line]));
        }
        if !self.destructive.is_empty() {
            heading(ui, "Destructive changes");
            self.destructive.iter().for_each(|change| {
                ui.show(&[(RED, if as_markdown { format!("- {}", markdown(change)) } else { format!("! {change}") })])
            });
        }
        let mut with_rows = Vec::new();
        for (label, table) in &self.tables {
            if label.ends_with(" (index)") {
                if !with_rows.contains(&label) && self.comparison.has_changed_rows(&table.name)? {
                    heading(ui, &format!("{label} changed"));
                    with_rows.push(label);
                }
                continue;
            }
            let (mut rows, mut counts) = (ChangedRows::new(table, as_markdown), Counts::default());
            self.comparison.visible_rows(table, &mut |old, new| {
                if counts.total() == 0 {
                    heading(ui, label);
                }
                counts.add(old.as_ref(), new.as_ref());
                if as_markdown && counts.total() > MARKDOWN_ROWS { Ok(()) } else { rows.add(ui, old, new) }
            })?;
            if counts.total() > 0 {
                rows.flush(ui)?;
                let cut = if as_markdown && counts.total() > MARKDOWN_ROWS {
                    format!("; the first {MARKDOWN_ROWS} are shown")
                } else {
                    String::new()
                };
                if as_markdown {
                    ui.line("");
                }
                ui.show(&[(DIM, format!("{}{cut}", describe::counts(&counts)))]);
                with_rows.push(label);
            }
        }
        for name in self.counters.iter().filter(|name| !with_rows.contains(name)) {
            heading(ui, &format!("the AUTOINCREMENT counter of {name} changed"));
        }
        ui.check().map(|()| any)
    }

    /// Writes the fields of one database's object, a row to a line. Values are whole.
    pub fn json(&self, ui: &mut Ui) -> Result<bool> {
        let about =
            json!({ "schema": self.schema, "destructive": self.destructive, "counters": self.counters }).to_string();
        write!(ui, "{},\"rows\":[", json_text(about[1..about.len() - 1].to_owned()))?;
        let mut any = false;
        for (_, table) in &self.tables {
            let object = |row: &Row| {
                table
                    .columns
                    .iter()
                    .zip(&row.values)
                    .map(|(column, value)| (column.name.clone(), value.json()))
                    .collect::<serde_json::Map<_, _>>()
            };
            self.comparison.visible_rows(table, &mut |old, new| {
                let key = new.as_ref().or(old.as_ref()).map(|row| table.key_of(&row.values).iter().map(Value::json).collect::<Vec<_>>());
                let change = if old.is_none() { "insert" } else if new.is_none() { "delete" } else { "update" };
                let row = json!({ "table": table.name, "change": change, "key": key, "old": old.as_ref().map(object), "new": new.as_ref().map(object) });
                let separator = if std::mem::replace(&mut any, true) { "," } else { "" };
                Ok(write!(ui, "{separator}\n{}", json_text(row.to_string()))?)
            })?;
        }
        write!(ui, "]")?;
        Ok(any || !self.schema.is_empty() || !self.counters.is_empty())
    }
}
