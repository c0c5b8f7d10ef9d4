//! The states that revisions and times name.

use jiff::Timestamp;

use super::committed_file::CommittedFile;
use super::log::{Push, Timeline, WorkTree, read};
use super::moves;
use crate::chain::Chain;
use crate::error::{Error, Result};
use crate::git::Git;
use crate::manifest::Manifest;
use crate::sqlite::State;
use crate::states::States;
use crate::workspace::Database;

const DEEPEN: &str = "Run `git fetch --unshallow` to get the rest of history.";

/// A past state of a database.
pub(crate) enum Revision {
    Pushed(Chain),
    InGit(CommittedFile),
}

impl Revision {
    pub fn chain(&self) -> Option<&Chain> {
        match self {
            Self::Pushed(chain) => Some(chain),
            Self::InGit(_) => None,
        }
    }

    /// The start of its last blob's hash, or of its commit's.
    pub fn name(&self) -> String {
        match self {
            Self::Pushed(chain) => chain.head().short(),
            Self::InGit(file) => format!("commit {:.10}", file.commit),
        }
    }

    pub fn state(&self, db: &Database, states: &States) -> Result<State> {
        match self {
            Self::Pushed(chain) => states.get(chain),
            Self::InGit(file) => file.state(db),
        }
    }
}

pub(crate) fn is_cut_off(db: &Database) -> Result<bool> {
    db.workspace.git().map_or(Ok(false), Git::is_shallow)
}

/// The state that a git revision has, or that an entry's hash names. `None` if the revision is
/// from before the database.
pub(crate) fn find_revision(db: &Database, revision: &str) -> Result<Option<Revision>> {
    let Some((git, commit)) = resolve(db, revision)? else {
        return Ok(Some(Revision::Pushed(find_push(db, revision)?.chain())));
    };
    match git.file_in(&commit, &manifest_path_in(git, db, &commit)?)? {
        Some(file) => {
            let bytes = moves::bytes_of(db, &mut git.objects()?, &file)?;
            let manifest = Manifest::from_bytes(&bytes, &format!("the manifest of {revision}"))?;
            Ok(Some(Revision::Pushed(manifest.chain())))
        }
        None => Ok(CommittedFile::in_commit(git, db, &commit)?.map(Revision::InGit)),
    }
}

/// The commit that a revision names, if it is one of git's.
pub(super) fn resolve<'w>(db: &Database<'w>, revision: &str) -> Result<Option<(&'w Git, String)>> {
    let Some(git) = db.workspace.history()? else { return Ok(None) };
    Ok(git.resolve(revision)?.map(|commit| (git, commit)))
}

/// The push whose hash starts with these digits.
pub(super) fn find_push(db: &Database, digits: &str) -> Result<Push> {
    if digits.len() < 4 || !digits.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        return Err(unknown(db, digits));
    }
    let prefix = digits.to_ascii_lowercase();
    for revisions in ["HEAD", "--all"] {
        let mut found = read(db, &[revisions], WorkTree::Counts)?.pushes;
        found.retain(|push| push.blob.hash.to_string().starts_with(&prefix));
        if found.iter().any(|push| push.blob.hash != found[0].blob.hash) {
            return Err(Error::failed(
                format!("{digits} is the start of more than one entry's hash"),
                "Give more of it, from `db log`.",
            ));
        }
        // The same changeset can occur twice, and the later one is meant.
        if let Some(push) = found.pop() {
            return Ok(push);
        }
    }
    Err(unknown(db, digits))
}

/// Where a commit has the database's manifest, or would have.
fn manifest_path_in(git: &Git, db: &Database, commit: &str) -> Result<String> {
    let path = git.relative(&db.manifest_path);
    if let Ok(Some(now)) = db.read_manifest()
        && let Some(found) = moves::path_in(git, commit, &path, &now)?
    {
        return Ok(found);
    }
    let mut objects = git.objects()?;
    if objects.read(&format!("{commit}:{path}"))?.is_none() {
        // A manifest with no name for its database is known only by the moves that lead to it.
        for version in moves::versions(git, &path, &["HEAD", commit])? {
            if version.path != path && objects.read(&format!("{commit}:{}", version.path))?.is_some() {
                return Ok(version.path);
            }
        }
    }
    Ok(path)
}

pub(super) fn unknown(db: &Database, revision: &str) -> Error {
    match is_cut_off(db) {
        Err(error) => error,
        Ok(true) => Error::failed(
            format!("the revision {revision} is unknown here, where a shallow clone cuts history off"),
            DEEPEN,
        ),
        Ok(false) => Error::failed(
            format!("unknown revision {revision}"),
            "Give a git revision, or the start of a hash from `db log`.",
        ),
    }
}

/// `A..B` as its two ends, `A...B` as the merge base and `B`, and anything else as itself.
pub(crate) fn split_range(db: &Database, text: &str) -> Result<Vec<String>> {
    let Some((from, to)) = text.split_once("..") else { return Ok(vec![text.to_owned()]) };
    let [from, end] =
        [from, to.strip_prefix('.').unwrap_or(to)].map(|end| if end.is_empty() { "HEAD" } else { end }.to_owned());
    if !to.starts_with('.') {
        return Ok(vec![from, end]);
    }
    let git = db.workspace.repository()?;
    let [from_commit, end_commit] =
        [&from, &end].map(|revision| git.resolve(revision)?.ok_or_else(|| unknown(db, revision)));
    let hint = if is_cut_off(db)? { DEEPEN } else { "Compare them with two dots instead." };
    let base = git.merge_base(&from_commit?, &end_commit?)?;
    Ok(vec![base.ok_or_else(|| Error::failed(format!("{from} and {end} have no commit in common"), hint))?, end])
}

pub(crate) fn revision(db: &Database, revision: &str) -> Result<Revision> {
    let absent = || {
        Error::failed(
            format!("{revision} has no manifest at {}", db.manifest_name()),
            "Choose a later revision; `db log` lists the pushes.",
        )
    };
    find_revision(db, revision)?.ok_or_else(absent)
}

/// The state in force at `time`, along the first parents of HEAD. A state starts with its push or,
/// if the manifest went back to it, with the commit that did so.
pub(crate) fn at(db: &Database, time: Timestamp) -> Result<Revision> {
    let Timeline { pushes, returns } = read(db, &["--first-parent", "HEAD"], WorkTree::Counts)?;
    let last = pushes.iter().rposition(|push| push.entry.time().is_some_and(|pushed| pushed <= time));
    if let Some(last) = last {
        let returned = returns.into_iter().rfind(|(after, when, _)| *after > last && *when <= time);
        return Ok(Revision::Pushed(returned.map_or_else(|| pushes[last].chain(), |(.., chain)| chain)));
    }
    if let Some(file) = CommittedFile::at(db, time)? {
        return Ok(Revision::InGit(file));
    }
    let first = pushes
        .iter()
        .filter_map(|push| push.entry.time())
        .min()
        .map(|first| format!(", at {first:.0}"))
        .unwrap_or_default();
    let was_in_git = db.workspace.git().map_or(Ok(false), |git| git.has_ever_tracked(&db.path()?))?;
    Err(match is_cut_off(db)? {
        false if was_in_git => Error::failed(
            format!("{time:.0} is before the first push, and before the first commit that holds the database itself"),
            "Choose a later time. `git log` lists those commits, and `db log` the pushes.",
        ),
        true => Error::failed(format!("{time:.0} is before the first push that this shallow clone has{first}"), DEEPEN),
        false => Error::failed(
            format!("{time:.0} is before the first push{first}"),
            "Choose a later time; `db log` lists the pushes.",
        ),
    })
}
