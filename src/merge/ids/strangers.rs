//! Telling an edited row from a new one that took its id between two pushes.
//!
//! Without AUTOINCREMENT, SQLite gives out the highest id plus one. So only the base's last rows can
//! have lost their ids, and only up to the first that is still there.

use std::collections::BTreeSet;

use super::Links;
use super::presence::{Rows, version};
use crate::diff::{Comparison, default_value};
use crate::error::Result;
use crate::merge::rules::{Finding, Rule, columns, ids, names};
use crate::merge::work::Work;
use crate::sqlite::{Finder, Kind, Row, Table, Value, quote};

/// So many earlier rows show which values are common.
const NEIGHBOURS: usize = 100;

/// Each one's table in lower case, whether it is on the local side, and its id.
type Strangers = BTreeSet<(String, bool, i64)>;

enum Verdict {
    Same,
    /// With the column that shows it.
    Stranger(Finding),
    /// Nothing that tells rows apart is left of it, starting with this column.
    Unsure(usize),
}

/// Adds the strangers to the counterparts, and doubts those that the other side's work could pass to.
/// Parents go first, since a stranger's children are new as well.
pub(crate) fn find(work: &mut Work, links: &Links) -> Result<()> {
    let schema = &work.base().schema;
    let tables = schema.of_kind(Kind::Table).filter(|object| schema.shadow_owner(&object.name).is_none());
    let mut strangers = Strangers::new();
    for name in links.parents_first(tables.map(|object| object.name.clone())) {
        for is_local in [true, false] {
            let (own, other) = if is_local {
                (&work.touched_locally, &work.touched_remotely)
            } else {
                (&work.touched_remotely, &work.touched_locally)
            };
            if !own.contains(&name)
                || !other.contains(&name) && links.referring_to(&name).iter().all(|child| !other.contains(child))
            {
                continue;
            }
            let Some(shape) = work.base().table(&name)? else { continue };
            let is_serial =
                ids::is_named_as_serial(&shape) || work.rules.immutable(&name).is_some() && shape.id_column().is_some();
            if is_serial && !shape.is_autoincrement() && links.owns_ids(&shape) {
                for id in in_table(work, links, &shape, is_local, &strangers)? {
                    strangers.insert((name.clone(), is_local, id));
                }
            }
        }
    }
    for (name, is_local, id) in strangers {
        let matches = work.counterparts.entry(name).or_default();
        if is_local { &mut matches.base_to_local } else { &mut matches.base_to_remote }.insert(id, None);
    }
    Ok(())
}

fn in_table(work: &Work, links: &Links, shape: &Table, is_local: bool, found: &Strangers) -> Result<Vec<i64>> {
    let (own, other) = if is_local {
        (&work.base_to_local, &work.base_to_remote)
    } else {
        (&work.base_to_remote, &work.base_to_local)
    };
    let Some(table) = version(&own.new, shape)? else { return Ok(Vec::new()) };
    let matches = work.counterparts.get(&shape.name.to_ascii_lowercase()).cloned().unwrap_or_default();
    let (known, to_other) = if is_local {
        (matches.base_to_local, matches.base_to_remote)
    } else {
        (matches.base_to_remote, matches.base_to_local)
    };
    let (mut rows, mut strangers) = (Rows::new((work.base(), shape), (&own.new, &table))?, Vec::new());
    let newest_first = format!("{} ORDER BY {} DESC", shape.select(), shape.rowid_sql()?);
    let mut last_rows = work.base().state.conn.prepare(&newest_first)?;
    let mut neighbours: Option<Vec<Row>> = None;
    while let Some(before) = shape.row(&mut last_rows)? {
        let Some(after) = rows.on_side(before.rowid)?.filter(|_| !known.contains(before.rowid)) else { continue };
        let is_changed =
            |at: &usize| before.values[*at] != after.values[*at] && table.column(&shape.columns[*at].name).is_some();
        let changed: Vec<usize> = (0..shape.columns.len()).filter(is_changed).collect();
        if changed.is_empty() {
            break;
        }
        if neighbours.is_none() {
            let mut latest = work.base().state.conn.prepare(&format!("{newest_first} LIMIT {NEIGHBOURS}"))?;
            neighbours = Some(std::iter::from_fn(|| shape.row(&mut latest).transpose()).collect::<Result<_>>()?);
        }
        match judge(work, links, shape, [&before, &after], &changed, neighbours.as_deref().unwrap_or_default())? {
            Verdict::Same => break,
            Verdict::Stranger(finding) => {
                work.rules.applied(&finding);
                strangers.push(before.rowid);
            }
            Verdict::Unsure(_) if has_a_stranger_as_parent(links, shape, [&before, &after], is_local, found) => {
                strangers.push(before.rowid)
            }
            // A change to so many last rows is an update of them all.
            Verdict::Unsure(_) if neighbours.iter().flatten().all(|row| row.rowid != before.rowid) => break,
            Verdict::Unsure(at) => {
                let Some(id) = to_other.entry(before.rowid).unwrap_or(Some(before.rowid)) else { continue };
                let children = fate_of_children(links, own, shape, before.rowid)?;
                if is_at_stake(links, other, shape, &before, id, &changed, children)? {
                    let mut has_traded_values = false;
                    for other in neighbours.iter().flatten().filter(|other| other.values[at] == after.values[at]) {
                        has_traded_values |=
                            rows.on_side(other.rowid)?.is_some_and(|now| now.values[at] == before.values[at]);
                    }
                    if has_traded_values || children == Children::Kept {
                        break;
                    }
                    let (side, name) = (if is_local { "local" } else { "remote" }, shape.columns[at].name.clone());
                    work.rules.doubt(
                        &shape.name,
                        format!(
                            "on the {side} side, row {} of {} went from {} to {}, which may be an edit or a new row that took a deleted one's id",
                            before.rowid, shape.name, before.values[at], after.values[at]
                        ),
                        vec![(Rule::Immutable(Vec::new()), "it was edited"), (Rule::Immutable(vec![name]), "that column is never edited")],
                    );
                }
            }
        }
    }
    Ok(strangers)
}

