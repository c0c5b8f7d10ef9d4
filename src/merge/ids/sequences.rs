//! Moving the local side's new rows up, where both sides took the same next number within a parent.

use std::collections::{BTreeMap, HashMap};

use super::Numbers;
use super::moved_numbers::{self, Places};
use crate::diff::Pairing;
use crate::error::Result;
use crate::merge::rules::sequences::{self, Candidate, Grouping, Support};
use crate::merge::rules::{Finding, Rule, Sequence, names};
use crate::merge::staging::Staged;
use crate::merge::work::{Work, broken};
use crate::sqlite::{Row, Table, Value, quote};

/// One group in which both sides gave a number to different rows.
struct Clash {
    group: Vec<Value>,
    /// The local side's new numbers, from the first that clashes on.
    numbers: Vec<i64>,
    /// Whether all of those are on new rows, so that none is a row that was put elsewhere in the order.
    is_appended: bool,
}

/// For each number that the local side gave out in a group: a hash that tells its row from others, and
/// whether that row is new.
type Taken = BTreeMap<i64, (u64, bool)>;

impl Clash {
    fn counts_on(&self) -> bool {
        self.is_appended && self.numbers.windows(2).all(|pair| pair[0].checked_add(1) == Some(pair[1]))
    }
}

/// Says whether any row of the local side moved. `staged` is `None` if that side left the table alone.
pub(super) fn resolve(work: &Work, numbers: &mut Numbers, shape: &Table, staged: Option<&mut Staged>) -> Result<bool> {
    if shape.is_virtual() || !work.is_touched_remotely(&shape.name) || work.remote().table(&shape.name)?.is_none() {
        return Ok(false);
    }
    if let Some((sequence, finding)) = work.rules.sequence(&shape.name) {
        let Some(places) = Places::new(shape, sequence) else { return Ok(false) };
        moved_numbers::find(work, numbers, shape, &places, finding)?;
        let Some(staged) = staged else { return Ok(false) };
        let clashes = clashes(work, numbers, staged, &places)?;
        if clashes.iter().any(|clash| !clash.is_appended) && work.policy.mending.is_none() && !work.policy.is_for_a_base
        {
            return Err(broken(format!(
                "two rows of {} would have one {}, since a side put its rows in another order",
                shape.name, sequence.column
            )));
        }
        return move_up(work, numbers, shape, &places, clashes, finding);
    }
    let is_reference = |column: &str| {
        let names_a_parent =
            names::id_stem(column).is_some_and(|stem| !stem.is_empty()) && !sequences::is_an_inner_id(column);
        numbers.links.is_a_reference(&shape.name, column) || names_a_parent
    };
    let candidates = sequences::candidates(work.remote(), shape, &is_reference)?;
    for candidate in candidates.iter().filter(|candidate| candidate.is_named && candidate.grouping == Grouping::Unique)
    {
        if let Some(places) = Places::new(shape, &candidate.sequence) {
            moved_numbers::find(work, numbers, shape, &places, &inferred(shape, &candidate.sequence))?;
        }
    }
    match staged {
        Some(staged) => infer(work, numbers, staged, candidates),
        None => Ok(false),
    }
}

fn inferred(shape: &Table, sequence: &Sequence) -> Finding {
    Finding::inferred(&shape.name, Rule::Sequence(sequence.clone()), "on each side it counts upwards within its group")
}

