//! What a workspace needs to know of the world outside its own files.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use crate::util::parallel::lock;
use crate::util::progress::Progress;

#[derive(Clone, Default)]
pub(crate) struct Context {
    /// The directory that relative paths on the command line start from.
    pub cwd: PathBuf,
    pub environment: BTreeMap<String, String>,
    /// The `--remote` flag.
    pub remote: Option<String>,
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
