//! Giving the result the merged schema.
//!
//! Indexes and a changed table's constraints come after the rows, which may be what satisfies them.

use std::collections::HashMap;

use crate::diff::{Projection, Side, keyed_alike};
use crate::error::{Result, unless_unfit};
use crate::merge::staging::Defaults;
use crate::merge::virtual_tables;
use crate::merge::work::{Work, broken, misfit};
use crate::sqlite::tokens::{self, Definition};
use crate::sqlite::{Conn, Editor, Keying, Kind, Object, Spool, Table, quote, write_definition};

/// Drops what is not in the merged schema and makes its tables. Returns those that are for now
/// without their constraints, as all are that are to be mended.
pub(crate) fn before_rows(
    work: &Work,
    objects: &[Object],
    indexes: &virtual_tables::Plan,
    is_to_be_mended: impl Fn(&str) -> bool,
) -> Result<Vec<Table>> {
    let (conn, remote) = (&work.result.conn, &work.remote().schema);
    let rebuilt = |object: &Object| {
        object.kind == Kind::Table
            && work.blueprint.schema.named(&object.name).is_some_and(|new| new.kind == Kind::Table)
    };
    let merged: HashMap<_, _> = objects.iter().map(|object| (object.id(), object)).collect();
    let is_outdated = |object: &&Object| {
        merged.get(&object.id()) != Some(object) && !rebuilt(object) || indexes.is_remade(remote, object)
    };
    let mut outdated: Vec<&Object> = remote.objects.iter().filter(is_outdated).collect();
    outdated.sort_by_key(|object| object.kind != Kind::VirtualTable);
    for object in outdated {
        match object.kind {
            Kind::VirtualTable => write_definition(conn, &object.name, None)?,
            kind => conn.run(&format!("DROP {} IF EXISTS main.{}", kind.keyword(), quote(&object.name)))?,
        }
    }

    let mut relaxed = Vec::new();
    for object in objects.iter().filter(|object| matches!(object.kind, Kind::Table | Kind::VirtualTable)) {
        let remade = indexes.is_remade(&work.blueprint.schema, object);
        match (object.kind, remote.counterpart(object).filter(|old| old.kind == object.kind)) {
            (Kind::VirtualTable, _) if remade => conn.run(&object.sql)?,
            (Kind::Table, old) if is_to_be_mended(&object.name) => {
                let Some(shape) = work.blueprint.table(&object.name)? else { continue };
                match old {
                    Some(_) => recreate(work, &shape, &relaxed_sql(&shape))?,
                    None => conn.run(&relaxed_sql(&shape))?,
                }
                relaxed.push(shape);
            }
            (_, old) if remade || old == Some(object) => {}
            (Kind::VirtualTable, _) => write_definition(conn, &object.name, Some(&object.sql))?,
            (_, None) => conn.run(&object.sql)?,
            (_, Some(old)) if add_columns(work, old, object)? => {}
            _ => {
                let Some(shape) = work.blueprint.table(&object.name)? else { continue };
                recreate(work, &shape, &relaxed_sql(&shape))?;
                relaxed.push(shape);
            }
        }
    }
    Ok(relaxed)
}

pub(crate) fn after_rows(work: &Work, objects: &[Object], relaxed: &[Table]) -> Result<()> {
    relaxed.iter().try_for_each(|shape| recreate(work, shape, &shape.sql))?;
    let (conn, now) = (&work.result.conn, work.result.schema()?);
    for kind in [Kind::Index, Kind::View, Kind::Trigger] {
        for object in objects.iter().filter(|object| object.kind == kind && now.counterpart(object).is_none()) {
            conn.run(&object.sql).map_err(|error| match error.is_about_content() {
                true => broken(format!(
                    "{} {} does not fit the merged {}: {}",
                    kind.keyword(),
                    object.name,
                    object.table,
                    error.reason()
                )),
                false => error,
            })?;
        }
    }
    if [&work.base_to_local, &work.base_to_remote].iter().all(|changes| !changes.schema_changes().is_empty()) {
        for object in objects.iter().filter(|object| matches!(object.kind, Kind::View | Kind::Trigger)) {
            let error = match compile(conn, object) {
                Ok(()) => continue,
                Err(error) if error.is_about_content() => error,
                Err(error) => return Err(error),
            };
            let mut worked = false;
            for side in [work.local(), work.remote()] {
                if side.schema.counterpart(object).is_some() {
                    worked |= unless_unfit(compile(&side.state.conn, object))?.is_some();
                }
            }
            if worked {
                return Err(misfit(format!(
                    "{} {} would no longer work: {}",
                    object.kind.keyword(),
                    object.name,
                    error.reason()
                )));
            }
        }
    }
    Ok(())
}

