use serde::Serialize;
use toml_edit::{DocumentMut, Item};

use crate::cli::App;
use crate::cli::each::{self, Printer};
use crate::error::Result;
use crate::merge::rules::{self, Finding, Survey};
use crate::util::text;
use crate::workspace::{files, settings};

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// Add the inferred rules to .stencila/db.toml
    #[arg(long)]
    write: bool,
}

#[derive(Serialize)]
struct Report {
    #[serde(flatten)]
    survey: Survey,
    written: bool,
}

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    let workspace = app.workspace()?;
    let databases = workspace.select(&app.wanted)?;
    let file = std::sync::Mutex::new(workspace.dir.join(settings::TRACKED));
    Ok(each::run(&mut app.ui, &databases, |db| {
        let survey = rules::survey(&db.live()?.view()?.state, &db.workspace.settings.rules)?;
        let written = args.write && !survey.inferred.is_empty();
        if written {
            files::edit_settings(&crate::util::parallel::lock(&file), |document| {
                for finding in &survey.inferred {
                    add(document, finding);
                }
            })?;
        }
        Ok(Report { survey, written })
    }))
}

/// Adds a rule to its table's section, beside the ones that are there.
fn add(document: &mut DocumentMut, finding: &Finding) {
    let (key, value) = finding.rule.setting();
    let Ok(value) = value.to_string().parse::<toml_edit::Value>() else { return };
    let mut sections = toml_edit::Table::new();
    sections.set_implicit(true);
    let Some(sections) = document.entry("merge").or_insert(Item::Table(sections)).as_table_like_mut() else { return };
    let name = sections
        .iter()
        .map(|(name, _)| name)
        .find(|name| name.eq_ignore_ascii_case(&finding.table))
        .unwrap_or(&finding.table)
        .to_owned();
    let Some(section) = sections.entry(&name).or_insert(toml_edit::table()).as_table_like_mut() else { return };
    match (section.get_mut(key), value) {
        (None, value) => drop(section.insert(key, Item::Value(value))),
        (Some(Item::Value(toml_edit::Value::Array(known))), toml_edit::Value::Array(more)) if key == "references" => {
            let text = |item: &toml_edit::Value| item.to_string().trim().to_owned();
            let new: Vec<_> =
                more.into_iter().filter(|item| known.iter().all(|other| text(other) != text(item))).collect();
            known.extend(new);
            known.fmt();
        }
        (Some(Item::ArrayOfTables(known)), toml_edit::Value::Array(more)) => {
            known.extend(more.iter().filter_map(|item| Some(item.as_inline_table()?.clone().into_table())));
        }
        (Some(known), toml_edit::Value::InlineTable(more)) if key == "columns" => {
            if let Some(known) = known.as_table_like_mut() {
                for (column, rule) in more {
                    known.entry(&column).or_insert(Item::Value(rule));
                }
                known.fmt();
            }
        }
        _ => {}
    }
}

impl each::Report for Report {
    fn print(&self, to: &mut Printer) -> u8 {
        let Survey { stated, inferred, unusable_rules } = &self.survey;
        to.asked_for = true;
        let mut all: Vec<&Finding> = stated.iter().chain(inferred).collect();
        all.sort_by_key(|finding| finding.table.to_ascii_lowercase());
        for findings in all.chunk_by(|one, other| one.table.eq_ignore_ascii_case(&other.table)) {
            to.say(Finding::heading(&findings[0].table));
            for finding in findings {
                let source =
                    finding.evidence.as_ref().map_or("stated".to_owned(), |evidence| format!("inferred: {evidence}"));
                to.say(format!("  {}    ({source})", finding.rule));
            }
        }
        if all.is_empty() {
            to.say("No rule is stated, and none would be inferred.");
        }
        if self.written {
            to.say(format!("Added {} to .stencila/db.toml.", text::count(inferred.len(), "rule")));
        } else if !inferred.is_empty() {
            to.hint("`db rules --write` adds the inferred rules to .stencila/db.toml, where you can correct them.");
        }
        for rule in unusable_rules {
            to.warn(format!("a rule in the settings cannot be used: {rule}"));
        }
        u8::from(!unusable_rules.is_empty())
    }
}
