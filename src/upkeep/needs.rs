//! Every blob that the repository's history and work trees name.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use jiff::Timestamp;

use crate::chain::{Blob, Hash};
use crate::error::{Error, Result};
use crate::git::{Commit, Git, Objects, RemoteRef, Staged, Version};
use crate::manifest::Manifest;
use crate::store::git_host;
use crate::util::text;
use crate::workspace::Workspace;
use crate::workspace::tracked::{self, dir_of, manifest_pathspecs};

/// One version of one manifest.
pub(crate) struct Need {
    pub blobs: Vec<Blob>,
    pub workspace: Option<String>,
    /// Whether it is this workspace's, as opposed to another's in the same repository.
    pub own: bool,
    /// The commits that introduced it.
    pub commits: Vec<Arc<Commit>>,
    /// Whether a branch, tag, stash or work tree has it now.
    pub current: bool,
    /// The refs of git remotes that have it now, that are not merged, and that are neither branches nor tags.
    pub requests: Vec<RemoteRef>,
    /// When a commit last made or replaced it.
    pub last_used: Timestamp,
    /// Why it cannot be read.
    pub error: Option<Error>,
}

pub(crate) struct Needs {
    /// By the digest of the manifest's bytes, and whether it is this workspace's.
    by_content: HashMap<(Hash, bool), Need>,
    /// Whether the main work tree could not be found, so that what only it names is unknown.
    pub lacks_main_work_tree: bool,
}

pub(super) const NO_MAIN_WORK_TREE: &str = "git does not know where this clone's main work tree is";

/// So many commits fit on a command line on every system.
const MOST_REVISIONS: usize = 400;

/// Fetches all of every git remote's history, and returns its refs. Those that are `ignored` are left out.
pub(super) fn fetch(git: &Git, ignored: impl Fn(&str) -> bool) -> Result<Vec<RemoteRef>> {
    git.fetch_everything(|name| !git_host::is_data_ref(name) && !ignored(name))
}

/// Every version of every manifest that the clone's refs or `objects` reach.
fn versions(git: &Git, objects: &[String]) -> Result<Vec<Version>> {
    let mut versions = git.versions(&["--all"], &manifest_pathspecs())?;
    for some in objects.chunks(MOST_REVISIONS) {
        let revisions: Vec<&str> = some.iter().map(String::as_str).chain(["--not", "--all"]).collect();
        versions.extend(git.versions(&revisions, &manifest_pathspecs())?);
    }
    Ok(versions)
}

impl Needs {
    /// Reads the manifests of every workspace in the repository, wherever they have been.
    pub fn read(workspace: &Workspace) -> Result<Self> {
        Self::read_with(workspace, &[])
    }

    /// As [`Needs::read`], and also in the history of the refs that [`fetch`] returned.
    pub fn read_with(workspace: &Workspace, fetched: &[RemoteRef]) -> Result<Self> {
        let mut needs = Self { by_content: HashMap::new(), lacks_main_work_tree: false };
        let Some(git) = workspace.history()? else {
            needs.read_files(&workspace.dir, true)?;
            return Ok(needs);
        };
        let own_dir = git.relative(&workspace.dir);
        let is_own = |path: &str| path.strip_prefix(&own_dir).is_some_and(|rest| rest.starts_with('/'));
        let (trees, mut objects) = (git.work_trees()?, git.objects()?);
        needs.lacks_main_work_tree = trees.lacks_main;
        let mut held = git.stashes()?;
        for tree in &trees.found {
            held.extend(tree.commits_in_flight()?);
            held.extend(tree.private_tips()?);
        }
        let (branches, mut requests): (Vec<_>, Vec<_>) = fetched.iter().partition(|found| found.is_a_branch_or_tag());
        held.extend(branches.iter().map(|branch| branch.object.clone()));
        let tips = git.tips(&held)?;
        let mut starts: Vec<String> = tips.iter().chain(requests.iter().map(|found| &found.object)).cloned().collect();
        let unmerged = git.commits_beyond_refs(&starts)?;
        starts.retain(|object| unmerged.contains(object));
        // A forge keeps the ref of a request that has been merged, whose states are then history like any other.
        requests.retain(|request| unmerged.contains(&request.object));
        let (mut paths, mut read) = (HashSet::new(), HashMap::new());
        for version in versions(git, &starts)? {
            let (own, commit) = (is_own(&version.path), &version.commit);
            for (object, made) in [(Some(&version.object), true), (version.replaced.as_ref(), false)] {
                let Some(object) = object.filter(|object| !object.is_empty()) else { continue };
                let place = if made {
                    format!("{} in commit {:.10}", version.path, commit.id)
                } else {
                    format!("{} before commit {:.10}", version.path, commit.id)
                };
                let key = match read.get(&(object.clone(), own)) {
                    Some(key) => *key,
                    None => needs.add_object(&mut objects, object, &place, own)?,
                };
                read.insert((object.clone(), own), key);
                let Some(need) = needs.by_content.get_mut(&key) else { continue };
                need.last_used = need.last_used.max(commit.time);
                if made && need.commits.last().is_none_or(|last| last.id != commit.id) {
                    need.commits.push(commit.clone());
                }
            }
            paths.insert(version.path);
        }
        for tip in tips {
            for path in &paths {
                if let Some(need) = needs.add_from_commit(&mut objects, &tip, path, is_own(path))? {
                    need.current = true;
                }
            }
        }
        for request in requests {
            for path in &paths {
                if let Some(need) = needs.add_from_commit(&mut objects, &request.object, path, is_own(path))? {
                    need.requests.push(request.clone());
                }
            }
        }
        let dirs: HashSet<&str> = paths.iter().filter_map(|path| dir_of(path)).chain([own_dir.as_str()]).collect();
        for tree in &trees.found {
            needs.read_work_tree(tree, &dirs, &own_dir, &mut objects)?;
        }
        // A workspace keeps its name when it is moved.
        let names: HashSet<String> =
            needs.all().filter(|need| need.own).filter_map(|need| need.workspace.clone()).collect();
        for need in needs.by_content.values_mut() {
            need.own |= need.workspace.as_ref().is_some_and(|name| names.contains(name));
        }
        Ok(needs)
    }

