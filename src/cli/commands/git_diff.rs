//! The diff driver. It never fails, since that would end the whole of `git diff`.

use std::io::Write;
use std::path::{Path, PathBuf};

use crate::cli::App;
use crate::cli::render::View;
use crate::cli::ui::{BOLD, Ui};
use crate::diff::Comparison;
use crate::error::Result;
use crate::git::{Git, drivers};
use crate::local::tables;
use crate::manifest::Manifest;
use crate::states::States;
use crate::util::text;
use crate::workspace::{Database, Workspace};

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// From git: the path, then the file, object and mode of each side. An unmerged path comes alone.
    #[arg(required = true)]
    words: Vec<PathBuf>,
}

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    let [path, old, _, _, new, ..] = &args.words[..] else {
        app.ui.line(format!("* Unmerged path {}; `db merge` resolves it", args.words[0].display()));
        return Ok(0);
    };
    // Git's pager hides the terminal, and git knows what the user wants there.
    if app.context.environment.contains_key("GIT_PAGER_IN_USE") && !app.context.environment.contains_key("NO_COLOR") {
        app.ui.use_colour(
            Git::find(&app.context.cwd)
                .ok()
                .flatten()
                .and_then(|git| git.run(&["config", "--get-colorbool", "color.diff", "true"]).ok())
                .as_deref()
                == Some("true"),
        );
    }
    app.ui.show(&[(BOLD, format!("diff --db a/{0} b/{0}", path.display()))]);
    let (context, ui) = (&app.context, &mut app.ui);
    let manifest = context.cwd.join(path);
    let workspace = Workspace::of_manifest(&manifest, context, &Default::default());
    match workspace.and_then(|workspace| rows(ui, &workspace.database_at(&manifest)?, old, new)) {
        Ok(true) => return Ok(0),
        Ok(false) => {}
        Err(error) if error.is_closed_pipe() => return Ok(0),
        Err(error) => ui.line(format!("(showing the manifest's text, because {error})")),
    }
    ui.write_all(drivers::text_diff(&context.cwd, old, new)?.as_bytes())?;
    Ok(0)
}

/// Says whether any row or definition differs.
fn rows(ui: &mut Ui, db: &Database, old: &Path, new: &Path) -> Result<bool> {
    let chain = |file: &Path| {
        let text = text::read(file)?.filter(|text| !text.is_empty());
        text.map(|text| Manifest::parse(&text, &db.manifest_name()).map(|manifest| manifest.chain())).transpose()
    };
    let states = States::new(db);
    let (old, new) = states.pair_of_chains(chain(old)?.as_ref(), chain(new)?.as_ref())?;
    let (old, new) = (tables::as_listed(db, &old)?, tables::as_listed(db, &new)?);
    let comparison = Comparison::new(&old, &new)?;
    View::new(&comparison, &|_| true)?.text(ui, false)
}