/// Has SQLite resolve the names in a view or trigger, which creating one does not. Nothing is run.
fn compile(conn: &Conn, object: &Object) -> Result<()> {
    let table = quote(&object.table);
    let columns = conn.rows(&format!("PRAGMA main.table_info({table})"), &[])?;
    let cells: Vec<String> = columns.iter().map(|column| format!("{} = NULL", quote(&column[1].name()))).collect();
    let event =
        tokens::scan(&object.sql).find(|token| ["insert", "update", "delete"].iter().any(|word| token.is(word)));
    let sql = match event.filter(|_| object.kind == Kind::Trigger) {
        None => format!("SELECT * FROM {table}"),
        Some(event) if event.is("insert") => format!("INSERT INTO {table} DEFAULT VALUES"),
        Some(event) if event.is("update") => format!("UPDATE {table} SET {}", cells.join(", ")),
        Some(_) => format!("DELETE FROM {table}"),
    };
    conn.enable_triggers(true)?;
    let compiled = conn.prepare(&sql).map(drop);
    conn.enable_triggers(false).and(compiled)
}

/// Changes a table without touching its rows, if SQLite can.
fn add_columns(work: &Work, old: &Object, new: &Object) -> Result<bool> {
    let (conn, definition) = (&work.result.conn, Definition::parse(&new.sql));
    let Some(added) = Definition::parse(&old.sql).columns_added_by(&definition).filter(|_| old.name == new.name) else {
        return Ok(false);
    };
    let alter = || {
        added
            .iter()
            .try_for_each(|(_, column)| conn.run(&format!("ALTER TABLE main.{} ADD COLUMN {column}", quote(&new.name))))
    };
    match conn.atomically(alter) {
        Err(error) if error.is_about_content() => Ok(false),
        outcome => outcome.and_then(|()| write_definition(conn, &new.name, Some(&new.sql))).map(|()| true),
    }
}

/// A table with the columns and key of `shape`, and no other constraint.
fn relaxed_sql(shape: &Table) -> String {
    let column = |name: &str, declared: &str| match declared.to_ascii_lowercase().as_str() {
        "" | "any" => quote(name),
        "integer" if shape.keying == Keying::Rowid => format!("{} INTEGER", quote(name)),
        // With a word added, INTEGER keeps its affinity and cannot become the rowid.
        _ => format!("{} {}", quote(name), quote(&format!("{declared} value"))),
    };
    let key = shape
        .key
        .iter()
        .map(|part| format!("{} COLLATE {}", quote(&shape.columns[part.column].name), quote(&part.collation)));
    let key = match shape.keying {
        Keying::Keyless => None,
        Keying::Rowid => Some(quote(shape.key_names()[0])),
        _ => Some(key.collect::<Vec<_>>().join(", ")),
    };
    Definition {
        columns: shape.declared().iter().map(|own| (own.name.clone(), column(&own.name, &own.declared_type))).collect(),
        constraints: key.map(|key| format!("PRIMARY KEY ({key})")).into_iter().collect(),
        options: if shape.keying == Keying::Clustered { "WITHOUT ROWID" } else { "" }.to_owned(),
    }
    .sql(&shape.name)
}

/// Replaces a table of the result with one defined by `sql`, carrying rows over by column name.
/// Under another key they are different rows, which the side that changed the key brings.
fn recreate(work: &Work, shape: &Table, sql: &str) -> Result<()> {
    let (conn, scratch) = (&work.result.conn, work.result.image.scratch());
    let (before, mut rows) = (Side::of(work.result)?, Spool::new(scratch));
    if let Some(old) = before.table(&shape.name)?.filter(|old| keyed_alike(old, shape)) {
        let (projection, mut defaults) = (Projection::new(&old, shape)?, Defaults::new(conn, &old, shape)?);
        before.scan(&old, |row| {
            let mut row = projection.apply(row);
            defaults.fill(&mut row.values)?;
            Ok(rows.push(Some(&row))?)
        })?;
    }
    conn.run(&format!("DROP TABLE main.{}", quote(&shape.name)))?;
    conn.run(sql)?;
    let Some(table) = Side::of(work.result)?.table(&shape.name)? else { return Ok(()) };
    let mut editor = Editor::new(conn, &table, scratch)?;
    for row in rows.rows()? {
        if let Some(row) = row? {
            editor.insert(&row.values, Some(row.rowid).filter(|rowid| *rowid != 0))?;
        }
    }
    editor.finish()
}
