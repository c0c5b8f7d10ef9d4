//! Sparse checkouts, which may leave the workspace out of the work tree.

use std::path::Path;

use crate::error::{Error, Result};
use crate::git::{self, Git};

/// The directory `name`, in `start` or above it, whose files git tracks and has not checked out. It
/// is given from the top of the repository.
pub(crate) fn left_out(git: &Git, start: &Path, name: &str) -> Result<Option<String>> {
    for above in start.ancestors().take_while(|above| above.starts_with(&git.top)) {
        let dir = git.relative(&above.join(name));
        let staged = git.staged(&[git::literal(&dir)])?;
        if !staged.is_empty() {
            let is_missing = staged.iter().any(|entry| entry.is_sparse && !git.top.join(&entry.path).exists());
            return Ok(is_missing.then_some(dir));
        }
    }
    Ok(None)
}

pub(super) fn not_checked_out(dir: &str) -> Error {
    Error::failed(format!("this sparse checkout leaves out {dir}"), "Run `db init` or `db pull`, which add it.")
}

/// Widens a sparse checkout to these paths. Any other checkout is left alone.
pub(crate) fn include(git: &Git, paths: &[String]) -> Result<()> {
    if paths.is_empty() || !git.is_set("core.sparseCheckout")? {
        return Ok(());
    }
    let is_cone = git.is_set("core.sparseCheckoutCone")?;
    let mut args = ["sparse-checkout", "add", "--skip-checks", "--"].map(str::to_owned).to_vec();
    args.extend(paths.iter().map(|path| if is_cone { path.clone() } else { format!("/{path}") }));
    git.run(&args).map(drop)
}
