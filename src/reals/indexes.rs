//! Rebuilding indexes whose entries were computed with other digits than they are to have.
//!
//! An index's entries are no part of what clones have in common, so each can have those that its own
//! application looks for.

use super::formula::{Formula, Keeper};
use super::probe::{Probe, Votes};
use super::{SAMPLE, borderline};
use crate::diff::{Side, pages};
use crate::error::{Result, unless_unfit};
use crate::sqlite::btree::Pages;
use crate::sqlite::{Digits, State, quote};

/// A state's indexes whose entries may depend on the digits.
pub(crate) struct Indexes<'s> {
    side: Side<'s>,
    /// Each with its name.
    all: Vec<(String, Formula)>,
}

/// An index that has been rebuilt.
pub(crate) struct Rebuilt {
    pub name: String,
    /// Whether it has a [borderline] number, so that the application may compute an entry otherwise.
    pub is_in_doubt: bool,
}

impl<'s> Indexes<'s> {
    pub fn of(state: &'s State) -> Result<Self> {
        let (side, mut all) = (Side::of(state)?, Vec::new());
        for formula in Formula::all(&side)? {
            if let Keeper::Index { name, .. } = &formula.kept_in {
                all.push((name.clone(), formula));
            }
        }
        Ok(Self { side, all })
    }

    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    pub fn only_partial(mut self) -> Self {
        self.all.retain(|(_, formula)| is_partial(formula));
        self
    }

    /// One whose newest rows were computed with 15 digits, or 17, and not with `digits`.
    pub fn unlike(&self, digits: Digits) -> Result<Option<&str>> {
        for (name, formula) in &self.all {
            if votes(self.side.state, formula, SAMPLE)?.show(digits.other()) {
                return Ok(Some(name));
            }
        }
        Ok(None)
    }

    /// Rebuilds, in this state, those that do not fit `digits`. Any that it has page for page from `before` is left alone.
    pub fn rebuild_for(self, digits: Digits, before: Option<&State>) -> Result<Vec<Rebuilt>> {
        let (state, mut misfits) = (self.side.state, Vec::new());
        if self.all.is_empty() {
            return Ok(misfits);
        }
        let differing = before.map(|before| pages::differing(&before.image, &state.image)).transpose()?.flatten();
        let file = Pages::new(&state.image)?;
        for (name, formula) in &self.all {
            let root = self.side.root_of_index(name)?.unwrap_or(formula.table.root);
            let mut trees = file.tree(root)?;
            trees.add_all(&file.tree(formula.table.root)?);
            if differing.as_ref().is_some_and(|pages| trees.intersection(pages).is_empty()) {
                continue;
            }
            if votes(state, formula, None)?.show(digits.other()) || has_strays(state, formula, root, digits, before)? {
                let is_in_doubt = digits == Digits::Fifteen && has_a_borderline_number(state, formula)?;
                misfits.push(Rebuilt { name: name.clone(), is_in_doubt });
            }
        }
        state.conn.print_reals_with(digits)?;
        for index in &misfits {
            state.conn.run(&format!("REINDEX main.{}", quote(&index.name)))?;
        }
        state.conn.print_reals_with(Digits::current())?;
        Ok(misfits)
    }
}

fn is_partial(formula: &Formula) -> bool {
    matches!(formula.kept_in, Keeper::Index { condition: Some(_), .. })
}

fn votes(state: &State, formula: &Formula, newest: Option<u32>) -> Result<Votes> {
    let mut votes = Votes::default();
    votes.add(state, formula, newest)?;
    Ok(votes)
}

/// A row that is deleted with other digits than it was written with may leave its entry in a partial index.
fn has_strays(state: &State, formula: &Formula, root: u32, digits: Digits, before: Option<&State>) -> Result<bool> {
    let Some(before) = before else { return Ok(false) };
    if !is_partial(formula) {
        return Ok(false);
    }
    let Some(rows) = unless_unfit(Probe::new(state, formula)?.count(digits))? else { return Ok(false) };
    let mut entries = 0;
    Pages::new(&state.image)?.entries(root, 0, &|_| true, &mut |_| {
        entries += 1;
        Ok(())
    })?;
    // Without a telling row, the cause is a function of the application's, and its entries are the right ones.
    Ok(entries != rows && votes(before, formula, None)?.matter)
}

fn has_a_borderline_number(state: &State, formula: &Formula) -> Result<bool> {
    let (probe, mut found) = (Probe::new(state, formula)?, false);
    probe.each_telling(None, |row| {
        found = found || probe.in_full(&row)?.iter().any(|text| borderline::find_in(text).is_some());
        Ok(())
    })?;
    Ok(found)
}
