//! Taking the work tree and the index from one commit to another, around uncommitted work.
//!
//! Only the files that differ between the two commits are touched. A [`Checkout`] is worked out first,
//! and changes nothing. Once it has been saved, it can be taken back from any point of being applied.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use serde::{Deserialize, Serialize};

use super::index::{Entry, GitPath, Index, IndexLock, Listed};
use super::runner::{Runner, is_taken};
use super::{Git, file_merge, file_writes, obstacles};
use crate::error::{Error, OnFile, Result, if_present};
use crate::system;
use crate::util::text;

/// What is at a path before and after.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Change {
    pub before: Option<Entry>,
    pub after: Option<Entry>,
}

pub(crate) type Changes = BTreeMap<GitPath, Change>;

impl Git {
    /// The files that differ between two commits or trees.
    pub fn changes(&self, from: &str, to: &str) -> Result<Changes> {
        let form = ["-r", "--raw", "--no-abbrev", "--no-renames", "--ignore-submodules=none", "-z"];
        let listing = self.bytes(&[&["diff-tree"][..], &form, &[from, to]].concat())?;
        let fields: Vec<&[u8]> = listing.split(|byte| *byte == 0).collect();
        let entry = |mode: &str, object: &str| {
            (mode != "000000").then(|| Entry { mode: mode.to_owned(), object: object.to_owned() })
        };
        let mut changes = Changes::new();
        for [about, path] in fields.as_chunks().0 {
            let about = String::from_utf8_lossy(about);
            if let [old_mode, new_mode, old, new, _] = about.trim_start_matches(':').split(' ').collect::<Vec<_>>()[..]
            {
                changes.insert(path.to_vec(), Change { before: entry(old_mode, old), after: entry(new_mode, new) });
            }
        }
        Ok(changes)
    }

    /// What a branch without commits is compared as.
    pub fn empty_tree(&self) -> Result<String> {
        self.run(&["hash-object", "-t", "tree", "--stdin"])
    }

    /// Writes a file of a commit as a checkout at `path` would, through git's filters.
    pub fn copy_as_checked_out(&self, path: &[u8], entry: &Entry, out: &mut dyn Write) -> Result<()> {
        let mut as_path = OsString::from("--path=");
        as_path.push(system::path_from_git(path));
        let mut git = super::command(&self.top);
        git.args(["cat-file", "--filters"]).arg(as_path).arg(&entry.object).stdout(Stdio::piped());
        let mut child = git.spawn().map_err(super::not_run)?;
        let copied = child.stdout.take().map(|mut content| std::io::copy(&mut content, out)).transpose();
        let has_succeeded = child.wait()?.success();
        copied?;
        if has_succeeded { Ok(()) } else { Err(super::failure("cat-file", b"see above")) }
    }

    pub fn file_at(&self, path: &[u8]) -> PathBuf {
        self.top.join(system::path_from_git(path))
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Checkout {
    from: String,
    to: String,
    /// The paths that the commits change and at which the user has work of their own.
    edits: Vec<Edit>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
struct Edit {
    path: GitPath,
    file: Change,
    staged: Change,
}

/// A checkout that is ready to be applied.
pub(crate) struct Planned<'r> {
    pub checkout: Checkout,
    runner: &'r Runner,
    changes: Changes,
    index: Index<'r>,
    /// The entries that lose their flags to the checkout.
    flagged: BTreeMap<GitPath, Listed>,
}

impl Checkout {
    /// Stops if uncommitted work clashes with `changes`, which are those from `from` to `to`. The files at
    /// `kept` stay in the work tree, although `to` no longer has them.
    pub fn plan<'r>(
        runner: &'r Runner,
        _lock: &IndexLock,
        [from, to]: [&str; 2],
        changes: Changes,
        kept: &BTreeSet<GitPath>,
    ) -> Result<Planned<'r>> {
        let index = Index::copy(runner)?;
        let mut listed = index.entries(|path| changes.contains_key(path) || obstacles::is_displaced(path, &changes))?;
        let files = read_files(&runner.git, &index, &changes, to)?;
        let (mut edits, mut clashes) = (Vec::new(), BTreeSet::new());
        for (path, change) in &changes {
            let (staged, file) = (listed.get(path).map(|listed| listed.entry.clone()), files.get(path).cloned());
            let is_untouched = staged == change.before && (file.is_none() || file == change.before);
            if is_untouched && !kept.contains(path) {
                continue;
            }
            // A file that git does not track here is not git's to delete.
            let edit = if change.after.is_none() && (kept.contains(path) || staged.is_none()) {
                let file = Change { before: file.clone(), after: file };
                Some(Edit { path: path.clone(), file, staged: Change { before: staged, after: None } })
            } else {
                carry_over(runner, &index, path, change, staged, file)?
            };
            match edit {
                Some(edit) => edits.push(edit),
                None => _ = clashes.insert(path.clone()),
            }
        }
        let staying = edits.iter().filter(|edit| edit.file.after.is_some()).map(|edit| &edit.path).collect();
        clashes.extend(obstacles::on_disk(&runner.git, &changes, &staying)?);
        clashes.extend(listed.keys().filter(|path| !changes.contains_key(*path)).cloned());
        if !clashes.is_empty() {
            let clashes: Vec<_> = clashes.iter().map(|path| String::from_utf8_lossy(path)).collect();
            return Err(Error::stopped(
                format!("your uncommitted changes to {} clash with what comes in", text::some_of(&clashes, 5)),
                "Commit them, stash them or move the files away. Then run `db sync` again.",
            ));
        }
        listed.retain(|path, _| files.contains_key(path) && changes[path].after.is_some());
        let checkout = Self { from: from.to_owned(), to: to.to_owned(), edits };
        Ok(Planned { checkout, runner, changes, index, flagged: listed })
    }

