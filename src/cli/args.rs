//! The commands and global flags. Each command's own flags are beside its code.

use std::path::PathBuf;

use clap::{Parser, Subcommand};

use super::commands::*;

/// Keeps an ordinary SQLite database in step with a git repository
///
/// Git does not store the database. It tracks a small file, the manifest (.stencila/db.json), which
/// lists the pushes that make the database up. Their data goes to the remote: your git host, a bucket
/// or a directory. Each push stores one file there, called a blob. That is either a snapshot, which is
/// a copy of the database, or a changeset, which has only the rows that changed.
#[derive(Debug, Parser)]
#[command(
    name = "db",
    bin_name = "db",
    version,
    max_term_width = 100,
    after_help = "\
To start:
  db init --path app.db --remote origin

Every day:
  db sync -m \"What changed\"

Or step by step:
  db push --commit -m \"What changed\" && git push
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
    /// Where the data is kept: the name of a git remote, a directory, s3://, gs://, az:// or http(s)://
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
    /// Start syncing a database, or set up a fresh clone
    ///
    /// It makes the folder .stencila for the settings, keeps the database file out of git, and has git
    /// call `db` to merge and compare rows. Run it once in each clone; running it again is safe.
    /// `--remote` is saved for the whole team. Given the name of a git remote, such as `origin`, it
    /// keeps the data in that git host.
    #[command(after_help = examples!("db init", "db init --path app.db --remote origin", "db init --path data/app.db --remote s3://my-bucket/app"))]
    Init(init::Args),
    /// Take over a database that git or Git LFS holds today
    ///
    /// It runs `db init` and `db push`, and makes one commit in which git stops tracking the file.
    /// `db diff`, `db query --rev` and `db restore` still reach the older commits. If git has the
    /// file in conflict, both sides' rows are merged first, and git's merge or rebase is finished.
    #[command(after_help = examples!("db adopt app.db --remote origin"))]
    Adopt(adopt::Args),
    /// Upload what changed in the database
    ///
    /// The push is added to the manifest, .stencila/db.json. Others get it once you have committed that
    /// file and run `git push`. If the manifest has pushes that you lack, run `db pull` first.
    #[command(after_help = examples!("db push -m \"Import March runs\"", "db push --commit -m \"Import March runs\""))]
    Push(push::Args),
    /// Bring the database up to the checked-out commit, keeping your own edits
    ///
    /// Run it after `git pull` or `git checkout`. It makes the database if there is none. It needs no
    /// `db init` and no git history, so a CI job runs just this.
    #[command(after_help = examples!("git pull && db pull", "db pull --on-conflict abort"))]
    Pull(pull::Args),
    /// Push, commit, and exchange with the git remote: the daily loop in one command
    ///
    /// It fetches, runs `db push` and commits the files in .stencila and no others. Then it takes in
    /// other people's commits, and runs `db pull` and `git push`. Git merges or rebases as you have set
    /// it to. After a conflict or an interruption, run it again.
    #[command(after_help = examples!("db sync -m \"Import March runs\"", "db sync"))]
    Sync(sync::Args),
    /// Show what there is to push, to pull and to commit
    #[command(after_help = examples!("db status", "db status --json"))]
    Status,
    /// List the pushes, newest first
    #[command(after_help = examples!("db log -n 5", "db log --oneline main..feature", "db log --table runs"))]
    Log(log::Args),
    /// Show schema and row differences
    ///
    /// With no revision, what you have not pushed. With one, from then to the database as it is now.
    /// With two, from the first to the second.
    #[command(after_help = examples!("db diff", "db diff HEAD~1 HEAD --stat", "db diff main...feature --markdown", "db diff v1 v2 --sql"))]
    Diff(diff::Args),
    /// Show what one push or one commit changed
    #[command(after_help = examples!("db show", "db show 005059f0 --stat", "db show HEAD~2"))]
    Show(show::Args),
    /// Check every row against a fresh copy of what was pushed
    #[command(after_help = examples!("db verify"))]
    Verify,
    /// Drop the edits that you have not pushed
    ///
    /// The database is rebuilt from what was pushed, and `db undo` takes that back. A corrupt file is set aside, not deleted.
    #[command(after_help = examples!("db reset"))]
    Reset,
    /// Take back the last command that changed the database, keeping edits made since
    ///
    /// Run it again to go further back. The last 20 commands are kept, and all of the last 14 days.
    #[command(after_help = examples!("db undo"))]
    Undo(undo::Args),
    /// Push a whole copy of the database, not only the changed rows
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
    /// Finish a merge when git reports a conflict in .stencila/db.json
    ///
    /// It merges the rows of both sides, uploads the result and runs `git add` on that file. Your database
    /// is not touched: finish the merge or rebase in git, then run `db pull`.
    #[command(after_help = examples!("db merge && git commit && db pull", "db merge --theirs", "db merge --keep-local posts.title --keep-remote users:7"))]
    Merge(merge::Args),
    /// Show why the last merge stopped, and both sides' values for each conflict
    #[command(after_help = examples!("db conflicts"))]
    Conflicts,
    /// Show what merges know about your tables, such as which columns are totals
    ///
    /// Each such fact is a rule. Some are stated in .stencila/db.toml, and others are inferred from the data.
    #[command(after_help = examples!("db rules", "db rules --write"))]
    Rules(rules::Args),
    /// Have git run `db pull` for you, or stop that
    ///
    /// The git hooks pull after a checkout, merge or rebase, warn of unpushed changes at a commit, and check
    /// before `git push` that the data has been uploaded. Hooks that are already there keep running.
    #[command(after_help = examples!("db hooks install"))]
    Hooks(hooks::Args),
    /// Bring back the database as it was at a commit or a time
    ///
    /// Without `--output` it changes your database. `db push` then records that, and `db undo` takes it back.
    #[command(after_help = examples!("db restore v1.0 --output then.db", "db restore --at \"2 hours ago\""))]
    Restore(restore::Args),
    /// Run read-only SQL on the database, as it is or as it was
    #[command(after_help = examples!("db query \"SELECT count(*) FROM runs\"", "db query --rev HEAD~3 --csv \"SELECT * FROM runs\""))]
    Query(query::Args),
    /// List the pushes that changed one row
    #[command(after_help = examples!("db blame users 42", "db blame steps 019b76da-a800 3"))]
    Blame(blame::Args),
    /// Run the SQL migration files that the database has not had yet
    ///
    /// They are the files .stencila/migrations/DOMAIN/NUMBER_name.sql, where DOMAIN is any name. `[migrations]` in
    /// .stencila/db.toml can name a folder of wrangler's, Prisma's or Diesel's instead.
    #[command(after_help = examples!("db migrate --dry-run", "db migrate --allow-destructive"))]
    Migrate(migrate::Args),
    /// Show where the data is kept, or move it
    #[command(after_help = examples!("db remote", "db remote set origin", "db remote set s3://my-bucket/app"))]
    Remote(remote::Args),
    /// Delete pushed data that no commit needs
    ///
    /// Each such file, or blob, is marked first. A later run deletes it, once the grace period has passed.
    #[command(after_help = examples!("db gc --dry-run", "db gc --keep-since 2026-01-01"))]
    Gc(gc::Args),
    /// Check that the data of every commit is still there
    ///
    /// It looks in the remote for each file, or blob, that a push has stored.
    #[command(after_help = examples!("db fsck", "db fsck --deep --repair"))]
    Fsck(fsck::Args),
    /// Free disk space in this clone's cache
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
