use std::fs;
use std::path::{Path, PathBuf};

use clap::Command;

use crate::cli::App;
use crate::error::{OnFile, Result};

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// Where to write them, such as ~/.local/share/man/man1
    dir: PathBuf,
}

/// Writes a page for the program under both of its names, and one for each command.
pub(in crate::cli) fn run(args: &Args, program: Command, app: &mut App) -> Result<u8> {
    let dir = app.context.cwd.join(&args.dir);
    fs::create_dir_all(&dir).on("create the directory", &dir)?;
    let mut program = program.disable_help_subcommand(true);
    program.build();
    write_with_subcommands(&program, &dir)?;
    // `git db --help` opens this one.
    fs::copy(dir.join("db.1"), dir.join("git-db.1")).on("write in", &dir)?;
    app.ui.say(format!("Wrote the man pages to {}.", args.dir.display()));
    Ok(0)
}

fn write_with_subcommands(command: &Command, dir: &Path) -> Result<()> {
    let examples = command.get_after_help().map(ToString::to_string);
    let page = clap_mangen::Man::new(command.clone().after_help(None::<&str>))
        .source(concat!("db ", env!("CARGO_PKG_VERSION")));
    let (path, mut text) = (dir.join(page.get_filename()), Vec::new());
    page.render(&mut text)?;
    if let Some(examples) = examples {
        // `.nf` keeps the lines apart, and only an escaped hyphen is sure to be one that a shell takes.
        let lines =
            examples.trim_start_matches("Examples:\n").replace('\\', "\\e").replace('-', "\\-").replace('\'', "\\(aq");
        text.extend(format!(".SH EXAMPLES\n.nf\n{lines}\n.fi\n").bytes());
    }
    fs::write(&path, text).on("write", &path)?;
    command
        .get_subcommands()
        .filter(|inner| !inner.is_hide_set())
        .try_for_each(|inner| write_with_subcommands(inner, dir))
}
