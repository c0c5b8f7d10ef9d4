//! A `.stencila` directory: its settings, its lock, its store and its databases.

mod contain;
mod database;
pub(crate) mod files;
pub(crate) mod paths;
pub(crate) mod settings;
pub(crate) mod tracked;

use std::collections::BTreeMap;
use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

pub(crate) use database::Database;
use settings::Settings;

use crate::error::{Error, OnFile, Result};
use crate::git::Git;
use crate::store::{Access, Location, Remote, Store};
use crate::util::durable;
use crate::util::progress::Progress;

pub(crate) const DIR: &str = ".stencila";
/// The name of the default database. Any other is named by its path from the workspace's root.
pub(crate) const MAIN: &str = "main";

/// What a workspace needs to know of the world outside its own files.
#[derive(Clone, Default)]
pub(crate) struct Context {
    /// The directory that relative paths on the command line start from.
    pub cwd: PathBuf,
    pub environment: BTreeMap<String, String>,
    /// The `--remote` flag.
    pub remote: Option<String>,
    pub progress: Progress,
}

impl Context {
    /// The commits that `git merge` is bringing in, when it is what runs this command.
    pub fn commits_being_merged(&self) -> Vec<String> {
        let ids = self.environment.keys().filter_map(|name| name.strip_prefix("GITHEAD_"));
        ids.filter(|id| matches!(id.len(), 40 | 64) && id.bytes().all(|byte| byte.is_ascii_hexdigit()))
            .map(str::to_owned)
            .collect()
    }

    fn variable(&self, name: &str) -> Option<&String> {
        self.environment.get(name).filter(|value| !value.is_empty())
    }
}

/// An [`Error`] that can be given more than once.
#[derive(Clone)]
struct Refusal {
    message: String,
    hint: String,
}

impl Refusal {
    fn error(&self) -> Error {
        Error::failed(&self.message, &self.hint)
    }
}

/// An open workspace. No other `db` command can open it until this is dropped.
pub(crate) struct Workspace {
    /// The directory that holds `.stencila`.
    pub root: PathBuf,
    pub dir: PathBuf,
    pub settings: Settings,
    pub store: Store,
    pub context: Context,
    /// The configured remote; `None` for the embedded one.
    pub remote: Option<Location>,
    /// Where the remote was configured, in words.
    pub remote_source: &'static str,
    /// When this command began, which its undo records share.
    pub started: jiff::Timestamp,
    git: Option<Git>,
    /// Why git cannot be used, where there is a repository all the same.
    git_refusal: Option<Refusal>,
    /// The name and root commit under which pushes claim the remote.
    pub identity: OnceLock<(String, Option<String>)>,
    _lock: File,
}

impl Workspace {
    /// The nearest directory at or above `start` that holds `.stencila`.
    pub fn find_root(start: &Path) -> Option<&Path> {
        start.ancestors().find(|dir| dir.join(DIR).is_dir())
    }

    pub fn discover(context: &Context) -> Result<Self> {
        let missing = || format!("there is no workspace: no {DIR} directory in {} or above it", context.cwd.display());
        Self::open(
            Self::find_root(&context.cwd)
                .ok_or_else(|| Error::failed(missing(), "Run `db init` in your repository."))?,
            context,
        )
    }

    pub fn open(root: &Path, context: &Context) -> Result<Self> {
        let root = root.canonicalize().on("open", root)?;
        let dir = root.join(DIR);
        let (git, git_refusal) = match Git::find(&root) {
            Ok(git) => (git, None),
            // Only git can tell whether a commit planted this file.
            Err(error) if dir.join(settings::LOCAL).exists() => return Err(error),
            Err(error) => (None, Some(Refusal { message: error.to_string(), hint: error.hint().to_owned() })),
        };
        paths::refuse_planted(&dir, git.as_ref())?;
        let settings = Settings::read(&dir)?;
        let lock = acquire(&dir.join("lock"), settings.lock_timeout)?;
        durable::sweep(&dir);
        // Until `db init` has run, nothing else keeps this clone's own files out of a commit.
        if git.is_some() && dir.join("db.json").exists() && !dir.join(".gitignore").exists() {
            for own in ["cache/db", "undo"] {
                files::add_lines(&dir.join(own).join(".gitignore"), &["*"], &dir)?;
            }
        }

        let sources = [
            (context.remote.as_ref(), &context.cwd, "--remote"),
            (context.variable("DB_REMOTE"), &context.cwd, "DB_REMOTE"),
            (settings.local.remote.as_ref(), &root, settings::LOCAL),
            (settings.tracked.remote.as_ref(), &root, settings::TRACKED),
        ];
        let (remote, remote_source) =
            match sources.into_iter().find_map(|(text, base, source)| Some((text?, base, source))) {
                Some((text, base, source)) => (Some(locate(text, base, &dir, context)?), source),
                None => (None, "the default"),
            };
        let connect = {
            let (remote, git, refusal) = (remote.clone(), git.clone(), git_refusal.clone());
            let access = access(context, &settings, remote_source != settings::TRACKED);
            move || {
                let location = remote.clone().map_or_else(|| embedded(git.as_ref(), refusal.as_ref()), Ok)?;
                Remote::open(location, &access)
            }
        };
        let cache = context.variable("DB_CACHE_DIR").map(|dir| context.cwd.join(dir));
        let cache = cache
            .or_else(|| Some(root.join(settings.local.cache_dir.as_ref()?)))
            .unwrap_or_else(|| dir.join("cache/db"));
        let store = Store::new(cache, dir.join("undo/blobs"), context.progress.clone(), Box::new(connect));
        Ok(Self {
            root,
            dir,
            settings,
            store,
            context: context.clone(),
            remote,
            remote_source,
            started: jiff::Timestamp::now(),
            git,
            git_refusal,
            identity: OnceLock::new(),
            _lock: lock,
        })
    }

