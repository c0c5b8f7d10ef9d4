//! Finding damage in what changed between two states, at a cost that follows the change.
//!
//! Each changed page must add up and be in order. And an index must hold its table's values: the sum of the
//! hashes of its entries, less the same sum over the rows, is zero in a sound database. Pages that two states
//! share add the same to both, so only the others are read. A table whose sums do not agree is read whole,
//! which tells whether the new state is damaged, or the old one was.

mod computed;
mod formula;
mod layout;
mod overflow;
mod probe;
#[cfg(test)]
mod tests;
mod version;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fmt;

use self::layout::{Family, IndexLayout, TableLayout};
use self::version::{Other, Sum, Version};
use super::{pages, scope};
use crate::error::{Cause, Error, Result};
use crate::sqlite::btree::Pages;
use crate::sqlite::{Image, PageSet, State};

#[derive(Debug)]
pub(crate) enum Verdict {
    /// The new state has no damage that the old one lacks.
    Sound,
    /// As `Sound`, and this table or index was damaged in the old state.
    Repaired(String),
    Damaged(Damage),
}

#[derive(Debug)]
pub(crate) enum Damage {
    Table {
        table: String,
        why: String,
    },
    Index {
        index: String,
        why: String,
    },
    SharedPage {
        page: u32,
    },
    /// Computed entries have changed out of step with their rows. Only the application can tell whether rightly.
    Unexplained {
        index: String,
    },
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Table { table, why } => write!(f, "the table {table} is corrupt: {why}"),
            Self::Index { index, why } => write!(f, "the index {index} is corrupt: {why}"),
            Self::SharedPage { page } => write!(f, "the database is corrupt: page {page} has two uses"),
            Self::Unexplained { index } => write!(f, "the index {index} has changed out of step with its rows"),
        }
    }
}

impl Damage {
    /// What to do about it in the live database.
    pub fn hint(&self) -> &'static str {
        match self {
            Self::Table { .. } | Self::SharedPage { .. } => {
                "Run `db reset` to set the file aside and rebuild it from the manifest."
            }
            Self::Index { .. } => {
                "If `db diff` shows only your own edits, run `REINDEX` in the application's SQLite, which keeps them. \
                 Otherwise `db reset` rebuilds the database from the manifest."
            }
            Self::Unexplained { .. } => {
                "Run `REINDEX` in the application's SQLite. If that changes nothing, as when one of the index's \
                 functions has changed, `db snapshot --force` pushes the database as it is."
            }
        }
    }
}

impl From<Damage> for Error {
    fn from(damage: Damage) -> Self {
        Self::failed(damage.to_string(), damage.hint())
    }
}

/// Why a check did not pass.
enum Fault {
    Damage(Damage),
    /// It could not be made.
    Error(Error),
}

type Outcome<T> = Result<T, Fault>;

