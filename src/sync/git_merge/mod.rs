//! Merging two manifests for git: the driver, and `db merge`. Neither touches the live database.

mod ancestry;
mod base;
pub(crate) mod driver;
pub(crate) mod incoming;
pub(crate) mod lost_base;
mod records;
mod sides;
mod texts;
pub(crate) mod under_sync;

pub(crate) use sides::Side;
pub(crate) use texts::Texts;

use std::collections::BTreeMap;

use serde::Serialize;

use self::ancestry::Ancestry;
use self::texts::Base;
use super::publish::{MergeNotes, Plan, Prepared, Published};
use super::reason::Reason;
use super::sending;
use crate::diff::tails;
use crate::error::{Cause, Error, Result};
use crate::history::births::Registry;
use crate::history::graph::Graph;
use crate::history::line::Line;
use crate::history::moves;
use crate::local::journal::{Journal, Made};
use crate::local::{conflicts, tables};
use crate::manifest::Manifest;
use crate::merge::rules::Notes;
use crate::merge::{Conflicts, Lineage, Policy, Prefer, Sides, renumber_hint, spell};
use crate::migrate::{Three, align};
use crate::states::States;
use crate::workspace::Database;

#[derive(Debug, Serialize)]
pub(crate) struct Report {
    /// The side whose ids and chain were kept, which `db conflicts` calls remote.
    pub kept: Side,
    /// `None` if that side already had everything.
    pub pushed: Option<Published>,
    pub conflicts: BTreeMap<String, u64>,
    pub renumbered: BTreeMap<String, String>,
    #[serde(flatten)]
    pub rules: Notes,
    /// If git had paired two databases, where the manifest of the other one now is.
    pub kept_apart: Option<String>,
}

impl Report {
    pub fn keeping(kept: Side) -> Self {
        Self {
            kept,
            pushed: None,
            conflicts: BTreeMap::new(),
            renumbered: BTreeMap::new(),
            rules: Notes::default(),
            kept_apart: None,
        }
    }
}

/// What git wants a merge for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    WorkTree,
    /// Anything that leaves the work tree alone, such as `git log --remerge-diff`. What this clone
    /// remembers of its last merge is then left alone too.
    Elsewhere,
}

/// Merges the sides and publishes the result like a push. `winner` settles conflicts.
pub(crate) fn merge_texts(
    db: &Database,
    texts: &Texts,
    purpose: Purpose,
    winner: Option<Side>,
    policy: &Policy,
) -> Result<(Manifest, Report)> {
    let outcome = merge_or_stop(db, texts, purpose, winner, policy);
    if let (Err(error), Purpose::WorkTree) = (&outcome, purpose) {
        conflicts::note_stop(db, "merge", error);
    }
    outcome
}

fn merge_or_stop(
    db: &Database,
    texts: &Texts,
    purpose: Purpose,
    winner: Option<Side>,
    policy: &Policy,
) -> Result<(Manifest, Report)> {
    let name = |side: &str| format!("{side} {}", db.manifest_name());
    let read = |text: &str, side: &str| db.workspace.unseal(Manifest::parse(text, &name(side))?, &name(side));
    let (ours, theirs) = (read(&texts.ours, "our")?, read(&texts.theirs, "their")?);
    let base_name = name("the common ancestor's");
    let base = Base::parse(&texts.base, &base_name)?.unsealed(db.workspace, &base_name)?;
    let graph = Graph::new(db, []);
    let ancestry = Ancestry::trace(&graph, &base, &ours, &theirs)?;
    for side in [Side::Ours, Side::Theirs] {
        let (ahead, behind) = (ancestry.side(side), ancestry.side(side.other()));
        if ancestry.adds_nothing(side.other()) && ahead.line.has(behind.line.tip().id) {
            return Ok((ahead.manifest.clone(), Report::keeping(side)));
        }
    }
    if purpose == Purpose::Elsewhere
        && let Some((manifest, kept)) = made_before(&ancestry)?
    {
        return Ok((manifest, Report::keeping(kept)));
    }
    let kept = ancestry.remote_side()?;
    if ancestry.adds_nothing(kept.other()) {
        return Ok((ancestry.side(kept).manifest.clone(), Report::keeping(kept)));
    }
    let prefer = match winner {
        None => Prefer::Abort,
        Some(winner) if winner == kept => Prefer::Remote,
        Some(_) => Prefer::Local,
    };
    let policy = Policy { prefer: Some(prefer), ..policy.clone() };
    merge_rows(&ancestry, purpose, &policy, Report::keeping(kept)).map_err(|error| explain_stop(error, kept))
}

