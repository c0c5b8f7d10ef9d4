//! Checking a partial or expression index, whose entries only the application can make for certain.

use std::collections::HashSet;

use super::formula::{Trust, has_a_fraction};
use super::layout::{IndexLayout, Source};
use super::probe::{Entry, Ours, Probe, Row};
use super::version::{Hasher, Sum, Version, width_of};
use super::{Damage, Fault, Outcome};
use crate::error::Result;
use crate::sqlite::Value;
use crate::sqlite::inspection::Inspection;
use crate::sqlite::record::{Field, Record};

/// So many rows or entries of one version are remembered, so that the other's equal ones need no look-up.
const MOST_REMEMBERED: usize = 100_000;

pub(super) fn check_whole<'a>(version: Version<'a>, index: &'a IndexLayout) -> Outcome<()> {
    match Probe::new(version.whole(), index)? {
        Some(mut probe) => judge(&mut probe, None),
        None => Ok(()),
    }
}

/// Checks what changed between two versions of an index, and says whether the new one repairs the old.
pub(super) fn check_change<'a>(versions: [Version<'a>; 2], indexes: [&'a IndexLayout; 2]) -> Outcome<bool> {
    let (Some(mut old), Some(mut new)) = (Probe::new(versions[0], indexes[0])?, Probe::new(versions[1], indexes[1])?)
    else {
        return Ok(false);
    };
    let (before, after) = (Tally::of(&mut old, &mut new)?, Tally::of(&mut new, &mut old)?);
    if before.balance != after.balance || before.has_strays || after.has_strays {
        judge(&mut new, Some(&mut old))?;
        match judge(&mut old, None) {
            Err(Fault::Damage(_)) => return Ok(true),
            outcome => outcome?,
        }
    }
    if before.steady == after.steady {
        return Ok(false);
    }
    // Entries have changed although their rows have not, which only damage or a REINDEX does.
    let (ours, others) = (after.ours - before.ours, after.others - before.others);
    if ours >= 0 && others <= 0 && (ours, others) != (0, 0) {
        return Ok(after.wrong < before.wrong);
    }
    if ours < 0 && others == -ours && after.shortened - before.shortened == others {
        // Each clone has such entries as its own application prints them, so this is nothing to push.
        return Ok(false);
    }
    Err(Fault::Damage(Damage::Unexplained { index: indexes[1].name.clone() }))
}

/// What one version has on its changed pages.
#[derive(Default)]
struct Tally {
    /// Its entries, less those that our SQLite would give its rows, without the values that we cannot trust.
    balance: Sum,
    /// Whether an entry has no row, or other stored values than its row.
    has_strays: bool,
    /// The entries of rows that are the same in the other version.
    steady: Sum,
    /// How many of those are what our SQLite computes, and how many are not.
    ours: i64,
    others: i64,
    /// How many of the others are wrong by one byte, or where our result can be trusted.
    wrong: i64,
    /// How many of the others have a number with fewer digits than ours.
    shortened: i64,
}

impl Tally {
    fn of<'a>(own: &mut Probe<'a>, other: &mut Probe<'a>) -> Result<Self> {
        let (mut tally, mut hasher, table) = (Self::default(), Hasher::default(), own.version.table);
        let mut hash = |stored: &[Value], computed: &[Value]| hasher.hash(stored.iter().chain(computed).map(Field::of));
        let is_partial = own.index.is_partial();

        let inputs = own.formula.inputs.iter().map(|place| table.source_of(*place));
        let sources: Vec<Source> = own.index.sources.iter().copied().chain(inputs).collect();
        visit_unshared([own.version.rows()?, other.version.rows()?], &sources, &mut |record| {
            let Some(row) = own.row(&own.key_of(record))? else {
                tally.has_strays = true;
                return Ok(());
            };
            match &row.ours {
                Ours::Entry(values) if own.trust_in_values(&row) > Trust::None => {
                    tally.balance.subtract(hash(&row.stored, values));
                }
                Ours::NoEntry => {}
                Ours::Entry(_) | Ours::Unknown => tally.balance.subtract(hash(&row.stored, &[])),
            }
            // Only a look at every entry tells whether such a row has left one behind.
            tally.has_strays |= is_partial && row.ours == Ours::Unknown;
            Ok(())
        })?;

        let sources: Vec<Source> = (0..own.index.sources.len()).map(Source::Stored).collect();
        visit_unshared(
            [own.version.entries(own.index)?, other.version.entries(other.index)?],
            &sources,
            &mut |record| {
                let entry = own.entry(record);
                let Some(row) = own.row(&entry.key)?.filter(|row| own.repeats(&entry, row)) else {
                    tally.has_strays = true;
                    return Ok(());
                };
                let is_trusted = own.trust_in_values(&row) > Trust::None;
                tally.balance.add(hash(&entry.stored, if is_trusted { &entry.computed } else { &[] }));
                if !own.may_hide_digits(&row)
                    && other
                        .row(&entry.key)?
                        .is_some_and(|same| (&same.stored, &same.inputs) == (&row.stored, &row.inputs))
                {
                    tally.steady.add(hash(&entry.stored, &entry.computed));
                    if is_ours(&entry, &row) {
                        tally.ours += 1;
                    } else {
                        tally.others += 1;
                        tally.wrong += i64::from(is_trusted || is_one_byte_off(&entry, &row));
                        tally.shortened += i64::from(has_fewer_digits(&entry, &row));
                    }
                }
                Ok(())
            },
        )?;
        Ok(tally)
    }
}

