//! Pulling into a database that has never been synced, so that nothing records what it started from.

use crate::diff::Comparison;
use crate::error::{Error, Result};
use crate::sqlite::{Kind, State, Value};
use crate::workspace::Database;

/// What to do with such a database's own rows.
#[derive(Debug, Clone, Default)]
pub(crate) enum OwnRows {
    #[default]
    Stop,
    /// Add them to the manifest's.
    Keep,
    /// Take them to be the state at this revision, with edits.
    KeepEditsSince(String),
}

/// A database with no position may be replaced only if the head has all that it has.
pub(super) fn refuse_if_it_holds_more(db: &Database, head: &State, live: &State) -> Result<()> {
    let comparison = Comparison::new(head, live)?;
    let (head, live) = (&comparison.old, &comparison.new);
    let mut extra = None;
    for object in &live.schema.objects {
        let Some(other) = head.schema.counterpart(object).filter(|other| other.kind == object.kind) else {
            extra.get_or_insert(format!("{} {}", object.kind.keyword(), object.name));
            continue;
        };
        if object.kind != Kind::Table && other != object {
            extra.get_or_insert(format!("its own {} {}", object.kind.keyword(), object.name));
        }
    }
    for (label, table) in comparison.visible_tables()?.into_iter().filter(|(label, _)| !label.ends_with(" (index)")) {
        let (Some(own), Some(remote)) = (live.readable(&table.name)?, head.readable(&table.name)?) else { continue };
        if let Some(column) = own.declared().iter().find(|column| remote.column(&column.name).is_none()) {
            extra.get_or_insert(format!("column {label}.{}", column.name));
        }
        comparison.visible_rows(&own, &mut |old, new| {
            // The same migration, run here at another time, is nothing new.
            if new.is_some()
                && old.is_none_or(|old| own.name != "_migrations" && new.is_some_and(|new| new.values != old.values))
            {
                extra.get_or_insert(format!("rows in {label}"));
            }
            Ok(())
        })?;
    }
    let Some(extra) = extra else { return Ok(()) };
    Err(Error::stopped(
        format!(
            "{} has never been synced with this manifest, and has {extra} that the manifest lacks",
            db.workspace.display(&db.path()?)
        ),
        "`db pull --merge` keeps the rows of both. `db pull --force` replaces this database, which `db undo` can take back.",
    ))
}

/// Two rows under one id are one row that was edited, or two rows. Without a base, only the user knows.
pub(super) fn refuse_shared_ids(head: &State, live: &State) -> Result<()> {
    let comparison = Comparison::new(head, live)?;
    for (label, table) in comparison.visible_tables()? {
        let Some(id) = table.id_column().filter(|_| !label.ends_with(" (index)")) else { continue };
        comparison.visible_rows(&table, &mut |old, new| match (old, new) {
            (Some(_), Some(row)) => Err(Error::stopped(
                format!(
                    "cannot merge without a guess: row {} of {label} differs from the manifest's row of that id",
                    Value::key_text(&row.values[id..=id])
                ),
                "If this database began as a copy, name the commit or push that it is a copy of: `db pull --base REV`. \
                 If its rows have nothing to do with the manifest's, run `db pull --merge --renumber`.",
            )),
            _ => Ok(()),
        })?;
    }
    Ok(())
}
