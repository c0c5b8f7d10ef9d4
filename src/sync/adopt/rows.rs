//! Bringing the rows of both sides of a conflict into the live database.

use std::collections::BTreeMap;

use serde::Serialize;

use super::Conflict;
use crate::diff::{Comparison, Summary};
use crate::error::{Error, Result};
use crate::git::large_files::GitFile;
use crate::history::committed_file;
use crate::history::graph::Graph;
use crate::local::conflicts;
use crate::local::install::{self, Rewrite};
use crate::local::position::Stored;
use crate::local::saved::{Record, Records};
use crate::merge::rules::Notes;
use crate::merge::{Lineage, Policy, Prefer, Renumbering, Sides, spell};
use crate::migrate::{Three, align};
use crate::sqlite::{Live, State};
use crate::states::States;
use crate::sync::first_pull::{self, OwnRows};
use crate::sync::git_merge::Side;
use crate::sync::{pull, status};
use crate::util::text;
use crate::workspace::Database;

#[derive(Debug, Default, Serialize)]
pub(crate) struct Merged {
    /// What happened to the live database.
    pub changed: Summary,
    pub conflicts: BTreeMap<String, u64>,
    pub renumbered: BTreeMap<String, String>,
    #[serde(flatten)]
    pub rules: Notes,
}

/// One merge into the live database, with its inputs.
struct Merge<'a> {
    db: &'a Database<'a>,
    live: Live,
    conflict: &'a Conflict,
    /// The side that wins where both changed a cell, if the user has chosen one.
    winner: Option<Side>,
    policy: &'a Policy,
}

/// Afterwards the live database has both sides' work, and is ready to be pushed. Returns `None` if nothing had
/// to be merged, as when an earlier run has done it.
pub(crate) fn merge(
    db: &Database,
    conflict: &Conflict,
    winner: Option<Side>,
    policy: &Policy,
) -> Result<Option<Merged>> {
    let merge = Merge { db, live: db.live()?, conflict, winner, policy };
    match (&conflict.ours, &conflict.theirs) {
        (Some(ours), Some(theirs)) => merge.both_sides(ours, theirs),
        (Some(ours), None) => merge.one_side(Side::Ours, ours),
        (None, Some(theirs)) => merge.one_side(Side::Theirs, theirs),
        (None, None) => Ok(None),
    }
}

