//! The commands and global flags. Each command's own flags are beside its code.

use std::path::PathBuf;

use clap::{Parser, Subcommand};

use super::commands::*;

/// Keeps an ordinary SQLite database in step with a git repository
#[derive(Debug, Parser)]
#[command(
    name = "db",
    bin_name = "db",
    version,
    max_term_width = 100,
    after_help = "\
The daily loop:
  db sync -m \"What changed\"

Or step by step:
  db push -m \"What changed\" && git commit -am \"What changed\" && git push
  git pull && db pull

Exit status: 0 done, 1 failed or found a difference, 2 bad usage, 3 stopped for your decision."
)]
pub(super) struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// Run as if started in DIR
    #[arg(short = 'C', global = true, value_name = "DIR", help_heading = GLOBAL)]
    pub directory: Option<PathBuf>,
    /// Work on this database only; may be repeated
    #[arg(long, global = true, value_name = "NAME", help_heading = GLOBAL)]
    pub db: Vec<String>,
    /// Where the data is kept: a directory, git+remote://NAME, s3://, gs://, az:// or http(s)://
    #[arg(long, global = true, value_name = "URL", help_heading = GLOBAL)]
    pub remote: Option<String>,
    /// Print the result as JSON
    #[arg(long, global = true, help_heading = GLOBAL)]
    pub json: bool,
    /// Never send long output to a pager
    #[arg(long, global = true, help_heading = GLOBAL)]
    pub no_pager: bool,
    /// Print only errors, warnings and what was asked to be shown
    #[arg(short, long, global = true, conflicts_with = "verbose", help_heading = GLOBAL)]
    pub quiet: bool,
    /// Also print each step with its time, and databases with nothing to do
    #[arg(short, long, global = true, help_heading = GLOBAL)]
    pub verbose: bool,
}

const GLOBAL: &str = "Global options";

macro_rules! examples {
    ($($line:literal),+) => {
        concat!("Examples:", $("\n  ", $line),+)
    };
}

