//! Two new rows that are equal, id and all: one row that both sides made, or two rows.

use std::collections::{BTreeSet, HashSet};

use super::{IdMap, Numbers};
use crate::diff::Pairing;
use crate::error::Result;
use crate::merge::rules::ids::latest_rows;
use crate::merge::rules::{Rule, names};
use crate::merge::work::Work;
use crate::sqlite::{Row, Table, Value, quote};

/// The id of a row, and the fingerprint of one of its children.
type Children = HashSet<(i64, Vec<u8>)>;

/// Those of the ids, under which both sides made equal rows, that stand for two rows all the same.
pub(super) fn equal_by_chance(work: &Work, numbers: &Numbers, shape: &Table, alike: &IdMap) -> Result<Vec<i64>> {
    let (name, all) = (shape.name.to_ascii_lowercase(), alike.runs().flat_map(|(first, run)| first..=run.last));
    if work.rules.identity(&name).is_some_and(|(columns, _)| columns.is_empty()) {
        return Ok(all.collect());
    }
    let apart = with_other_children(work, numbers, shape, alike)?;
    if all.count() > apart.len() && work.keepers.sources_of_totals().any(|source| *source == name) {
        let content = shape.columns.iter().filter(|column| column.key_place == 0).map(|column| column.name.clone());
        work.rules.doubt(
            &shape.name,
            format!("both sides added an equal row to {}, which a trigger counts in a total", shape.name),
            vec![
                (Rule::Identity(Vec::new()), "those are two rows"),
                (Rule::Identity(content.collect()), "they are one"),
            ],
        );
    }
    Ok(apart)
}

/// Two new rows can be equal by chance, as two open orders are. They are taken to be different if each side
/// gave its own some children, and no child is the same on both. So are two parts of different new rows.
fn with_other_children(work: &Work, numbers: &Numbers, parent: &Table, alike: &IdMap) -> Result<Vec<i64>> {
    let name = parent.name.to_ascii_lowercase();
    let (mut local, mut remote, mut apart) = (Children::new(), Children::new(), BTreeSet::new());
    for key in numbers.links.keys_to(&name).filter(|key| key.when.is_none()) {
        let Some(child) = work.blueprint.table(&key.child)? else { continue };
        let holds_id = |column: &&String| numbers.links.origins(&key.child, column).contains(&name);
        let Some(at) = key.columns.iter().find(holds_id).and_then(|column| child.column(column)) else { continue };
        let parent_of = |row: &Row| row.values[at].integer().filter(|id| alike.contains(*id));
        work.base_to_remote.rows(&child, &mut |_, new| {
            remote.extend(new.and_then(|row| Some((parent_of(&row)?, fingerprint(&child, row)))));
            Ok(())
        })?;
        let (mapper, may_be_a_part) = (numbers.mapper(&child), !has_a_name(parent) && !is_shared(work, &child, at)?);
        work.base_to_local.rows(&child, &mut |_, new| {
            let Some((id, row)) = new.and_then(|row| Some((parent_of(&row)?, row))) else { return Ok(()) };
            let as_written = (id, fingerprint(&child, row.clone()));
            // Two links that look the same may lead to different new rows.
            if may_be_a_part
                && remote.contains(&as_written)
                && fingerprint(&child, numbers.of_local(&mapper, row)?) != as_written.1
            {
                apart.insert(id);
            }
            local.insert(as_written);
            Ok(())
        })?;
    }
    let in_remote: HashSet<i64> = remote.iter().map(|(id, _)| *id).collect();
    let in_common: HashSet<i64> = local.intersection(&remote).map(|(id, _)| *id).collect();
    apart.extend(local.iter().map(|(id, _)| *id).filter(|id| in_remote.contains(id) && !in_common.contains(id)));
    Ok(apart.into_iter().collect())
}

/// Of a child, without its own id.
fn fingerprint(child: &Table, mut row: Row) -> Vec<u8> {
    if let Some(own) = child.id_column() {
        row.values[own] = Value::Null;
    }
    row.values.push(child.name.as_str().into());
    Pairing::fingerprint(&row.values)
}

/// Rows with a name are looked up by it, as tags are, and are no part of another row.
fn has_a_name(table: &Table) -> bool {
    table.columns.iter().any(|column| names::has_any(&column.name, "name title label slug code email tag"))
}

/// Whether any older row has two of these children.
fn is_shared(work: &Work, child: &Table, at: usize) -> Result<bool> {
    let column = &child.columns[at].name;
    let Some(child) = work.base().table(&child.name)?.filter(|child| child.column(column).is_some()) else {
        return Ok(false);
    };
    let sql = format!("SELECT count({0}) > count(DISTINCT {0}) FROM {1}", quote(column), latest_rows(&child));
    Ok(work.base().state.conn.integer(&sql)? == 1)
}
