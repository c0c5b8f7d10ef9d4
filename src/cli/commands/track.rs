use crate::cli::App;
use crate::error::Result;
use crate::sync::track;
use crate::util::text;

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// A file, or a pattern in quotes, under the workspace's root
    #[arg(required = true, value_name = "PATH|GLOB")]
    patterns: Vec<String>,
}

fn databases(names: &[String]) -> String {
    let count = text::count(names.len(), "database");
    if names.is_empty() { count } else { format!("{count} ({})", text::some_of(names, 5)) }
}

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    let (report, ui) = (track::track(&app.workspace()?, &args.patterns)?, &mut app.ui);
    ui.result(&report);
    ui.say(format!(
        "Tracking {}: {} now.{}",
        text::some_of(&report.patterns, 5),
        databases(&report.databases),
        if report.warnings.is_empty() { " Git ignores them and their sidecar files." } else { "" }
    ));
    for warning in &report.warnings {
        ui.warn(warning);
    }
    ui.hint("Next, run `db push`, and commit .stencila and .gitignore.");
    Ok(0)
}

pub(in crate::cli) fn untrack(args: &Args, app: &mut App) -> Result<u8> {
    let (report, ui) = (track::untrack(&app.workspace()?, &args.patterns)?, &mut app.ui);
    ui.result(&report);
    ui.say(format!("No longer tracking {}. The files stay, and git still ignores them.", databases(&report.databases)));
    ui.hint("Commit .stencila to record it.");
    Ok(0)
}
