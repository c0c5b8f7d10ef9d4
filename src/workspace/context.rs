//! What a workspace needs to know of the world outside its own files.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use crate::util::parallel::lock;
use crate::util::progress::Progress;

/// Tells the hooks and drivers that git runs for a `db sync` where that sync's temporary directory is.
pub(crate) const SYNC_VARIABLE: &str = "DB_SYNC_DIR";

#[derive(Clone, Default)]
pub(crate) struct Context {
    /// The directory that relative paths on the command line start from.
    pub cwd: PathBuf,
    pub environment: BTreeMap<String, String>,
    /// The `--remote` flag.
    pub remote: Option<String>,
    /// The temporary directory of the `db sync` that this command is, or that git runs it for.
    pub sync_dir: Option<PathBuf>,
    /// Whether the merge is for a rebase that `db sync` makes apart from the work tree.
    pub is_rebasing_apart: bool,
    pub progress: Progress,
    pub warnings: Warnings,
}

/// What the user should know of a command's work, beside its report. Each is kept once.
#[derive(Clone, Default)]
pub(crate) struct Warnings(Arc<Mutex<Vec<String>>>);

impl Warnings {
    pub fn add(&self, warning: String) {
        let mut all = lock(&self.0);
        if !all.contains(&warning) {
            all.push(warning);
        }
    }

    pub fn take(&self) -> Vec<String> {
        std::mem::take(&mut lock(&self.0))
    }
}

impl Context {
    /// `None` also once that sync has ended, as it may have for a hook that went on in the background.
    pub fn sync_dir(&self) -> Option<&Path> {
        self.sync_dir.as_deref().filter(|dir| dir.is_dir())
    }

    /// The commits that `git merge` is bringing in, when it is what runs this command.
    pub fn commits_being_merged(&self) -> Vec<String> {
        let ids = self.environment.keys().filter_map(|name| name.strip_prefix("GITHEAD_"));
        ids.filter(|id| matches!(id.len(), 40 | 64) && id.bytes().all(|byte| byte.is_ascii_hexdigit()))
            .map(str::to_owned)
            .collect()
    }

    /// A path in which a leading `~/` stands for the home directory.
    pub(super) fn with_home(&self, path: &str) -> String {
        match path.strip_prefix("~/").zip(self.variable("HOME")) {
            Some((rest, home)) => format!("{home}/{rest}"),
            None => path.to_owned(),
        }
    }

    /// Where this user's programs keep their settings.
    pub(super) fn config_dir(&self) -> Option<PathBuf> {
        let absolute = |name: &str| self.variable(name).map(PathBuf::from).filter(|dir| dir.is_absolute());
        absolute("XDG_CONFIG_HOME").or_else(|| Some(absolute("HOME")?.join(".config")))
    }

    pub(super) fn variable(&self, name: &str) -> Option<&String> {
        self.environment.get(name).filter(|value| !value.is_empty())
    }
}
