//! Mending what SQL has deleted from an FTS5 index, when that SQL ran with 15 digits.
//!
//! To delete a row, FTS5 splits a copy of its values into words again. The copy belongs to no connection, so a
//! REAL in it is printed with 17 digits whatever the setting, and the words that were indexed stay behind.

use crate::diff::{Comparison, Side, Storage};
use crate::error::{Error, Result};
use crate::sqlite::{Digits, Kind, Object, State, quote, tokens};

/// To call on `after` once somebody's SQL has made it from `before`, with no transaction open.
pub(crate) fn mend(before: &State, after: &State) -> Result<()> {
    if Digits::current() != Digits::Fifteen {
        return Ok(());
    }
    let mut to_rebuild = Vec::new();
    let comparison = Comparison::new(before, after)?;
    for index in comparison.new.schema.of_kind(Kind::VirtualTable) {
        if tokens::module(&index.sql).0 != "fts5" || !has_changed(&comparison, index)? {
            continue;
        }
        let can_be_rebuilt = match comparison.new.storage(index)? {
            Storage::Rows(_) => true,
            // An index that was out of step with its table before may be meant to leave rows out.
            Storage::IndexOf(_) => comparison.old.schema.named(&index.name).is_none() || is_sound(before, index)?,
            Storage::Opaque => false,
        };
        if !can_be_rebuilt {
            check_no_long_real_is_deleted(&comparison.old, index)?;
        } else if !is_sound(after, index)? {
            to_rebuild.push(quote(&index.name));
        }
    }
    drop(comparison);
    for name in to_rebuild {
        after.conn.run(&format!("INSERT INTO main.{name} ({name}) VALUES ('rebuild')"))?;
    }
    Ok(())
}

fn has_changed(comparison: &Comparison, index: &Object) -> Result<bool> {
    let data = format!("{}_data", index.name);
    Ok(comparison.old.schema.named(&data).is_none() || comparison.has_changed_rows(&data)?)
}

/// Whether the index has just the words of its rows.
fn is_sound(state: &State, index: &Object) -> Result<bool> {
    let name = quote(&index.name);
    match state.fork()?.conn.run(&format!("INSERT INTO main.{name} ({name}, rank) VALUES ('integrity-check', 1)")) {
        Ok(()) => Ok(true),
        Err(error) if error.is_about_content() => Ok(false),
        Err(error) => Err(error),
    }
}

/// Stops if a trigger that deletes from the index reads a column in which 15 and 17 digits differ.
fn check_no_long_real_is_deleted(side: &Side, index: &Object) -> Result<()> {
    let with_15_digits = Digits::Fifteen.during(|| side.state.plain())?;
    for trigger in side.schema.of_kind(Kind::Trigger) {
        let mentions = |name: &str| tokens::scan(&trigger.sql).any(|token| token.name().eq_ignore_ascii_case(name));
        let Some(table) = side.table(&trigger.table)? else { continue };
        if !mentions(&index.name) || !mentions("old") {
            continue;
        }
        for column in table.declared().iter().filter(|column| mentions(&column.name)) {
            let (value, from) = (quote(&column.name), quote(&table.name));
            let is_long = format!("typeof({value}) = 'real' AND CAST({value} || '' AS REAL) != {value}");
            if with_15_digits.conn.integer(&format!("SELECT EXISTS (SELECT 1 FROM main.{from} WHERE {is_long})"))? == 1
            {
                return Err(Error::stopped(
                    format!(
                        "it changes the full-text index {}, whose words for the REALs in {}.{} only the application's SQLite can delete",
                        index.name, table.name, column.name
                    ),
                    "Make this change with the application's own SQLite, or have it round those numbers to 15 digits first.",
                ));
            }
        }
    }
    Ok(())
}
