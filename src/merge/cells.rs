//! Settling, by a rule, a cell that both sides changed.

use super::ids::Numbers;
use super::rules::ids::Tally;
use super::rules::{ColumnRule, Finding, Rule, columns};
use super::totals::Totals;
use super::work::Work;
use super::{Conflicts, Prefer, latest};
use crate::error::Result;
use crate::sqlite::{Row, Table, Value};

pub(super) struct Cells<'a> {
    work: &'a Work<'a>,
    numbers: &'a Numbers<'a>,
    shape: &'a Table,
    totals: Totals<'a>,
}

impl<'a> Cells<'a> {
    pub fn new(work: &'a Work<'a>, numbers: &'a Numbers<'a>, shape: &'a Table) -> Self {
        Self { work, numbers, shape, totals: Totals::new(work, numbers, shape) }
    }

    /// The cell's merged value, if a rule gives one. There is no base where both sides made the row.
    pub fn settle(
        &mut self,
        at: usize,
        base: Option<&Row>,
        [local, remote]: [&Row; 2],
        conflicts: &Conflicts,
    ) -> Result<Option<Value>> {
        let (on_local, on_remote) = (&local.values[at], &remote.values[at]);
        let is_a_number = columns::number(on_local).is_some() && columns::number(on_remote).is_some();
        // Equal values need no rule, unless they are totals.
        if on_local == on_remote && !is_a_number || self.shape.key.iter().any(|part| part.column == at) {
            return Ok(None);
        }
        let name = &self.shape.columns[at].name;
        let known = self.work.rules.column(&self.shape.name, name).map(|(rule, finding)| (rule, finding.clone()));
        let inferred = || {
            let found = columns::extreme(self.shape, name, &self.work.keepers, &[on_local, on_remote]);
            // Two corrections of when a row was made are a conflict.
            found
                .filter(|_| base.is_none() || !columns::is_time_of_creation(name))
                .or_else(|| columns::change_token(self.shape, name))
        };
        let Some((rule, finding)) = known.or_else(|| (on_local != on_remote).then(inferred).flatten()) else {
            if let Some(value) = base.and_then(|base| self.latest(at, base, [local, remote])) {
                return Ok(Some(value));
            }
            return self.totals.settle(at, None, base, [local, remote]);
        };
        let side = match rule {
            ColumnRule::Sum => return self.totals.settle(at, Some(&finding), base, [local, remote]),
            ColumnRule::Conflict => None,
            ColumnRule::Local => Some(conflicts.oriented(Prefer::Local)),
            ColumnRule::Remote => Some(conflicts.oriented(Prefer::Remote)),
            ColumnRule::Min | ColumnRule::Max => columns::order(on_local, on_remote)
                .map(|order| if order.is_gt() == (rule == ColumnRule::Max) { Prefer::Local } else { Prefer::Remote }),
        };
        let Some(side) = side.filter(|_| on_local != on_remote) else { return Ok(None) };
        self.work.rules.applied(&finding);
        Ok(Some(if side == Prefer::Local { on_local } else { on_remote }.clone()))
    }

    /// The value of a cell that describes the latest of something.
    fn latest(&self, at: usize, base: &Row, [local, remote]: [&Row; 2]) -> Option<Value> {
        let (name, values) = (&self.shape.columns[at].name, [&local.values[at], &remote.values[at]]);
        if values[0] == values[1] {
            return None;
        }
        let (side, rule, why) = match latest::by_a_time(self.shape, at, base, [local, remote]) {
            Some((side, time)) => {
                let rule = if side == Prefer::Local { ColumnRule::Local } else { ColumnRule::Remote };
                (side, rule, format!("it goes with {time}, which is later on that side"))
            }
            None if latest::is_named(name) && self.points_at_new_rows(name, values) => {
                let side = if columns::order(values[0], values[1])?.is_gt() { Prefer::Local } else { Prefer::Remote };
                (side, ColumnRule::Max, "it is named as the latest, and on each side points at a new row".to_owned())
            }
            None => return None,
        };
        self.work.rules.applied(&Finding::inferred(&self.shape.name, Rule::Column(name.clone(), rule), why));
        Some(values[usize::from(side != Prefer::Local)].clone())
    }

    fn points_at_new_rows(&self, column: &str, values: [&Value; 2]) -> bool {
        let ([parent], mut tally) = (&self.numbers.links.origins(&self.shape.name, column)[..], Tally::default())
        else {
            return false;
        };
        tally.add(self.work.base(), &values.map(Value::clone), parent).is_ok() && tally.seen == 2 && tally.found == 0
    }
}