fn judge(
    work: &Work,
    links: &Links,
    shape: &Table,
    [before, after]: [&Row; 2],
    changed: &[usize],
    neighbours: &[Row],
) -> Result<Verdict> {
    let name = |at: usize| &shape.columns[at].name;
    if let Some((columns, finding)) = work.rules.immutable(&shape.name) {
        let is_another = changed.iter().any(|at| columns.iter().any(|column| column.eq_ignore_ascii_case(name(*at))));
        return Ok(if is_another { Verdict::Stranger(finding.clone()) } else { Verdict::Same });
    }
    let is_rare =
        |at: usize| neighbours.iter().all(|row| row.rowid == before.rowid || row.values[at] != before.values[at]);
    let is_text = |at: usize| {
        matches!(&before.values[at], Value::Text(bytes) | Value::Blob(bytes) if !bytes.is_empty())
            && !columns::is_time(&before.values[at])
    };
    let rewritten: Vec<usize> = changed
        .iter()
        .copied()
        .filter(|at| is_text(*at) && is_rare(*at) && !resemble(&before.values[*at], &after.values[*at]))
        .collect();
    let mut has_an_anchor = changed.iter().any(|at| is_text(*at) && is_rare(*at) && !rewritten.contains(at));
    for at in (0..shape.columns.len()).filter(|at| !changed.contains(at) && shape.id_column() != Some(*at)) {
        let is_plain =
            matches!(before.values[at], Value::Null | Value::Integer(0 | 1)) || before.values[at] == "".into();
        has_an_anchor |= !is_plain
            && is_rare(at)
            && !links.is_a_reference(&shape.name, name(at))
            && default_value(shape, at)?.as_ref() != Some(&before.values[at]);
    }
    let shows_a_new_birth = |at: &usize| {
        let [old, new] = [&before.values[*at], &after.values[*at]];
        let is_later = columns::is_time(old) && columns::order(old, new).is_some_and(|order| order.is_lt());
        columns::is_time_of_creation(name(*at)) && is_later || names::has_any(name(*at), "uuid guid") && !old.is_null()
    };
    if let Some(at) = changed.iter().find(|at| shows_a_new_birth(at))
        && (!has_an_anchor || rewritten.iter().any(|other| other != at))
    {
        let evidence = format!("row {} has another one, so it is a new row under a reused id", before.rowid);
        return Ok(Verdict::Stranger(Finding::inferred(
            &shape.name,
            Rule::Immutable(vec![name(*at).clone()]),
            evidence,
        )));
    }
    // A status that goes from `open` to `done` says nothing about which row it is.
    let telling = rewritten.iter().find(|at| !columns::is_a_state(shape, **at));
    Ok(telling.filter(|_| !has_an_anchor).map_or(Verdict::Same, |at| Verdict::Unsure(*at)))
}