fn merge_rows(
    ancestry: &Ancestry,
    purpose: Purpose,
    policy: &Policy,
    mut report: Report,
) -> Result<(Manifest, Report)> {
    let (graph, db, local_side) = (ancestry.graph, ancestry.graph.db, report.kept.other());
    let (local, remote) = (ancestry.side(local_side), ancestry.side(report.kept));
    let (local_tip, remote_tip) = (local.line.tip().id, remote.line.tip().id);
    let states = States::new(db);
    let lines: Vec<&Line> = [&local.line, &remote.line].into_iter().chain(&ancestry.base_lines).collect();
    let registry = Registry::new(graph, &states, &lines);
    let base = base::build(ancestry, local_side, &states, &registry, policy)?;
    let mut lineage = Lineage::default();
    if ancestry.is_traced {
        lineage =
            Lineage { base: base.births, local: registry.of(local_tip)?, remote: registry.of(remote_tip)?, ..lineage };
        if !base.push.is_none_or(|push| local.line.has(push) && remote.line.has(push)) {
            registry.check_complete()?;
        }
    }

    let (local_state, remote_state) = (states.get(&local.manifest.chain())?, states.get(&remote.manifest.chain())?);
    let sides = Sides {
        base: &*tables::as_listed(db, &base.state)?,
        local: &*tables::as_listed(db, &local_state)?,
        remote: &*tables::as_listed(db, &remote_state)?,
    };
    let tips = Three { base: base.push, local: Some(local_tip), remote: Some(remote_tip) };
    let merge = |conflicts: &mut Conflicts| align::merge(graph, &sides, tips, lineage, policy, conflicts);
    let mut outcome;
    (outcome, report.conflicts) = match purpose {
        Purpose::WorkTree => conflicts::recording(db, "merge", policy, merge)?,
        Purpose::Elsewhere => (merge(&mut Conflicts::new(&db.workspace.scratch()))?, BTreeMap::new()),
    };
    outcome.state = tails::without_new_tails(&remote_state, outcome.state)?;
    report.renumbered = spell(&outcome.ids);
    report.rules = outcome.notes.clone();

    let own = ancestry.own(local_side);
    let notes = MergeNotes {
        outcome: &outcome,
        pushes: records::carried(ancestry, local_side, !report.conflicts.is_empty() || policy.mending.is_some()),
        records: records::merged(&own, &outcome.ids)?,
    };
    let plan = match Plan::new(db, remote.manifest, &remote_state, &outcome.state, false)? {
        Some(plan) => plan,
        None => Plan::nothing(&db.workspace.scratch())?,
    };
    let (manifest, published) = publish_merge(db, &states, plan, remote.manifest, &records::message(&own), &notes)?;
    if purpose == Purpose::WorkTree {
        let made = Made {
            digest: manifest.chain().digest(),
            parent: manifest.changesets.is_empty().then(|| remote.manifest.chain()),
            took: Some(local.line.tip().digest),
            from: None,
            manifest: None,
            workspace: manifest.workspace.clone().unwrap_or_default(),
        };
        Journal::record(db, made)?;
    }
    report.pushed = Some(published);
    Ok((manifest, report))
}

/// Uploads a merge as the entry after `remote`; as a snapshot, if a blob of that chain is lost.
fn publish_merge(
    db: &Database,
    states: &States,
    mut plan: Plan,
    remote: &Manifest,
    message: &str,
    notes: &MergeNotes,
) -> Result<(Manifest, Published)> {
    let state = &notes.outcome.state;
    loop {
        let Prepared { manifest, published, .. } =
            plan.write(db, states, Some(remote), state, Some(message.to_owned()), Some(notes))?;
        match sending::send(db, &manifest, sending::Origin::Merge)?.lost.first() {
            None => return Ok((manifest, published)),
            Some(blob) if *blob != published.blob => {
                plan = Plan::snapshot(Reason::BlobLost { blob: blob.to_string() }, state)?
            }
            Some(blob) => {
                return Err(Error::failed(
                    format!("{blob} was deleted from the cache while in use"),
                    "Run `db merge`.",
                ));
            }
        }
    }
}

/// The result of this very merge, and the side that it kept, if a commit has one that needed no choice.
fn made_before(ancestry: &Ancestry) -> Result<Option<(Manifest, Side)>> {
    let graph = ancestry.graph;
    let Some(git) = graph.db.workspace.git() else { return Ok(None) };
    graph.read_git()?;
    for node in graph.all() {
        for kept in [Side::Ours, Side::Theirs] {
            let took = node.entry.merged.first().and_then(|record| record.from.first());
            let is_it = took == Some(&ancestry.side(kept.other()).line.tip().digest.short())
                && graph.exact_parent(&node).is_some_and(|parent| parent.id == ancestry.side(kept).line.tip().id)
                && node
                    .entry
                    .pushes
                    .as_ref()
                    .is_none_or(|pushes| *pushes == records::carried(ancestry, kept.other(), false));
            if is_it && let Some(place) = graph.places(node.id)?.first() {
                let manifest = moves::read(&mut git.objects()?, &format!("{}:{}", place.commit, place.path))?;
                return Ok(manifest.map(|manifest| (manifest, kept)));
            }
        }
    }
    Ok(None)
}

fn explain_stop(error: Error, kept: Side) -> Error {
    if error.exit_code() != 3 {
        return error;
    }
    let (local, remote) = if kept == Side::Ours { ("--theirs", "--ours") } else { ("--ours", "--theirs") };
    let hint = match error.cause() {
        Cause::Conflicts(_) => format!(
            "{} Then `db merge {local}` keeps the local values, and `db merge {remote}` the remote ones. `--keep-local` and `--keep-remote` choose for one table, column or row.",
            error.hint()
        ),
        Cause::Doubt { .. } => format!("{} Then run `db merge`, and commit db.toml with the result.", error.hint()),
        Cause::Broken(_) => {
            "Run `db merge --draft FILE` to see the result unchecked, and `db merge --mend FILE` to repair it with your SQL. Or abort in git, change one side so that the two agree, `db push` and commit that, then merge again.".to_owned()
        }
        Cause::IdClash { table, .. } => renumber_hint("run `db merge --renumber`", table),
        Cause::Misfit(_) => {
            "Abort in git, change one side so that the two agree, `db push` and commit that, then merge again."
                .to_owned()
        }
        _ => return error,
    };
    Error::stopped(error.to_string(), hint)
}
