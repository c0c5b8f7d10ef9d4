//! Turning a state into the next entry of a manifest: what push and the merge driver share.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Serialize;

use super::reason::Reason;
use super::storing::{self, Storer, Written};
use crate::chain::Blob;
use crate::diff::damage::{self, Verdict};
use crate::diff::{Changeset, Comparison, Counts, Encoded, NewIds, Writer};
use crate::error::Result;
use crate::history::past;
use crate::local::claim::identity;
use crate::local::position::{self, Stored};
use crate::local::tables;
use crate::manifest::{Carried, Entry, Format, Manifest, MergeRecord};
use crate::merge::{Origins, Outcome, Renumbering};
use crate::sqlite::{Image, State, soundness};
use crate::states::States;
use crate::util::parallel;
use crate::workspace::Database;

/// A new entry.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct Published {
    #[serde(flatten)]
    pub blob: Blob,
    /// For a snapshot.
    pub reason: Option<Reason>,
    /// Whether it is a snapshot of only the pages that changed.
    pub is_layer: bool,
    /// For a large snapshot in format 1, how many bytes format 2 would have sent.
    pub size_in_format_2: Option<u64>,
    pub tables: BTreeMap<String, Counts>,
    /// Tables and columns that held data, and were dropped or retyped.
    pub destructive: Vec<String>,
    /// For a changeset, what wrote the changes to each stored table.
    pub writers: BTreeMap<String, Writer>,
}

/// An entry whose blob is in the cache, and has yet to be uploaded.
pub(super) struct Prepared {
    pub manifest: Manifest,
    pub published: Published,
    /// For a whole snapshot, the bytes that it holds.
    pub whole: Option<Image>,
}

enum Content {
    /// With the size past which a layer would be smaller.
    Changeset(Changeset, u64),
    Snapshot(Reason),
    /// A snapshot of a state of which every page has been checked.
    CheckedSnapshot(Reason),
}

/// What the next entry is to be.
pub(super) struct Plan {
    content: Content,
    /// `None` where they were not counted.
    tables: Option<BTreeMap<String, Counts>>,
    destructive: Vec<String>,
    /// `None` where the state was not compared with the one before.
    new_ids: Option<NewIds>,
}

/// What a merge's entry says beyond a push's.
pub(super) struct MergeNotes<'a> {
    pub outcome: &'a Outcome,
    pub pushes: Carried,
    pub records: Vec<MergeRecord>,
}

/// An entry lists its rows' births in at most this many spans. Without the list they are read from
/// its blob, which for a merge also takes the manifest of the state that it took in.
const MOST_SPANS: usize = 64;
const MOST_SPANS_OF_A_MERGE: usize = 4096;

/// A changeset up to this size is written and compressed before it is weighed against a layer.
const WORTH_COMPRESSING: u64 = 8 << 20;

impl Plan {
    /// A snapshot of a state that has not been compared with anything, so not yet read as rows.
    pub fn snapshot(reason: Reason, state: &State) -> Result<Self> {
        let image = &state.image;
        let (by_sqlite, damage) = parallel::both(|| soundness::check_all(state), || damage::in_whole(image));
        if let Some(damage) = damage? {
            return Err(damage.into());
        }
        by_sqlite?;
        Ok(Self { content: Content::CheckedSnapshot(reason), tables: None, destructive: Vec::new(), new_ids: None })
    }

    /// How to get from `head`, the state of `previous`, to `new`, which has no local rows; `None` if they are the same.
    /// A merge may rest on a side whose index the other side has repaired. No changeset carries that damage, and a
    /// snapshot is checked when it is written.
    pub fn new(db: &Database, previous: &Manifest, head: &State, new: &State, snapshot: bool) -> Result<Option<Self>> {
        let head = &tables::as_listed(db, head)?;
        Self::of_rows(db, previous, &Comparison::new(head, new)?, &head.hidden, snapshot)
    }

    /// As [`Plan::new`] for the live database, and says whether that has damage or a repair. Damage may be in a row,
    /// so it is an error unless there is nothing to push.
    pub fn with_verdict(
        db: &Database,
        previous: &Manifest,
        head: &State,
        new: &State,
        snapshot: bool,
    ) -> Result<(Option<Self>, Verdict)> {
        let head = &tables::as_listed(db, head)?;
        let (comparison, images) = (Comparison::new(head, new)?, (&head.image, &new.image));
        let (plan, verdict) = parallel::both(
            || Self::of_rows(db, previous, &comparison, &head.hidden, snapshot),
            || damage::in_change(images.0, images.1),
        );
        match (plan, verdict?) {
            (Ok(Some(_)) | Err(_), Verdict::Damaged(damage)) => Err(damage.into()),
            (plan, verdict) => Ok((plan?, verdict)),
        }
    }

