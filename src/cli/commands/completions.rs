use std::io::Write;

use clap::CommandFactory;

use crate::cli::App;
use crate::cli::args::Cli;
use crate::error::Result;

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// The shell
    shell: clap_complete::Shell,
}

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "db", &mut script);
    app.ui.write_all(&script)?;
    Ok(0)
}