    /// The repository, for work that is right without one. A restore needs no git.
    pub fn git(&self) -> Option<&Git> {
        self.git.as_ref()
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
        self.remote.clone().map_or_else(|| embedded(self.git(), self.git_refusal.as_ref()), Ok)
    }

    /// A remote that the user has typed.
    pub fn locate(&self, text: &str) -> Result<Location> {
        locate(text, &self.context.cwd, &self.dir, &self.context)
    }

    /// Opens a remote that the user has just named.
    pub fn connect(&self, location: Location) -> Result<Remote> {
        Remote::open(location, &access(&self.context, &self.settings, true))
    }

    /// Where unnamed temporary files go: the workspace's disk, since they can be large.
    pub fn scratch(&self) -> PathBuf {
        self.dir.join("cache/db/tmp")
    }

    /// A path as a message shows it: from the current directory, if it is under that.
    pub fn display(&self, path: &Path) -> String {
        path.strip_prefix(&self.context.cwd).unwrap_or(path).display().to_string()
    }
}

/// Parses a remote as people write it. One inside the cache would be deleted with it.
pub(crate) fn locate(text: &str, base: &Path, dir: &Path, context: &Context) -> Result<Location> {
    let in_home = text.strip_prefix("~/").zip(context.variable("HOME")).map(|(rest, home)| format!("{home}/{rest}"));
    match Location::parse(in_home.as_deref().unwrap_or(text), base)? {
        Location::Directory(path)
            if ["cache", "undo"].iter().any(|own| paths::resolve(&path).starts_with(dir.join(own))) =>
        {
            Err(Error::failed(
                format!("the remote {} is in a directory that `db` clears", path.display()),
                "Choose one outside .stencila.",
            ))
        }
        location => Ok(location),
    }
}

fn access(context: &Context, settings: &Settings, named_by_user: bool) -> Access {
    let (endpoint, token_host) = (settings.local.endpoint.clone(), settings.local.token_host.clone());
    Access { environment: context.environment.clone(), endpoint, token_host, named_by_user }
}

/// The remote that needs no set-up: a directory that all of a clone's work trees share.
fn embedded(git: Option<&Git>, refusal: Option<&Refusal>) -> Result<Location> {
    if let Some(refusal) = refusal {
        return Err(refusal.error());
    }
    git.map(|git| Location::Directory(git.common_dir.join("db-store"))).ok_or_else(|| {
        Error::failed(
            "no remote is configured, and there is no git repository to hold the default one",
            "Set `remote` in .stencila/db.toml, or DB_REMOTE in the environment.",
        )
    })
}

fn acquire(path: &Path, patience: Duration) -> Result<File> {
    let file = fs::OpenOptions::new().create(true).append(true).open(path).on("lock", path)?;
    let deadline = Instant::now() + patience;
    loop {
        match file.try_lock() {
            Ok(()) => return Ok(file),
            Err(TryLockError::Error(error)) => return Err(error).on("lock", path),
            Err(TryLockError::WouldBlock) if Instant::now() < deadline => std::thread::sleep(Duration::from_millis(10)),
            Err(TryLockError::WouldBlock) => {
                return Err(Error::failed(
                    format!("the workspace is locked by another `db` command; waited {patience:?}"),
                    "Let that command finish, then run this one again.",
                ));
            }
        }
    }
}
