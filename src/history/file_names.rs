//! The names that a database file has had in git, from before its first manifest.

use std::path::Path;

use super::moves;
use crate::error::{Error, Result};
use crate::git::{self, Git, Version};
use crate::util::text;
use crate::workspace::tracked::dir_of;
use crate::workspace::{DEFAULT_PATH, Database, paths, settings};

/// The names to look for in one commit. All are from the top of the repository.
pub(super) struct Names {
    /// The likeliest first.
    pub likely: Vec<String>,
    /// Also those that the file had before or after that commit.
    all: Vec<String>,
}

impl Names {
    pub fn find(git: &Git, db: &Database, commit: &str) -> Result<Self> {
        let (first, present) = (first_manifest(git, db)?, db.path()?);
        let mut latest = Vec::new();
        if let Some(first) = &first {
            latest.extend(path_named_by(git, first)?);
        }
        if present.starts_with(&git.top) {
            latest.push(git.relative(&present));
        }
        if let Some(first) = &first {
            latest.extend(path_given_up_with(git, db, &first.commit.id)?);
        }
        latest.dedup();
        let mut names = Self { likely: Vec::new(), all: Vec::new() };
        for path in latest {
            let at_the_fork = names.follow_back(git, path, commit)?;
            let in_the_commit = names.follow_forward(git, at_the_fork, commit)?;
            names.likely.push(in_the_commit);
        }
        Ok(names)
    }

    /// Undoes the renames that HEAD has and `commit` lacks, newest first.
    fn follow_back(&mut self, git: &Git, mut path: String, commit: &str) -> Result<String> {
        let mut tip = "HEAD".to_owned();
        'earlier: loop {
            self.all.push(path.clone());
            for added in changes(git, &tip, commit, &path)?.iter().filter(|change| change.replaced.is_none()) {
                if let Some((from, _)) = git.renames_in(&added.commit.id)?.into_iter().find(|(_, to)| *to == path) {
                    (path, tip) = (from, format!("{}^", added.commit.id));
                    continue 'earlier;
                }
            }
            return Ok(path);
        }
    }

    /// Makes the renames that `commit` has and HEAD lacks, oldest first.
    fn follow_forward(&mut self, git: &Git, mut path: String, commit: &str) -> Result<String> {
        let mut since = "HEAD".to_owned();
        'later: loop {
            for gone in changes(git, commit, &since, &path)?.iter().rev().filter(|change| change.object.is_empty()) {
                if let Some((_, to)) = git.renames_in(&gone.commit.id)?.into_iter().find(|(from, _)| *from == path) {
                    (path, since) = (to, gone.commit.id.clone());
                    self.all.push(path.clone());
                    continue 'later;
                }
            }
            return Ok(path);
        }
    }

    /// For a commit that has no file under the likely names. It counts as having no database only if
    /// there was none before it, and none of its files can be this one.
    pub fn check_is_before_the_database(&self, git: &Git, db: &Database, commit: &str) -> Result<()> {
        let name = db.workspace.display(&db.path()?);
        if !self.all.is_empty()
            && let Some(change) = git.last_change(commit, &self.all)?
        {
            return Err(Error::failed(
                format!(
                    "commit {commit:.10} has neither {name} nor its manifest, though earlier commits have the file"
                ),
                format!("Choose another commit. Git last saw a change to it in {change:.10}."),
            ));
        }
        // A file that HEAD still has is another database, and so is one that has a manifest of its own.
        let synced = synced_paths(git, db)?;
        for path in deleted_between(git, commit, "HEAD")? {
            if looks_like_a_database(&path, &self.all) && !synced.contains(&path) {
                let object = text::shell_word(&format!("{commit:.10}:{path}"));
                return Err(Error::failed(
                    format!(
                        "cannot find {name} in commit {commit:.10}: git shows no rename that leads to it from {path}"
                    ),
                    format!("If that is the database, `git cat-file --filters {object} > FILE` writes it out."),
                ));
            }
        }
        Ok(())
    }
}

/// The oldest version of the database's manifest that HEAD's history has.
pub(super) fn first_manifest(git: &Git, db: &Database) -> Result<Option<Version>> {
    Ok(moves::versions(git, &git.relative(&db.manifest_path), &["--ignore-missing", "HEAD"])?.pop())
}

/// What the commits that `tip` has and `since` lacks did to a path, newest first.
fn changes(git: &Git, tip: &str, since: &str, path: &str) -> Result<Vec<Version>> {
    git.versions(&["--no-merges", tip, &format!("^{since}")], &[git::literal(path)])
}

/// Where the database was when this manifest was committed.
fn path_named_by(git: &Git, manifest: &Version) -> Result<Option<String>> {
    let Some(dir) = dir_of(&manifest.path) else { return Ok(None) };
    let name = match manifest.path[dir.len()..].strip_prefix("/db/") {
        Some(further) => further.strip_suffix(".json").unwrap_or(further).to_owned(),
        None => {
            let path = format!("{dir}/{}", settings::TRACKED);
            let Some(file) = git.file_in(&manifest.commit.id, &path)? else { return Ok(None) };
            // Settings that a filter has caught are no TOML, and the other names are then tried.
            let stored = git.run(&["cat-file", "blob", &file.object])?;
            let Ok(settings) = stored.parse::<toml_edit::DocumentMut>() else { return Ok(None) };
            settings.get("path").and_then(|path| path.as_str()).unwrap_or(DEFAULT_PATH).to_owned()
        }
    };
    let file = paths::resolve(&git.top.join(dir).with_file_name("").join(name));
    Ok(file.starts_with(&git.top).then(|| git.relative(&file)))
}

/// The one database file that git stopped tracking in the commit that brought the only manifest.
fn path_given_up_with(git: &Git, db: &Database, adoption: &str) -> Result<Option<String>> {
    let parent = git.run(&["rev-list", "--first-parent", "--skip=1", "--max-count=1", adoption, "--"])?;
    if parent.is_empty() || db.workspace.databases()?.len() > 1 {
        return Ok(None);
    }
    let mut deleted = deleted_between(git, &parent, adoption)?;
    deleted.retain(|path| looks_like_a_database(path, &[]));
    Ok(if deleted.len() == 1 { deleted.pop() } else { None })
}

fn deleted_between(git: &Git, old: &str, new: &str) -> Result<Vec<String>> {
    let listing = git.run(&["diff-tree", "-r", "--name-only", "--no-renames", "--diff-filter=D", "-z", old, new])?;
    Ok(listing.split_terminator('\0').map(str::to_owned).collect())
}

fn synced_paths(git: &Git, db: &Database) -> Result<Vec<String>> {
    db.workspace.databases()?.iter().map(|db| Ok(git.relative(&db.path()?))).collect()
}

/// Whether a path has a usual ending, or the ending or the file name of one of `known`.
fn looks_like_a_database(path: &str, known: &[String]) -> bool {
    let path = Path::new(path);
    let is_like = |other: &Path| {
        other.file_name() == path.file_name() || path.extension().is_some() && other.extension() == path.extension()
    };
    path.extension().is_some_and(|ending| ["db", "db3", "sqlite", "sqlite3"].iter().any(|usual| ending == *usual))
        || known.iter().any(|other| is_like(other.as_ref()))
}
