//! Which remote a workspace uses.

use std::path::{Path, PathBuf};

use super::settings::{self, Settings};
use super::{Context, paths};
use crate::error::{Error, Result};
use crate::git::Git;
use crate::store::git_host::{Address, Repository};
use crate::store::{Access, EMBEDDED, Location, Remote};
use crate::util::durable;

pub(super) const DEFAULT: &str = "the default";

/// The remote that is configured, or `None` for the embedded one; and where it was configured.
pub(super) fn choose(
    settings: &Settings,
    dir: &Path,
    git: Option<&Git>,
    context: &Context,
) -> Result<(Option<Location>, &'static str)> {
    let typed = [(context.remote.as_ref(), "--remote"), (context.variable("DB_REMOTE"), "DB_REMOTE")];
    for (text, source) in typed {
        if let Some(text) = text {
            let text = spell_out(text, settings, git, context)?;
            return Ok((Some(locate(&text, &context.cwd, dir, context)?), source));
        }
    }
    if let Some(text) = &settings.local.remote {
        return Ok((Some(locate(text, durable::parent(dir), dir, context)?), settings::LOCAL));
    }
    match &settings.tracked.remote {
        Some(text) => Ok((Some(locate_tracked(text, dir, git, context)?), settings::TRACKED)),
        None => Ok((None, DEFAULT)),
    }
}

/// What the user means by a remote: the name of a git remote stands for that git host, unless there is
/// such a directory or the settings already have it as one.
pub(super) fn spell_out(typed: &str, settings: &Settings, git: Option<&Git>, context: &Context) -> Result<String> {
    let set = || [&settings.local.remote, &settings.tracked.remote].into_iter().flatten();
    let may_be_a_name = !typed.contains("://") && set().all(|set| set != typed) && !context.cwd.join(typed).exists();
    let Some(git) = git else { return Ok(typed.to_owned()) };
    if !may_be_a_name || !git.remotes()?.iter().any(|name| name == typed) {
        return Ok(typed.to_owned());
    }
    // The settings may keep the data under other refs of that host than the usual ones.
    let address = Address::of_remote(typed).to_string();
    Ok(set().find(|set| set.split('#').next() == Some(&address)).cloned().unwrap_or(address))
}

/// Parses a remote as people write it. One inside the cache would be deleted with it.
pub(crate) fn locate(text: &str, base: &Path, dir: &Path, context: &Context) -> Result<Location> {
    match Location::parse(&context.with_home(text), base)? {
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

pub(super) fn access(
    context: &Context,
    settings: &Settings,
    git: Option<&Git>,
    root: &Path,
    scratch: PathBuf,
) -> Access {
    Access {
        environment: context.environment.clone(),
        endpoint: settings.local.endpoint.clone(),
        token_host: settings.local.token_host.clone(),
        named_by_user: true,
        git: git.cloned(),
        root: root.to_owned(),
        scratch,
    }
}

/// The same refs in the clone's other git remotes. A fork does not carry its original's data, and
/// the original lacks what was pushed to a fork.
pub(super) fn other_git_remotes(address: &Address, access: &Access) -> Vec<Remote> {
    // These are further places to look. A blob that none of them yields ends in an error, or in a new snapshot.
    let names = access.git.as_ref().and_then(|git| git.remotes().ok()).unwrap_or_default();
    // A sole remote is the one in use, whatever its name.
    if names.len() < 2 {
        return Vec::new();
    }
    let others = names.into_iter().map(Repository::Remote).filter(|other| *other != address.repository);
    let open = |repository| Remote::open(Location::GitHost(Address { repository, ..address.clone() }), access).ok();
    others.filter_map(open).collect()
}

/// The remote that needs no set-up: a directory that all of a clone's work trees share.
pub(super) fn embedded(git: Option<&Git>) -> Result<Location> {
    git.map(|git| Location::Directory(git.common_dir.join(EMBEDDED))).ok_or_else(|| {
        Error::failed(
            "no remote is configured, and there is no git repository to hold the default one",
            "Set `remote` in .stencila/db.toml, or DB_REMOTE in the environment.",
        )
    })
}

/// The workspace's root as the clone's main work tree has it. A relative remote in a tracked file
/// starts from there, so that linked work trees use the same one wherever they are.
pub(super) fn main_root(root: &Path, git: Option<&Git>) -> PathBuf {
    let in_main = |git: &Git| {
        let top = git.common_dir.parent().filter(|_| git.dir != git.common_dir && git.common_dir.ends_with(".git"))?;
        Some(top.join(root.strip_prefix(&git.top).ok()?))
    };
    git.and_then(in_main).unwrap_or_else(|| root.to_owned())
}

/// A remote that a tracked file names. Where only this work tree's own reading of it exists, as for a
/// directory that git tracks, that is the one.
pub(super) fn locate_tracked(text: &str, dir: &Path, git: Option<&Git>, context: &Context) -> Result<Location> {
    let root = durable::parent(dir);
    let (own, shared) = (locate(text, root, dir, context)?, locate(text, &main_root(root, git), dir, context)?);
    match (&own, &shared) {
        (Location::Directory(here), Location::Directory(there))
            if here.exists() && (!there.exists() || git.is_some_and(|git| here.starts_with(&git.top))) =>
        {
            Ok(own)
        }
        _ => Ok(shared),
    }
}
