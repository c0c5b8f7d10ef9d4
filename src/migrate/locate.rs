//! Finding the file of a migration that one side of a merge has run.
//!
//! Git calls the merge driver before it updates the work tree, and a branch that was left has taken
//! its files along. So the work tree is only one of the places to look.

use std::path::Path;

use super::files::{Migration, Source};
use super::names::{files_in, number_and_name, split};
use crate::chain::PushId;
use crate::error::Result;
use crate::git::{self, Git};
use crate::history::graph::{Graph, Place};
use crate::workspace::tracked::dir_of;
use crate::workspace::{DIR, Workspace, settings};

/// The migration as it is in the commits that have the push `tip`; or else in the work tree; or else
/// wherever git last had it. `name` is preferred where two files have its number.
pub(super) fn locate(
    graph: &Graph,
    tip: Option<PushId>,
    domain: &str,
    version: i64,
    name: &str,
) -> Result<Option<Migration>> {
    let wanted = Wanted { domain, version, name };
    let (workspace, git) = (graph.db.workspace, graph.db.workspace.history()?);
    let in_place = |git: &Git, place: &Place| match dir_of(&place.path) {
        Some(dir) => wanted.in_commit(git, &place.commit, dir),
        None => Ok(None),
    };
    if let (Some(git), Some(tip)) = (git, tip) {
        for place in graph.places(tip)? {
            if let Some(found) = in_place(git, &place)? {
                return Ok(Some(found));
            }
        }
    }
    if let Some(found) = wanted.in_work_tree(workspace)? {
        return Ok(Some(found));
    }
    let Some(git) = git else { return Ok(None) };
    let dir = git.relative(&workspace.dir);
    let folder = folder_of(&dir, domain, workspace.settings.migrations.get(domain));
    let mut revisions = vec!["--all".to_owned(), "--reflog".to_owned()];
    revisions.extend(git.commits_in_flight()?);
    revisions.extend(workspace.context.commits_being_merged());
    let everywhere = format!(":(top,glob)**/{DIR}/migrations/**");
    let versions = git.versions(&revisions, &[git::literal(&folder), everywhere])?;
    let own_folder = format!("{DIR}/migrations/{domain}");
    let is_in_domain = |path: &str| split(path).0 == folder || split(path).0.ends_with(&own_folder);
    let files = versions.into_iter().filter(|version| !version.object.is_empty() && is_in_domain(&version.path));
    // Any branch may have a file with that number, so here the name must match too.
    let files = files.map(|version| (version.path, version.object)).filter(|(path, _)| wanted.rank(path) == Some(0));
    wanted.read_best(git, files.collect())
}

struct Wanted<'a> {
    domain: &'a str,
    version: i64,
    name: &'a str,
}

/// A domain's folder from the top of the repository. `configured` is from the workspace's root.
fn folder_of(dir: &str, domain: &str, configured: Option<&String>) -> String {
    let Some(configured) = configured else { return format!("{dir}/migrations/{domain}") };
    let mut parts: Vec<&str> = dir.split('/').collect();
    parts.pop();
    for part in configured.split('/').filter(|part| !matches!(*part, "" | ".")) {
        if part == ".." {
            parts.pop();
        } else {
            parts.push(part);
        }
    }
    parts.join("/")
}

impl Wanted<'_> {
    /// 0 for a file with the number and the name, and 1 for one with only the number.
    fn rank(&self, path: &str) -> Option<u8> {
        let (number, name) = number_and_name(path)?;
        (number == Some(self.version)).then_some(u8::from(name != self.name))
    }

    fn migration(&self, file: String, source: Source) -> Migration {
        Migration { domain: self.domain.to_owned(), version: self.version, name: self.name.to_owned(), source, file }
    }

    /// The work tree may be another branch's, whose file of that number is another migration.
    fn in_work_tree(&self, workspace: &Workspace) -> Result<Option<Migration>> {
        let folder = match workspace.settings.migrations.get(self.domain) {
            Some(configured) => workspace.contain(Path::new(configured))?,
            None if self.domain.contains('/') || self.domain.starts_with('.') => return Ok(None),
            None => workspace.dir.join("migrations").join(self.domain),
        };
        match files_in(&folder)?.into_iter().find(|(inside, _)| self.rank(inside) == Some(0)) {
            Some((_, path)) => {
                Ok(Some(self.migration(workspace.display(&path), Source::File(workspace.contain(&path)?))))
            }
            None => Ok(None),
        }
    }

    /// `dir` is where that commit has the workspace's `.stencila`.
    fn in_commit(&self, git: &Git, commit: &str, dir: &str) -> Result<Option<Migration>> {
        let settings = settings::File::in_commit(git, commit, dir)?;
        let folder =
            folder_of(dir, self.domain, settings.migrations.as_ref().and_then(|folders| folders.get(self.domain)));
        let mut files = git.files_in(commit, &[git::literal(&folder)])?;
        files.retain(|(path, _)| split(path).0 == folder);
        self.read_best(git, files)
    }

    /// `files` are paths with their objects.
    fn read_best(&self, git: &Git, files: Vec<(String, String)>) -> Result<Option<Migration>> {
        let ranked = files.into_iter().filter_map(|(path, object)| Some((self.rank(&path)?, path, object)));
        let Some((_, path, object)) = ranked.min_by_key(|(rank, ..)| *rank) else { return Ok(None) };
        Ok(git.objects()?.read(&object)?.map(|bytes| self.migration(path, Source::Git(bytes))))
    }
}
