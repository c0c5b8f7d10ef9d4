//! Cells that keep a total, so that both sides' differences count.
//!
//! A number that both sides changed is held against their changes to the row's children. If it moved
//! with those on each side, it moves with them in the result.

mod counters;
mod movements;
mod sources;
mod unseen;

pub(super) use unseen::check as check_unseen;

use self::movements::{Movement, Movements};
use super::ids::Numbers;
use super::rules::columns::{self, number};
use super::rules::triggers::{Effect, Keeper};
use super::rules::{ColumnRule, Finding, Rule};
use super::unknown;
use super::work::Work;
use crate::error::Result;
use crate::sqlite::{Row, Table, Value};

/// A count of events that rose by more than this on both sides, to one value, was copied from somewhere.
const MOST_EVENTS: f64 = 10.0;

pub(super) struct Totals<'a> {
    work: &'a Work<'a>,
    numbers: &'a Numbers<'a>,
    shape: &'a Table,
    /// Read when first needed.
    movements: Option<Vec<Movements>>,
    /// What each column's name and place suggest, once it has been asked.
    columns: Vec<Option<Traits>>,
}

#[derive(Clone, Copy)]
struct Traits {
    is_a_reference: bool,
    is_named: bool,
    counts_events: bool,
    is_in_the_base: bool,
}

/// One cell in the three states. `base` is `None` if the base lacks the row or the column.
struct Cell<'v> {
    base: Option<&'v Value>,
    local: &'v Value,
    remote: &'v Value,
}

/// What the changes among a row's children say of one of its cells.
#[derive(Default)]
struct Evidence {
    /// A child that explains both differences, and how much of the local one the remote side has too.
    explanation: Option<(String, f64)>,
    explains_local: bool,
    explains_remote: bool,
    local_has_its_own: bool,
    remote_has_its_own: bool,
    overlaps: bool,
    /// Whether the column is named after a child that changed.
    is_named: bool,
}

impl<'a> Totals<'a> {
    pub fn new(work: &'a Work<'a>, numbers: &'a Numbers<'a>, shape: &'a Table) -> Self {
        Self { work, numbers, shape, movements: None, columns: vec![None; shape.columns.len()] }
    }

    /// The merged value, if the cell is a total. `known` is a rule that says so.
    pub fn settle(
        &mut self,
        at: usize,
        known: Option<&Finding>,
        base: Option<&Row>,
        [local, remote]: [&Row; 2],
    ) -> Result<Option<Value>> {
        let (work, shape, traits) = (self.work, self.shape, self.traits(at)?);
        let name = &shape.columns[at].name;
        let base = base.filter(|_| traits.is_in_the_base).map(|row| &row.values[at]);
        let cell = Cell { base, local: &local.values[at], remote: &remote.values[at] };
        let Some(sum) = cell.sum(0.0).filter(|_| !traits.is_a_reference) else { return Ok(None) };
        if known.is_none()
            && base.is_some()
            && let Some(why) = counters::why_summed(self.numbers, &shape.name, name, &cell)
        {
            work.rules.applied(&Finding::inferred(&shape.name, Rule::Column(name.clone(), ColumnRule::Sum), why));
            return Ok(Some(sum));
        }
        let keepers = work.keepers.of(&shape.name, name);
        let adder = work.keepers.all_with(&shape.name, name, Effect::Adds);
        let evidence = self.evidence(name, keepers, &cell, remote)?;
        let is_equal = cell.local == cell.remote;
        let is_a_total = known.is_some() || !keepers.is_empty() || traits.is_named || evidence.is_named;

        let rule = |rule: ColumnRule| Rule::Column(name.clone(), rule);
        let apply = |value: Option<Value>, why: String| {
            if !is_equal || value.as_ref() != Some(cell.local) {
                work.rules.applied(known.unwrap_or(&Finding::inferred(&shape.name, rule(ColumnRule::Sum), why)));
            }
            Ok(value)
        };
        let doubt = |may_be_summed: bool| {
            let row = Value::key_text(&shape.key_of(&remote.values));
            let question = format!(
                "both sides changed {}.{name} of row {row}, to {} and {}, and it may be a total",
                shape.name, cell.local, cell.remote
            );
            let mut answers = vec![(rule(ColumnRule::Conflict), "it is to hold one side's value")];
            if may_be_summed {
                answers.insert(0, (rule(ColumnRule::Sum), "each side's difference counts"));
            }
            work.rules.doubt(&shape.name, question, answers);
            Ok(Some(cell.remote.clone()))
        };

        if let Some((child, twice)) = &evidence.explanation {
            let value = cell.sum(*twice);
            if is_a_total {
                return apply(value, format!("on both sides it moved with the rows of {child}"));
            }
            // Other values are a conflict, which nobody overlooks.
            let would_differ = is_equal && value.as_ref() != Some(cell.local) && base.is_some();
            return if would_differ && !columns::is_a_state(shape, at) { doubt(true) } else { Ok(None) };
        }
        if known.is_some() {
            return apply(Some(sum), String::new());
        }
        let both_have_their_own = evidence.local_has_its_own && evidence.remote_has_its_own;
        if let Some(adder) = adder.filter(|adder| base.is_some() || adder.is_upsert) {
            let counts_own_edits = adder.source.eq_ignore_ascii_case(&shape.name) && local.values != remote.values;
            if evidence.overlaps && (both_have_their_own || !is_equal) {
                return doubt(false);
            }
            if both_have_their_own || !is_equal || counts_own_edits {
                return apply(Some(sum), format!("the trigger {} adds to it", adder.trigger));
            }
        }
        if is_a_total && evidence.explains_local && evidence.explains_remote && !evidence.overlaps {
            return apply(Some(sum), "on each side it moved with the rows that refer to it".to_owned());
        }
        let rose_a_little = cell.differences().is_some_and(|[step, _]| step > 0.0 && step <= MOST_EVENTS);
        let may_follow_rows = is_a_total && both_have_their_own && (base.is_some() || !keepers.is_empty());
        let may_count_events = traits.counts_events && base.is_some() && rose_a_little;
        let has_chosen = work.policy.has_chosen_a_side(&shape.name)
            || work.policy.choice(&shape.name, name, &shape.key_of(&remote.values)).is_some();
        if may_follow_rows && (is_equal || !has_chosen) || may_count_events && is_equal {
            doubt(!evidence.overlaps && base.is_some())
        } else {
            Ok(None)
        }
    }

