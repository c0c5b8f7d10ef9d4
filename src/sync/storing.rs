//! Writing the blob of a push to the cache, in the form that the format allows and that costs least.

use super::layering;
use super::reason::Reason;
use crate::chain::{Blob, BlobKind, Chain, Link};
use crate::diff::damage::{self, Damage, Verdict};
use crate::diff::pages;
use crate::error::{Error, Result};
use crate::manifest::Format;
use crate::sqlite::{Image, Spool, scrub};
use crate::states::States;
use crate::store::{changeset, snapshot};
use crate::workspace::Workspace;

/// From this size on, a push in format 1 says what format 2 would have saved.
const LARGE_SNAPSHOT: u64 = 1 << 20;
/// A compressed changeset up to this size is never given up for a layer.
const SMALL_CHANGESET: u64 = 256 << 10;

pub(super) struct Written {
    pub blob: Blob,
    /// For a layer, what it rests on.
    pub on: Vec<Link>,
    /// For a snapshot.
    pub reason: Option<Reason>,
    pub size_in_format_2: Option<u64>,
    /// For a whole snapshot, the bytes that it holds.
    pub whole: Option<Image>,
}

impl Written {
    fn plain(blob: Blob, reason: Option<Reason>) -> Self {
        Self { blob, on: Vec::new(), reason, size_in_format_2: None, whole: None }
    }

    fn layer(layer: Chain, reason: Reason) -> Self {
        Self { blob: layer.blobs()[0], on: layer.on, reason: Some(reason), size_in_format_2: None, whole: None }
    }
}

/// A changeset holds the whole of each value that changed or went. Past this size it is far larger
/// than the pages that differ.
pub(super) fn size_that_a_layer_beats(old: &Image, new: &Image) -> Result<u64> {
    let page_size = u64::from(new.page_size().unwrap_or(0));
    Ok(pages::differing(old, new)?.map_or(u64::MAX, |pages| 4 * pages.len() as u64 * page_size))
}

pub(super) struct Storer<'a> {
    pub workspace: &'a Workspace,
    pub states: &'a States<'a>,
    /// The state before the push.
    pub previous: Option<Chain>,
    pub new: &'a Image,
    /// Whether `new` is a merge of pushed states, as opposed to the live database.
    pub is_a_merge: bool,
    /// Whether all of `new` has been checked for damage.
    pub is_checked: bool,
}

impl Storer<'_> {
    /// `beaten_at` is what [`size_that_a_layer_beats`] gave.
    pub fn changeset(&self, bytes: &mut Spool, beaten_at: u64) -> Result<Written> {
        if self.workspace.format() == Format::One {
            let blob = self.workspace.add_blob(BlobKind::Changeset, |mut out| Ok(bytes.copy_to(&mut out)?))?;
            return Ok(Written::plain(blob, None));
        }
        let blob = self.workspace.add_blob(BlobKind::Changeset, |mut out| changeset::compress(bytes, &mut out))?;
        if blob.size > beaten_at.max(SMALL_CHANGESET)
            && let Some(previous) = &self.previous
            && let Some(layer) = self.layer(previous, blob.size / 2)?
        {
            return Ok(Written::layer(layer, Reason::SmallerAsLayer));
        }
        Ok(Written::plain(blob, None))
    }

    pub fn snapshot(&self, reason: Reason) -> Result<Written> {
        let (workspace, format) = (self.workspace, self.workspace.format());
        let previous = self.previous.as_ref().filter(|_| reason.allows_a_layer());
        if format == Format::Two
            && let Some(previous) = previous
            && let Some(layer) = self.layer(previous, u64::MAX)?
        {
            return Ok(Written::layer(layer, reason));
        }
        let meter = workspace.context.progress.start("Compressing", self.new.len());
        let whole = scrub::whole(self.new)?;
        if !self.is_checked {
            self.check(&whole)?;
        }
        let blob = workspace.add_blob(BlobKind::Snapshot, |mut out| snapshot::compress(&whole, &mut out, &meter))?;
        drop(meter);
        let mut written = Written { whole: Some(whole), ..Written::plain(blob, Some(reason)) };
        if format == Format::One
            && blob.size >= LARGE_SNAPSHOT
            && let Some(previous) = previous
        {
            written.size_in_format_2 = layering::size(workspace, self.states, previous, self.new)?;
        }
        Ok(written)
    }

    fn layer(&self, previous: &Chain, most: u64) -> Result<Option<Chain>> {
        layering::write(self.workspace, self.states, previous, self.new, most, |damage| self.refuse(damage))
    }

    /// Checks what differs from the last whole snapshot if that is at hand, and otherwise everything.
    fn check(&self, whole: &Image) -> Result<()> {
        let earlier = match &self.previous {
            Some(previous) => self.states.cached_whole(previous)?,
            None => None,
        };
        let damage = match earlier.map(|earlier| damage::in_change(&earlier, whole)).transpose()? {
            Some(Verdict::Sound | Verdict::Repaired(_)) => None,
            Some(Verdict::Damaged(damage)) => Some(damage),
            None => damage::in_whole(whole)?,
        };
        damage.map_or(Ok(()), |damage| Err(self.refuse(damage)))
    }

    /// The comparison with the cached head has not shown this damage, so the head may have it too.
    fn refuse(&self, damage: Damage) -> Error {
        if let Some(previous) = &self.previous
            && let Err(error) = self.states.distrust_head(previous)
        {
            return error;
        }
        if !self.is_a_merge {
            return damage.into();
        }
        Error::failed(
            format!("in the merged database, {damage}"),
            "Run `db merge`, which starts afresh from what was pushed. If that says the same, abort in git, \
             and on each branch run `db pull`, `REINDEX` in the application's SQLite, and `db push`.",
        )
    }
}
