//! A `.stencila` directory: its settings, its lock, its store and its databases.

mod application;
mod contain;
mod context;
mod copies;
mod database;
mod encryption;
pub(crate) mod exclude;
pub(crate) mod files;
mod foreign;
pub(crate) mod ignoring;
mod keyring;
mod lock;
pub(crate) mod nearby;
mod owners;
pub(crate) mod paths;
mod pins;
mod refusal;
mod remote;
pub(crate) mod secrets;
pub(crate) mod settings;
pub(crate) mod sparse;
pub(crate) mod tracked;
mod typos;
mod uploads;

pub(crate) use context::{Context, SYNC_VARIABLE, Warnings};
pub(crate) use database::Database;

use std::collections::HashSet;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};

use keyring::Keyring;
use refusal::Refusal;
use settings::Settings;
use tempfile::TempDir;

use crate::chain::Hash;
use crate::clone::CloneState;
use crate::error::{Error, OnFile, Result};
use crate::git::{Git, Staged};
use crate::store::{Access, Connect, Location, Remote, Store};
use crate::system;
use crate::util::audience::Audience;
use crate::util::durable;

pub(crate) const DIR: &str = ".stencila";
/// Where the default database is, from the workspace's root, unless `path` says otherwise.
pub(crate) const DEFAULT_PATH: &str = ".stencila/db.sqlite3";
/// The name of the default database. Any other is named by its path from the workspace's root.
pub(crate) const MAIN: &str = "main";

/// What a git merge that is under way does to the tracked settings.
#[derive(Default)]
pub(crate) struct Incoming {
    /// The merged `db.toml`, if the work tree does not have it yet.
    pub settings: Option<String>,
    /// The `remote` of each side, `None` being the embedded one. A side's blobs may be only there.
    pub remotes: Vec<Option<String>>,
}

/// An open workspace. No other `db` command can open it until this is dropped.
pub(crate) struct Workspace {
    /// The directory that holds `.stencila`.
    pub root: PathBuf,
    pub dir: PathBuf,
    pub settings: Settings,
    pub store: Store,
    pub clone_state: CloneState,
    pub context: Context,
    /// The configured remote; `None` for the embedded one.
    pub remote: Option<Location>,
    /// Where the remote was configured, in words.
    pub remote_source: &'static str,
    /// When this command began, which its undo records share.
    pub started: jiff::Timestamp,
    /// Who may read all of its databases.
    pub audience: Audience,
    /// Whether the user has said to upload blobs as they are, also those that are not encrypted.
    pub sends_unencrypted: bool,
    git: Option<Git>,
    /// Why git cannot be used, where there is a repository all the same.
    git_refusal: Option<Refusal>,
    /// For a remote that the user has just named.
    own_access: Access,
    /// The name and root commit under which pushes claim the remote.
    pub identity: OnceLock<(String, Option<String>)>,
    /// A digest of the names of the migration files, once it has been asked for.
    pub migration_names: OnceLock<Option<Hash>>,
    /// Whether a read has found a cached state damaged, and dropped it.
    pub cache_was_damaged: Arc<AtomicBool>,
    keyring: Keyring,
    /// The manifests that git has left unmerged.
    unmerged: HashSet<PathBuf>,
    /// Why git could not list those. A restore does without them, and a push does not.
    index_refusal: Option<Refusal>,
    /// Where derived files go: `.stencila/cache/db`, unless this user may not write there.
    cache: PathBuf,
    _stand_in_cache: Option<TempDir>,
    lock: Option<File>,
}

impl Workspace {
    /// The nearest directory at or above `start` that holds `.stencila`.
    pub fn find_root(start: &Path) -> Option<&Path> {
        start.ancestors().find(|dir| dir.join(DIR).is_dir())
    }

    pub fn discover(context: &Context) -> Result<Self> {
        Self::open(&Self::root_for(context)?, context)
    }

    /// The root of the workspace that a command run in `context` means.
    pub fn root_for(context: &Context) -> Result<PathBuf> {
        if let Some(root) = Self::find_root(&context.cwd) {
            return Ok(root.to_owned());
        }
        if let Ok(Some(git)) = Git::find(&context.cwd)
            && let Some(dir) = sparse::left_out(&git, &context.cwd, DIR)?
        {
            return Err(sparse::not_checked_out(&dir));
        }
        let message = format!("there is no workspace: no {DIR} directory in {} or above it", context.cwd.display());
        Err(Error::failed(message, "Run `db init` in your repository."))
    }