/// Visits the records on the changed pages of the first tree, but for those that have the same `sources` as
/// one on the changed pages of the second. Past the first so many, it visits all.
fn visit_unshared(
    [own, other]: [Inspection; 2],
    sources: &[Source],
    visit: &mut dyn FnMut(&Record) -> Result<()>,
) -> Result<()> {
    let (width, mut hasher) = (width_of(sources.iter()), Hasher::default());
    let mut hash = |record: &Record| {
        for source in sources {
            match source {
                Source::Stored(place) => record.field(*place).into_iter().for_each(|field| hasher.push(field)),
                Source::Rowid | Source::Computed => {}
            }
        }
        hasher.push(Field::Integer(record.rowid));
        hasher.push(Field::Integer(record.len() as i64));
        hasher.finish()
    };
    let mut hashes = [HashSet::new(), HashSet::new()];
    for (tree, hashes) in [&own, &other].into_iter().zip(&mut hashes) {
        tree.run(width, &mut |record| {
            if hashes.len() < MOST_REMEMBERED {
                hashes.insert(hash(record));
            }
            Ok(())
        })?;
    }
    // Both versions must leave out the same records.
    let is_left_out = |hash: u128| hashes.iter().all(|hashes| hashes.contains(&hash));
    own.run(width, &mut |record| if is_left_out(hash(record)) { Ok(()) } else { visit(record) })
}

/// Compares every entry with its row. `earlier` is the version before, which shows entries that were left behind.
fn judge<'a>(probe: &mut Probe<'a>, mut earlier: Option<&mut Probe<'a>>) -> Outcome<()> {
    let (version, index) = (probe.version.whole(), probe.index);
    let (mut wrong, mut agreeing, mut one_byte_off, mut stale, mut missing) = (0u64, 0u64, 0u64, 0u64, 0i64);
    let mut check_entry = |record: &Record| {
        let entry = probe.entry(record);
        let Some(row) = probe.row(&entry.key)?.filter(|row| probe.repeats(&entry, row)) else {
            wrong += 1;
            return Ok(());
        };
        if probe.is_sure_of_condition(&row) {
            missing -= 1;
            wrong += u64::from(row.ours == Ours::NoEntry);
        }
        match probe.trust_in_values(&row) {
            Trust::None => {}
            _ if is_ours(&entry, &row) => agreeing += 1,
            Trust::Full => wrong += 1,
            Trust::UnlessReplaced => {
                // Any two small integers are one byte apart, so that says nothing of who computed them.
                let is_a_number = entry.computed.iter().all(|value| matches!(value, Value::Integer(_)));
                one_byte_off += u64::from(!is_a_number && is_one_byte_off(&entry, &row));
                if let Some(earlier) = &mut earlier {
                    stale += u64::from(earlier.row(&entry.key)?.is_some_and(|row| is_ours(&entry, &row)));
                }
            }
        }
        Ok(())
    };
    let outcome = version.entries(index).and_then(|entries| entries.run(0, &mut check_entry));
    outcome.map_err(|error| Fault::of(error, |why| Damage::Index { index: index.name.clone(), why }))?;

    let has_a_sure_condition = index.is_partial() && probe.formula.trust_in_condition == Trust::Full;
    if has_a_sure_condition {
        version.rows()?.run(0, &mut |record| {
            let row = probe.row(&probe.key_of(record))?;
            missing += i64::from(row.is_some_and(|row| probe.is_sure_of_condition(&row) && row.ours != Ours::NoEntry));
            Ok(())
        })?;
    }
    // A function that the application has replaced would differ from ours in more than a byte here and there.
    if wrong > 0 || has_a_sure_condition && missing != 0 || (1..=agreeing).contains(&one_byte_off) {
        return Err(version.mismatch(index));
    }
    if stale > 0 {
        return Err(Fault::Damage(Damage::Unexplained { index: index.name.clone() }));
    }
    Ok(())
}

fn is_ours(entry: &Entry, row: &Row) -> bool {
    matches!(&row.ours, Ours::Entry(values) if *values == entry.computed)
}

fn has_fewer_digits(entry: &Entry, row: &Row) -> bool {
    let Ours::Entry(ours) = &row.ours else { return false };
    ours.iter().zip(&entry.computed).all(|pair| match pair {
        (Value::Text(ours), Value::Text(theirs)) if theirs.len() < ours.len() => has_a_fraction(ours),
        (ours, theirs) => ours == theirs,
    })
}

/// Whether an entry differs from ours in exactly one byte, and not just in the case of a letter.
fn is_one_byte_off(entry: &Entry, row: &Row) -> bool {
    let Ours::Entry(ours) = &row.ours else { return false };
    let differing = |a: &[u8], b: &[u8]| a.iter().zip(b).filter(|(a, b)| a != b).count();
    let distance = |pair: (&Value, &Value)| match pair {
        (a, b) if a == b => 0,
        (Value::Integer(a), Value::Integer(b)) => differing(&a.to_be_bytes(), &b.to_be_bytes()),
        (Value::Real(a), Value::Real(b)) => differing(&a.to_be_bytes(), &b.to_be_bytes()),
        (Value::Text(a), Value::Text(b)) if a.len() == b.len() && !a.eq_ignore_ascii_case(b) => differing(a, b),
        (Value::Blob(a), Value::Blob(b)) if a.len() == b.len() => differing(a, b),
        _ => 2,
    };
    ours.iter().zip(&entry.computed).map(distance).sum::<usize>() == 1
}
