//! What a workspace needs to know of the world outside its own files.

use std::collections::BTreeMap;
use std::path::PathBuf;

use crate::util::progress::Progress;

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

    pub(super) fn variable(&self, name: &str) -> Option<&String> {
        self.environment.get(name).filter(|value| !value.is_empty())
    }
}
