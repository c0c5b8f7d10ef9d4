//! The statements that turn one state into another.

use std::collections::BTreeSet;
use std::io::Write;

use super::{Script, has_orphaned_counters, insert_into, inserted};
use crate::diff::Comparison;
use crate::error::Result;
use crate::sqlite::tokens::Definition;
use crate::sqlite::{Counters, Keying, Kind, Object, Row, Spool, Table, Value, quote, sql_bytes};

/// Writes the patch for the tables that `wanted` accepts; with `whole`, for the header too.
/// Says whether there was anything to write.
pub(crate) fn write(
    comparison: &Comparison,
    wanted: &dyn Fn(&str) -> bool,
    whole: bool,
    out: &mut dyn Write,
) -> Result<bool> {
    let (old, new) = (&comparison.old.schema, &comparison.new.schema);
    let wanted = |name: &str| {
        wanted(name)
            || [old, new].iter().any(|schema| schema.shadow_owner(name).is_some_and(|owner| wanted(&owner.name)))
    };
    let (mut altered, mut remade, mut touched) = (Vec::new(), BTreeSet::new(), BTreeSet::new());
    // Hidden rowids start to count with the first virtual table. A copy of the old state may have any.
    let rowids_start_to_count = new.has_virtual() && !old.has_virtual();
    let redefined = new
        .of_kind(Kind::Table)
        .filter(|table| rowids_start_to_count || old.counterpart(table) != Some(table))
        .map(|table| table.name.as_str());
    for name in comparison
        .tables()
        .into_iter()
        .chain(redefined)
        .collect::<BTreeSet<_>>()
        .into_iter()
        .filter(|name| wanted(name))
    {
        let Some(after) = new.named(name).filter(|object| object.kind == Kind::Table) else { continue };
        let needs_rowids = rowids_start_to_count && comparison.new.table(name)?.is_some_and(|table| table.keeps_rowids);
        match old
            .counterpart(after)
            .filter(|_| !needs_rowids)
            .map(|before| alterations(comparison, before, after))
            .transpose()?
            .flatten()
        {
            Some(statements) => altered.extend(statements),
            None => drop(remade.insert(name.to_ascii_lowercase())),
        }
        if remade.contains(&name.to_ascii_lowercase()) || comparison.has_changed_rows(name)? {
            touched.insert(name.to_ascii_lowercase());
        }
    }
    // A trigger's effects are among the rows already, so it must not fire.
    let is_redone = |object: &&Object| {
        let table = object.table.to_ascii_lowercase();
        let owner_goes =
            old.named(&table).is_some_and(|owner| owner.kind == Kind::View && new.counterpart(owner) != Some(owner));
        wanted(&object.table)
            && match object.kind {
                Kind::Table => {
                    remade.contains(&table) || new.counterpart(object).is_none_or(|after| after.kind != Kind::Table)
                }
                Kind::Trigger if touched.contains(&table) || owner_goes => true,
                _ => remade.contains(&table) || old.counterpart(object) != new.counterpart(object),
            }
    };
    let counters = (comparison.old.counters()?, comparison.new.counters()?);
    let mut recounted: BTreeSet<&str> =
        counters.0.differing(&counters.1).into_iter().filter(|name| wanted(name)).collect();
    let header: Vec<_> = old
        .header
        .fields()
        .into_iter()
        .zip(new.header.fields())
        .filter(|(a, b)| whole && a != b)
        .map(|(_, field)| field)
        .collect();
    let any_object = old.objects.iter().chain(&new.objects).any(|object| is_redone(&object));
    if !any_object && altered.is_empty() && touched.is_empty() && recounted.is_empty() && header.is_empty() {
        return Ok(false);
    }

    let mut script = Script::new(out, &old.header.encoding);
    ["PRAGMA foreign_keys=OFF", "BEGIN TRANSACTION", "PRAGMA ignore_check_constraints=ON"]
        .iter()
        .try_for_each(|sql| script.statement(sql))?;
    for kind in [Kind::Trigger, Kind::View, Kind::Index, Kind::VirtualTable, Kind::Table] {
        for object in old.of_kind(kind).filter(is_redone) {
            match kind {
                Kind::VirtualTable => {
                    let name = script.literals.of(&Value::Text(sql_bytes(&object.name).into()));
                    script.edit_schema(&format!("DELETE FROM sqlite_master WHERE type = 'table' AND name = {name}"))?;
                }
                _ => script.statement(&format!("DROP {} {}", kind.keyword().to_uppercase(), quote(&object.name)))?,
            }
        }
    }
    altered.iter().try_for_each(|sql| script.statement(sql))?;
    for object in new.of_kind(Kind::Table).filter(|object| touched.contains(&object.name.to_ascii_lowercase())) {
        let Some(table) = comparison.new.table(&object.name)? else { continue };
        if remade.contains(&object.name.to_ascii_lowercase()) {
            script.create(object)?;
            script.insert_all(&comparison.new, &table)?;
        } else {
            write_rows(comparison, &table, &mut script)?;
        }
        recounted.extend(table.is_autoincrement().then_some(object.name.as_str()));
    }
    if whole && !old.has_counters && has_orphaned_counters(&comparison.new) {
        script.statement(Counters::CREATE)?;
    }
    script.counters(&counters.1, &Vec::from_iter(recounted))?;
    for kind in [Kind::VirtualTable, Kind::Index, Kind::View, Kind::Trigger] {
        new.of_kind(kind).filter(is_redone).try_for_each(|object| script.create(object))?;
    }
    for (name, value) in header {
        // SQL cannot change the encoding of a database that exists.
        script.statement(&format!("{}PRAGMA {name}={value}", if name == "encoding" { "-- " } else { "" }))?;
    }
    ["PRAGMA ignore_check_constraints=OFF", "COMMIT"].iter().try_for_each(|sql| script.statement(sql)).map(|()| true)
}

