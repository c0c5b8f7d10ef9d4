use std::io::{self, BufRead, IsTerminal, Read, Write};

use serde_json::json;

use crate::cli::App;
use crate::cli::ui::Ui;
use crate::error::{Error, Result};
use crate::sync::keys::{self, Report};
use crate::util::text;
use crate::workspace::{Workspace, secrets};

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Make a key, and encrypt every push from now on
    New,
    /// Print the secret, to give to a colleague or a CI job
    Show,
    /// Take a colleague's secret from standard input, and keep it on this machine
    Use,
    /// Replace the key, so that the old secret opens no later push
    Rotate,
    /// Have this clone upload in the clear again
    Off,
}

/// The most that `db key use` reads, which is a secret that has been rotated ten thousand times.
const MAX_SECRET: u64 = 1 << 20;

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    // Whatever writes to standard input may itself be `db`, which needs the workspace's lock.
    let given = matches!(args.action, Action::Use).then(read_secret).transpose()?;
    let (workspace, ui) = (app.workspace()?, &mut app.ui);
    match args.action {
        Action::New => new(&workspace, ui)?,
        Action::Show => {
            let secret = keys::current(&workspace)?;
            ui.result(&json!({ "key": secret.newest().id, "secret": secret.reveal().trim_end() }));
            if !ui.json {
                ui.write_all(secret.reveal().as_bytes())?;
            }
        }
        Action::Use => {
            let report = keys::accept(&workspace, &secrets::parse(&given.unwrap_or_default(), "the input")?)?;
            ui.result(&report);
            ui.say(format!("This clone now uses the key {}. The secret is in {}.", report.key, report.secret_file));
        }
        Action::Rotate => {
            announce(ui, &keys::rotate(&workspace)?);
            ui.say("The new secret opens the past too. The old one still opens what was pushed under it, and nothing later.");
            ui.hint("Run `db push`, commit .stencila, and give the team and CI what `db key show` prints.");
        }
        Action::Off => {
            keys::turn_off(&workspace)?;
            ui.result(&json!({ "key": null }));
            ui.say("The next push from this clone uploads the whole database in the clear. Other clones go on encrypting until they run this too.");
        }
    }
    Ok(0)
}

fn new(workspace: &Workspace, ui: &mut Ui) -> Result<()> {
    let report = keys::new(workspace)?;
    announce(ui, &report);
    ui.warn("a lost key is lost data: nobody can open a push without it. Put what `db key show` prints in a password manager now.");
    if report.has_earlier_pushes {
        ui.warn("what was pushed before stays readable in the remote. Once the encrypted push is on every branch, `db gc --keep-since now` removes it.");
    }
    ui.hint("Run `db push`, and commit .stencila. Colleagues give the secret to `db key use`, and CI jobs set DB_KEY to it.");
    Ok(())
}

fn announce(ui: &mut Ui, report: &Report) {
    ui.result(report);
    ui.say(format!("Made the key {}. The secret is in {}.", report.key, report.secret_file));
}

fn read_secret() -> Result<String> {
    let (stdin, mut bytes) = (io::stdin(), Vec::new());
    if stdin.is_terminal() {
        eprintln!("Paste the secret, then an empty line:");
        for line in stdin.lock().lines().map_while(Result::ok).take_while(|line| !line.trim().is_empty()) {
            writeln!(bytes, "{line}")?;
        }
    } else {
        stdin.take(MAX_SECRET).read_to_end(&mut bytes)?;
    }
    text::decode(&bytes).map_err(|_| Error::failed("the input is not text", "Give it all that `db key show` prints."))
}
