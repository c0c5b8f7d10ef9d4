//! The command line: the only code that prints, or reads the environment.

mod args;
mod changed_rows;
mod commands;
mod describe;
mod each;
mod grid;
mod markdown;
mod pager;
mod render;
mod ui;
mod when;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use args::{Cli, Command};
use clap::{CommandFactory, FromArgMatches};
use ui::Ui;

use crate::error::{OnFile, Result};
use crate::key::{SECRET_PREFIX, redact};
use crate::system;
use crate::workspace::{Context, SYNC_VARIABLE, Workspace, exclude};

/// What every command is given.
struct App {
    ui: Ui,
    context: Context,
    /// The values of `--db`.
    wanted: Vec<String>,
}

impl App {
    fn workspace(&self) -> Result<Workspace> {
        let workspace = Workspace::discover(&self.context)?;
        exclude::keep_out_of_git(&workspace);
        Ok(workspace)
    }

    /// Runs one command as a step of another, and returns what it would have printed with `--json`.
    fn gathering<T>(&mut self, step: impl FnOnce(&mut Self) -> T) -> (T, Option<serde_json::Value>) {
        self.ui.gathered = Some(None);
        let outcome = step(self);
        (outcome, self.ui.gathered.take().flatten())
    }

    /// This executable, for git to call back.
    fn program(&self) -> PathBuf {
        std::env::current_exe().unwrap_or_else(|_| "db".into())
    }
}

/// Runs the `db` command. The first argument is the program's name.
///
/// It prints to standard output and error and reads the environment, as the binary does.
pub fn run<A: Into<OsString> + Clone>(arguments: impl IntoIterator<Item = A>) -> ExitCode {
    let arguments: Vec<OsString> = arguments.into_iter().map(Into::into).collect();
    system::with_enough_stack(|| run_here(arguments))
}

fn environment() -> BTreeMap<String, String> {
    let as_text = |(name, value): (OsString, OsString)| Some((name.into_string().ok()?, value.into_string().ok()?));
    let mut variables: BTreeMap<String, String> = std::env::vars_os().filter_map(as_text).collect();
    if let Some(home) = variables.get(system::HOME).cloned() {
        variables.entry("HOME".to_owned()).or_insert(home);
    }
    variables
}

fn run_here(arguments: Vec<OsString>) -> ExitCode {
    let is_run_by_git =
        arguments.first().is_some_and(|program| Path::new(program).file_stem() == Some("git-db".as_ref()));
    let parser = if is_run_by_git { Cli::command().bin_name("git db") } else { Cli::command() };
    let cli = match parser.try_get_matches_from(arguments).and_then(|matches| Cli::from_arg_matches(&matches)) {
        Ok(cli) => cli,
        Err(usage) => {
            // A closed pipe is no reason to complain.
            let _ = match usage.to_string() {
                text if text.contains(SECRET_PREFIX) => write!(std::io::stderr(), "{}", redact(&text)),
                _ => usage.print(),
            };
            return ExitCode::from(usage.exit_code() as u8);
        }
    };
    crate::sqlite::configure_library();
    let mut ui = Ui::new(cli.json, cli.quiet, cli.verbose);
    ui.is_run_by_git = is_run_by_git;
    if cli.command.is_for_reading() && !cli.no_pager {
        ui.allow_pager();
    }
    let context = Context {
        cwd: PathBuf::new(),
        environment: environment(),
        remote: cli.remote,
        sync_dir: std::env::var_os(SYNC_VARIABLE).map(PathBuf::from),
        progress: ui.progress(),
        ..Context::default()
    };
    #[cfg(debug_assertions)]
    arm_fault(&context);
    let mut app = App { ui, context, wanted: cli.db };
    let dir = cli.directory.unwrap_or_else(|| ".".into());
    let outcome = system::canonicalize(&dir).on("use the directory", &dir).and_then(|cwd| {
        app.context.cwd = cwd;
        dispatch(cli.command, &mut app)
    });
    for warning in app.context.warnings.take() {
        app.ui.warn(warning);
    }
    ExitCode::from(app.ui.finish(outcome))
}

/// Returns the exit status.
fn dispatch(command: Command, app: &mut App) -> Result<u8> {
    use commands::*;
    match command {
        Command::Init(args) => init::run(&args, app),
        Command::Adopt(args) => adopt::run(&args, app),
        Command::Push(args) => push::run(args, app),
        Command::Pull(args) => pull::run(&args, app),
        Command::Sync(args) => sync::run(&args, app),
        Command::Status => status::run(app),
        Command::Log(args) => log::run(&args, app),
        Command::Diff(args) => diff::run(&args, app),
        Command::Show(args) => show::run(&args, app),
        Command::Verify => verify::run(app),
        Command::Reset => pull::reset(app),
        Command::Undo(args) => undo::run(&args, app),
        Command::Snapshot(args) => push::snapshot(args, app),
        Command::Upgrade => upgrade::run(app),
        Command::Key(args) => key::run(&args, app),
        Command::Merge(args) => merge::run(&args, app),
        Command::Conflicts => conflicts::run(app),
        Command::Rules(args) => rules::run(&args, app),
        Command::Hooks(args) => hooks::run(&args, app),
        Command::Restore(args) => restore::run(&args, app),
        Command::Query(args) => query::run(&args, app),
        Command::Blame(args) => blame::run(&args, app),
        Command::Migrate(args) => migrate::run(&args, app),
        Command::Remote(args) => remote::run(&args, app),
        Command::Gc(args) => gc::run(&args, app),
        Command::Fsck(args) => fsck::run(&args, app),
        Command::Clean => clean::run(app),
        Command::Track(args) => track::run(&args, app),
        Command::Untrack(args) => track::untrack(&args, app),
        Command::Export(args) => export::run(&args, app),
        Command::Import(args) => import::run(&args, app),
        Command::Completions(args) => completions::run(&args, app),
        Command::Man(args) => man::run(&args, Cli::command(), app),
        Command::GitMerge(args) => git_merge::run(&args, app),
        Command::GitDiff(args) => git_diff::run(&args, app),
        Command::GitHook(args) => git_hook::run(&args, app),
    }
}

/// For the crash test: `DB_FAULT=kill:3` or `fail:3` ends a debug build at its third durable step.
#[cfg(debug_assertions)]
fn arm_fault(context: &Context) {
    use std::sync::atomic::{AtomicUsize, Ordering};
    let fault = context.environment.get("DB_FAULT").and_then(|fault| fault.split_once(':'));
    let Some((kill, step)) = fault.and_then(|(how, step)| Some((how == "kill", step.parse::<usize>().ok()?))) else {
        return;
    };
    let steps = AtomicUsize::new(0);
    let _ = crate::util::durable::FAULT.set(Box::new(move |name| {
        if steps.fetch_add(1, Ordering::SeqCst) + 1 != step {
            return Ok(());
        }
        eprintln!("injected fault at step {step}: {name}");
        if kill {
            system::kill_this_process();
        }
        Err(std::io::Error::from(std::io::ErrorKind::StorageFull).into())
    }));
}