    /// A snapshot that carries the repair of a table or index, which no changeset can, in place of `plan`.
    pub fn repairing(plan: Option<Self>, name: String) -> Self {
        let content = Content::Snapshot(Reason::Repaired { name });
        match plan {
            Some(plan @ Self { content: Content::Changeset(..), .. }) => Self { content, ..plan },
            Some(snapshot) => snapshot,
            None => Self {
                content,
                tables: Some(BTreeMap::new()),
                destructive: Vec::new(),
                new_ids: Some(NewIds::default()),
            },
        }
    }

    /// `made_local` are the local tables that had rows in the state of `previous`.
    fn of_rows(
        db: &Database,
        previous: &Manifest,
        comparison: &Comparison,
        made_local: &[String],
        snapshot: bool,
    ) -> Result<Option<Self>> {
        let (settings, head, new) = (&db.workspace.settings, comparison.old.state, comparison.new.state);
        let most = settings.max_changesets_size.max(previous.chain().whole().size);
        let beaten_at = storing::size_that_a_layer_beats(&head.image, &new.image)?;
        let limit = match db.workspace.format() {
            Format::One => most,
            Format::Two => most.min(beaten_at.max(WORTH_COMPRESSING)),
        };
        let (from, to) = (comparison.old.schema.versions(&head.conn)?, comparison.new.schema.versions(&new.conn)?);
        let size = previous.changesets.iter().fold(0, |sum, entry| entry.size.saturating_add(sum));
        let made_local = (!made_local.is_empty()).then(|| Reason::MadeLocal { tables: made_local.to_vec() });
        let fresh_start = made_local.or(fresh_start(db, previous)?);
        let is_wanted_regardless = fresh_start.is_some() || snapshot && !previous.chain().is_whole();
        let due = if fresh_start.is_some() {
            fresh_start
        } else if snapshot {
            Some(Reason::Requested)
        } else if from != to || !comparison.schema_changes().is_empty() {
            Some(Reason::SchemaChanged { changes: comparison.schema_changes(), from, to })
        } else if previous.changesets.len() + 1 >= settings.max_changesets {
            Some(Reason::ChangesetCount { limit: settings.max_changesets })
        } else if size >= settings.max_changesets_size {
            Some(Reason::ChangesetsSize { limit: settings.max_changesets_size })
        } else {
            None
        };
        Ok(match due {
            Some(reason) => Self::counted_snapshot(reason, comparison, is_wanted_regardless)?,
            None => match comparison.changeset_to_publish(limit)? {
                Encoded::Same | Encoded::SchemaDiffers => None,
                Encoded::Proven(changeset) => {
                    let tables = Some(comparison.outline_of(changeset.tables.clone())?);
                    let new_ids = Some(comparison.new_ids(Some(&changeset.tables))?);
                    Some(Self {
                        content: Content::Changeset(changeset, beaten_at),
                        tables,
                        destructive: Vec::new(),
                        new_ids,
                    })
                }
                Encoded::TooLarge if limit < most => {
                    Self::counted_snapshot(Reason::TooLarge { limit }, comparison, false)?
                }
                Encoded::TooLarge => {
                    let content = Content::Snapshot(Reason::TooLarge { limit });
                    Some(Self { content, tables: None, destructive: Vec::new(), new_ids: None })
                }
                Encoded::Inexpressible(why) => {
                    // A damaged index is one thing that makes a changeset fail its proof.
                    soundness::check_all(new)?;
                    Self::counted_snapshot(Reason::Inexpressible { why: why.reason() }, comparison, false)?
                }
            },
        })
    }

    /// A snapshot, with what it changes. `None` if that is nothing, unless it is wanted `regardless`.
    fn counted_snapshot(reason: Reason, comparison: &Comparison, regardless: bool) -> Result<Option<Self>> {
        let outline = comparison.outline()?;
        if !regardless && outline.is_empty() && comparison.is_same()? {
            return Ok(None);
        }
        let new_ids = Some(comparison.new_ids(Some(&outline.tables))?);
        let destructive = comparison.destructive_changes(None)?;
        Ok(Some(Self { content: Content::Snapshot(reason), tables: Some(outline.tables), destructive, new_ids }))
    }

