//! What every stage of one merge shares.

use std::collections::HashSet;

use super::ids::counterparts::Counterparts;
use super::rules::Rulebook;
use super::rules::triggers::Keepers;
use super::{IdMap, Migrated, Policy, Prefer};
use crate::diff::{Comparison, Side};
use crate::error::{Cause, Error, Result};
use crate::sqlite::{Counters, Keying, Kind, Object, State, Table};
use crate::util::text;

/// What every step of one merge looks at.
pub(super) struct Work<'a> {
    pub base_to_local: Comparison<'a>,
    pub base_to_remote: Comparison<'a>,
    pub counterparts: Counterparts,
    pub migrated: Option<&'a Migrated>,
    /// A database with the merged tables.
    pub blueprint: Side<'a>,
    pub result: &'a State,
    pub policy: &'a Policy,
    pub rules: Rulebook,
    pub keepers: Keepers,
    /// The tables that may differ from the base's on the local side, in lower case. A virtual
    /// table is among them if one of its shadow tables is.
    pub touched_locally: HashSet<String>,
    pub touched_remotely: HashSet<String>,
    /// The AUTOINCREMENT counters of the base and the two sides.
    pub counters: [Counters; 3],
}

/// See [`Work::touched_locally`].
fn touched(changes: &Comparison) -> HashSet<String> {
    let tables = changes.tables();
    let owners =
        tables.iter().filter_map(|table| changes.new.schema.shadow_owner(table)).map(|owner| owner.name.as_str());
    let redefined =
        changes.new.schema.of_kind(Kind::Table).filter(|table| changes.old.schema.counterpart(table) != Some(table));
    tables
        .iter()
        .copied()
        .chain(owners)
        .chain(redefined.map(|table| table.name.as_str()))
        .map(str::to_ascii_lowercase)
        .collect()
}

impl<'a> Work<'a> {
    /// `objects` are the merged schema, and `blueprint` a database that has it.
    pub fn new(
        [base_to_local, base_to_remote]: [Comparison<'a>; 2],
        objects: &[Object],
        blueprint: &'a State,
        result: &'a State,
        policy: &'a Policy,
    ) -> Result<Self> {
        let blueprint = Side::of(blueprint)?;
        Ok(Self {
            rules: Rulebook::new(&policy.rules, &blueprint)?,
            keepers: Keepers::read(objects),
            touched_locally: touched(&base_to_local),
            touched_remotely: touched(&base_to_remote),
            counters: [base_to_local.old.counters()?, base_to_local.new.counters()?, base_to_remote.new.counters()?],
            base_to_local,
            base_to_remote,
            counterparts: Counterparts::new(),
            migrated: None,
            blueprint,
            result,
            policy,
        })
    }

    /// Whether a table's ids mean nothing in themselves, so that its rows may be renumbered.
    pub fn is_serial(&self, shape: &Table) -> bool {
        if shape.keying != Keying::Rowid || self.policy.is_for_a_base {
            return true;
        }
        if let Some((may, _)) = self.rules.renumber(&shape.name) {
            return may || self.policy.renumber;
        }
        let has_moved = |map: &IdMap| map.runs().any(|(_, run)| run.to.is_some());
        let was_renumbered = self
            .counterparts
            .get(&shape.name.to_ascii_lowercase())
            .is_some_and(|matches| has_moved(&matches.base_to_local) || has_moved(&matches.base_to_remote));
        shape.is_autoincrement() || self.may_renumber_anyway(&shape.name) || was_renumbered
    }

    /// Whether the user has said so, by the flag or the list of patterns.
    pub fn may_renumber_anyway(&self, table: &str) -> bool {
        self.policy.renumber || text::matches_any(&self.policy.renumber_tables, table)
    }

    pub fn is_touched_locally(&self, table: &str) -> bool {
        self.touched_locally.contains(&table.to_ascii_lowercase())
    }

    pub fn is_touched_remotely(&self, table: &str) -> bool {
        self.touched_remotely.contains(&table.to_ascii_lowercase())
    }

    pub fn is_touched(&self, table: &str) -> bool {
        self.is_touched_locally(table) || self.is_touched_remotely(table)
    }

    pub fn is_touched_by_both(&self, table: &str) -> bool {
        self.is_touched_locally(table) && self.is_touched_remotely(table)
    }

    /// The side that added a column to one of the base's tables, if just one did.
    pub fn adder_of(&self, table: &str, column: &str) -> Result<Option<Prefer>> {
        if self.base().has_column(table, column)? != Some(false) {
            return Ok(None);
        }
        Ok(match (self.local().has_column(table, column)?, self.remote().has_column(table, column)?) {
            (Some(true), Some(false)) => Some(Prefer::Local),
            (Some(false), Some(true)) => Some(Prefer::Remote),
            _ => None,
        })
    }

    pub fn base(&self) -> &Side<'a> {
        &self.base_to_local.old
    }

    pub fn local(&self) -> &Side<'a> {
        &self.base_to_local.new
    }

    pub fn remote(&self) -> &Side<'a> {
        &self.base_to_remote.new
    }
}

pub(super) fn stop(why: impl std::fmt::Display, hint: &str) -> Error {
    Error::stopped(format!("cannot merge: {why}"), hint)
}

/// The usual three-way choice; `None` if both sides changed the thing, differently.
pub(super) fn choose<T: PartialEq>(base: T, local: T, remote: T) -> Option<T> {
    if local == base || local == remote { Some(remote) } else { (remote == base).then_some(local) }
}

pub(super) fn misfit(why: impl std::fmt::Display) -> Error {
    Cause::Misfit(why.to_string()).into()
}

pub(super) fn broken(why: impl std::fmt::Display) -> Error {
    Cause::Broken(why.to_string()).into()
}