/// Of the candidates that hold on both sides, only the best founded count. If the plain merge keeps
/// one of those whole and breaks another, it is a guess which one the application means.
fn infer(work: &Work, numbers: &mut Numbers, staged: &mut Staged, candidates: Vec<Candidate>) -> Result<bool> {
    let (shape, mut tried) = (staged.shape.clone(), Vec::new());
    for candidate in candidates {
        if let Some(places) = Places::new(&shape, &candidate.sequence) {
            tried.push((clashes(work, numbers, staged, &places)?, places, candidate));
        }
    }
    if tried.iter().all(|(clashes, ..)| clashes.is_empty()) {
        return Ok(false);
    }
    let mut holding = Vec::new();
    for (clashes, places, candidate) in tried {
        let support = sequences::support(&[work.local(), work.remote()], &shape.name, &candidate.sequence)?;
        let needs_support = candidate.grouping == Grouping::Guessed || !candidate.is_named;
        if support == Support::For || support == Support::Untested && !needs_support {
            holding.push((
                (candidate.sequence.column.clone(), candidate.grouping, support),
                clashes,
                places,
                candidate,
            ));
        }
    }
    let Some(column) =
        holding.iter().find(|(_, clashes, ..)| !clashes.is_empty()).map(|((column, ..), ..)| column.clone())
    else {
        return Ok(false);
    };
    holding.retain(|((own, ..), ..)| *own == column);
    let best = holding.iter().map(|(rank, ..)| rank.clone()).max();
    holding.retain(|(rank, ..)| Some(rank) == best.as_ref());
    let all_clash = holding.iter().all(|(_, clashes, ..)| !clashes.is_empty());
    let Some(((_, grouping, support), clashes, places, candidate)) =
        holding.into_iter().find(|(_, clashes, ..)| !clashes.is_empty())
    else {
        return Ok(false);
    };

    let counts_on = clashes.iter().all(Clash::counts_on);
    let is_founded = grouping == Grouping::Unique || grouping == Grouping::Reference && support == Support::For;
    // An undeclared reference to a row of the same table may hold either of its two ids.
    let may_be_referred_to = sequences::is_an_inner_id(&column)
        && numbers.links.keys_to(&shape.name).any(|key| !key.is_declared && key.child == key.parent);
    let is_sure = counts_on && candidate.is_named && is_founded && all_clash && !may_be_referred_to;
    if is_sure && (grouping == Grouping::Unique || go_on_from_the_base(work, &shape, &places, &clashes)?) {
        return move_up(work, numbers, &shape, &places, clashes, &inferred(&shape, &candidate.sequence));
    }
    // Without a doubt, a clash under a key is still a conflict or a broken constraint.
    let is_chosen = places.is_in_the_key
        && work.policy.has_chosen_a_side(&shape.name)
        && !numbers.links.is_referred_to(&shape.name);
    if (grouping != Grouping::Unique || counts_on) && (all_clash || grouping != Grouping::Guessed) && !is_chosen {
        let mut answers = vec![(Rule::Sequence(Sequence::default()), "it need not")];
        if clashes.iter().all(|clash| clash.is_appended) && !may_be_referred_to {
            answers.insert(0, (Rule::Sequence(candidate.sequence), "it counts rows"));
        }
        let question = format!(
            "both sides gave a row of {} the {column} {}, which on each side differs from row to row",
            shape.name, clashes[0].numbers[0]
        );
        work.rules.doubt(&shape.name, question, answers);
    }
    Ok(false)
}

