//! The tables whose rows a total may be of.

use super::movements::Movements;
use crate::error::Result;
use crate::merge::ids::Numbers;
use crate::merge::rules::{columns, names};
use crate::merge::work::Work;
use crate::sqlite::{Column, ForeignKey, Kind, Table};

/// The movements of each changed table that refers to `shape` or to its parent, that a column is named after, or
/// whose triggers write to it.
pub(super) fn read(work: &Work, numbers: &Numbers, shape: &Table) -> Result<Vec<Movements>> {
    let mut all = Vec::<Movements>::new();
    let changed = |name: &str| if work.is_touched(name) { work.blueprint.table(name) } else { Ok(None) };
    for key in numbers.links.keys_to(&shape.name) {
        if let Some(child) = changed(&key.child)? {
            all.push(Movements::read(work, numbers, &child, Some(key))?);
        }
    }
    for object in work.blueprint.schema.of_kind(Kind::Table).filter(|table| table.name != shape.name) {
        let is_known = all.iter().any(|known| known.child == object.name);
        let Some(other) = changed(&object.name)?.filter(|_| !is_known) else { continue };
        let keys = keys_to_sibling(shape, &other);
        for key in &keys {
            all.push(Movements { are_siblings: true, ..Movements::read(work, numbers, &other, Some(key))? });
        }
        if keys.is_empty() && shape.columns.iter().any(|column| counts_rows_of(&column.name, &other.name)) {
            all.push(Movements::read(work, numbers, &other, None)?);
        }
    }
    for keeper in shape.columns.iter().flat_map(|column| work.keepers.of(&shape.name, &column.name)) {
        let is_known = |name: &String| name.eq_ignore_ascii_case(&keeper.source);
        if !is_known(&shape.name)
            && !all.iter().any(|known| is_known(&known.child))
            && let Some(source) = changed(&keeper.source)?
        {
            all.push(Movements::read(work, numbers, &source, None)?);
        }
    }
    Ok(all)
}

/// The keys that pair the rows of `shape` with those of `other` under the same parent. Rows that only have
/// a user in common have little to do with each other, so `shape` must be named after that parent.
fn keys_to_sibling(shape: &Table, other: &Table) -> Vec<ForeignKey> {
    let noun = |column: &Column| names::id_stem(&column.name)?.pop();
    let is_the_parent = |column: &&Column| noun(column).is_some_and(|noun| names::has_any(&shape.name, &noun));
    let Some(own) = shape.columns.iter().find(is_the_parent) else { return Vec::new() };
    let key = |column: &Column| ForeignKey {
        parent_columns: vec![own.name.to_ascii_lowercase()],
        ..ForeignKey::undeclared(&other.name, &column.name, shape, None)
    };
    other.columns.iter().filter(|column| noun(column) == noun(own)).map(key).collect()
}

/// Whether a column is named as `num_stars` is for `stars`, or `followers_count` for `follows`.
pub(super) fn counts_rows_of(column: &str, table: &str) -> bool {
    let names_its_rows = |noun: &String| {
        names::has_any(column, noun) || names::has_any(column, &format!("{}er", noun.trim_end_matches(['s', 'e'])))
    };
    columns::is_named_as_a_total(column, None) && names::words(table).last().is_some_and(names_its_rows)
}
