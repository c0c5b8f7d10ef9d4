//! Local changes that no comparison of values shows.

use std::collections::BTreeMap;

use super::Numbers;
use super::presence::present;
use crate::diff::{Projection, keyed_alike};
use crate::error::Result;
use crate::merge::staging::Staged;
use crate::merge::work::Work;
use crate::sqlite::{Finder, quote};

/// Sets aside the rows that read the same in the base and on the local side, and yet differ,
/// because an id in them means one row in the base and another on that side.
pub(super) fn stage(work: &Work, numbers: &Numbers, staged: &mut Vec<Staged>) -> Result<()> {
    let mut ambiguous: BTreeMap<&str, (i64, i64)> = BTreeMap::new();
    for (name, ids) in &numbers.tables {
        let Some(matches) = work.counterparts.get(name) else { continue };
        let reused = present(work.local(), &ids.shape, &matches.base_to_local)?;
        if let (Some(first), Some(last)) = (reused.first(), reused.last()) {
            ambiguous.insert(name, (*first, *last));
        }
    }
    if ambiguous.is_empty() {
        return Ok(());
    }
    for object in
        work.blueprint.schema.objects.iter().filter(|object| work.blueprint.schema.shadow_owner(&object.name).is_none())
    {
        let name = &object.name;
        let (Some(in_base), Some(on_local)) = (work.base().readable(name)?, work.local().readable(name)?) else {
            continue;
        };
        let shape = work.blueprint.table(name)?.unwrap_or_else(|| on_local.clone());
        let mut conditions = Vec::new();
        if let (Some((first, last)), Ok(id)) = (ambiguous.get(&*name.to_ascii_lowercase()), on_local.rowid_sql()) {
            conditions.push(format!("t.{id} BETWEEN {first} AND {last}"));
        }
        for column in on_local.declared() {
            let others = numbers.links.possible_origins(name, &column.name);
            let is_own_id = Some(&column.name) == on_local.rowid_name.as_ref() && numbers.links.owns_ids(&on_local);
            for (first, last) in
                others.iter().filter(|_| !is_own_id).filter_map(|origin| ambiguous.get(origin.as_str()))
            {
                conditions.push(format!("CAST(t.{} AS INTEGER) BETWEEN {first} AND {last}", quote(&column.name)));
            }
        }
        if conditions.is_empty() || !keyed_alike(&in_base, &shape) || !keyed_alike(&on_local, &shape) {
            continue;
        }
        let (from_base, from_local) = (Projection::new(&in_base, &shape)?, Projection::new(&on_local, &shape)?);
        let (mut base_rows, mapper) = (Finder::new(&work.base().state.conn, &in_base)?, numbers.mapper(&shape));
        let mut rows =
            work.local().state.conn.prepare(&format!("{} WHERE {}", on_local.select(), conditions.join(" OR ")))?;
        while let Some(row) = on_local.row(&mut rows)? {
            let Some(twin) = base_rows.like(&on_local.key_of(&row.values))? else { continue };
            let (twin, row) = (from_base.apply(twin), from_local.apply(row));
            let reads_the_same = twin.values == row.values && (!shape.keeps_rowids || twin.rowid == row.rowid);
            if reads_the_same && numbers.of_base(&mapper, row.clone())? != numbers.of_local(&mapper, row.clone())? {
                let at = match staged.iter().position(|table| table.shape.name == shape.name) {
                    Some(at) => at,
                    None => {
                        staged.push(Staged::new(work, shape.clone()));
                        staged.len() - 1
                    }
                };
                staged[at].add(Some(twin), Some(row))?;
            }
        }
    }
    Ok(())
}