impl Merge<'_> {
    fn both_sides(&self, ours: &GitFile, theirs: &GitFile) -> Result<Option<Merged>> {
        let (db, conflict) = (self.db, self.conflict);
        if self.is_done()? {
            return Ok(None);
        }
        if status::needs_pull(db)? {
            return Err(self.also_pushed());
        }
        let (ours, theirs) = (committed_file::read(db, ours)?, committed_file::read(db, theirs)?);
        let (base, is_garbled) = (self.base(&ours)?, conflict.is_garbled(db)?);
        let local_side = conflict.local_side();
        self.rewrite(|live| {
            if is_garbled && !is_same(live, &ours)? && !is_same(live, &theirs)? {
                return Err(conflict.garbled());
            }
            // The live database stands for the side that it began as, with the edits made since.
            let (live_side, other) = if began_as_theirs(live, &base, &ours, &theirs)? {
                (Side::Theirs, &ours)
            } else {
                (Side::Ours, &theirs)
            };
            let (local, remote) = if live_side == local_side { (live, other) } else { (other, live) };
            self.merge_states(&Sides { base: &base, local, remote }, local_side, live_side == local_side)
        })
    }

    /// For a conflict in which one side has edited the file, and the other has taken it out of git.
    fn one_side(&self, side: Side, edited: &GitFile) -> Result<Option<Merged>> {
        let db = self.db;
        if db.read_manifest()?.is_none() {
            return Ok(None);
        }
        let position = Stored::read(&self.live.conn)?.chain;
        if position.is_none() {
            let Some(commit) = self.conflict.base.as_ref().and_then(|base| base.commit.clone()) else {
                return Err(Error::stopped(
                    format!("cannot tell which commit the edits to {} start from", self.conflict.path),
                    "Name it with `db pull --base REV`, then run the command again.",
                ));
            };
            return self.pull(side, &OwnRows::KeepEditsSince(commit));
        }

        // Git left the edited file here. Somebody may since have put their own, synced file back.
        let edited = committed_file::read(db, edited)?;
        let base = self.base(&edited)?;
        let mut merged = None;
        if position != Stored::read(&edited.conn)?.chain && !self.is_done()? && !self.was_pulled_into(&base, &edited)? {
            merged = self
                .rewrite(|live| self.merge_states(&Sides { base: &base, local: &edited, remote: live }, side, false))?;
        }
        if status::needs_pull(db)? { self.pull(side, &OwnRows::Stop) } else { Ok(merged) }
    }

    /// Reads the base, which is an empty database if both sides added the file.
    fn base(&self, like: &State) -> Result<State> {
        match &self.conflict.base {
            Some(base) => committed_file::read(self.db, base),
            None => like.emptied(),
        }
    }

    fn policy_for(&self, local_side: Side) -> Policy {
        let prefer = match self.winner {
            None => Prefer::Abort,
            Some(side) if side == local_side => Prefer::Local,
            Some(_) => Prefer::Remote,
        };
        Policy { prefer: Some(prefer), ..self.policy.clone() }
    }

    fn pull(&self, local_side: Side, own_rows: &OwnRows) -> Result<Option<Merged>> {
        let pull::Report { changed, conflicts, renumbered, rules, .. } =
            pull::pull(self.db, &self.policy_for(local_side), own_rows)?;
        Ok(Some(Merged { changed, conflicts, renumbered, rules }))
    }

    /// The rows of local tables are merged like any others, since git has been sharing them.
    fn merge_states(&self, sides: &Sides, local_side: Side, is_live_local: bool) -> Result<(Rewrite, Merged)> {
        let policy = self.policy_for(local_side);
        if self.conflict.base.is_none() {
            check_can_do_without_a_base(sides, &policy)?;
        }
        let lineage = Lineage { local_is_unpushed: true, ..Lineage::default() };
        let (outcome, conflicts) = conflicts::recording(self.db, "adopt", &policy, |conflicts| {
            align::merge(&Graph::new(self.db, []), sides, Three::default(), lineage, &policy, conflicts)
        })?;
        let merged = Merged { conflicts, renumbered: spell(&outcome.ids), rules: outcome.notes, ..Merged::default() };
        let renumbered = if is_live_local { outcome.ids } else { Renumbering::new() };
        Ok((Rewrite { renumbered, is_always_recorded: true, ..Rewrite::to(outcome.state) }, merged))
    }

    fn rewrite(&self, mut plan: impl FnMut(&State) -> Result<(Rewrite, Merged)>) -> Result<Option<Merged>> {
        let (merged, changed, _) = install::rewrite(self.db, &self.live, &self.command(), |locked| plan(locked.whole))?;
        Ok(Some(Merged { changed, ..merged }))
    }

    /// What the undo record calls this merge. The record is committed with the rows, so it tells a later
    /// run for certain whether they are in. A second merge would double totals and renumbered rows.
    fn command(&self) -> String {
        let versions = [&self.conflict.ours, &self.conflict.theirs].into_iter().flatten();
        let name = |file: &GitFile| format!("{:.10}", file.object);
        format!("adopt ({})", versions.map(name).collect::<Vec<_>>().join(" with "))
    }

    fn is_done(&self) -> Result<bool> {
        Ok(self.records()?.iter().any(|record| record.command == self.command()))
    }

    /// Whether the live database was the edited file until its first pull, which kept the edits.
    fn was_pulled_into(&self, base: &State, edited: &State) -> Result<bool> {
        for record in self.records()? {
            if record.command == "pull" && record.position_before.is_none() {
                let before = Records::new(self.db).load(&record.before, &States::new(self.db))?;
                return Ok(distance(&before, edited)? <= distance(&before, base)?);
            }
        }
        Ok(false)
    }

    /// The undo records of the commands that have changed the live database, newest first.
    fn records(&self) -> Result<Vec<Record>> {
        let (all, mut records) = (Records::new(self.db), Vec::new());
        let mut next = Stored::read(&self.live.conn)?.undo;
        while let Some(record) = next.map(|name| all.read(&name)).transpose()?.flatten() {
            next = record.previous.clone();
            records.push(record);
        }
        Ok(records)
    }

    /// Rows that are both in a pushed state and in a committed file would come in twice.
    fn also_pushed(&self) -> Error {
        let conflict = self.conflict;
        Error::stopped(
            format!("{} is in conflict, and {} has pushes that it lacks", conflict.path, self.db.manifest_name()),
            format!(
                "If that manifest is left from an adoption that you gave up, delete it and run the command again. If not, \
                 keep their file with `git cat-file --filters {} > theirs.db`, run `db pull`, and finish with \
                 `git rm --cached {}` and `git commit`. Only theirs.db then has the edits that they never pushed.",
                text::shell_word(&format!(":3:{}", conflict.path)),
                conflict.word()
            ),
        )
    }
}

/// Without a base, only the user knows whether two rows under one id are one row.
fn check_can_do_without_a_base(sides: &Sides, policy: &Policy) -> Result<()> {
    let reworded = |error: Error, hint: &str| {
        if error.exit_code() != 3 {
            return error;
        }
        Error::stopped(error.to_string().replace("the manifest's", "the other side's"), hint)
    };
    if !policy.renumber {
        let hint = "If those are two rows, add `--renumber`. If they are one, also add `--draft FILE` to see the \
                    result, and then `--mend FILE` with SQL that puts it right.";
        first_pull::refuse_shared_ids(sides.remote, sides.local).map_err(|error| reworded(error, hint))?;
    } else if policy.mending.is_none() {
        let hint = "Add `--draft FILE` to see the result, and then `--mend FILE` with SQL that puts that table \
                    right. An empty file keeps both rows.";
        first_pull::refuse_what_renumbering_would_double(sides.remote, sides.local)
            .map_err(|error| reworded(error, hint))?;
    }
    Ok(())
}

/// Git leaves our version in the work tree, but the user may have checked out theirs. Taking that for ours
/// would drop all of our work. It is theirs if it is nearer to theirs than to both of the others.
fn began_as_theirs(live: &State, base: &State, ours: &State, theirs: &State) -> Result<bool> {
    let from_ours = distance(live, ours)?;
    if from_ours == 0 {
        return Ok(false);
    }
    let from_theirs = distance(live, theirs)?;
    Ok(from_theirs < from_ours && from_theirs < distance(live, base)?)
}

/// In how many rows and schema objects two states differ.
fn distance(one: &State, other: &State) -> Result<u64> {
    let summary = Comparison::new(one, other)?.outline()?;
    Ok(summary.schema.len() as u64 + summary.tables.values().map(|counts| counts.total()).sum::<u64>())
}

fn is_same(one: &State, other: &State) -> Result<bool> {
    Comparison::new(one, other)?.is_same()
}
