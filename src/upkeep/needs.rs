//! Every blob that the repository's history and work trees name.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use jiff::Timestamp;

use crate::chain::Blob;
use crate::error::{Error, Result};
use crate::git::{Commit, Git, Objects, Staged};
use crate::manifest::Manifest;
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
    /// When a commit last made or replaced it.
    pub last_used: Timestamp,
    /// Why it cannot be read.
    pub error: Option<Error>,
}

pub(crate) struct Needs {
    /// By the digest of the manifest's bytes, and whether it is this workspace's.
    by_content: HashMap<(crate::chain::Hash, bool), Need>,
}

impl Needs {
    /// Reads the manifests of every workspace in the repository, wherever they have been.
    pub fn read(workspace: &Workspace) -> Result<Self> {
        let mut needs = Self { by_content: HashMap::new() };
        let Some(git) = workspace.history()? else {
            needs.read_files(&workspace.dir, true)?;
            return Ok(needs);
        };
        let own_dir = git.relative(&workspace.dir);
        let is_own = |path: &str| path.strip_prefix(&own_dir).is_some_and(|rest| rest.starts_with('/'));
        let (trees, mut objects) = (git.worktrees()?, git.objects()?);
        let mut revisions = vec!["--all".to_owned()];
        revisions.extend(git.lines(&["rev-list", "--walk-reflogs", "refs/stash"]));
        for tree in &trees {
            revisions.extend(tree.commits_in_flight());
            // These refs belong to one work tree, and the others do not see them.
            revisions.extend(tree.lines(&[
                "for-each-ref",
                "--format=%(objectname)",
                "refs/worktree",
                "refs/bisect",
                "refs/rewritten",
            ]));
        }
        let (mut paths, mut read) = (HashSet::new(), HashMap::new());
        for version in git.versions(&revisions, &manifest_pathspecs())? {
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
        let tips = git.lines(
            &[&["rev-list", "--no-walk"][..], &revisions.iter().map(String::as_str).collect::<Vec<_>>()].concat(),
        );
        for (tip, path) in tips.iter().flat_map(|tip| paths.iter().map(move |path| (tip, path))) {
            if let Some(bytes) = objects.read(&format!("{tip}:{path}"))? {
                needs.add(&bytes, &format!("{path} in commit {tip:.10}"), is_own(path)).current = true;
            }
        }
        let dirs: HashSet<&str> = paths.iter().filter_map(|path| dir_of(path)).chain([own_dir.as_str()]).collect();
        for tree in &trees {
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
        });
        for path in paths {
            if let Some(text) = text::read(&path)? {
                self.add(text.as_bytes(), &path.display().to_string(), own).current = true;
            }
        }
        Ok(())
    }

    fn add_object(
        &mut self,
        objects: &mut Objects,
        object: &str,
        place: &str,
        own: bool,
    ) -> Result<(crate::chain::Hash, bool)> {
        let absent = || Error::failed(format!("git does not have {place}"), "Run this in a complete clone.");
        let bytes = objects.read(object)?.ok_or_else(absent)?;
        self.add(&bytes, place, own);
        Ok((crate::chain::Hash::of(&bytes), own))
    }

    fn add(&mut self, bytes: &[u8], place: &str, own: bool) -> &mut Need {
        self.by_content.entry((crate::chain::Hash::of(bytes), own)).or_insert_with(|| {
            let mut need = Need {
                blobs: Vec::new(),
                workspace: None,
                own,
                commits: Vec::new(),
                current: false,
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
