//! Finding the base of a manifest that both sides have at a new path.
//!
//! Unless git sees a rename on each side, it takes the file for one that both sides added, and merges
//! it without a base. A revert would then be undone, and a cherry-pick would bring its whole branch.

use super::Texts;
use crate::clone::{CloneState, LostBase};
use crate::error::{Error, Result};
use crate::git::Git;
use crate::history::moves;
use crate::manifest::Manifest;
use crate::workspace::Context;

/// For each command that applies one commit and has stopped: the commit of its base, and of their side.
const PICKS: [(&str, &str); 4] = [
    ("CHERRY_PICK_HEAD^", "CHERRY_PICK_HEAD"),
    ("REBASE_HEAD^", "REBASE_HEAD"),
    ("REVERT_HEAD", "REVERT_HEAD^"),
    ("refs/stash^", "refs/stash"),
];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Caller {
    Driver,
    /// `db merge`, after git has stopped.
    Command,
}

/// The text of the base, which is empty if there truly is none. `path` is the manifest's, from the
/// top of the work tree.
pub(crate) fn find(git: &Git, context: &Context, caller: Caller, path: &str, texts: &Texts) -> Result<String> {
    let (Ok(ours), Ok(theirs)) = (Manifest::parse(&texts.ours, ""), Manifest::parse(&texts.theirs, "")) else {
        return Ok(String::new());
    };
    let revisions = [["--all", "--max-count=2000"].map(str::to_owned).to_vec(), git.commits_in_flight()?].concat();
    if !ours.is_of_same_database(&theirs)
        || moves::versions(git, path, &revisions)?.iter().all(|version| version.path == path)
    {
        return Ok(String::new());
    }
    let search = Search { git, path, like: &theirs };
    // After `git merge --squash` nothing names the other commit, so the driver leaves word of the base.
    let (state, sides) = (CloneState::of_repository(git)?, format!("{}-{}", ours.tip(), theirs.tip()));
    let merged = context.commits_being_merged().pop().or(git.commit_named("MERGE_HEAD")?);
    let found = merged.map(|merged| search.base_of("HEAD", &merged)).transpose()?;
    if caller == Caller::Driver {
        state.set_lost_base(path, LostBase { sides: sides.clone(), text: found.clone() })?;
    }
    if let Some(base) = found {
        return Ok(base);
    }
    if let Some(base) = state.lost_base(path, &sides)? {
        return Ok(base);
    }
    for (base, side) in PICKS {
        if let (Some(base), Some(side)) = (git.commit_named(base)?, git.commit_named(side)?)
            && search.manifest_in(&side)?.is_some_and(|manifest| manifest.tip() == theirs.tip())
            && moves::path_in(git, &base, path, &theirs)?.is_none_or(|there| there != path)
        {
            return search.text_in(&base);
        }
    }
    Err(Error::stopped(
        format!("cannot merge yet: {path} was moved, and git has lost track of what both sides started from"),
        "Run `db merge`. If that says the same, abort in git, and use `git merge` or `git cherry-pick` with no other flag.",
    ))
}

struct Search<'a> {
    git: &'a Git,
    path: &'a str,
    like: &'a Manifest,
}

impl Search<'_> {
    fn manifest_in(&self, commit: &str) -> Result<Option<Manifest>> {
        match moves::path_in(self.git, commit, self.path, self.like)? {
            Some(there) => moves::read(&mut self.git.objects()?, &format!("{commit}:{there}")),
            None => Ok(None),
        }
    }

    fn text_in(&self, commit: &str) -> Result<String> {
        Ok(self.manifest_in(commit)?.map(|manifest| manifest.to_text()).unwrap_or_default())
    }

    /// Several merge bases make a virtual one, as they would in git.
    fn base_of(&self, one: &str, other: &str) -> Result<String> {
        let bases = self.git.lines(&["merge-base", "--all", one, other])?;
        let Some((first, rest)) = bases.split_first() else { return Ok(String::new()) };
        let mut text = self.text_in(first)?;
        for next in rest {
            text =
                Texts { base: self.base_of(first, next)?, ours: text, theirs: self.text_in(next)? }.as_virtual_base();
        }
        Ok(text)
    }
}
