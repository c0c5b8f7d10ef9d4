//! The flags that say how a difference is shown.

use std::io::Write;

use serde_json::json;

use crate::cli::markdown::markdown;
use crate::cli::render::View;
use crate::cli::ui::{BOLD, Ui, json_text};
use crate::diff::Comparison;
use crate::dump::patch;
use crate::error::{Error, Result};

#[derive(Debug, clap::Args)]
pub(super) struct Form {
    /// Show only how many rows changed
    #[arg(long)]
    stat: bool,
    /// Show only this table; may be repeated
    #[arg(long, value_name = "TABLE")]
    table: Vec<String>,
    /// Print the statements that turn the old state into the new
    #[arg(long, conflicts_with_all = ["stat", "markdown", "json"])]
    pub sql: bool,
    /// Print Markdown for a pull-request comment, with at most 50 rows a table
    #[arg(long, conflicts_with = "json")]
    pub markdown: bool,
}

impl Form {
    pub fn check_tables(&self, comparison: &Comparison) -> Result<()> {
        let exists =
            |table: &&String| [&comparison.old, &comparison.new].iter().any(|side| side.schema.named(table).is_some());
        match self.table.iter().find(|table| !exists(table)) {
            Some(table) => Err(Error::failed(
                format!("neither state has a table {table}"),
                "Run `db diff --stat` to see the tables that changed.",
            )),
            None => Ok(()),
        }
    }

    /// Says whether there was a difference.
    pub fn show(&self, ui: &mut Ui, comparison: &Comparison, name: Option<&String>) -> Result<bool> {
        let wanted =
            |table: &str| self.table.is_empty() || self.table.iter().any(|name| name.eq_ignore_ascii_case(table));
        let view = View::new(comparison, &wanted)?;
        if let Some(name) = name.filter(|_| !ui.json) {
            if view.summary()?.is_empty() {
                return Ok(false);
            }
            ui.show(&[(BOLD, if self.markdown { format!("## {}", markdown(name)) } else { format!("== {name} ==") })]);
        }
        match (self.sql, self.stat, ui.json) {
            (true, ..) => patch::write(comparison, &wanted, self.table.is_empty(), ui),
            (_, true, true) => {
                let summary = view.summary()?;
                let fields = json!(summary).to_string();
                write!(ui, "{}", json_text(fields[1..fields.len() - 1].to_owned()))?;
                Ok(!summary.is_empty())
            }
            (_, true, false) => view.stat(ui, self.markdown),
            (_, false, true) => view.json(ui),
            (_, false, false) => view.text(ui, self.markdown),
        }
    }
}