    /// Puts back each file and entry that the checkout wrote, wholly or in part. What the user has changed
    /// since then stays.
    pub fn take_back(&self, runner: &Runner, lock: &IndexLock) -> Result<()> {
        let git = &runner.git;
        let mut files = git.changes(&self.from, &self.to)?;
        let mut staged = files.clone();
        for edit in &self.edits {
            files.insert(edit.path.clone(), edit.file.clone());
            staged.insert(edit.path.clone(), edit.staged.clone());
        }
        let index = Index::copy(runner)?;
        let listed = index.entries(|path| staged.contains_key(path))?;

        files.retain(|_, change| change.before != change.after);
        let (on_disk, mut restored) = (read_files(git, &Index::empty(runner), &files, &self.to)?, Vec::new());
        for (path, now) in &on_disk {
            let change = &files[path];
            let is_as_before = Some(now) == change.before.as_ref();
            if is_as_before || Some(now) != change.after.as_ref() && !is_cut_short(git, path, change)? {
                continue;
            }
            match &change.before {
                Some(entry) if !entry.is_submodule() => restored.push((path, &change.before)),
                _ => file_writes::remove_with_empty_parents(git, path)?,
            }
        }
        for (path, change) in &files {
            let is_left_out = listed.get(path).is_some_and(|listed| listed.is_skipped);
            let was_a_file = change.before.as_ref().is_some_and(|entry| !entry.is_submodule());
            if was_a_file && !is_left_out && !is_taken(&git.file_at(path))? {
                restored.push((path, &change.before));
            }
        }
        file_writes::write(runner, &restored, &self.to)?;

        staged.retain(|path, change| listed.get(path).map(|listed| &listed.entry) == change.after.as_ref());
        index.set(staged.iter().map(|(path, change)| (path, &change.before)), &self.to)?;
        let is_back = |(path, _): &(&GitPath, &Listed)| staged.get(*path).is_some_and(|change| change.before.is_some());
        index.set_flags_again(&listed.iter().filter(is_back).collect::<Vec<_>>())?;
        index.publish(lock)
    }
}

impl Planned<'_> {
    pub fn apply(self, lock: &IndexLock) -> Result<()> {
        let Self { checkout: Checkout { from, to, edits }, runner, changes, index, flagged } = self;
        // Git leaves a file alone if the index and both trees agree on it, so that is how it is shown the edited ones.
        let as_incoming = || edits.iter().map(|edit| (&edit.path, &changes[&edit.path].after));
        let mut start = from;
        if !edits.is_empty() {
            let tree = Index::empty(runner);
            tree.run(&["read-tree", &start])?;
            tree.set(as_incoming(), &to)?;
            start = String::from_utf8_lossy(tree.run(&["write-tree"])?.trim_ascii()).into_owned();
            index.set(as_incoming(), &to)?;
        }
        index.run(&["read-tree", "-m", "-u", &start, &to])?;

        let mut merged = Vec::new();
        for edit in edits.iter().filter(|edit| edit.file.before != edit.file.after) {
            match edit.file.after {
                Some(_) => merged.push((&edit.path, &edit.file.after)),
                None => file_writes::remove_with_empty_parents(&runner.git, &edit.path)?,
            }
        }
        file_writes::write(runner, &merged, &to)?;
        index.set(edits.iter().map(|edit| (&edit.path, &edit.staged.after)), &to)?;
        index.set_flags_again(&flagged.iter().collect::<Vec<_>>())?;
        index.publish(lock)
    }
}