    fn read_work_tree(&mut self, tree: &Git, dirs: &HashSet<&str>, own_dir: &str, objects: &mut Objects) -> Result<()> {
        let staged = tree.staged(&manifest_pathspecs())?;
        for Staged { path, object, .. } in &staged {
            let key = self.add_object(objects, object, &format!("{path} in the index"), path.starts_with(own_dir))?;
            self.by_content.entry(key).and_modify(|need| need.current = true);
        }
        // A workspace may have been made or moved in this work tree since its last commit.
        let untracked = tree.untracked(&manifest_pathspecs())?;
        let mut dirs: HashSet<&str> = dirs.clone();
        dirs.extend(staged.iter().map(|entry| &entry.path).chain(&untracked).filter_map(|path| dir_of(path)));
        dirs.iter().try_for_each(|dir| self.read_files(&tree.top.join(dir), *dir == own_dir))
    }

    fn read_files(&mut self, dir: &std::path::Path, own: bool) -> Result<()> {
        let mut paths = vec![dir.join("db.json")];
        tracked::walk(dir, &dir.join("db"), usize::MAX, &mut |path| {
            if path.ends_with(".json") {
                paths.push(dir.join(path));
            }
        })?;
        for path in paths {
            if let Some(text) = text::read(&path)? {
                self.add(text.as_bytes(), &path.display().to_string(), own).current = true;
            }
        }
        Ok(())
    }

    fn add_from_commit(
        &mut self,
        objects: &mut Objects,
        commit: &str,
        path: &str,
        own: bool,
    ) -> Result<Option<&mut Need>> {
        let bytes = objects.read(&format!("{commit}:{path}"))?;
        Ok(bytes.map(|bytes| self.add(&bytes, &format!("{path} in commit {commit:.10}"), own)))
    }

    fn add_object(&mut self, objects: &mut Objects, object: &str, place: &str, own: bool) -> Result<(Hash, bool)> {
        let absent = || Error::failed(format!("git does not have {place}"), "Run this in a complete clone.");
        let bytes = objects.read(object)?.ok_or_else(absent)?;
        self.add(&bytes, place, own);
        Ok((Hash::of(&bytes), own))
    }

    fn add(&mut self, bytes: &[u8], place: &str, own: bool) -> &mut Need {
        self.by_content.entry((Hash::of(bytes), own)).or_insert_with(|| {
            let mut need = Need {
                blobs: Vec::new(),
                workspace: None,
                own,
                commits: Vec::new(),
                current: false,
                requests: Vec::new(),
                last_used: Timestamp::MIN,
                error: None,
            };
            match Manifest::parse_unchecked(&text::decode(bytes).unwrap_or_default(), place) {
                Ok(manifest) => (need.blobs, need.workspace) = (manifest.chain().needs(), manifest.workspace),
                Err(error) => need.error = Some(error),
            }
            need
        })
    }

    pub fn all(&self) -> impl Iterator<Item = &Need> {
        self.by_content.values()
    }

    /// This workspace's blobs, each with whether something has it now.
    pub fn own_blobs(&self) -> Vec<(Blob, bool)> {
        let mut blobs = std::collections::BTreeMap::new();
        for need in self.all().filter(|need| need.own) {
            for blob in &need.blobs {
                *blobs.entry(*blob).or_insert(false) |= need.current;
            }
        }
        blobs.into_iter().collect()
    }
}
