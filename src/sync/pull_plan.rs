//! Working out what a pull makes of a database that is already there.

use std::collections::BTreeMap;

use super::first_pull;
use crate::chain::{Chain, PushId};
use crate::diff::{Comparison, Side, Summary};
use crate::error::{Cause, Error, Result};
use crate::history::graph::Graph;
use crate::history::route::Route;
use crate::local::install::{Locked, Rewrite};
use crate::local::tables::{self, Carrying};
use crate::local::{conflicts, position, untouched};
use crate::manifest::Manifest;
use crate::merge::rules::Notes;
use crate::merge::{Lineage, Policy, Prefer, Sides, referrers, spell};
use crate::migrate::{Migrations, Three, align};
use crate::sqlite::{Live, State};
use crate::states::{States, rebuild};
use crate::workspace::Database;

pub(super) enum Plan {
    /// Apply the new changesets to a database that is known to be untouched. No cached state is used.
    Extend,
    /// Take the manifest's state, since the database has nothing of its own.
    Take,
    Merge(Box<Merged>),
}

/// What became of the unpushed edits.
pub(super) struct Merged {
    pub kept: Summary,
    pub conflicts: BTreeMap<String, u64>,
    pub renumbered: BTreeMap<String, String>,
    pub rules: Notes,
}

pub(super) enum FirstBase {
    Empty,
    /// A pushed state, which then counts as its position.
    Pushed,
    /// The file that git held.
    Committed(Box<State>),
}

pub(super) struct Planner<'a> {
    pub db: &'a Database<'a>,
    pub live: &'a Live,
    pub states: &'a States<'a>,
    pub graph: &'a Graph<'a>,
    pub manifest: &'a Manifest,
    pub policy: &'a Policy,
    /// What a database with no position is merged from; `None` if it may only be replaced.
    pub first_base: Option<FirstBase>,
}