    fn traits(&mut self, at: usize) -> Result<Traits> {
        if let Some(known) = self.columns[at] {
            return Ok(known);
        }
        let (table, name) = (&self.shape.name, &self.shape.columns[at].name);
        Ok(*self.columns[at].insert(Traits {
            is_a_reference: self.numbers.links.is_a_reference(table, name),
            is_named: columns::is_named_as_a_total(name, None),
            counts_events: columns::counts_events(name),
            is_in_the_base: self.work.base().readable(table)?.is_some_and(|base| base.column(name).is_some()),
        }))
    }

    fn evidence(&mut self, name: &str, keepers: &[Keeper], cell: &Cell, row: &Row) -> Result<Evidence> {
        if self.movements.is_none() {
            self.movements = Some(sources::read(self.work, self.numbers, self.shape)?);
        }
        let mut evidence = Evidence::default();
        for movements in self.movements.iter().flatten() {
            // Where triggers keep the column, no other table has a part in it.
            let is_a_source = keepers.iter().any(|keeper| keeper.source.eq_ignore_ascii_case(&movements.child));
            let may_count = !movements.parent_columns.is_empty() || sources::counts_rows_of(name, &movements.child);
            if !is_a_source && (!keepers.is_empty() || !may_count) {
                continue;
            }
            if let Some(movement) = movements.of(self.shape, row) {
                evidence.is_named |= columns::is_named_as_a_total(name, Some(&movements.child));
                let may_be_counted =
                    !movements.are_siblings || is_a_source || sources::counts_rows_of(name, &movements.child);
                let movement = with_summed_cells_apart(self.work, movements, movement);
                evidence.weigh(&movements.child, &movement, cell, may_be_counted);
            }
        }
        Ok(evidence)
    }
}

/// Where a child's column is a total itself, equal changes to it were two changes.
fn with_summed_cells_apart(work: &Work, movements: &Movements, movement: &Movement) -> Movement {
    let mut movement = movement.clone();
    // The first entry is the number of rows. A row that both sides made or deleted is still one row.
    let are_edits = movement.twice.first() == Some(&0.0);
    for (column, twice) in movements.amounts.iter().zip(movement.twice.iter_mut().skip(1)) {
        if are_edits && work.rules.sums(&movements.child, column) {
            *twice = 0.0;
        }
    }
    movement
}

impl Evidence {
    /// The number of rows explains a difference only if they `may_be_counted`. Their sums always may.
    fn weigh(&mut self, child: &str, movement: &Movement, cell: &Cell, may_be_counted: bool) {
        self.local_has_its_own |= movement.local_has_its_own;
        self.remote_has_its_own |= movement.remote_has_its_own;
        self.overlaps |= movement.is_shared || movement.is_unclear;
        let Some([local, remote]) = cell.differences().filter(|_| !movement.is_unclear) else { return };
        let is_near = |one: f64, other: f64| one != 0.0 && (one - other).abs() <= 1e-6 * one.abs();
        for at in usize::from(!may_be_counted)..movement.local.len() {
            for sign in [1.0, -1.0] {
                let fits = [is_near(local, sign * movement.local[at]), is_near(remote, sign * movement.remote[at])];
                self.explains_local |= fits[0];
                self.explains_remote |= fits[1];
                if fits == [true; 2] && self.explanation.is_none() {
                    self.explanation = Some((child.to_owned(), sign * movement.twice[at]));
                }
            }
        }
    }
}

impl Cell<'_> {
    /// A total starts from nothing.
    fn start(&self) -> Option<&Value> {
        Some(self.base.filter(|base| !base.is_null()).unwrap_or(&Value::Integer(0)))
            .filter(|base| !unknown::is_unsettled_number(base))
    }

    fn differences(&self) -> Option<[f64; 2]> {
        let base = number(self.start()?)?;
        Some([number(self.local)? - base, number(self.remote)? - base])
    }

    /// The base plus both differences, less what they have in common.
    fn sum(&self, twice: f64) -> Option<Value> {
        if let (Value::Integer(base), Value::Integer(local), Value::Integer(remote)) =
            (self.start()?, self.local, self.remote)
        {
            return remote
                .checked_add(local.checked_sub(*base)?)?
                .checked_sub(twice.round() as i64)
                .map(Value::Integer);
        }
        let sum = number(self.remote)? + (self.differences()?[0] - twice);
        sum.is_finite().then_some(Value::Real(sum))
    }
}