    pub fn open(root: &Path, context: &Context) -> Result<Self> {
        Self::open_with(root, context, &Incoming::default())
    }

    /// Opens the workspace of a manifest that git names.
    pub fn of_manifest(manifest: &Path, context: &Context, incoming: &Incoming) -> Result<Self> {
        let root = manifest.ancestors().find(|dir| dir.ends_with(DIR)).and_then(Path::parent);
        Self::open_with(root.ok_or_else(|| database::not_a_manifest(manifest))?, context, incoming)
    }

    pub fn open_with(root: &Path, context: &Context, incoming: &Incoming) -> Result<Self> {
        let root = system::canonicalize(root).on("open", root)?;
        let dir = root.join(DIR);
        let mut index_refusal = None;
        let (git, staged, git_refusal) = match Git::find_with_staged(&root, DIR) {
            // Only git can tell whether a commit planted this file.
            Err(error) | Ok(Some((_, Err(error)))) if dir.join(settings::LOCAL).exists() => return Err(error),
            Ok(Some((git, staged))) => {
                index_refusal = staged.as_ref().err().map(Refusal::of);
                (Some(git), staged.ok(), None)
            }
            Ok(None) => (None, None, None),
            Err(error) => (None, None, Some(Refusal::of(&error))),
        };
        let in_work_tree = |entry: &Staged| git.as_ref().map(|git| git.top.join(&entry.path)).unwrap_or_default();
        let staged_paths: Option<Vec<PathBuf>> =
            staged.as_ref().map(|staged| staged.iter().map(in_work_tree).collect());
        paths::refuse_planted(&dir, staged_paths.as_deref())?;
        let staged = staged.unwrap_or_default();
        if let Some(git) = &git
            && staged.iter().any(|entry| entry.is_sparse && !in_work_tree(entry).exists())
        {
            return Err(sparse::not_checked_out(&git.relative(&dir)));
        }
        let unmerged = staged.iter().filter(|entry| entry.stage > 0).map(in_work_tree).collect();
        let settings = Settings::read(&dir, incoming.settings.as_deref())?;
        let lock = lock::acquire(&dir, context, settings.lock_timeout)?;
        durable::sweep(&dir);
        let clone_state = match &git {
            Some(git) => CloneState::of_repository(git)?,
            None => CloneState::of_folder(&dir)?,
        };

        let own_cache = dir.join("cache/db");
        let may_write = own_cache.ancestors().find(|dir| dir.exists()).is_some_and(system::is_writable);
        let stand_in_cache = (!may_write).then(private_temporary_dir).transpose()?;
        let cache = stand_in_cache.as_ref().map_or(own_cache.clone(), |stand_in| stand_in.path().to_owned());
        let blobs = context.variable("DB_CACHE_DIR").map(|dir| context.cwd.join(dir));
        let blobs =
            blobs.or_else(|| Some(root.join(settings.local.cache_dir.as_ref()?))).unwrap_or_else(|| cache.clone());

        let (remote, remote_source) = remote::choose(&settings, &dir, git.as_ref(), context)?;
        let is_tracked = [settings::TRACKED, remote::DEFAULT].contains(&remote_source);
        let own_access = remote::access(context, &settings, git.as_ref(), &root, cache.join("tmp"));
        let access = Access { named_by_user: !is_tracked, ..own_access.clone() };
        let connect = |remote: Option<Location>| -> Box<Connect> {
            let (git, refusal) = (git.clone(), git_refusal.clone());
            let access = access.clone();
            Box::new(move || match (&remote, &refusal) {
                (Some(location), _) => Remote::open(location.clone(), &access),
                (None, Some(refusal)) => Err(refusal.error()),
                (None, None) => Remote::open(remote::embedded(git.as_ref())?, &access),
            })
        };
        let mut store = Store::new(blobs, dir.join("undo/blobs"), context.progress.clone(), connect(remote.clone()));
        if !may_write {
            store.also_read(own_cache);
        }
        for other in incoming.remotes.iter().filter(|other| is_tracked && **other != settings.tracked.remote) {
            let location =
                other.as_ref().map(|text| remote::locate_tracked(text, &dir, git.as_ref(), context)).transpose()?;
            let connect = connect(location);
            store.fall_back_on(Box::new(move || Vec::from_iter(connect().ok())));
        }
        if let Some(Location::GitHost(address)) = remote.clone().filter(Location::is_a_git_remote) {
            store.fall_back_on(Box::new(move || remote::other_git_remotes(&address, &access)));
        }
        let mut workspace = Self {
            root,
            dir,
            settings,
            store,
            clone_state,
            context: context.clone(),
            remote,
            remote_source,
            started: jiff::Timestamp::now(),
            audience: Audience::Everybody,
            sends_unencrypted: false,
            git,
            git_refusal,
            own_access,
            identity: OnceLock::new(),
            migration_names: OnceLock::new(),
            cache_was_damaged: Arc::default(),
            keyring: Keyring::default(),
            unmerged,
            index_refusal,
            cache,
            _stand_in_cache: stand_in_cache,
            lock,
        };
        // The command reports a list of databases that cannot be made, and then pushes none of them.
        let databases = workspace.databases().unwrap_or_else(|_| vec![workspace.database(MAIN)]);
        let audience = databases.iter().map(Database::audience).fold(Audience::Everybody, Audience::and);
        workspace.load_pins(&databases)?;
        workspace.protect_copies(audience)?;
        Ok(workspace)
    }

