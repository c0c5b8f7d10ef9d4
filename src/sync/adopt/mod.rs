//! Git's half of `db adopt`: one commit in which the manifest takes the database file's place.

use std::path::Path;

use crate::error::{Error, Result};
use crate::git::{self, Git};
use crate::sqlite::sidecars;
use crate::util::text;
use crate::workspace::{DIR, Database};

pub(crate) struct Adoption {
    git: Git,
    /// The database and its sidecar files, from the top of the repository.
    files: Vec<String>,
    /// Pathspecs for what the commit adds.
    additions: Vec<String>,
}

/// The commit is made from the index, so nothing of the user's may be waiting there.
pub(crate) fn check_index(git: &Git, file: &Path) -> Result<()> {
    let own = with_sidecars(git, file);
    let staged = git.run(&["diff", "--cached", "--name-only", "--no-renames", "--no-ext-diff", "-z"])?;
    let is_ours = |path: &str| {
        own.iter().any(|own| own == path) || path.ends_with(".gitignore") || path.split('/').any(|part| part == DIR)
    };
    let others: Vec<&str> = staged.split_terminator('\0').filter(|path| !is_ours(path)).collect();
    if others.is_empty() {
        return Ok(());
    }
    Err(Error::failed(
        format!("`db adopt` makes a commit, and other changes are staged: {}", text::some_of(&others, 5)),
        "Commit those, or unstage them with `git reset`. Then run it again.",
    ))
}

fn with_sidecars(git: &Git, file: &Path) -> Vec<String> {
    std::iter::once(file.to_owned()).chain(sidecars(file)).map(|path| git.relative(&path)).collect()
}

impl Adoption {
    pub fn new(db: &Database) -> Result<Self> {
        let (workspace, git) = (db.workspace, db.workspace.repository()?);
        let additions = [workspace.dir.clone(), workspace.root.join(".gitignore"), git.top.join(".gitignore")];
        Ok(Self {
            files: with_sidecars(git, &db.path()?),
            additions: additions.iter().map(|path| git::literal(&git.relative(path))).collect(),
            git: git.clone(),
        })
    }

    /// No workspace may be open, since git's hooks run `db`. Says whether there was anything to commit.
    pub fn commit(&self, message: &str) -> Result<bool> {
        let git = &self.git;
        let removals = self.files.join("\0") + "\0";
        let additions = git.changed(&self.additions)?;
        let is_staged = (additions.is_empty() || git.stage_all(&additions)?)
            && git.show(&["update-index", "--force-remove", "-z", "--stdin"], removals.as_bytes())?;
        if is_staged && git.ask(&["diff", "--cached", "--quiet", "--no-ext-diff"]).is_some() {
            return Ok(false);
        }
        if is_staged && git.show(&["commit", "--quiet", "--message", message], b"")? {
            return Ok(true);
        }
        Err(Error::failed(
            "the database is pushed, but git did not make the commit",
            "Put right what git reports above, then run the command again. Nothing is lost.",
        ))
    }
}
