//! `db push` and `db snapshot`.
//!
//! The order is what makes a crash harmless: blobs, then the journal, then the manifest, then the
//! position.

use serde::Serialize;

use super::held_tables;
use super::publish::{self, Plan, Published};
use super::reason::Reason;
use super::sending::{self, Origin};
use crate::chain::Chain;
use crate::diff::damage::Verdict;
use crate::diff::tails::{Cleared, Tails};
use crate::error::{Cause, Error, Result};
use crate::local::journal::{Journal, Made};
use crate::local::position::{self, Stored};
use crate::local::tables::{self, guard, memory, suggest};
use crate::local::{places, untouched};
use crate::manifest::Manifest;
use crate::sqlite::{Live, Sighting, State, full_text};
use crate::states::{States, is_lost};
use crate::workspace::Database;

#[derive(Debug, Clone, Default)]
pub(crate) struct Options {
    pub message: Option<String>,
    pub snapshot: bool,
    /// Take a snapshot even if nothing changed, and wherever the manifest is.
    pub force: bool,
    /// Tables that were local, and whose rows are to be pushed all the same.
    pub share: Vec<String>,
}

#[derive(Debug, Default, Serialize)]
pub(crate) struct Report {
    /// `None` if there was nothing to push.
    pub pushed: Option<Published>,
    /// How many changesets now follow the snapshot.
    pub changesets: usize,
    /// How many earlier blobs the remote lacked, and was sent again.
    pub refilled: usize,
    /// Whether a forced snapshot left out pushes that the manifest had.
    pub overrode: bool,
    /// Whether the file was missing here, and left for `db pull` to restore.
    pub skipped: bool,
    /// Why the position could not be written to the database. The next command does it.
    pub position_pending: Option<String>,
    /// For a first push, the tables that probably ought to be local.
    pub private_looking: Vec<String>,
}

pub(crate) fn push(db: &Database, options: &Options) -> Result<Report> {
    if db.path()?.exists()
        && let Some(manifest) = db.read_manifest()?
    {
        places::move_in(db, &manifest)?;
        if !options.snapshot
            && options.share.is_empty()
            && publish::fresh_start(db, &manifest)?.is_none()
            && untouched::is_closed_at(db, &manifest.chain(), None)
            && !States::new(db).has_repair_to_push()?
            && let Some(report) = refill(db, &manifest)?
        {
            return Ok(report);
        }
    }
    memory::remember(db)?;
    attempt(db, options, options.force.then_some(Reason::Requested))
}

/// The push of a database that is as its manifest says. `None` if a blob is lost, which takes a snapshot.
fn refill(db: &Database, manifest: &Manifest) -> Result<Option<Report>> {
    let sent = sending::send(db, manifest, Origin::Earlier)?;
    if !sent.lost.is_empty() {
        return Ok(None);
    }
    places::note(db, manifest, true);
    Ok(Some(Report { changesets: manifest.changesets.len(), refilled: sent.uploaded.len(), ..Report::default() }))
}

fn attempt(db: &Database, options: &Options, forced: Option<Reason>) -> Result<Report> {
    let (previous, live) = (db.read_manifest()?, db.live()?);
    let stored = Stored::read(&live.conn)?;
    let mut report = Report::default();
    if let Some(manifest) = &previous {
        let base = position::base(db, &stored, manifest)?;
        report.overrode = base != Some(manifest.chain());
        if report.overrode && !options.force {
            return Err(behind(db, base.as_ref(), manifest));
        }
    }
    let base = previous.as_ref().filter(|_| !options.force).map(Manifest::chain);
    held_tables::share(db, &live, &options.share, base.as_ref())?;

    let view = live.view()?;
    if Stored::read(&view.state.conn)?.chain != stored.chain {
        return Err(Error::failed("the database was replaced meanwhile", "Run the command again."));
    }
    let (states, seen) = (States::new(db), live.sighting());
    guard::check(db, &view.state, previous.as_ref().map(|previous| || states.get(&previous.chain())))?;
    let shared = tables::shared(db, &view.state)?;
    if previous.is_none() {
        report.private_looking = suggest::candidates(db, &shared.schema()?);
    }
    let mut outgoing = Cleared::new(&shared);
    let is_asked_for_whole = previous.is_none() || options.force;
    let plan = match (&previous, forced) {
        (None, _) => Some(Plan::snapshot(Reason::First, &shared)?),
        (Some(previous), Some(reason)) => {
            check_renames(db, &states, stored.chain.as_ref().unwrap_or(&previous.chain()), &shared)?;
            Some(Plan::snapshot(reason, &shared)?)
        }
        (Some(previous), None)
            if !options.snapshot
                && publish::fresh_start(db, previous)?.is_none()
                && untouched::is_at(db, &live, &previous.chain())
                && !states.has_repair_to_push()? =>
        {
            None
        }
        (Some(previous), None) => plan(db, &states, previous, &mut outgoing, options.snapshot)?,
    };
    if plan.is_some() {
        live.refuse_checksums()?;
    }
    if plan.as_ref().is_some_and(Plan::is_snapshot) {
        outgoing.clear_all()?;
    }
    if is_asked_for_whole {
        warn_of_deleted_words(db, &outgoing)?;
    }
    let written = plan
        .map(|plan| plan.write(db, &states, previous.as_ref(), &outgoing, options.message.clone(), None))
        .transpose()?;
    let Some(manifest) = written.as_ref().map(|written| &written.manifest).or(previous.as_ref()) else {
        return Ok(report);
    };
    if let Some(written) = &written {
        states.keep_pushed(&manifest.chain(), &outgoing.image, written.whole.as_ref())?;
    }
    // In rollback-journal mode the view holds up the application's writes, so it ends before the upload.
    let tails = outgoing.into_tails();
    drop(shared);
    drop(view);

    if let Some(base) = base.filter(|_| written.is_some() && manifest.changesets.is_empty()) {
        sending::check_not_given_up(db, &base)?;
    }
    let origin = written.as_ref().map_or(Origin::Earlier, |written| Origin::Push(written.published.blob));
    let sent = sending::send(db, manifest, origin)?;
    if let Some(blob) = sent.lost.first() {
        drop(live);
        return match manifest.chain().is_whole() && written.is_some() {
            true => {
                Err(Error::failed(format!("{blob} was deleted from the cache while in use"), "Run the command again."))
            }
            false => attempt(db, options, Some(Reason::BlobLost { blob: blob.to_string() })),
        };
    }
    let seen = clear_tails(db, &live, &tails, seen);
    let chain = manifest.chain();
    if written.is_some() {
        let parent = previous.as_ref().filter(|_| chain.changesets.is_empty() && !report.overrode).map(Manifest::chain);
        let (from, workspace) =
            (stored.chain.as_ref().map(Chain::digest), manifest.workspace.clone().unwrap_or_default());
        db.check_manifest_is(previous.as_ref())?;
        Journal::record(db, Made { digest: chain.digest(), parent, took: None, from, manifest: None, workspace })?;
        db.write_manifest(manifest)?;
    }
    states.forget_repair()?;
    if stored.chain.as_ref() != Some(&chain) {
        report.position_pending = position::record(db, &live, manifest).err().map(|error| error.to_string());
    }
    if report.position_pending.is_none() {
        untouched::note(db, &live, seen, &chain);
    }
    places::note(db, manifest, true);
    report.changesets = chain.changesets.len();
    report.pushed = written.map(|written| written.published);
    report.refilled =
        sent.uploaded.iter().filter(|blob| report.pushed.as_ref().is_none_or(|pushed| pushed.blob != **blob)).count();
    Ok(report)
}