#[derive(Debug, Subcommand)]
pub(super) enum Command {
    /// Set up the workspace, and this clone's git drivers
    ///
    /// Safe to run again, and to be run once in each clone. It keeps an existing database and
    /// tracked files. `--remote` is saved in .stencila/db.toml. Given the name of a git remote, such as
    /// `origin`, it keeps the data in that git host.
    #[command(after_help = examples!("db init", "db init --path app.db --remote origin", "db init --path data/app.db --remote s3://my-bucket/app"))]
    Init(init::Args),
    /// Take over a database that git or Git LFS holds today
    ///
    /// It runs `db init` and `db push`, and makes one commit in which git stops tracking the file.
    /// `db diff`, `db query --rev` and `db restore` still reach the older commits.
    #[command(after_help = examples!("db adopt app.db --remote origin"))]
    Adopt(adopt::Args),
    /// Upload what changed, then rewrite the manifest
    ///
    /// Refuses if the manifest has pushes that this database has not pulled.
    #[command(after_help = examples!("db push -m \"Import March runs\"", "db push --commit -m \"Import March runs\""))]
    Push(push::Args),
    /// Bring the database to the manifest, keeping unpushed edits
    ///
    /// Needs no `db init` and no git history, so a CI job runs just this.
    #[command(after_help = examples!("git pull && db pull", "db pull --on-conflict abort"))]
    Pull(pull::Args),
    /// Push, commit, and exchange with the git remote: the daily loop in one command
    ///
    /// It runs `db push`, commits the workspace's own files and no others, then runs `git pull`,
    /// `db pull` and `git push`. Git merges or rebases as you have set it to. At a conflict it stops;
    /// settle that, and run it again.
    #[command(after_help = examples!("db sync -m \"Import March runs\"", "db sync"))]
    Sync(sync::Args),
    /// Show where the database stands, and what is unpushed
    #[command(after_help = examples!("db status", "db status --json"))]
    Status,
    /// List the pushes, newest first
    #[command(after_help = examples!("db log -n 5", "db log --oneline main..feature", "db log --table runs"))]
    Log(log::Args),
    /// Show schema and row differences
    ///
    /// With no revision, the unpushed changes. With one, from that state to the live database.
    /// With two, from the first to the second.
    #[command(after_help = examples!("db diff", "db diff HEAD~1 HEAD --stat", "db diff main...feature --markdown", "db diff v1 v2 --sql"))]
    Diff(diff::Args),
    /// Show what one push or one commit changed
    #[command(after_help = examples!("db show", "db show 005059f0 --stat", "db show HEAD~2"))]
    Show(show::Args),
    /// Rebuild the head from its blobs, and compare every row with it
    #[command(after_help = examples!("db verify"))]
    Verify,
    /// Rebuild the database from the manifest, dropping unpushed edits
    ///
    /// `db undo` takes it back. A corrupt file is set aside, not deleted.
    #[command(after_help = examples!("db reset"))]
    Reset,
    /// Take back the last command that changed the database, keeping edits made since
    ///
    /// Run it again to go further back. The last 20 commands are kept, and all of the last 14 days.
    #[command(after_help = examples!("db undo"))]
    Undo(undo::Args),
    /// Push a whole copy as the new baseline
    #[command(after_help = examples!("db snapshot -m \"Before the import\""))]
    Snapshot(push::SnapshotArgs),
    /// Use format 2, in which a schema change no longer sends the whole database
    ///
    /// It sets `format = 2` in .stencila/db.toml, and uploads nothing. Stencila and earlier versions
    /// of `db` cannot read that format. To go back, delete the setting and push.
    #[command(after_help = examples!("db upgrade && git commit -m \"Use format 2\" .stencila/db.toml"))]
    Upgrade,
    /// Encrypt what is pushed, and manage the key
    ///
    /// The secret is kept in your home directory, never in the repository. It can also come from
    /// DB_KEY, from the file that DB_KEY_FILE names, or from `key_file` or `key_command` in
    /// .stencila/db.local.toml.
    #[command(after_help = examples!("db key new", "db key use < secret.txt", "db key rotate"))]
    Key(key::Args),
    /// Resolve a manifest that git left conflicted
    ///
    /// Merges the rows of both sides, uploads the result and stages the manifest. The live database
    /// is not touched: finish in git, then run `db pull`.
    #[command(after_help = examples!("db merge && git commit && db pull", "db merge --theirs", "db merge --keep-local posts.title --keep-remote users:7"))]
    Merge(merge::Args),
    /// Show why the last merge stopped, and the base, local and remote values of its conflicts
    #[command(after_help = examples!("db conflicts"))]
    Conflicts,
    /// Show the rules that merges follow: those in .stencila/db.toml, and those that the data suggests
    #[command(after_help = examples!("db rules", "db rules --write"))]
    Rules(rules::Args),
    /// Install or remove git hooks
    ///
    /// They pull after a checkout, merge or rebase, warn of unpushed changes at a commit, and check
    /// blobs before `git push`. Hooks that are already there keep running.
    #[command(after_help = examples!("db hooks install"))]
    Hooks(hooks::Args),
    /// Bring back a past state, into a file or as unpushed changes
    #[command(after_help = examples!("db restore v1.0 --output then.db", "db restore --at \"2 hours ago\""))]
    Restore(restore::Args),
    /// Run read-only SQL on the live database or a past state
    #[command(after_help = examples!("db query \"SELECT count(*) FROM runs\"", "db query --rev HEAD~3 --csv \"SELECT * FROM runs\""))]
    Query(query::Args),
    /// List the pushes that changed one row
    #[command(after_help = examples!("db blame users 42", "db blame steps 019b76da-a800 3"))]
    Blame(blame::Args),
    /// Run the pending migrations
    ///
    /// They are the files .stencila/migrations/DOMAIN/NUMBER_name.sql.
    #[command(after_help = examples!("db migrate --dry-run", "db migrate --allow-destructive"))]
    Migrate(migrate::Args),
    /// Show the remote, or move to another
    #[command(after_help = examples!("db remote", "db remote set origin", "db remote set s3://my-bucket/app"))]
    Remote(remote::Args),
    /// Delete the remote's blobs that no commit needs
    ///
    /// A blob is marked first, and deleted by a later run once the grace period has passed.
    #[command(after_help = examples!("db gc --dry-run", "db gc --keep-since 2026-01-01"))]
    Gc(gc::Args),
    /// Check that the remote has every blob that a commit needs
    #[command(after_help = examples!("db fsck", "db fsck --deep --repair"))]
    Fsck(fsck::Args),
    /// Drop cached data that the manifests do not need
    #[command(after_help = examples!("db clean"))]
    Clean,
    /// Sync further databases
    #[command(after_help = examples!("db track analytics.db", "db track 'tenants/*.db'"))]
    Track(track::Args),
    /// Stop syncing databases, leaving their files
    #[command(after_help = examples!("db untrack tenants/acme.db"))]
    Untrack(track::Args),
    /// Write the database to a file, also for D1 or Turso
    #[command(after_help = examples!("db export backup.sql", "db export --rev main then.db", "db export --format d1 app.sql"))]
    Export(export::Args),
    /// Replace the database with a SQLite file or an SQL dump, or add the rows of a CSV file
    ///
    /// The file may be compressed with gzip or zstd. Nothing is pushed, and `db undo` takes it back.
    #[command(after_help = examples!("db import backup.sql.gz && db diff --stat", "sqlite3 other.db .dump | db import -", "db import march.csv --table runs"))]
    Import(import::Args),
    /// Print a shell's completion script
    #[command(after_help = examples!("db completions bash > ~/.local/share/bash-completion/completions/db"))]
    Completions(completions::Args),
    /// Write the man pages to a directory
    #[command(after_help = examples!("db man ~/.local/share/man/man1"))]
    Man(man::Args),
    #[command(hide = true)]
    GitMerge(git_merge::Args),
    #[command(hide = true)]
    GitDiff(git_diff::Args),
    #[command(hide = true)]
    GitHook(git_hook::Args),
}

impl Command {
    /// Whether all that it does is to show something, which may be long.
    pub fn is_for_reading(&self) -> bool {
        matches!(self, Self::Log(_) | Self::Diff(_) | Self::Show(_) | Self::Query(_) | Self::Blame(_) | Self::Conflicts)
    }
}