fn clashes(work: &Work, numbers: &Numbers, staged: &mut Staged, places: &Places) -> Result<Vec<Clash>> {
    let (shape, mapper) = (&staged.shape, numbers.mapper(&staged.shape));
    // What tells two rows with one number apart: their keys or, where the number is the key, all else.
    let mark = |row: &Row| {
        let mut hasher = std::hash::DefaultHasher::new();
        let values = if places.is_in_the_key {
            Pairing::fingerprint(&row.values[..shape.columns.len()])
        } else {
            Pairing::identity(shape, row)
        };
        std::hash::Hash::hash(&values, &mut hasher);
        std::hash::Hasher::finish(&hasher)
    };
    let mut local: HashMap<Vec<u8>, (Vec<Value>, Taken)> = HashMap::new();
    for change in staged.changes.pairs()? {
        let (old, Some(new)) = change? else { continue };
        let new = numbers.of_local(&mapper, new)?;
        let old = old
            .map(|row| numbers.of_base(&mapper, row))
            .transpose()?
            .filter(|old| shape.same_key(&old.values, &new.values));
        if let Some((group, number)) =
            places.of(&new).filter(|now| old.as_ref().and_then(|old| places.of(old)).as_ref() != Some(now))
        {
            local
                .entry(group)
                .or_insert_with(|| (places.group(&new), BTreeMap::new()))
                .1
                .insert(number, (mark(&new), old.is_none()));
        }
    }
    let mut first_clash: BTreeMap<Vec<u8>, i64> = BTreeMap::new();
    // Under an id that has been given out again, what looks like an edit is another row.
    let ids = numbers.tables.get(&shape.name.to_ascii_lowercase());
    let is_displaced =
        |row: &Option<Row>| row.as_ref().zip(ids).is_some_and(|(row, ids)| ids.from_base.contains(row.rowid));
    if !local.is_empty() {
        work.base_to_remote.rows(shape, &mut |old, new| {
            // The remote side gave no number to a row that it only edited.
            let places_of = |row: &Option<Row>| row.as_ref().and_then(|row| places.of(row));
            if !places.is_in_the_key && places_of(&old) == places_of(&new) && !is_displaced(&new) {
                return Ok(());
            }
            let Some((row, (group, number))) = new.as_ref().and_then(|row| Some((row, places.of(row)?))) else {
                return Ok(());
            };
            let Some((_, taken)) = local.get_mut(&group) else { return Ok(()) };
            match taken.get(&number) {
                Some((other, _)) if *other != mark(row) => {
                    let first = first_clash.entry(group).or_insert(number);
                    *first = number.min(*first);
                }
                Some(_) if !places.is_in_the_key => drop(taken.remove(&number)),
                _ => {}
            }
            Ok(())
        })?;
    }
    let clash = |(group, first): (Vec<u8>, i64)| {
        let (group, taken) = &local[&group];
        let is_appended = taken.range(first..).all(|(_, (_, is_new))| *is_new);
        Clash { group: group.clone(), numbers: taken.range(first..).map(|(number, _)| *number).collect(), is_appended }
    };
    Ok(first_clash.into_iter().map(clash).filter(|clash| !clash.numbers.is_empty()).collect())
}

/// A query for the highest number in a group.
fn highest_in_a_group(shape: &Table, column: &str, within: &[String]) -> String {
    let terms: String = within.iter().map(|name| format!(" AND {} IS ?", quote(name))).collect();
    format!("SELECT max({0}) FROM main.{1} WHERE typeof({0}) = 'integer'{terms}", quote(column), quote(&shape.name))
}

/// A number that is below the base's highest was not given out by counting on.
fn go_on_from_the_base(work: &Work, shape: &Table, places: &Places, clashes: &[Clash]) -> Result<bool> {
    let has_the_columns = |table: Table| places.names.iter().all(|name| table.column(name).is_some());
    let Some((column, within)) = places.names.split_last() else { return Ok(false) };
    if !work.base().table(&shape.name)?.is_some_and(has_the_columns) {
        return Ok(true);
    }
    let sql = highest_in_a_group(shape, column, within);
    for clash in clashes {
        if work.base().state.conn.value(&sql, &clash.group)?.integer() > Some(clash.numbers[0]) {
            return Ok(false);
        }
    }
    Ok(true)
}

fn move_up(
    work: &Work,
    numbers: &mut Numbers,
    shape: &Table,
    places: &Places,
    clashes: Vec<Clash>,
    finding: &Finding,
) -> Result<bool> {
    let Some((column, within)) = places.names.split_last() else { return Ok(false) };
    let sql = highest_in_a_group(shape, column, within);
    let mut has_moved = false;
    for clash in clashes.iter().filter(|clash| clash.is_appended) {
        let highest = work.result.conn.value(&sql, &clash.group)?.integer().unwrap_or(0);
        for old in &clash.numbers {
            let new = old.checked_sub(clash.numbers[0]).and_then(|later| highest.checked_add(later)?.checked_add(1));
            let new = new.ok_or_else(|| broken(format!("{}.{column} has no numbers left", shape.name)))?;
            let key = Pairing::fingerprint(&Places::key(&clash.group, *old));
            numbers.rekeying(shape, &places.names, finding).moved.insert(key, Places::key(&clash.group, new));
            has_moved = true;
        }
    }
    Ok(has_moved)
}
