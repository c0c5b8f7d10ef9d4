//! Emptying tables in a fork, with their counters, statistics and shadow tables.

use crate::error::{Error, Result};
use crate::sqlite::btree::Pages;
use crate::sqlite::{Conn, Counters, Kind, Object, Schema, State, Value, quote, tokens};

/// The b-tree tables that hold a table's rows.
pub(super) fn stored<'s>(schema: &'s Schema, table: &str) -> Vec<&'s Object> {
    let is_part =
        |object: &&Object| schema.shadow_owner(&object.name).unwrap_or(object).name.eq_ignore_ascii_case(table);
    schema.of_kind(Kind::Table).filter(is_part).collect()
}

/// The rows that a stored table has while its table is empty; `None` for one that holds only settings.
fn rows_when_empty(conn: &Conn, schema: &Schema, part: &Object) -> Result<Option<Vec<Vec<Value>>>> {
    let Some(owner) = schema.shadow_owner(&part.name) else { return Ok(Some(Vec::new())) };
    let module = tokens::module(&owner.sql).0;
    Ok(match (module.as_str(), &part.name[owner.name.len() + 1..]) {
        ("fts5", "config") | ("vec0", "info") => None,
        ("fts5", "data") => {
            // Of all its options, only this one changes what a new index holds.
            let deletes = tokens::module_option(&owner.sql, "contentless_delete").is_some_and(|on| on == "1");
            let fresh = Conn::scratch()?;
            fresh.run(&format!(
                "CREATE VIRTUAL TABLE f USING fts5(a, content = '', contentless_delete = {})",
                u8::from(deletes)
            ))?;
            Some(fresh.rows("SELECT * FROM f_data", &[])?)
        }
        ("rtree" | "rtree_i32" | "geopoly", "node") => Some(conn.rows(
            &format!("SELECT 1, zeroblob(length(data)) FROM main.{} WHERE nodeno = 1", quote(&part.name)),
            &[],
        )?),
        ("fts3" | "fts4" | "fts5" | "rtree" | "rtree_i32" | "geopoly" | "vec0", _) => Some(Vec::new()),
        _ => {
            return Err(Error::failed(
                format!("{} cannot be a local table: `db` does not know what its module {module} stores", owner.name),
                "Take it out of `local_tables` in .stencila/db.toml, or keep it in a database of its own.",
            ));
        }
    })
}

/// Those of `tables` that have any rows, or a counter.
pub(crate) fn with_rows(state: &State, tables: &[String]) -> Result<Vec<String>> {
    let mut found = Vec::new();
    if tables.is_empty() {
        return Ok(found);
    }
    let schema = state.schema()?;
    let counters = Counters::read(&state.conn, &schema)?;
    for table in tables {
        let has_a_counter = stored(&schema, table).iter().any(|part| counters.get(&part.name).is_some());
        if has_rows(state, &schema, table)? || has_a_counter {
            found.push(table.clone());
        }
    }
    Ok(found)
}

pub(super) fn has_rows(state: &State, schema: &Schema, table: &str) -> Result<bool> {
    let (pages, mut has_rows) = (Pages::new(&state.image)?, false);
    for part in stored(schema, table) {
        has_rows |= match rows_when_empty(&state.conn, schema, part)? {
            None => false,
            // Reading it through SQL could take a collation of the application's.
            Some(rows) if rows.is_empty() => pages.page(part.root)?.cells > 0,
            Some(rows) => state.conn.rows(&format!("SELECT * FROM main.{} LIMIT 3", quote(&part.name)), &[])? != rows,
        };
    }
    Ok(has_rows)
}

pub(super) fn have_statistics(state: &State, tables: &[String]) -> Result<bool> {
    Ok(!tables.is_empty() && !state.statistics()?.is_empty())
}

pub(super) fn empty(state: &State, tables: &[String]) -> Result<State> {
    let (schema, statistics) = (state.schema()?, state.statistics()?);
    state.edited(|conn| {
        for part in tables.iter().flat_map(|table| stored(&schema, table)) {
            let Some(rows) = rows_when_empty(conn, &schema, part)? else { continue };
            conn.run(&format!("DELETE FROM main.{}", quote(&part.name)))?;
            for row in rows {
                conn.prepare(&format!("INSERT INTO main.{} VALUES (?, ?)", quote(&part.name)))?.run(&row)?;
            }
            if schema.has_counters {
                Counters::set(conn, &part.name, None)?;
            }
            for name in &statistics {
                conn.prepare(&format!("DELETE FROM main.{} WHERE tbl = ? COLLATE NOCASE", quote(name)))?
                    .run([&part.name.as_str().into()])?;
            }
        }
        Ok(())
    })
}