/// A file of the user's that git itself would overwrite or delete in making `changes`, if only because it
/// ignores that file. `any_object` is for [`Index::set`].
pub(crate) fn first_in_the_way(runner: &Runner, changes: &Changes, any_object: &str) -> Result<Option<GitPath>> {
    let files = read_files(&runner.git, &Index::empty(runner), changes, any_object)?;
    if let Some((path, _)) = files.iter().find(|(path, file)| changes[*path].before.as_ref() != Some(file)) {
        return Ok(Some(path.clone()));
    }
    Ok(obstacles::on_disk(&runner.git, changes, &BTreeSet::new())?.pop_first())
}

/// Merges the user's versions of a file with the incoming change. `None` if either clashes with it.
fn carry_over(
    runner: &Runner,
    index: &Index,
    path: &GitPath,
    change: &Change,
    staged: Option<Entry>,
    file: Option<Entry>,
) -> Result<Option<Edit>> {
    let Some(staged_after) = file_merge::merge(runner, change, &staged)? else { return Ok(None) };
    let mut file_after = None;
    if file.is_some() {
        if file != change.before && file != change.after {
            if file_merge::is_binary(&runner.git.file_at(path))? {
                return Ok(None);
            }
            // This stores the file's content, for the merge to read and for taking the checkout back.
            index.set([(path, &change.before)], file.as_ref().map_or("", |file| &file.object))?;
            index.run_on(&["update-index", "--add"], [path])?;
        }
        let Some(merged) = file_merge::merge(runner, change, &file)? else { return Ok(None) };
        file_after = merged;
    }
    Ok(Some(Edit {
        path: path.clone(),
        file: Change { before: file, after: file_after },
        staged: Change { before: staged, after: staged_after },
    }))
}

/// What the work tree has at the changed paths, going by content, and so also where git was told to
/// assume that a file is unchanged. `index` is left with those entries.
fn read_files(git: &Git, index: &Index, changes: &Changes, any_object: &str) -> Result<BTreeMap<GitPath, Entry>> {
    let deleted = changes.iter().filter(|(_, change)| change.after.is_none());
    let deleted: BTreeSet<String> = deleted.map(|(path, _)| String::from_utf8_lossy(path).to_lowercase()).collect();
    let mut present = BTreeMap::new();
    for (path, change) in changes {
        // Where the file system ignores case, the file at a name's new spelling is the old one.
        let is_respelled = change.before.is_none() && deleted.contains(&String::from_utf8_lossy(path).to_lowercase());
        if !is_respelled && has_a_file(&git.top, &system::path_from_git(path))? {
            present.insert(path.clone(), change.before.clone());
        }
    }
    index.set(&present, any_object)?;
    index.run_on(&["update-index", "--add", "--info-only"], present.keys())?;
    Ok(index
        .entries(|path| present.contains_key(path))?
        .into_iter()
        .map(|(path, listed)| (path, listed.entry))
        .collect())
}

/// Whether a file or a link is at `path`, with nothing but directories on the way to it.
fn has_a_file(top: &Path, path: &Path) -> Result<bool> {
    let (mut here, mut parts) = (top.to_owned(), path.components().peekable());
    while let Some(part) = parts.next() {
        here.push(part);
        let Some(about) = if_present(here.symlink_metadata()).on("inspect", &here)? else { return Ok(false) };
        if !about.is_dir() {
            return Ok(parts.peek().is_none());
        }
    }
    Ok(false)
}

/// Whether the file holds only the start of one of its two versions, as when git died while writing it.
fn is_cut_short(git: &Git, path: &GitPath, change: &Change) -> Result<bool> {
    let file = git.file_at(path);
    if file.is_symlink() {
        return Ok(false);
    }
    let written = fs::read(&file).on("read", &file)?;
    for entry in [&change.before, &change.after].into_iter().flatten().filter(|entry| entry.is_plain_file()) {
        let mut whole = Vec::new();
        git.copy_as_checked_out(path, entry, &mut whole)?;
        if whole.starts_with(&written) {
            return Ok(true);
        }
    }
    Ok(false)
}