impl Fault {
    /// `damage` says where an error about corruption was met.
    fn of(error: Error, damage: impl FnOnce(String) -> Damage) -> Self {
        match error.cause() {
            Cause::Corrupt(why) => Self::Damage(damage(why.clone())),
            _ if error.is_corrupt() => Self::Damage(damage(error.reason())),
            _ => Self::Error(error),
        }
    }
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

/// Reads all of a state.
pub(crate) fn in_whole(image: &Image) -> Result<Option<Damage>> {
    let state = State::open(image.clone())?;
    let (file, families) = (Pages::new(image)?, Family::all(&state.conn)?);
    let owned = RefCell::default();
    for family in families.values() {
        let table = TableLayout::read(&state.conn, family)?;
        let version = Version { conn: &state.conn, file: &file, table: &table, other: None, overflow: &owned };
        match check_whole(version, &table.indexes.iter().collect::<Vec<_>>()) {
            Ok(()) => {}
            Err(Fault::Damage(damage)) => return Ok(Some(damage)),
            Err(Fault::Error(error)) => return Err(error),
        }
    }
    overflow::check(&file, &roots_of(&families), PageSet::up_to(file.count), &owned.take())
}

fn roots_of(families: &BTreeMap<String, Family>) -> Vec<u32> {
    families.values().flat_map(Family::roots).collect()
}

/// Reads what differs between two states.
pub(crate) fn in_change(old: &Image, new: &Image) -> Result<Verdict> {
    let differing = pages::differing(old, new)?;
    if differing.as_ref().is_some_and(PageSet::is_empty) {
        return Ok(Verdict::Sound);
    }
    let states = [State::open(old.clone())?, State::open(new.clone())?];
    let families = [Family::all(&states[0].conn)?, Family::all(&states[1].conn)?];
    let files = [Pages::new(old)?, Pages::new(new)?];
    let change =
        Change { suspects: suspects(&files, &families, differing)?, states, files, overflow: Default::default() };
    let mut verdict = Verdict::Sound;
    for (name, family) in &families[1] {
        // A table that was renamed keeps its first page.
        let renamed = || families[0].values().find(|old| old.table.root == family.table.root);
        match change.check(families[0].get(name).or_else(renamed), family) {
            Ok(None) => {}
            Ok(Some(repaired)) => verdict = Verdict::Repaired(repaired),
            Err(Fault::Damage(damage)) => return Ok(Verdict::Damaged(damage)),
            Err(Fault::Error(error)) => return Err(error),
        }
    }
    let [mut wanted, owned] = change.overflow.map(RefCell::into_inner);
    wanted.add_all(&change.suspects);
    Ok(overflow::check(&change.files[1], &roots_of(&families[1]), wanted, &owned)?.map_or(verdict, Verdict::Damaged))
}

/// The pages that may hold other cells in the two files. That is all of them, where it cannot be told.
fn suspects(
    files: &[Pages; 2],
    families: &[BTreeMap<String, Family>; 2],
    differing: Option<PageSet>,
) -> Result<PageSet> {
    if let Some(differing) = differing
        && files[0].reads_like(&files[1])
    {
        let roots = families.each_ref().map(roots_of);
        match scope::suspects(files, [&roots[0], &roots[1]], &differing) {
            Ok((suspects, _)) => return Ok(suspects),
            Err(error) if !error.is_corrupt() => return Err(error),
            Err(_) => {}
        }
    }
    Ok(PageSet::up_to(files[0].count.max(files[1].count)))
}

/// Two states, the old one first.
struct Change<'a> {
    states: [State; 2],
    files: [Pages<'a>; 2],
    suspects: PageSet,
    overflow: [RefCell<PageSet>; 2],
}

impl Change<'_> {
    /// Checks one table with its indexes, and returns the name of anything that was repaired.
    fn check(&self, old: Option<&Family>, new: &Family) -> Outcome<Option<String>> {
        if old == Some(new) && self.is_untouched(new)? {
            return Ok(None);
        }
        let ([old_state, new_state], [old_file, new_file]) = (&self.states, &self.files);
        let table = TableLayout::read(&new_state.conn, new)?;
        let whole =
            Version { conn: &new_state.conn, file: new_file, table: &table, other: None, overflow: &self.overflow[1] };
        let all: Vec<&IndexLayout> = table.indexes.iter().collect();
        let old_table = old.map(|old| TableLayout::read(&old_state.conn, old)).transpose()?;
        let Some(old_table) = old_table.filter(|old_table| old_table.order == table.order) else {
            return check_whole(whole, &all).map(|()| None);
        };

        let other = |file, table| Some(Other { file, table, suspects: &self.suspects });
        let before = Version {
            conn: &old_state.conn,
            file: old_file,
            table: &old_table,
            other: other(new_file, &table),
            overflow: &self.overflow[0],
        };
        let after = Version { other: other(old_file, &old_table), ..whole };
        let (mut olds, mut news, mut added) = (Vec::new(), Vec::new(), Vec::new());
        for index in &table.indexes {
            match old_table.counterpart(&table, index) {
                Some(counterpart) => {
                    olds.push(counterpart);
                    news.push(index);
                }
                None => added.push(index),
            }
        }
        let new_balances = after.balances(&news)?;
        let old_balances = match before.balances(&olds) {
            Err(Fault::Damage(Damage::Table { table: name, .. } | Damage::Index { index: name, .. })) => {
                return check_whole(whole, &all).map(|()| Some(name));
            }
            outcome => outcome?,
        };
        if !added.is_empty() {
            check_whole(whole, &added)?;
        }
        let mut repaired = None;
        for (at, index) in news.into_iter().enumerate() {
            let is_repaired = if old_balances[at].sum == new_balances[at].sum {
                computed::check_change([before, after], [olds[at], index])?
            } else {
                check_whole(whole, &[index])?;
                !old_balances[at].is_unsure && !new_balances[at].is_unsure
            };
            if is_repaired {
                repaired = Some(index.name.clone());
            }
        }
        Ok(repaired)
    }

    /// For a table and indexes that have the same first pages in both states.
    fn is_untouched(&self, family: &Family) -> Result<bool> {
        for root in family.roots() {
            match self.files[1].tree(root) {
                Ok(pages) if !pages.overlaps(&self.suspects) => {}
                Err(error) if !error.is_corrupt() => return Err(error),
                _ => return Ok(false),
            }
        }
        Ok(true)
    }
}

fn check_whole<'a>(version: Version<'a>, indexes: &[&'a IndexLayout]) -> Outcome<()> {
    for (index, balance) in indexes.iter().zip(version.balances(indexes)?) {
        if balance.sum != Sum::default() && !balance.is_unsure {
            return Err(version.mismatch(index));
        }
        computed::check_whole(version, index)?;
    }
    Ok(())
}