    pub fn is_snapshot(&self) -> bool {
        !matches!(self.content, Content::Changeset(..))
    }

    /// Writes the blob to the cache, and returns the manifest that names it.
    pub fn write(
        self,
        db: &Database,
        states: &States,
        previous: Option<&Manifest>,
        state: &State,
        message: Option<String>,
        merge: Option<&MergeNotes>,
    ) -> Result<Prepared> {
        let workspace = db.workspace;
        let storer = Storer {
            workspace,
            states,
            previous: previous.map(Manifest::chain),
            new: &state.image,
            is_a_merge: merge.is_some(),
            is_checked: matches!(self.content, Content::CheckedSnapshot(_)),
        };
        let (Written { blob, on, reason, size_in_format_2, whole }, mut writers) = match self.content {
            Content::Changeset(mut changeset, beaten_at) => {
                (storer.changeset(&mut changeset.bytes, beaten_at)?, changeset.writers)
            }
            Content::Snapshot(reason) | Content::CheckedSnapshot(reason) => (storer.snapshot(reason)?, BTreeMap::new()),
        };
        if reason.is_some() {
            writers.clear();
        }
        let mut entry = Entry { on, ..Entry::new(blob, state.schema()?.versions(&state.conn)?, message) };
        entry.changes = self
            .tables
            .as_ref()
            .map(|tables| tables.iter().map(|(name, counts)| (name.clone(), counts.to_string())).collect());
        if let Some(new_ids) = self.new_ids {
            entry.ids = spell_ids(&new_ids, merge);
            entry.renamed = new_ids.renamed;
        }
        if let Some(merge) = merge {
            entry.merged = merge.records.clone();
            entry.pushes = Some(merge.pushes.clone());
        }
        let published = Published {
            blob,
            reason,
            is_layer: !entry.on.is_empty(),
            size_in_format_2,
            tables: self.tables.unwrap_or_default(),
            destructive: self.destructive,
            writers,
        };
        let mut name = format!("{:016x}", fastrand::u64(..));
        // A database whose manifest was deleted is still that database.
        if previous.is_none()
            && let Some(last) = position::last_manifest(db)
            && Stored::read(&state.conn)?.chain == Some(last.chain())
        {
            name = last.database.unwrap_or(name);
        }
        let mut manifest = Manifest::after(previous, entry, workspace.format(), &identity(workspace)?.0, &name);
        past::trim(db, &mut manifest);
        manifest.finish(workspace.upload_key()?.as_deref(), previous)?;
        Ok(Prepared { manifest, published, whole })
    }

    /// A changeset of no rows, for a merge that has only to record which pushes it took in.
    pub fn nothing(scratch: &Path) -> Result<Self> {
        Ok(Self {
            content: Content::Changeset(Changeset::empty(scratch)?, u64::MAX),
            tables: Some(BTreeMap::new()),
            destructive: Vec::new(),
            new_ids: Some(NewIds::default()),
        })
    }
}

/// Why the settings call for a whole snapshot after `manifest`, even if no row has changed.
pub(super) fn fresh_start(db: &Database, manifest: &Manifest) -> Result<Option<Reason>> {
    let key = db.workspace.upload_key()?.map(|key| key.id.clone());
    if key.as_ref() != manifest.key() {
        return Ok(Some(if key.is_some() { Reason::NewKey } else { Reason::NoKey }));
    }
    let is_going_back = manifest.format == Format::Two && db.workspace.format() == Format::One;
    Ok(is_going_back.then_some(Reason::BackToFormatOne))
}

fn spell_ids(new_ids: &NewIds, merge: Option<&MergeNotes>) -> Option<BTreeMap<String, String>> {
    let (arrivals, most) = match merge {
        Some(MergeNotes { outcome, .. }) => (outcome.origins.arrivals(new_ids, &outcome.ids), MOST_SPANS_OF_A_MERGE),
        None => (Origins::of_a_push().arrivals(new_ids, &Renumbering::new()), MOST_SPANS),
    };
    let is_short = arrivals.values().all(|arrivals| arrivals.len() <= most);
    is_short.then(|| arrivals.iter().map(|(table, arrivals)| (table.clone(), arrivals.spell())).collect())
}