impl Planner<'_> {
    /// Downloads and unpacks what [`Planner::plan`] will need, before the application is locked out.
    pub fn prepare(&self, base: Option<&Chain>) -> Result<()> {
        let target = self.manifest.chain();
        if let Some(base) = base {
            let can_extend = self.live.view().map(|_view| self.can_extend(base))?;
            if can_extend {
                return self.db.workspace.store.fetch(&target.blobs()[base.len()..]);
            }
            self.states.prepare(base).map_err(no_base)?;
        }
        self.states.prepare(&target)
    }

    fn can_extend(&self, base: &Chain) -> bool {
        base.is_prefix_of(&self.manifest.chain()) && untouched::is_at(self.db, self.live, base)
    }

    /// `local` is the shared form of the live database, whose position is `base`.
    pub fn plan(&self, base: Option<&Chain>, local: &State) -> Result<(Rewrite, Plan)> {
        let (db, states, target) = (self.db, self.states, self.manifest.chain());
        let taking = |remote: State, clean_at: Option<&Chain>| -> Result<Rewrite> {
            let result = tables::shared(db, &remote)?.fork()?;
            Ok(Rewrite { pushed: vec![(target.clone(), remote)], clean_at: clean_at.cloned(), ..Rewrite::to(result) })
        };
        let Some(base) = base else {
            let remote = states.get(&target)?;
            if let Some(first_base) = &self.first_base {
                return self.merge_unsynced(first_base, local, remote);
            }
            if !first_pull::refuse_edits_since_git(db, &remote, local)? {
                first_pull::refuse_if_it_holds_more(db, &remote, local)?;
            }
            return Ok((taking(remote, None)?, Plan::Take));
        };
        if self.can_extend(base) {
            let extended = local.fork()?;
            match rebuild::replay_after(db.workspace, &extended, &target, base.len()) {
                Ok(()) => return Ok((taking(extended, Some(base))?, Plan::Extend)),
                // The fault may be the database's. The cached head tells.
                Err(error) if matches!(error.cause(), Cause::BlobInvalid { .. }) => {}
                Err(error) => return Err(error),
            }
        }
        let head = states.head(base, local).map_err(no_base)?;
        let shared_head = tables::shared(db, &head)?;
        if !Comparison::new(&shared_head, local)?.is_same()? {
            states.check_edits(&shared_head, local)?;
            let (mut rewrite, plan) = self.merge(base, &shared_head, local)?;
            drop(shared_head);
            rewrite.pushed.insert(0, (base.clone(), head));
            return Ok((rewrite, plan));
        }
        let is_all_of_it = shared_head.hidden.is_empty();
        if is_all_of_it && base.is_prefix_of(&target) {
            states.realign(base, head, local)?;
        }
        Ok((taking(states.get(&target)?, Some(base).filter(|_| is_all_of_it))?, Plan::Take))
    }

    /// `head` is the shared form of the state of `base`.
    fn merge(&self, base: &Chain, head: &State, local: &State) -> Result<(Rewrite, Plan)> {
        let target = self.manifest.chain();
        let route = Route::find(self.graph, base, &target)?;
        check_same_database(self.db, &route, self.manifest)?;
        let lineage = route.lineage(self.states)?;
        let tips = Three { base: Some(route.from()), local: None, remote: Some(route.to()) };
        self.merge_states(head, local, self.states.get(&target)?, tips, lineage)
    }

    fn merge_unsynced(&self, first_base: &FirstBase, local: &State, remote: State) -> Result<(Rewrite, Plan)> {
        let base = match first_base {
            FirstBase::Committed(state) => tables::shared(self.db, state)?.fork()?,
            FirstBase::Empty | FirstBase::Pushed => {
                let remote = tables::shared(self.db, &remote)?;
                if !self.policy.renumber {
                    first_pull::refuse_shared_ids(&remote, local)?;
                } else if self.policy.mending.is_none() {
                    first_pull::refuse_what_renumbering_would_double(&remote, local)?;
                }
                local.emptied()?
            }
        };
        let tips = Three { remote: Some(self.graph.find_or_add(&self.manifest.chain())?), ..Three::default() };
        let lineage = Lineage { local_is_unpushed: true, ..Lineage::default() };
        let (rewrite, mut plan) = self.merge_states(&base, local, remote.fork()?, tips, lineage)?;
        if let Plan::Merge(merged) = &mut plan {
            // Much of what the base lacks, the remote side has too.
            merged.kept = Comparison::new(&*tables::shared(self.db, &remote)?, &rewrite.result)?.outline()?;
        }
        Ok((rewrite, plan))
    }

    fn merge_states(
        &self,
        head: &State,
        local: &State,
        remote: State,
        tips: Three<Option<PushId>>,
        lineage: Lineage,
    ) -> Result<(Rewrite, Plan)> {
        // A choice of a local table settles no conflict. It is for `carrying`.
        if !self.policy.choices.is_empty() {
            for table in tables::of(self.db, local)? {
                for choice in self.policy.choices.iter().filter(|choice| choice.side == Prefer::Local) {
                    choice.fit(&table, None);
                }
            }
        }
        let (outcome, conflicts) = conflicts::recording(self.db, "pull", self.policy, |conflicts| {
            let sides = Sides { base: head, local, remote: &*tables::shared(self.db, &remote)? };
            align::merge(self.graph, &sides, tips, lineage, self.policy, conflicts)
        })?;
        let kept = Comparison::new(head, local)?.outline()?;
        let merged = Merged { kept, conflicts, renumbered: spell(&outcome.ids), rules: outcome.notes };
        let pushed = vec![(self.manifest.chain(), remote)];
        Ok((Rewrite { pushed, renumbered: outcome.ids, ..Rewrite::to(outcome.state) }, Plan::Merge(merged.into())))
    }

    /// How the rows of local tables get into `result`.
    pub fn carrying(
        &self,
        base: Option<&Chain>,
        locked: &Locked,
        result: &State,
        migrations: &Migrations,
    ) -> Result<Carrying> {
        let mut carrying = super::migrate::carrying(migrations, locked, result)?;
        let (tables, rules) = (&locked.shared.hidden, &self.policy.rules);
        if let Some(base) = base
            && !tables.is_empty()
            && referrers::may_refer(&Side::of(locked.whole)?, tables, rules)?
        {
            carrying.lineage = Route::find(self.graph, base, &self.manifest.chain())?.lineage(self.states)?;
        }
        let chosen = self.policy.choices.iter().filter(|choice| choice.side == Prefer::Local);
        carrying.left_alone = chosen.map(|choice| choice.what.clone()).collect();
        Ok(carrying)
    }
}

/// Unpushed edits never pass to another database that has taken the place of theirs.
fn check_same_database(db: &Database, route: &Route, manifest: &Manifest) -> Result<()> {
    let name = position::last_manifest(db).and_then(|last| last.database);
    if route.is_connected() || name.is_none() || manifest.database.is_none() || name == manifest.database {
        return Ok(());
    }
    Err(Error::stopped(
        format!("{} is now the manifest of another database, and this one has unpushed edits", db.manifest_name()),
        "Check out the manifest that they belong to, and push them there. Or keep them with `db export`, then run `db pull --force`.",
    ))
}

fn no_base(error: Error) -> Error {
    match error.cause() {
        Cause::BlobMissing { .. } => Error::failed(
            format!("cannot tell which edits are unpushed: {error}"),
            "Check the remote with `db remote`. If that blob is gone for good, `db reset` moves on, and `db undo` can take that back.",
        ),
        _ => error,
    }
}