    /// The repository, for work that is right without one. A restore needs no git.
    pub fn git(&self) -> Option<&Git> {
        self.git.as_ref()
    }

    /// The top of the work tree or, outside git, the workspace's root.
    pub fn top(&self) -> &Path {
        self.git().map_or(&self.root, |git| &git.top)
    }

    /// The repository, for work whose outcome depends on history. It is `None` only if there is no
    /// repository at all, and an error if git will not open the one that is there.
    pub fn history(&self) -> Result<Option<&Git>> {
        match &self.git_refusal {
            Some(refusal) => Err(refusal.error()),
            None => Ok(self.git()),
        }
    }

    /// The repository, for a command that cannot do without.
    pub fn repository(&self) -> Result<&Git> {
        let message = || format!("{} is not in a git repository", self.root.display());
        self.history()?.ok_or_else(|| Error::failed(message(), "Run this in a clone, or run `git init`."))
    }

    /// Where the remote is, also if it is the embedded one.
    pub fn location(&self) -> Result<Location> {
        match &self.remote {
            Some(location) => Ok(location.clone()),
            None => remote::embedded(self.history()?),
        }
    }

    /// The directory from which a relative remote in `db.toml` starts.
    pub fn main_root(&self) -> PathBuf {
        remote::main_root(&self.root, self.git())
    }

    /// A remote as `db.toml` writes it.
    pub fn locate_tracked(&self, text: &str) -> Result<Location> {
        remote::locate_tracked(text, &self.dir, self.git(), &self.context)
    }

    /// Where derived files go.
    pub fn cache_dir(&self) -> &Path {
        &self.cache
    }

    /// A remote that the user has typed.
    pub fn locate(&self, text: &str) -> Result<Location> {
        remote::locate(text, &self.context.cwd, &self.dir, &self.context)
    }

    /// A remote that the user has typed, with the name of a git remote turned into its address.
    pub fn spell_out(&self, typed: &str) -> Result<String> {
        remote::spell_out(typed, &self.settings, self.git(), &self.context)
    }

    /// Whether the remote is in a git host.
    pub fn uses_a_git_host(&self) -> bool {
        matches!(self.remote, Some(Location::GitHost(_)))
    }

    /// Opens a remote that the user has just named.
    pub fn connect(&self, location: Location) -> Result<Remote> {
        Remote::open(location, &self.own_access)
    }

    /// Where unnamed temporary files go: the workspace's disk, since they can be large.
    pub fn scratch(&self) -> PathBuf {
        self.cache.join("tmp")
    }

    /// A path as a message shows it: from the current directory, if it is under that.
    pub fn display(&self, path: &Path) -> String {
        path.strip_prefix(&self.context.cwd).unwrap_or(path).display().to_string()
    }
}

impl Drop for Workspace {
    fn drop(&mut self) {
        // Whatever guards the data is durable by now. The rest is saved once, since there may be thousands of databases.
        if let Err(error) = self.clone_state.save() {
            self.context.warnings.add(format!("this clone could not note where its databases are: {error}"));
        }
    }
}

fn private_temporary_dir() -> std::io::Result<TempDir> {
    let mut builder = tempfile::Builder::new();
    if let Some(permissions) = system::permissions(0o700) {
        builder.permissions(permissions);
    }
    builder.prefix("db-").tempdir()
}