/// The `ADD COLUMN` statements that give a table exactly its new definition, if any do.
fn alterations(comparison: &Comparison, before: &Object, after: &Object) -> Result<Option<Vec<String>>> {
    if before == after {
        return Ok(Some(Vec::new()));
    }
    let definition = Definition::parse(&after.sql);
    let Some(added) =
        Definition::parse(&before.sql).columns_added_by(&definition).filter(|_| before.kind == Kind::Table)
    else {
        return Ok(None);
    };
    let statements: Vec<String> =
        added.iter().map(|(_, column)| format!("ALTER TABLE {} ADD COLUMN {column}", quote(&before.name))).collect();
    let trial = comparison.old.state.fork()?;
    let works =
        statements.iter().all(|sql| trial.conn.run(sql).is_ok()) && trial.schema()?.counterpart(after) == Some(after);
    Ok(works.then_some(statements))
}

/// Deletes, then updates, then inserts, so that no UNIQUE constraint breaks on the way.
fn write_rows(comparison: &Comparison, table: &Table, script: &mut Script) -> Result<()> {
    let (name, start, unique) =
        (quote(&table.name), insert_into(table)?, table.unique_columns(&comparison.new.state.conn)?);
    let (literals, scratch) = (&script.literals, comparison.new.state.image.scratch());
    let cell = |row: &Row, at: usize, operator: &str| {
        format!("{} {operator} {}", quote(&table.columns[at].name), literals.of(&row.values[at]))
    };
    let condition = |row: &Row| -> Result<String> {
        if table.keying != Keying::Indexed || !table.has_null_key(&row.values) {
            let exact = |collation: &str| {
                if collation == "BINARY" && !table.sql.to_ascii_uppercase().contains("COLLATE")
                    || table.id_column().is_some()
                {
                    String::new()
                } else {
                    format!(" COLLATE {}", quote(collation))
                }
            };
            return Ok(table
                .key
                .iter()
                .map(|part| cell(row, part.column, "=") + &exact(&part.collation))
                .collect::<Vec<_>>()
                .join(" AND "));
        }
        let (rowid, same) = (
            table.rowid_sql()?,
            (0..table.columns.len())
                .map(|at| {
                    format!(
                        "{} COLLATE BINARY AND typeof({}) = typeof({})",
                        cell(row, at, "IS"),
                        quote(&table.columns[at].name),
                        literals.of(&row.values[at])
                    )
                })
                .collect::<Vec<_>>(),
        );
        Ok(match table.keeps_rowids {
            true => format!("{rowid} = {}", row.rowid),
            false => format!("{rowid} = (SELECT {rowid} FROM {name} WHERE {} LIMIT 1)", same.join(" AND ")),
        })
    };
    let [mut updates, mut inserts] = [(); 2].map(|()| Spool::new(scratch));
    let emit = |out: &mut dyn Write, sql: String| out.write_all(&sql_bytes(&(sql + ";\n")));
    comparison.rows(table, &mut |old, new| {
        if let (Some(old), Some(new)) = (&old, &new) {
            let changed: Vec<usize> = (0..table.columns.len()).filter(|&at| old.values[at] != new.values[at]).collect();
            if !changed.is_empty()
                && !changed.iter().any(|at| unique.contains(at))
                && (!table.keeps_rowids || old.rowid == new.rowid)
            {
                let cells: Vec<String> = changed.into_iter().map(|at| cell(new, at, "=")).collect();
                return Ok(emit(
                    &mut updates,
                    format!("UPDATE {name} SET {} WHERE {}", cells.join(", "), condition(old)?),
                )?);
            }
        }
        if let Some(old) = old {
            emit(script.out, format!("DELETE FROM {name} WHERE {}", condition(&old)?))?;
        }
        Ok(new.map_or(Ok(()), |new| emit(&mut inserts, format!("{start}({})", literals.list(&inserted(table, new)))))?)
    })?;
    Ok([updates, inserts].iter_mut().try_for_each(|part| part.copy_to(&mut script.out))?)
}
