//! What each side's changes to one table would add to a total in another.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use crate::diff::{Comparison, Pairing};
use crate::error::Result;
use crate::merge::ids::{Numbers, meets};
use crate::merge::rules::columns::number;
use crate::merge::rules::names;
use crate::merge::work::Work;
use crate::sqlite::{ForeignKey, Row, Table};

/// So many numeric columns of a child are tried as the step of a total, and so many for products.
const MOST_COLUMNS: usize = 8;
const MOST_FACTORS: usize = 4;

/// The changes among one row's children. Each list has the change in their number, then in the sum
/// of each numeric column, then in the sum of each product of two.
#[derive(Debug, Clone, Default)]
pub(super) struct Movement {
    pub local: Vec<f64>,
    pub remote: Vec<f64>,
    /// The part of both that comes from one change, made on both sides.
    pub twice: Vec<f64>,
    pub local_has_its_own: bool,
    pub remote_has_its_own: bool,
    /// Whether both sides made the same change to some child.
    pub is_shared: bool,
    /// Whether they changed some child's numbers in different ways.
    pub is_unclear: bool,
}

/// What one version of a child counts for.
#[derive(Clone, PartialEq)]
struct Share {
    parent: Vec<u8>,
    measures: Vec<f64>,
    content: u64,
}

/// A child in the base, and on a side.
type Change = [Option<Share>; 2];

pub(super) struct Movements {
    pub child: String,
    /// The parent's columns that its children refer to. With none, every row counts for every total.
    pub parent_columns: Vec<String>,
    pub by_parent: HashMap<Vec<u8>, Movement>,
    /// Whether these rows only have a parent in common with the total's.
    pub are_siblings: bool,
    /// The columns whose sums a movement lists, in its order.
    pub amounts: Vec<String>,
}

impl Movements {
    pub fn read(work: &Work, numbers: &Numbers, child: &Table, key: Option<&ForeignKey>) -> Result<Self> {
        let reader = Reader::new(numbers, child, key);
        let (local, remote) =
            (reader.changes(&work.base_to_local, true)?, reader.changes(&work.base_to_remote, false)?);
        let mut by_parent: HashMap<Vec<u8>, Movement> = HashMap::new();
        for (own, others, is_local) in [(&local, &remote, true), (&remote, &local, false)] {
            for (row, change) in own {
                let other = others.get(row);
                let is_twice = other.is_some_and(|other| counts_alike(change, other));
                let is_unclear = !is_twice && other.is_some_and(|other| clash(change, other));
                for (share, sign) in change.iter().zip([-1.0, 1.0]) {
                    let Some(share) = share else { continue };
                    let movement = by_parent.entry(share.parent.clone()).or_default();
                    for sums in [&mut movement.local, &mut movement.remote, &mut movement.twice] {
                        sums.resize(share.measures.len(), 0.0);
                    }
                    add(if is_local { &mut movement.local } else { &mut movement.remote }, share, sign);
                    if is_twice && is_local {
                        add(&mut movement.twice, share, sign);
                    }
                    movement.local_has_its_own |= is_local && !is_twice;
                    movement.remote_has_its_own |= !is_local && !is_twice;
                    movement.is_shared |= is_twice;
                    movement.is_unclear |= is_unclear;
                }
            }
        }
        let parent_columns = key.map(|key| key.parent_columns.clone()).unwrap_or_default();
        let amounts = reader.amounts.iter().map(|at| child.columns[*at].name.clone()).collect();
        Ok(Self { child: child.name.clone(), parent_columns, by_parent, are_siblings: false, amounts })
    }

    pub fn of(&self, parent: &Table, row: &Row) -> Option<&Movement> {
        let key: Option<Vec<_>> =
            self.parent_columns.iter().map(|name| Some(row.values[parent.column(name)?].clone())).collect();
        self.by_parent.get(&Pairing::fingerprint(&key?))
    }
}

fn add(sums: &mut [f64], share: &Share, sign: f64) {
    for (sum, measure) in sums.iter_mut().zip(&share.measures) {
        *sum += sign * measure;
    }
}

fn counted(share: &Option<Share>) -> Option<(&Vec<u8>, &Vec<f64>)> {
    share.as_ref().map(|share| (&share.parent, &share.measures))
}

fn moves_a_number([old, new]: &Change) -> bool {
    counted(old) != counted(new)
}

/// Whether two changes to one child are the same, as far as a total could tell.
fn counts_alike(one: &Change, other: &Change) -> bool {
    one == other
        || moves_a_number(one) && counted(&one[0]) == counted(&other[0]) && counted(&one[1]) == counted(&other[1])
}

fn clash(one: &Change, other: &Change) -> bool {
    moves_a_number(one) && moves_a_number(other) || one[1].is_none() || other[1].is_none()
}

struct Reader<'a> {
    numbers: &'a Numbers<'a>,
    child: &'a Table,
    when: Option<&'a str>,
    references: Vec<usize>,
    amounts: Vec<usize>,
}

impl<'a> Reader<'a> {
    fn new(numbers: &'a Numbers<'a>, child: &'a Table, key: Option<&'a ForeignKey>) -> Self {
        let references = key.iter().flat_map(|key| &key.columns).filter_map(|name| child.column(name)).collect();
        let may_be_an_amount = |at: &usize| {
            let column = &child.columns[*at];
            let is_text = ["char", "text", "clob", "blob", "date", "time"]
                .iter()
                .any(|kind| column.declared_type.to_ascii_lowercase().contains(kind));
            let is_an_id =
                numbers.links.is_a_reference(&child.name, &column.name) || names::id_stem(&column.name).is_some();
            !is_text && column.key_place == 0 && !is_an_id
        };
        let amounts = (0..child.columns.len()).filter(may_be_an_amount).take(MOST_COLUMNS).collect();
        Self { numbers, child, when: key.and_then(|key| key.when.as_deref()), references, amounts }
    }

    /// By the child's key in the result.
    fn changes(&self, comparison: &Comparison, is_local: bool) -> Result<HashMap<Vec<u8>, Change>> {
        let (mapper, mut changes) = (self.numbers.mapper(self.child), HashMap::<Vec<u8>, Change>::new());
        comparison.rows(self.child, &mut |old, new| {
            for (row, side, place) in [(old, &comparison.old, 0), (new, &comparison.new, 1)] {
                let Some(row) = row else { continue };
                if let Some(when) = self.when
                    && !meets(side.state, self.child, &row, when)?
                {
                    continue;
                }
                let row = match place {
                    0 => self.numbers.of_base(&mapper, row)?,
                    _ if is_local => self.numbers.of_local(&mapper, row)?,
                    _ => row,
                };
                changes.entry(Pairing::identity(self.child, &row)).or_default()[place] = Some(self.share(&row));
            }
            Ok(())
        })?;
        changes.retain(|_, [old, new]| old != new);
        Ok(changes)
    }

    fn share(&self, row: &Row) -> Share {
        let amounts: Vec<f64> = self.amounts.iter().map(|at| number(&row.values[*at]).unwrap_or(0.0)).collect();
        let mut measures = [&[1.0], &amounts[..]].concat();
        let factors = &amounts[..amounts.len().min(MOST_FACTORS)];
        for (at, one) in factors.iter().enumerate() {
            measures.extend(factors[at + 1..].iter().map(|other| one * other));
        }
        let mut content = DefaultHasher::new();
        Pairing::fingerprint(&row.values[..self.child.columns.len()]).hash(&mut content);
        let parent: Vec<_> = self.references.iter().map(|at| row.values[*at].clone()).collect();
        Share { parent: Pairing::fingerprint(&parent), measures, content: content.finish() }
    }
}