/// Clears in the live database the R-tree nodes that were cleared for the push, so that it has the very rows that
/// others get. Returns `seen` as of that write; `None` if the database may differ from what was pushed.
fn clear_tails(db: &Database, live: &Live, tails: &Tails, seen: Option<Sighting>) -> Option<Sighting> {
    if tails.is_empty() {
        return seen;
    }
    let Err(error) = live.write(|conn| tails.clear(conn)) else { return live.sighting_since(&seen?) };
    db.workspace.context.warnings.add(format!(
        "the database's R-trees will show as changed until the next `db push`, since their unused bytes could not be cleared: {error}"
    ));
    None
}

fn warn_of_deleted_words(db: &Database, state: &State) -> Result<()> {
    for index in full_text::unmerged(state)? {
        db.workspace.context.warnings.add(format!(
            "the full-text index {index} may hold words of deleted rows, and is pushed as it is. \
             To clear them, run `{}` in the application's SQLite, then `db snapshot --force`. \
             Earlier pushes keep them until `db gc` deletes those.",
            full_text::optimize(&index)
        ));
    }
    Ok(())
}

fn plan(
    db: &Database,
    states: &States,
    previous: &Manifest,
    live: &mut Cleared,
    snapshot: bool,
) -> Result<Option<Plan>> {
    let chain = previous.chain();
    let head = states.head(&chain, live);
    if let Err(Cause::BlobMissing { given_up: true, .. }) = head.as_ref().map_err(Error::cause) {
        return Err(sending::given_up());
    }
    if let Err(Cause::BlobMissing { blob, .. } | Cause::BlobDamaged { blob, .. }) = head.as_ref().map_err(Error::cause)
    {
        guard::check_none_is_missing(db, live)?;
        return Plan::snapshot(Reason::BlobLost { blob: blob.clone() }, live).map(Some);
    }
    let head = head?;
    guard::check_renames(db, &head, live)?;
    live.clear_changed(&head)?;
    match Plan::with_verdict(db, previous, &head, live, snapshot)? {
        (plan, Verdict::Repaired(name)) if states.is_repaired_by(&chain, &live.image)? => {
            Ok(Some(Plan::repairing(plan, name)))
        }
        (Some(plan), _) => Ok(Some(plan)),
        // Only the head had the damage.
        (None, Verdict::Repaired(_)) => states.distrust_head(&chain).map(|()| None),
        (None, verdict) => states.realign_given(&chain, head, live, verdict).map(|()| None),
    }
}

/// For a snapshot that is taken whether or not the state of `base` can be had.
fn check_renames(db: &Database, states: &States, base: &Chain, live: &State) -> Result<()> {
    if db.workspace.settings.local_tables.is_empty() {
        return Ok(());
    }
    match states.get(base) {
        Ok(head) => guard::check_renames(db, &head, live),
        Err(error) if is_lost(&error) => guard::check_none_is_missing(db, live),
        Err(error) => Err(error),
    }
}

fn behind(db: &Database, base: Option<&Chain>, manifest: &Manifest) -> Error {
    const PULL: &str = "Run `db pull` first. It keeps your edits.";
    let (how, hint) = match base {
        None => (
            "does not come from",
            "Nothing records what it started from, so its edits cannot be told apart. `db diff` shows how it differs. \
             `db pull --merge` keeps the rows of both, `db snapshot --force` pushes it as it is, and `db pull --force` replaces it.",
        ),
        Some(base) if base.is_prefix_of(&manifest.chain()) => ("is behind", PULL),
        Some(_) => ("is at another state than", PULL),
    };
    Error::failed(format!("the database {how} {}, so a push would erase other people's rows", db.manifest_name()), hint)
}