/// Whether one text looks like an edit of the other: most of the shorter one is at the ends of both.
fn resemble(one: &Value, other: &Value) -> bool {
    let (Value::Text(one), Value::Text(other)) = (one, other) else { return false };
    let (one, other) = (one.to_ascii_lowercase(), other.to_ascii_lowercase());
    let start = one.iter().zip(&other).take_while(|(a, b)| a == b).count();
    let end = one.iter().rev().zip(other.iter().rev()).take_while(|(a, b)| a == b).count();
    // `Invoice 7` and `Invoice 8` are as likely two rows.
    let without_digits = |text: &[u8]| text.iter().filter(|byte| !byte.is_ascii_digit()).copied().collect::<Vec<_>>();
    let shorter = one.len().min(other.len());
    shorter > 0 && 4 * (start + end) >= 3 * shorter && (one == other || without_digits(&one) != without_digits(&other))
}

/// Whether the other side, where the row has the id `id`, edited another cell of it or gave it a child.
fn is_at_stake(
    links: &Links,
    other: &Comparison,
    shape: &Table,
    before: &Row,
    id: i64,
    changed: &[usize],
    children: Children,
) -> Result<bool> {
    if let Some(table) = version(&other.new, shape)?
        && let Some(row) = Rows::new((&other.old, shape), (&other.new, &table))?.on_side(id)?
    {
        let is_edited =
            |at: &usize| row.values[*at] != before.values[*at] && table.column(&shape.columns[*at].name).is_some();
        let edited: Vec<usize> =
            (0..shape.columns.len()).filter(|at| shape.id_column() != Some(*at)).filter(is_edited).collect();
        // Where both changed one cell, and no lost child hints at a delete, that is an ordinary conflict.
        let is_no_conflict = edited.iter().all(|at| !changed.contains(at) || columns::is_time(&row.values[*at]));
        if !edited.is_empty() && (is_no_conflict || children == Children::Lost) {
            return Ok(true);
        }
    }
    let mut has_a_new_child = false;
    for key in links.keys_to(&shape.name).filter(|key| key.columns.len() == 1) {
        let Some(child) = other.new.table(&key.child)? else { continue };
        let Some(at) = child.column(&key.columns[0]) else { continue };
        let refers = |row: &Option<Row>| row.as_ref().is_some_and(|row| ids::ids_in(&row.values[at]).contains(&id));
        other.rows(&child, &mut |old, new| {
            has_a_new_child |= refers(&new) && !refers(&old);
            Ok(())
        })?;
    }
    Ok(has_a_new_child)
}

/// Whether a row refers, on the side as in the base, to an id that a stranger has taken.
fn has_a_stranger_as_parent(
    links: &Links,
    shape: &Table,
    [before, after]: [&Row; 2],
    is_local: bool,
    found: &Strangers,
) -> bool {
    links.keys_of(&shape.name).filter(|key| key.columns.len() == 1 && key.when.is_none()).any(|key| {
        let at = shape.column(&key.columns[0]).filter(|at| before.values[*at] == after.values[*at]);
        at.and_then(|at| before.values[at].integer())
            .is_some_and(|id| found.contains(&(key.parent.clone(), is_local, id)))
    })
}

/// What became, on one side, of the children that a row has in the base.
#[derive(Clone, Copy, PartialEq)]
enum Children {
    None,
    /// One is still there, as it would not be had the row been deleted.
    Kept,
    Lost,
}

fn fate_of_children(links: &Links, own: &Comparison, shape: &Table, id: i64) -> Result<Children> {
    let mut fate = Children::None;
    for key in links.keys_to(&shape.name).filter(|key| key.columns.len() == 1 && key.when.is_none()) {
        let (Some(before), Some(after)) = (own.old.table(&key.child)?, own.new.table(&key.child)?) else { continue };
        if before.column(&key.columns[0]).is_none() || before.columns != after.columns {
            continue;
        }
        let select = before.select();
        let mut children = own.old.state.conn.prepare(&format!(
            "{} WHERE t.{} = {id} LIMIT 5",
            select.trim_end_matches("NOT INDEXED"),
            quote(&key.columns[0])
        ))?;
        while let Some(child) = before.row(&mut children)? {
            if Finder::new(&own.new.state.conn, &after)?
                .find(&child.values)?
                .is_some_and(|now| now.values == child.values)
            {
                return Ok(Children::Kept);
            }
            fate = Children::Lost;
        }
    }
    Ok(fate)
}
