//! The workspace in which git's merge is to run, and the settings that the merge brings.
//!
//! Git calls the driver before it updates the work tree. The path that it gives may not exist yet, and
//! `db.toml` is still ours alone.

use std::path::{Path, PathBuf};

use toml::Table;

use super::{Purpose, Texts};
use crate::error::{Error, Result};
use crate::git::{self, Git};
use crate::history::moves;
use crate::manifest::Manifest;
use crate::util::text;
use crate::workspace::tracked::{dir_of, manifest_pathspecs};
use crate::workspace::{Context, Incoming, settings};

pub(crate) struct Situation {
    /// The manifest's path in the work tree as it is now.
    pub manifest: PathBuf,
    pub purpose: Purpose,
    pub incoming: Incoming,
}

/// `path` is the one that git gave, from the top of the work tree.
pub(crate) fn of_driver(context: &Context, path: &Path, texts: &Texts) -> Result<Situation> {
    let mut situation =
        Situation { manifest: context.cwd.join(path), purpose: Purpose::WorkTree, incoming: Incoming::default() };
    let (Some(git), Ok(ours)) = (Git::find(&context.cwd)?, Manifest::parse(&texts.ours, "")) else {
        return Ok(situation);
    };
    match staged_path(&git, &git.relative(&situation.manifest), &ours)? {
        Some(path) => situation.manifest = git.top.join(path),
        None => situation.purpose = Purpose::Elsewhere,
    }
    if let Some(commits) = commits(&git, context, texts)? {
        situation.incoming = settings_of_both(&git, &git.relative(&situation.manifest), &ours, &commits)?;
    }
    Ok(situation)
}

/// For a merge or rebase that `db sync` makes apart from the work tree, to take in the commit `tip`. Each
/// commit of a rebase is merged under the same settings: the work tree's and those of `tip`.
pub(crate) fn of_sync(context: &Context, path: &Path, texts: &Texts, tip: &str) -> Result<Situation> {
    let mut situation =
        Situation { manifest: context.cwd.join(path), purpose: Purpose::WorkTree, incoming: Incoming::default() };
    let (Some(git), Ok(ours)) = (Git::find(&context.cwd)?, Manifest::parse(&texts.ours, "")) else {
        return Ok(situation);
    };
    let mut path = git.relative(&situation.manifest);
    if !situation.manifest.try_exists()? {
        path = moves::path_in(&git, "HEAD", &path, &ours)?.unwrap_or(path);
        situation.manifest = git.top.join(&path);
    }
    if let Some(base) = git.query(&["merge-base", "HEAD", tip])? {
        situation.incoming = settings_of_both(&git, &path, &ours, &[base, tip.to_owned()])?;
    }
    Ok(situation)
}

/// Merges the work tree's settings with those of their side. `path` is that of the manifest `ours`.
fn settings_of_both(git: &Git, path: &str, ours: &Manifest, [base, theirs]: &[String; 2]) -> Result<Incoming> {
    let Some(dir) = dir_of(path) else { return Ok(Incoming::default()) };
    let in_commit = |commit: &str| -> Result<String> {
        let found = moves::path_in(git, commit, path, ours)?;
        settings::text_in_commit(git, commit, found.as_deref().and_then(dir_of).unwrap_or(dir))
    };
    let own = text::read(&git.top.join(dir).join(settings::TRACKED))?.unwrap_or_default();
    merge_settings(&in_commit(base)?, &own, &in_commit(theirs)?)
}

/// For `db merge`, by when the work tree has the merged settings. `dir` is the workspace's `.stencila`.
pub(crate) fn of_conflict(git: &Git, dir: &Path) -> Result<Incoming> {
    let commits = ["HEAD".to_owned()].into_iter().chain(git.commits_in_flight()?);
    // These are only further places to look for blobs, and one that is not found is reported then.
    let remote = |commit: String| Some(settings::File::in_commit(git, &commit, &git.relative(dir)).ok()?.remote);
    Ok(Incoming { settings: None, remotes: commits.filter_map(remote).collect() })
}

/// Where the index has our side's manifest. It does in any merge into the work tree.
fn staged_path(git: &Git, likely: &str, ours: &Manifest) -> Result<Option<String>> {
    let mut objects = git.objects()?;
    for pathspecs in [&[git::literal(likely)][..], &manifest_pathspecs()] {
        for entry in git.staged(pathspecs)?.into_iter().filter(|entry| entry.stage == 0) {
            if moves::read(&mut objects, &entry.object)?.is_some_and(|staged| staged.tip() == ours.tip()) {
                return Ok(Some(entry.path));
            }
        }
    }
    Ok(None)
}

/// The commits of the base and of their side, if they can be told.
fn commits(git: &Git, context: &Context, texts: &Texts) -> Result<Option<[String; 2]>> {
    if let Some(theirs) = context.commits_being_merged().pop() {
        return Ok(git.query(&["merge-base", "HEAD", &theirs])?.map(|base| [base, theirs]));
    }
    // A rebase, cherry-pick or stash brings the one commit that turns the base into their side.
    let revisions = [["--all", "--max-count=200"].map(str::to_owned).to_vec(), git.commits_in_flight()?].concat();
    let mut objects = git.objects()?;
    let mut has = |object: &str, wanted: &str| -> Result<bool> {
        Ok(!object.is_empty() && objects.read(object)?.is_some_and(|bytes| bytes == wanted.as_bytes()))
    };
    for version in git.versions(&revisions, &manifest_pathspecs())? {
        if let Some(replaced) = &version.replaced
            && has(&version.object, &texts.theirs)?
            && has(replaced, &texts.base)?
        {
            return Ok(Some([format!("{}^", version.commit.id), version.commit.id.clone()]));
        }
    }
    Ok(None)
}

/// Takes each setting that only their side changed. Git merges the file itself afterwards.
fn merge_settings(base: &str, ours: &str, theirs: &str) -> Result<Incoming> {
    let (Ok(base), Ok(ours), Ok(theirs)) = (base.parse::<Table>(), ours.parse::<Table>(), theirs.parse::<Table>())
    else {
        return Ok(Incoming::default());
    };
    let remote = |settings: &Table| settings.get("remote").and_then(toml::Value::as_str).map(str::to_owned);
    let [in_base, on_ours, on_theirs] = [&base, &ours, &theirs].map(remote);
    if in_base != on_ours && in_base != on_theirs && on_ours != on_theirs {
        return Err(Error::stopped(
            "cannot merge: each side has moved to another remote",
            "Resolve .stencila/db.toml, then run `db merge`.",
        ));
    }
    let merged = merge_tables(&base, &ours, &theirs);
    Ok(Incoming { settings: (merged != ours).then(|| merged.to_string()), remotes: vec![on_ours, on_theirs] })
}

fn merge_tables(base: &Table, ours: &Table, theirs: &Table) -> Table {
    let mut merged = ours.clone();
    for key in base.keys().chain(theirs.keys()) {
        match (base.get(key), ours.get(key), theirs.get(key)) {
            (in_base, Some(toml::Value::Table(on_ours)), Some(toml::Value::Table(on_theirs))) => {
                let in_base = in_base.and_then(toml::Value::as_table).cloned().unwrap_or_default();
                merged.insert(key.clone(), merge_tables(&in_base, on_ours, on_theirs).into());
            }
            (in_base, on_ours, Some(on_theirs)) if in_base == on_ours => {
                drop(merged.insert(key.clone(), on_theirs.clone()))
            }
            (in_base, on_ours, None) if in_base == on_ours => drop(merged.remove(key)),
            _ => {}
        }
    }
    merged
}
