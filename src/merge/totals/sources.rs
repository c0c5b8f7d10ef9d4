//! The tables whose rows a total may be of.

use super::movements::Movements;
use crate::error::Result;
use crate::merge::ids::Numbers;
use crate::merge::rules::{columns, names};
use crate::merge::work::Work;
use crate::sqlite::{ForeignKey, Kind, Table};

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
        let key = key_to_sibling(shape, &other);
        if key.is_some() || shape.columns.iter().any(|column| counts_rows_of(&column.name, &other.name)) {
            all.push(Movements {
                are_siblings: key.is_some(),
                ..Movements::read(work, numbers, &other, key.as_ref())?
            });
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

/// The key that pairs this table's rows with those of `other` under the same parent. Rows that only have
/// a user in common have little to do with each other, so this table must be named after that parent.
fn key_to_sibling(shape: &Table, other: &Table) -> Option<ForeignKey> {
    let is_the_parent = |name: &&String| {
        let noun = names::id_stem(name).and_then(|mut stem| stem.pop());
        noun.is_some_and(|noun| names::has_any(&shape.name, &noun)) && other.column(name).is_some()
    };
    let column = shape.columns.iter().map(|column| &column.name).find(is_the_parent)?.to_ascii_lowercase();
    Some(ForeignKey {
        parent_columns: vec![column.clone()],
        ..ForeignKey::undeclared(&other.name, &column, shape, None)
    })
}

/// Whether a column is named as `num_stars` is for `stars`.
pub(super) fn counts_rows_of(column: &str, table: &str) -> bool {
    columns::is_named_as_a_total(column, None)
        && names::words(table).last().is_some_and(|noun| names::has_any(column, noun))
}
