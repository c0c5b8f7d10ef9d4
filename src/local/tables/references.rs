//! Keeping the references of local tables true when the rows that they refer to move or go.

use std::collections::BTreeMap;

use crate::diff::Side;
use crate::error::{Error, Result};
use crate::merge::referrers::{Fates, Moved, Orphans, id_in};
use crate::sqlite::{Editor, ForeignKey, Spool, State, Value, quote};
use crate::util::text;
use crate::workspace::Warnings;

/// Returns the tables that it has changed.
pub(super) fn follow(state: &State, fates: &Fates, warnings: &Warnings) -> Result<Vec<String>> {
    let mut outcomes: BTreeMap<(&str, &str, &str), u64> = BTreeMap::new();
    // A row that is deleted takes its own children with it, as it would in the application.
    state.conn.run("PRAGMA foreign_keys = ON")?;
    for orphans in &fates.orphans {
        *outcomes.entry((&orphans.key.child, &orphans.key.parent, settle(state, orphans)?)).or_default() += 1;
    }
    state.conn.run("PRAGMA foreign_keys = OFF")?;
    for ((child, parent, outcome), count) in outcomes {
        let parents = text::count(count, "row");
        warnings.add(format!(
            "the local table {child} referred to {parents} that {parent} no longer has. Its rows {outcome}."
        ));
    }
    for moved in &fates.moved {
        state.conn.atomically(|| renumber(state, moved))?;
    }
    let orphaned = fates.orphans.iter().map(|orphans| orphans.key.child.clone());
    Ok(orphaned.chain(fates.moved.iter().map(|moved| moved.table.clone())).collect())
}

/// Does what the key says for a deleted parent, and returns that in words.
fn settle(state: &State, orphans: &Orphans) -> Result<&'static str> {
    let (key, table) = (&orphans.key, quote(&orphans.key.child));
    let each_column =
        |ending: &str| key.columns.iter().map(|name| format!("{} {ending}", quote(name))).collect::<Vec<_>>();
    let condition = each_column("= ?").join(" AND ");
    let (sql, outcome) = match on_delete(state, key)?.as_str() {
        "CASCADE" => {
            (format!("DELETE FROM main.{table} WHERE {condition}"), "were deleted too, as its foreign key says")
        }
        "SET NULL" => {
            let sql = format!("UPDATE main.{table} SET {} WHERE {condition}", each_column("= NULL").join(", "));
            (sql, "refer to nothing now, as its foreign key says")
        }
        _ if orphans.has_a_stranger => {
            let (child, id) = (&key.child, Value::key_text(&orphans.values));
            return Err(Error::stopped(
                format!(
                    "rows of the local table {child} have {} {id}, which would now mean another row of {}",
                    key.columns.join(", "),
                    key.parent
                ),
                format!(
                    "Delete those rows, then run the command again. If it is the row that they mean, run `db pull --keep-local {}`.",
                    text::shell_word(child)
                ),
            ));
        }
        _ => return Ok("were left as they are"),
    };
    state.conn.prepare(&sql)?.run(&orphans.values)?;
    Ok(outcome)
}

/// The key's ON DELETE action; empty if it is not declared.
fn on_delete(state: &State, key: &ForeignKey) -> Result<String> {
    let sql = r#"SELECT on_delete FROM pragma_foreign_key_list(?) WHERE "table" = ? COLLATE NOCASE AND "from" = ? COLLATE NOCASE"#;
    let names = [&key.child, &key.parent, &key.columns[0]].map(|name| Value::from(name.as_str()));
    Ok(if key.is_declared { state.conn.value(sql, &names)?.name() } else { String::new() })
}

/// Takes the rows out and puts them back, since one's new id may be another's old one.
fn renumber(state: &State, moved: &Moved) -> Result<()> {
    let lost = || Error::unfit(format!("the column {}.{} cannot follow its rows' new ids", moved.table, moved.column));
    let table = Side::of(state)?.table(&moved.table)?.ok_or_else(lost)?;
    let at = table.column(&moved.column).ok_or_else(lost)?;
    let new_id = |value: &Value| moved.ids.get(id_in(value)?);
    let mut affected = Spool::new(state.image.scratch());
    let mut rows =
        state.conn.prepare(&format!("{} WHERE ({}\n)", table.select(), moved.when.as_deref().unwrap_or("1")))?;
    while let Some(row) = table.row(&mut rows)? {
        if new_id(&row.values[at]).is_some() {
            affected.push(Some(&row))?;
        }
    }
    let mut editor = Editor::new(&state.conn, &table, state.image.scratch())?;
    for row in affected.rows()? {
        let Some(row) = row? else { continue };
        editor.delete(&row)?;
    }
    for row in affected.rows()? {
        let Some(mut row) = row? else { continue };
        let id = new_id(&row.values[at]).ok_or_else(lost)?;
        row.values[at] = if let Value::Text(_) = row.values[at] { id.to_string().as_str().into() } else { id.into() };
        editor.insert(&row.values, Some(row.rowid))?;
    }
    editor.finish()
}
